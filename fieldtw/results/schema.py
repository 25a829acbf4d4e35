"""The JSON that describes a result's running sums, key by key. docs/result.md gives the format.

The keys belong to the file, and the attributes to the code: an attribute that is renamed keeps its key
here. Any other change needs a new FORMAT_VERSION, and a step in `migrated`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dynamics.schedule import Choice, Stepping, Stretch
from ..estimators.vacuum import Leak
from ..model.layout import Layout
from ..planning.plan import Plan
from ..spaces.space import GridSpace, LatticeSpace, Space
from .ensemble import Accumulator, Ensemble

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Codec:
    """How a value goes into JSON and comes back. None passes through."""

    write: Callable[[Any], Any] = lambda value: value
    read: Callable[[Any], Any] = lambda stored: stored

    def dump(self, value: Any) -> Any:
        return None if value is None else self.write(value)

    def load(self, stored: Any) -> Any:
        return None if stored is None else self.read(stored)


PLAIN = Codec()


def _each(codec: Codec = PLAIN, kind: type = tuple) -> Codec:
    return Codec(lambda values: list(map(codec.dump, values)), lambda stored: kind(map(codec.load, stored)))


def _record(kind: Callable[..., Any], plain: str, /, **others: Codec | tuple[str, Codec]) -> Codec:
    """`plain` lists the keys that need no codec. A key whose attribute has another name gives that name too."""
    table = [(key, key, PLAIN) for key in plain.split()]
    table += [(key, *(entry if isinstance(entry, tuple) else (key, entry))) for key, entry in others.items()]
    return Codec(
        lambda value: {key: codec.dump(getattr(value, name)) for key, name, codec in table},
        lambda stored: kind(**{name: codec.load(stored[key]) for key, name, codec in table}),
    )


_SPACES = {space.kind: space for space in (Space, LatticeSpace, GridSpace)}
_AXES = dict.fromkeys(("axes", "shape", "starts", "spacings"), _each())
_LAYOUT = _record(
    Layout,
    "title components stages parameters observables readout spin spin_components twice_spin modes groups scan "
    "units scan_units hbar times slots estimator split_at quartets_per_sample tolerance rounding ignore pixels",
    space=_record(lambda kind, **settings: _SPACES[kind](**settings), "kind periodic cutoff", **_AXES),
)
_ARRAY = Codec(
    lambda array: {"shape": array.shape, "values": array.ravel().tolist()},
    lambda stored: np.array(stored["values"], float).reshape(stored["shape"]),
)
_STRETCH = _record(Stretch, "part start stop steps repeats")
PLAN = _record(
    Plan,
    "steps scales ground survey",
    choice=_record(Choice, "order refinement converged rounding needs_double"),
    schedule=_each(_record(Stepping, "order exact free wave_rate jump_rate", stretches=_each(_STRETCH))),
    leak=_record(Leak, "paired", bound=_ARRAY, triples=_ARRAY, nonlinear=_ARRAY, scales=_ARRAY),
)


def ensemble_codec(sums: Codec) -> Codec:
    """`sums` is for each scan point's sums, whose numbers are kept outside the JSON."""
    points = "accumulators", _each(_record(Accumulator, "quartets", plan=PLAN, sums=sums), list)
    return _record(Ensemble, "run_file seeds signatures complete notes blow_up", layout=_LAYOUT, accounts=points)


def _from_version_1(accumulator: Mapping[str, Any]) -> Mapping[str, Any]:
    """Its plan has the number of steps in each stage, but not where they fall; and nothing on the leak."""
    survey = {**accumulator["survey"], "nonlinear": sorted({term[0] for term in accumulator["survey"]["cubic"]})}
    return {**accumulator, "plan": {**accumulator, "schedule": None, "leak": None, "survey": survey}}


def migrated(index: Mapping[str, Any]) -> Mapping[str, Any]:
    """The JSON of any released version, as the present version has it."""
    if index.get("version", 1) == 1:
        index = {
            **index,
            "accounts": [accumulator and _from_version_1(accumulator) for accumulator in index["accounts"]],
        }
        index = {**index, "layout": {**index["layout"], "twice_spin": 1}}
    return {**index, "layout": {"pixels": {}, **index["layout"]}}

"""The JSON that describes a result's running sums, key by key. docs/result.md gives the format.

The keys belong to the file, and the attributes to the code: renaming an attribute changes only the right-hand
side of a table here. Any other change needs a new FORMAT_VERSION, and a step in `migrated`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks.survey import Survey
from ..dynamics.schedule import Stepping, Stretch
from ..ensemble.ledger import Account, Layout, Ledger
from ..estimators.pilot import Choice
from ..estimators.probing import Leak
from ..experiment.space import Space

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


def _record(kind: type, /, **keys: str | tuple[str, Codec]) -> Codec:
    """Each key of the file, with its attribute, and its codec unless that is plain."""
    table = [(key, *((entry, PLAIN) if isinstance(entry, str) else entry)) for key, entry in keys.items()]
    return Codec(
        lambda value: {key: codec.dump(getattr(value, name)) for key, name, codec in table},
        lambda stored: kind(**{name: codec.load(stored[key]) for key, name, codec in table}),
    )


_SPACE = _record(
    Space,
    kind="kind",
    axes=("axes", _each()),
    shape=("shape", _each()),
    starts=("starts", _each()),
    spacings=("spacings", _each()),
    periodic="periodic",
    cutoff="cutoff",
)
_LAYOUT = _record(
    Layout,
    title="title",
    space=("space", _SPACE),
    components="components",
    stages="stages",
    parameters="parameters",
    observables="observables",
    readout="readout",
    spin="spin",
    spin_components="spin_components",
    modes="modes",
    groups="groups",
    scan="scan",
    units="units",
    scan_units="scan_units",
    hbar="hbar",
    times="times",
    slots="slots",
    estimator="estimator",
    split_at="split_at",
    quartets_per_sample="quartets_per_sample",
    tolerance="tolerance",
    rounding="rounding",
    ignore="ignore",
)
_CHOICE = _record(
    Choice,
    order="order",
    refinement="refinement",
    converged="converged",
    rounding="rounding",
    needs_double="needs_double",
)
_STRETCH = _record(Stretch, part="part", start="start", stop="stop", steps="steps", repeats="repeats")
_STEPPING = _record(
    Stepping,
    stretches=("stretches", _each(_STRETCH)),
    order="order",
    exact="exact",
    free="free",
    wave_rate="wave_rate",
)
_SURVEY = _record(
    Survey,
    edges="edges",
    component_edges="component_edges",
    filled="filled",
    seams="seams",
    rotation="rotation",
    collision_phase="collision_phase",
    step_phase="step_phase",
    resonant_stage="resonant_stage",
    fixed_atoms="fixed_atoms",
    depletion="depletion",
    waves="waves",
    idle_stage="idle_stage",
    motionless="motionless",
    pair_phase="pair_phase",
    narrow="narrow",
    nonlinear="nonlinear",
)
_ARRAY = Codec(
    lambda array: {"shape": array.shape, "values": array.ravel().tolist()},
    lambda stored: np.array(stored["values"], float).reshape(stored["shape"]),
)
_LEAK = _record(
    Leak,
    bound=("bound", _ARRAY),
    triples=("triples", _ARRAY),
    nonlinear=("nonlinear", _ARRAY),
    paired="paired",
    scales=("scales", _ARRAY),
)


def ledger_codec(sums: Codec) -> Codec:
    """`sums` is for each scan point's sums, whose numbers are kept outside the JSON."""
    account = _record(
        Account,
        choice=("choice", _CHOICE),
        steps="steps",
        schedule=("schedule", _each(_STEPPING)),
        scales="scales",
        ground="ground",
        survey=("survey", _SURVEY),
        leak=("leak", _LEAK),
        quartets="quartets",
        sums=("sums", sums),
    )
    return _record(
        Ledger,
        layout=("layout", _LAYOUT),
        run_file="run_file",
        seeds="seeds",
        signatures="signatures",
        accounts=("accounts", _each(account, list)),
        complete="complete",
        notes="notes",
        blow_up="blow_up",
    )


def _from_version_1(account: Mapping[str, Any]) -> Mapping[str, Any]:
    """It has the number of steps in each stage, but not where they fall; and nothing on the leak."""
    survey = {**account["survey"], "nonlinear": sorted({term[0] for term in account["survey"]["cubic"]})}
    return {**account, "schedule": None, "leak": None, "survey": survey}


def migrated(index: Mapping[str, Any]) -> Mapping[str, Any]:
    """The JSON of any released version, as the present version has it."""
    if index.get("version", 1) == 1:
        index = {**index, "accounts": [account and _from_version_1(account) for account in index["accounts"]]}
    return index

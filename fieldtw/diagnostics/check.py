"""What every check supplies: its measure, its limit and its message."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from ..dynamics.schedule import Choice
from ..estimators.measurement import Measurement, Values
from ..model.layout import Layout
from .following import MeanPath


class Finding(NamedTuple):
    name: str
    figure: float
    failed: Any = False
    message: str = ""


@dataclass(frozen=True)
class Evidence:
    """About one scan point. Before any sampling there are no `estimates`, and nothing after them."""

    layout: Layout
    survey: Mapping[str, Any]
    atoms: float
    estimates: Any = None
    values: Values = field(default_factory=dict)
    choice: Choice = field(default=Choice(2))
    times: Sequence[float] = ()

    @property
    def interacting(self) -> bool:
        """Without terms beyond the quadratic, truncated Wigner is exact."""
        return self.survey["collision_phase"] > 0


class Check(Measurement):
    """As a Measurement, it may watch the noisy trajectories too."""

    figures: ClassVar[dict[str, str]]  # each name for `run.ignore`, with what its figure means
    early = True  # whether it can speak before the sampling
    provisional = False  # whether the sampling may yet change its mind
    costly = False  # whether its survey is for a run alone, and not for `fieldtw check`

    def survey(self, path: MeanPath) -> dict[str, Any]:
        """What it measures before the sampling. This is stored as JSON, so the keys are part of the format."""
        return {}

    def variables(self, evidence: Evidence) -> Values:
        """What it adds to the result, besides its figures."""
        return {}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        raise NotImplementedError

"""Everything that a run measures."""

from collections.abc import Sequence

from ..bookkeeping.modes import SharesByMode
from ..bookkeeping.origins import SharesByOrigin
from ..diagnostics.registry import CHECKS
from ..estimators.measurement import Measurement
from ..estimators.observables import Densities, KeptTrajectories, Observables
from ..estimators.qfi import ESTIMATORS
from ..model.layout import Layout
from ..model.problem import Problem

# Those with large records come first, to free their memory.
MEASUREMENTS: list[Measurement] = [Densities(), Observables(), SharesByOrigin(), SharesByMode(), KeptTrajectories()]


def measurements(estimator: str) -> list[Measurement]:
    """The estimator comes before the shares, which may use its sweeps."""
    return [*CHECKS, MEASUREMENTS[0], ESTIMATORS[estimator], *MEASUREMENTS[1:]]


def layout_of(problems: Sequence[Problem]) -> Layout:
    first = problems[0]
    rewinds = first.splits_by_mode or ESTIMATORS[first.experiment.qfi.estimator].rewinds
    return Layout.of(problems, 2 if first.estimated and rewinds else 1)

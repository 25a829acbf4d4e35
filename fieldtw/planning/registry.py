"""Everything that a run measures."""

from collections.abc import Sequence
from dataclasses import replace

from ..bookkeeping.matched import MatchedShares
from ..bookkeeping.modes import SharesByMode
from ..bookkeeping.origins import SharesByOrigin
from ..diagnostics.registry import CHECKS
from ..errors import InputError
from ..estimators.bracket import BRACKET
from ..estimators.detector_noise import DetectorNoise
from ..estimators.distribution import Distributions
from ..estimators.image import Images
from ..estimators.laboratory import LaboratoryCoordinates
from ..estimators.measurement import Measurement
from ..estimators.observables import Densities, KeptTrajectories, Observables
from ..estimators.qfi import ESTIMATORS, Auto, QuarterTurn
from ..estimators.shot_noise import ShotNoise
from ..model.layout import Layout
from ..model.problem import Problem

# Those with large records come first, to free their memory.
MEASUREMENTS: list[Measurement] = [
    Densities(),
    LaboratoryCoordinates(),
    Observables(),
    SharesByOrigin(),
    SharesByMode(),
    MatchedShares(),
    KeptTrajectories(),
    *(DetectorNoise(), Distributions(), Images(), ShotNoise()),
]


def measurements(estimator: str) -> list[Measurement]:
    """The estimator comes before the shares, which may use its sweeps."""
    return [*CHECKS, MEASUREMENTS[0], ESTIMATORS[estimator], BRACKET, *MEASUREMENTS[1:]]


def layout_of(problems: Sequence[Problem]) -> Layout:
    first, mixed = problems[0], [problem.is_mixed for problem in problems]
    qfi = first.experiment.qfi
    if any(mixed) and qfi.parameters:
        cause = "with loss, temperature or fluctuations the state is mixed"
        if qfi.estimator != Auto.name:
            raise InputError(f"{cause}, and this one holds only for a pure state. Use 'auto'.", "qfi.estimator")
        if written := {"stage", "written"}.intersection(qfi.split):
            raise InputError(f"{cause}, and its QFI has no split by '{min(written)}'. Remove that.", "qfi.split")
        if first.splits_by_mode and not all(mixed) and qfi.split_at != "end":
            raise InputError(
                f"{cause} at some points, where only the final modes have shares. Use 'end'.", "qfi.split_at"
            )
    rewinds = first.splits_by_mode or ESTIMATORS[first.experiment.qfi.estimator].rewinds
    in_twos = (first.estimated and rewinds and not all(mixed)) or any(problem.counts for problem in problems)
    layout = Layout.of(problems, 2 if in_twos else 1)
    return replace(layout, split_at="end") if any(mixed) else layout


def estimator_of(name: str, is_mixed: bool) -> QuarterTurn:
    return BRACKET if is_mixed else ESTIMATORS[name]

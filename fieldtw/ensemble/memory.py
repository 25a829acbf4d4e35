"""How much memory a run will need, estimated before any of it is allocated."""

from collections.abc import Sequence

from .. import limits
from ..bookkeeping.shares import WEIGHTS
from ..errors import InputError
from ..estimators.batch import rewinds
from ..estimators.controls import MOST_BYTES
from ..estimators.sums import BINS
from ..estimators.vacuum import nonlinear_quantities
from ..experiment.problem import Problem
from .noise import quartets_per_batch

_LIBRARIES = 3 * 10**8


def _may_pair(problem: Problem) -> bool:
    estimator = problem.experiment.qfi.estimator
    nonlinear = any(period.local.degree > 2 for period in problem.periods) or nonlinear_quantities(problem)
    return estimator == "pairs" or (estimator == "auto" and bool(nonlinear))


def memory_needed(problems: Sequence[Problem], workers: int) -> int:
    """Bytes at the peak, roughly."""
    problem = max(problems, key=lambda p: len(p.moments))
    experiment, modes = problem.experiment, problem.space.points * len(problem.components)
    moments, parameters, observables = len(problem.moments), len(problem.estimated), len(problem.observables)
    field, quartets = 16 * modes, quartets_per_batch(modes)
    small = 8 * moments * (2 * parameters**2 + 2 * observables**2 + (1 + parameters) * (observables + 1) + 8)
    written = field // 2 * moments * parameters * ("written" in experiment.qfi.split)
    by_mode = len({"position", "momentum"}.intersection(experiment.qfi.split))
    kept = 2 * field * experiment.run.keep * (1 + parameters)
    sums = field * (moments + parameters * by_mode) + BINS * (small + written) + kept
    batch = quartets * (field * (1 + moments) + 12 * (small + written)) + field * (5 + 2 * parameters)
    if rewinds(problem):
        batch += quartets * field * (4 * parameters + 4 + 8 * (experiment.qfi.estimator in WEIGHTS))
    if _may_pair(problem):
        batch += quartets * (field * (16 + 14 * (parameters + observables)) + 16 * small)
        sums += 4 * field * parameters * by_mode + 2 * BINS * small
    controls = 2 * max(min(MOST_BYTES, field * moments * (parameters + observables)), field * parameters)
    # The sums stand three times at the end: in the ledger, as values, and packed for the file.
    return _LIBRARIES + 3 * sums * len(problems) + controls + 4 * field + workers * batch


def affordable_workers(problems: Sequence[Problem], wanted: int) -> int:
    """As many of the wanted workers as fit in memory. If none does, the run is refused."""
    available = limits.memory_available()
    for workers in range(wanted, 0, -1):
        if memory_needed(problems, workers) <= available:
            return workers
    raise InputError(
        f"this run needs about {memory_needed(problems, 1) / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
        "is available. Use fewer points, samples, scan points or kept trajectories, or drop a split.",
        "run",
    )

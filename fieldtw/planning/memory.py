"""How much memory a run will need, estimated before any of it is allocated."""

from collections.abc import Sequence

from .. import limits
from ..dynamics.registry import working_memory
from ..errors import InputError
from ..estimators.controls import MOST_BYTES
from ..estimators.qfi import ESTIMATORS
from ..estimators.vacuum import nonlinear_quantities
from ..model.problem import Problem
from ..states.needs import state_memory
from ..statistics.noise import quartets_per_batch
from .registry import measurements

_LIBRARIES = 3 * 10**8


def _may_pair(problem: Problem) -> bool:
    asked = ESTIMATORS[problem.experiment.qfi.estimator].reports_pairs
    nonlinear = any(stage.degree > 2 for stage in problem.stages) or nonlinear_quantities(problem)
    return bool(nonlinear) if asked is None else asked


def memory_needed(problems: Sequence[Problem], workers: int) -> int:
    """Bytes at the peak, roughly."""
    problem = max(problems, key=lambda p: len(p.sample_times))
    field, parameters = problem.amplitude.nbytes, len(problem.estimated)
    quantities = parameters + len(problem.observables)
    needs = [m.memory(problem) for m in measurements(problem.experiment.qfi.estimator) if m.applies(problem)]
    each, sums = map(sum, zip(*needs, strict=True))
    each += field * (1 + (16 + 14 * quantities) * _may_pair(problem) + 16 * bool(problem.counts))
    batch = quartets_per_batch(problem.amplitude.size) * each + field * (5 + 2 * parameters)
    controls = 2 * max(min(MOST_BYTES, field * len(problem.sample_times) * quantities), field * parameters)
    preparing, state = state_memory(problem)
    tables, layer = working_memory(problem)
    state, batch = state + 2 * tables, batch + layer * (1 + quantities)  # the mean field has tables of its own
    if problem.is_thermal:  # the noise, and all that is shaped like it, has twice the size
        controls, batch = 2 * controls, batch + field * (quartets_per_batch(problem.amplitude.size) + 8)
    # The sums stand three times at the end: in the ensemble, as values, and packed for the file.
    return _LIBRARIES + 4 * field + max(preparing, state + 3 * sums * len(problems) + controls + workers * batch)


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

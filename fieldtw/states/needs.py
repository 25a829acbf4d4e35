"""Which method suits a state of some size, and the memory that it takes."""

import numpy as np

from .. import limits
from ..errors import InputError
from ..expressions.probes import depends_on_space
from ..model.problem import Problem
from ..operators.polynomials import is_density

DENSE_MODES = 1200  # up to here, matrices are faster as well as exact
MOST_DENSE_MODES = 2500  # up to here, they take over where the matrix-free method fails or is slow
FEWEST_SLOW_MODES = 16
REAL_BYTES, COMPLEX_BYTES = 160, 400  # for each squared mode of the dense method; the latter with currents


class TooLarge(InputError):
    """For the memory."""


def slow_mode_counts(modes: int) -> list[int]:
    """How many slow modes to find: a few, and then more while that is cheap."""
    counts = [min(FEWEST_SLOW_MODES, modes // 8)]
    while (more := 2 * counts[-1]) <= modes // 8 and more**2 * modes <= 2e7:
        counts.append(more)
    return counts


def require_memory(wanted: int) -> None:
    if wanted > (available := limits.memory_available()):
        raise TooLarge(
            f"preparing it needs about {wanted / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is available. "
            "Use fewer points, or a system.cutoff.",
            "state",
        )


def state_memory(problem: Problem) -> tuple[int, int]:
    """Bytes at the peak of the preparation, and those that stay taken."""
    state, space, field = problem.experiment.state, problem.space, problem.amplitude.nbytes
    count = len(problem.components)
    relaxing = 20 * field * bool(state.relax)
    if state.noise == "vacuum" and not problem.temperature:
        return relaxing, 0
    sizes = np.abs(problem.amplitude).reshape(count, -1)
    if state.relax != "total" and sizes.any() and all(is_density(m) for m, _ in problem.system.monomials):
        count = int(sizes.any(axis=1).sum())
    modes, own = count * space.modes, 16 * count * space.points
    potentials = [c for m, c in problem.system.diagonal_in("position").terms.items() if is_density(m)]
    level = state.relax or np.ptp(sizes, axis=1).max() <= 1e-7 * sizes.max()
    beyond = any(term.basis in ("mixed", "long range") for term in problem.system.acting)
    if space.shape and space.periodic and level and not beyond and not any(map(depends_on_space, potentials)):
        return max(relaxing, 50 * count * own), 6 * count * own
    if modes <= (MOST_DENSE_MODES if beyond else DENSE_MODES):
        return (COMPLEX_BYTES if beyond else REAL_BYTES) * modes**2 + 6 * modes * own * bool(
            problem.temperature
        ), 48 * modes**2
    rows = 2 * slow_mode_counts(modes)[-1 if problem.temperature else 0] + 8
    return max(relaxing, (12 * rows + 200 + 30 * count) * own), (2 * rows + 50 + 30 * count) * own

"""How much of what is at an edge of the box can still get through an absorber, and come in on the other side."""

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_space, depends_on_time
from ..expressions.scalars import Scalar
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Dissipator
from .edge_atoms import edge_width

_LEAST_LEFT = 0.01  # of the atoms at the start: an edge's atoms are compared with no fewer
_TIMES = 33


def _values(problem: Problem, stage: ResolvedStage, scalar: Scalar, pick: np.ufunc) -> np.ndarray:
    """The least or the most over the times of a stage, at each point."""
    times = np.linspace(0, stage.span, _TIMES if depends_on_time(scalar) else 1)
    found = None
    for time in times:
        values = evaluate(scalar, {**problem.variables(), **stage.clock(time)}).real
        found = values if found is None else pick(found, values)
    return np.broadcast_to(np.asarray(found), problem.space.shape)


def _survival(problem: Problem, stage: ResolvedStage, component: int, rate: Scalar, axis: int) -> np.ndarray:
    """Along an axis: the chance that the fastest wave gets from a point to the middle half of the box."""
    space, points = problem.space, problem.space.shape[axis]
    wave = stage.diagonal_in("momentum").coefficient(((component, 1, 1),))
    kept, speed = space.ascending(np.ones(space.shape, bool) if space.kept is None else space.kept), 1e-300
    for pick in (np.minimum, np.maximum):
        rise = np.abs(np.diff(space.ascending(_values(problem, stage, wave, pick)), axis=axis))
        within = kept.take(range(points - 1), axis) | kept.take(range(1, points), axis)
        speed = max(speed, rise.max(where=within, initial=0) * points * space.spacings[axis] / (2 * np.pi))
    least = np.moveaxis(_values(problem, stage, rate, np.minimum), axis, 0).reshape(points, -1)
    # A loss that is the same all along the axis takes from the whole cloud alike.
    own = (least - least.min(axis=0)).min(axis=1) * space.spacings[axis]
    depth, quarter = np.zeros(points), points // 4
    depth[:quarter], depth[points - quarter :] = own[:quarter][::-1].cumsum()[::-1], own[points - quarter :].cumsum()
    return np.exp(-np.minimum(depth, 700 * speed) / speed)


class Absorbers:
    """For each stage. One in which nothing moves has those of the stage before."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._found = problem, {-1: dict[tuple[int, int], np.ndarray]()}
        for index, (stage, first) in enumerate(zip(problem.stages, problem.first_alike, strict=True)):
            if not (stage.span and stage.moves_atoms and problem.space.continuous):
                self._found[index] = self._found[index - 1]
            elif first < index and problem.stages[first].span:
                self._found[index] = self._found[first]
            else:
                jumps = [pair for term in stage.terms if isinstance(term, Dissipator) for pair in term.jumps]
                self._found[index] = {
                    (jump[0][0], axis): _survival(problem, stage, jump[0][0], rate, axis)
                    for jump, rate in jumps
                    if jump == ((jump[0][0], 0, 1),) and depends_on_space(rate)
                    for axis in range(len(problem.space.shape))
                }
        self.present = any(self._found.values())
        atoms = (problem.mean_atoms or float(np.sum(np.abs(problem.amplitude) ** 2))) if self.present else 0.0
        self.least_atoms = _LEAST_LEFT * atoms / len(problem.components)

    def at_edges(self, stage: int) -> np.ndarray:
        """What to multiply `edge_atoms` by: (components, 2, axes). They may have wrapped round, or be about to."""
        found = np.ones((len(self.problem.components), 2, len(self.problem.space.shape)))
        for (component, axis), survival in self._found[stage].items():
            width = edge_width(len(survival))
            found[component, 0, axis] = max(survival[width - 1], survival[-width])
        return found

    def thinned(self, stage: int, axis: int, density: np.ndarray) -> np.ndarray:
        """What will be left of a density of atoms, (rows, components, *space), that has wrapped round an axis."""
        for (component, along), survival in self._found[stage].items():
            if along == axis:
                np.moveaxis(density[:, component], 1 + axis, -1)[...] *= survival
        return density

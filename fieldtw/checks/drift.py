"""How far one trajectory strays from the number and the energy that each stage conserves."""

import numpy as np

from ..algebra.calculus import evaluate
from ..algebra.operators import atoms_added, degree
from ..algebra.scope import TIMES
from ..algebra.symbols import Symbol
from ..dynamics.evolution import Evolution
from ..dynamics.gathering import BLOCK_BYTES
from ..estimators.sums import Kept
from ..experiment.problem import Period, Problem
from .watch import squared


def _energies(problem: Problem, period: Period, fields: np.ndarray) -> np.ndarray:
    """The quadratic, the higher and the kinetic energy of each row, with the vacuum's left out."""
    variables = {**problem.variables(), **period.clock(0.0)}
    symbol = period.local.weyl()
    halves = symbol.where(lambda m: degree(m) <= 2), symbol.where(lambda m: degree(m) > 2)
    waves = squared(problem.space.to_waves(fields))
    waves -= 0.5 if problem.space.kept is None else 0.5 * problem.space.kept
    for c, wave in enumerate(period.waves):
        waves[:, c] *= evaluate(wave, variables).real
    local = [Symbol(half, variables).total(fields) for half in halves]
    return np.array([*local, waves.reshape(len(fields), -1).sum(axis=1)])


class Drift:
    """`relative` is (2, stages): the change of the number and of the energy, or zero where none is conserved."""

    def __init__(self, evolution: Evolution) -> None:
        self.problem, self.schedule = evolution.problem, evolution.schedule
        self.relative = np.zeros((2, len(self.schedule)))
        self.stage = -1
        self.before = self.latest = np.zeros(0)

    def follow(self, stage: int, field: np.ndarray) -> None:
        """Give the field at the start, as of stage −1, and after each leg."""
        if stage != self.stage:
            self._close()
            self.stage, self.before = stage, self.latest
        self.latest = field[None].astype(complex)

    def _close(self) -> None:
        if self.stage < 0 or self.schedule[self.stage].exact:
            return
        period, ends = self.problem.periods[self.stage], (self.before, self.latest)
        first, last = (float(squared(field).sum()) + 1e-300 for field in ends)
        if not any(map(atoms_added, period.local.terms)):
            self.relative[0, self.stage] = abs(last / first - 1)
        if not period.is_kick and not period.depends_on(*TIMES):
            # Small fields go together, and large ones apart to save memory.
            rows = [np.concatenate(ends)] if self.latest.nbytes < BLOCK_BYTES else ends
            parts = np.hstack([_energies(self.problem, period, fields) for fields in rows])
            energies, size = parts.sum(axis=0), np.abs(parts).sum(axis=0).max()
            # An energy that is small by cancellation is compared with one radian for each atom.
            self.relative[1, self.stage] = abs(energies[1] - energies[0]) / (size + first / period.span)

    def sums(self) -> dict[str, Kept]:
        self._close()
        return {"drift": Kept(1, self.relative)}

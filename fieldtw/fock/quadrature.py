"""The shots that stand for the fluctuations: the same problem, with its parameters moved."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import ceil, prod

import numpy as np

from ..errors import InputError
from ..expressions.calculus import derivative, evaluate
from ..model.problem import Problem
from ..model.reader import Reader, Shared
from ..model.resolve import resolve
from .budget import Allowance, TooLarge

_FAINT = 1e-10  # shots of less weight are left out
_IMPOSSIBLE = 1e-5  # so much weight may have values that make no sense, such as a negative rate
_REACH = 7  # in rms
_PER_SHOT = 1e7  # the work of reading the problem again


def _atoms_per_unit(problem: Problem) -> dict[str, float]:
    """The slope of state.atoms by the fluctuating parameter that sets it, if there is one."""
    if problem.atoms is None:
        return {}
    scope = Reader(problem.experiment, problem.point, Shared()).scope
    _, atoms = scope.real(problem.experiment.state.atoms, "state.atoms")
    slopes = {name: float(np.real(evaluate(derivative(atoms, name), {}))) for name in problem.fluctuations}
    found = {name: slope for name, slope in slopes.items() if slope}
    if len(found) > 1:
        raise InputError(f"state.atoms depends on {' and '.join(found)}. Let only one of them vary.", "fluctuations")
    return found


class Quadrature:
    """Gauss-Hermite nodes for each parameter; but one that sets state.atoms takes each whole number of atoms."""

    def __init__(self, problem: Problem, allowance: Allowance) -> None:
        self.problem, self.allowance, self.slopes = problem, allowance, _atoms_per_unit(problem)
        self.is_exact = self.slopes.keys() == problem.fluctuations.keys()

    def _rule(self, name: str, order: int) -> list[tuple[float, float]]:
        """(weight, shift) for each node."""
        from scipy.special import roots_hermitenorm

        rms = self.problem.fluctuations[name]
        if name in self.slopes:
            spread = abs(rms * self.slopes[name])
            self._check(2 * (reach := ceil(_REACH * spread)))
            nodes = np.arange(-reach, reach + 1) / spread
            weights = np.exp(-(nodes**2) / 2)
        else:
            nodes, weights = roots_hermitenorm(order)
        found = zip((weights / weights.sum()).tolist(), (rms * nodes).tolist(), strict=True)
        return [node for node in found if node[0] > _FAINT]

    def _check(self, shots: int) -> None:
        if not self.allowance.affords(shots * _PER_SHOT):
            raise TooLarge(
                f"the average takes {shots:.3g} shots", "fluctuations", "Let fewer parameters vary, or by less."
            )

    def shots(self, order: int, rounds: int) -> Iterator[tuple[float, Problem]]:
        """(weight, problem), the likeliest first. The allowance is to last for `rounds` times as many."""
        rules = [self._rule(name, order) for name in self.problem.fluctuations]
        self._check(rounds * prod(map(len, rules)))
        nodes = [(prod(weight for weight, _ in node), [shift for _, shift in node]) for node in product(*rules)]
        nodes, impossible = sorted((node for node in nodes if node[0] > _FAINT), reverse=True), 0.0
        for done, (weight, shifts) in enumerate(nodes):
            self.allowance.copies = rounds * len(nodes) - done
            self.allowance.spend(_PER_SHOT)
            moved = dict(zip(self.problem.fluctuations, shifts, strict=True))
            try:
                shot = self._moved(moved)
            except InputError as error:
                if (impossible := impossible + weight) <= _IMPOSSIBLE:
                    continue
                where = " and ".join(f"{name} moves by {shift:.3g}" for name, shift in moved.items())
                raise InputError(
                    f"they reach values that cannot be solved. Lower the rms, or change how the parameter enters. "
                    f"Where {where}: {error}",
                    "fluctuations",
                ) from None
            yield weight, shot

    def _moved(self, shifts: dict[str, float]) -> Problem:
        """A parameter keeps its formula, through which an estimated one may act."""
        problem, point = self.problem, dict(self.problem.point)
        for name, shift in shifts.items():
            unit = "" if (unit := problem.units.parameters[name]) == "1" else f" [{unit}]"
            source = point.get(name, problem.experiment.parameters[name])
            source = source if isinstance(source, str) else f"{problem.values[name]!r}{unit}"
            point[name] = f"({source}) + ({shift!r}{unit})"
        shot = resolve(replace(problem.experiment, fluctuations={}), point)
        if shot.space != problem.space or shot.slots != problem.slots:
            raise InputError("the space or the samples change, so the shots cannot be averaged.")
        gained = round(sum(slope * shifts[name] for name, slope in self.slopes.items()))
        if problem.atoms is not None and shot.atoms != problem.atoms + gained:
            raise InputError("it must be linear in a parameter that fluctuates.", "state.atoms")
        return shot

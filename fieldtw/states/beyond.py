"""The terms of [system] that are diagonal neither in position nor in momentum, in the mean-field theory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.bases import SplitSymbol
from ..model.long_range import Functional, Jet
from ..model.problem import Problem
from ..operators.polynomials import Polynomial


class Beyond:
    """Fields have the shape (components, *space)."""

    def __init__(self, problem: Problem, variables: Mapping[str, Any]) -> None:
        self.space, self.shape, terms = problem.space, problem.field_shape, problem.system.terms
        mixed = [term.polynomial for term in terms if term.basis == "mixed"]
        joined = [term for term in terms if term.products]
        self.polynomials = [*mixed, *(term.polynomial for term in joined)]
        self.mixed = SplitSymbol(Polynomial.sum(mixed), self.space, variables, False)
        self.joined = Functional([product for term in joined for product in term.products], self.space, variables)

    def energy(self, field: np.ndarray) -> float:
        return float(self.mixed.total(field[None])[0] + self.joined.total(field[None])[0])

    def gradient(self, field: np.ndarray) -> np.ndarray:
        return (self.mixed.gradient(field[None]) + self.joined.gradient(Jet(field[None])).value)[0]

    def response(self, field: np.ndarray, active: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """How the gradient moves with each of some small changes of the `active` components."""
        whole = np.zeros((len(rows), *self.shape), complex)
        whole[:, active] = rows
        found = self.mixed.gradient(whole) + self.joined.gradient(Jet(field[None], whole[:, None])).change[:, 0]
        return self.space.project(found[:, active])

    def require_held(self, waves: np.ndarray, potential: np.ndarray, field: np.ndarray) -> None:
        """Refuse a trap that an atom gains by leaving, once it has the best momentum at each place."""
        for c in np.flatnonzero(field.reshape(len(field), -1).any(axis=1)) if self.space.continuous else ():
            lowest = potential[c].copy()
            for along, part in self.mixed.parts.items():
                axes = tuple(j for j, name in enumerate(self.space.axes) if name in along)
                own = waves[c].min(tuple(set(range(lowest.ndim)) - set(axes)), keepdims=True)
                lowest += np.min(own + np.real(part.terms.get(((int(c), 1, 1),), 0.0)), axes, keepdims=True)
            inside = (slice(1, -1),) * lowest.ndim
            trapped = min(lowest.shape) > 2 and potential[c][inside].min() <= potential[c].min() < potential[c].max()
            peak = lowest.flat[np.abs(field[c]).argmax()]
            if trapped and lowest.min() < min(lowest[inside].min(), peak - 1e-6 * np.ptp(potential[c])):
                raise InputError(
                    "the rotation is faster than the trap, so the energy falls towards the edge of the box and there "
                    "is no ground state. Rotate more slowly, or add a steeper wall.",
                    "state.relax",
                )

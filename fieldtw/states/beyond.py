"""The terms of [system] that are diagonal neither in position nor in momentum, in the mean-field theory."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.bases import SplitSymbol
from ..model.long_range import Functional
from ..model.problem import Problem
from ..operators.polynomials import Monomial, Polynomial
from .filters import mix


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
        return (self.mixed.gradient(field[None]) + self.joined.gradient(field[None]))[0]

    def frozen(self, field: np.ndarray) -> list[tuple[Monomial, np.ndarray]]:
        """The local terms that an atom feels while the others stay as they are."""
        partners = self.joined.partners(field[None])
        return [(m, c * partner[0]) for side, partner, _ in partners for m, c in side.terms.items()]

    def dip(self, waves: np.ndarray) -> np.ndarray:
        """The energy, in each component and at each place, of an atom that has the best momentum there."""
        found = np.zeros(self.shape)
        for c, (along, part) in product(range(len(found)), self.mixed.parts.items()):
            axes = tuple(j for j, name in enumerate(self.space.axes) if name in along)
            own = waves[c].min(tuple(set(range(waves.ndim - 1)) - set(axes)), keepdims=True)
            found[c] += np.min(own + np.real(part.terms.get(((c, 1, 1),), 0.0)), axes, keepdims=True) if axes else 0
        return found

    def require_held(self, waves: np.ndarray, potential: np.ndarray, field: np.ndarray) -> None:
        """Refuse a trap that an atom gains by leaving."""
        for c in np.flatnonzero(field.reshape(len(field), -1).any(axis=1)) if self.space.continuous else ():
            lowest = potential[c] + self.dip(waves)[c]
            inside = (slice(1, -1),) * lowest.ndim
            trapped = min(lowest.shape) > 2 and potential[c][inside].min() <= potential[c].min() < potential[c].max()
            peak = lowest.flat[np.abs(field[c]).argmax()]
            if trapped and lowest.min() < min(lowest[inside].min(), peak - 1e-6 * np.ptp(potential[c])):
                raise InputError(
                    "the rotation is faster than the trap, so the energy falls towards the edge of the box and there "
                    "is no ground state. Rotate more slowly, or add a steeper wall.",
                    "state.relax",
                )


class Response:
    """With a change δ of the `active` components, the gradient moves by more than its `frozen` terms say.

    That is `normal` δ + `pairing` conj(δ), as for a contact interaction of strength K(0), and the rest, which a call
    gives. The solvers' local guesses need the first part.
    """

    def __init__(self, beyond: Beyond, field: np.ndarray, active: np.ndarray) -> None:
        self.space, self.mixed, place = beyond.space, [], {int(c): j for j, c in enumerate(active)}
        self.links = [
            (side.gradient(field[None])[0, active], kernel, other.gradient(field[None])[0, active])
            for side, kernel, other in beyond.joined.links
        ]
        self.normal, self.pairing = np.zeros((2, len(active), len(active), *self.space.shape), complex)
        for side, kernel, other in self.links:
            self.normal += kernel.at_zero * side[:, None] * other.conj()
            self.pairing += kernel.at_zero * side[:, None] * other
        for along, part in ((along, part) for along, part in beyond.mixed.parts.items() if along):
            matrix = np.zeros_like(self.normal)
            for monomial, values in part.terms.items():
                if monomial and all(c in place for c, _, _ in monomial):
                    matrix[*(next(place[factor[0]] for factor in monomial if factor[j]) for j in (1, 2))] = values
            self.mixed.append(([j + 2 for j, axis in enumerate(self.space.axes) if axis in along], matrix))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        from scipy import fft

        found = np.zeros(rows.shape, complex)
        for axes, matrix in self.mixed:
            found += fft.ifftn(mix(matrix, fft.fftn(rows, axes=axes)), axes=axes, overwrite_x=True)
        for side, kernel, other in self.links:
            change = 2 * (other.real * rows.real + other.imag * rows.imag).sum(axis=1)
            found += side * (kernel(change) - kernel.at_zero * change)[:, None]
        return self.space.project(found)

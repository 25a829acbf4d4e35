"""The Lindblad equation, i dρ/dt = Kρ, for the entries of ρ as one vector.

The loss is given as the operator Σ κ L†L. Each of its terms B†A also puts AρB† back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np

from ..operators.polynomials import Monomial, adjoint, is_density
from .basis import Basis
from .budget import Allowance
from .entries import Entries
from .exponential import SHORTEST, Recurrence, series_weights
from .matrices import Matrix, Pattern

# Lengths of time, as phases of the spectral radius.
_LONGEST = 2000.0
_BETWEEN_LOOKS = 20.0
_GROWTH = 6.0  # the logarithm of the most by which the terms of a series may outgrow their sum
_CALL = 10_000  # the overhead of one product of matrix and vector, in matrix entries
_SETUP = 20  # that of one exponential, in products


def annihilators(monomial: Monomial) -> Monomial:
    return tuple((mode, 0, n) for mode, _, n in monomial if n)


def _sandwiches(
    hamiltonian: Sequence[Monomial], loss: Sequence[Monomial]
) -> Iterator[tuple[int, complex, Monomial, Monomial]]:
    """(term, factor, A, B) for each part AρB† of Kρ that is off its diagonal."""
    for term, monomial in enumerate([*hamiltonian, *loss]):
        lost = term >= len(hamiltonian)
        if not is_density(monomial):
            yield term, -0.5j if lost else 1, monomial, ()
            yield term, -0.5j if lost else -1, (), adjoint(monomial)
        if lost:
            yield term, 1j, annihilators(monomial), annihilators(adjoint(monomial))


class Liouvillian:
    """`monomials` lists the terms of H, of each ∂H/∂ω, and last of the loss. Coefficients come likewise.

    Nothing of the size of ρ is made before the first exponential.
    """

    def __init__(
        self,
        basis: Basis,
        entries: Entries,
        monomials: Sequence[Sequence[Monomial]],
        edge: np.ndarray,
        allowance: Allowance,
    ) -> None:
        self.basis, self.entries, self.edge, self.allowance = basis, entries, edge, allowance
        self.patterns = [Pattern.build(basis, terms) for terms in monomials]
        self.parts = [list(_sandwiches(terms, () if j else monomials[-1])) for j, terms in enumerate(monomials[:-1])]
        # How many entries K and each ∂K/∂ω have off the diagonal, at most.
        self.filled = [
            sum(int(entries.widths[basis.elements(left or right)[0]].sum()) for _, _, left, right in parts)
            for parts in self.parts
        ]

    @cached_property
    def _lifted(self) -> list[Pattern]:
        entries, found, none = self.entries, [], np.zeros(0, np.int32)
        for parts in self.parts:
            pieces = [(none, none, np.zeros(0, complex), none)]
            for term, factor, left, right in parts:
                (above, first), (beside, second) = self._sources(left), self._sources(right)
                targets = np.flatnonzero((first != 0)[entries.rows] & (second != 0)[entries.columns]).astype(np.int32)
                rows, columns = entries.rows[targets], entries.columns[targets]
                sources = entries.index(above[rows], beside[columns]).astype(np.int32)
                values = factor * first[rows] * second[columns]
                pieces.append((targets, sources, values, np.full(len(targets), term, np.int32)))
            joined = map(np.concatenate, zip(*pieces, strict=True))
            found.append(Pattern.by_row(none, np.zeros((0, entries.count)), *joined))
        return found

    def _sources(self, monomial: Monomial) -> tuple[np.ndarray, np.ndarray]:
        """For each state, the one that the monomial takes to it, and the matrix element, or zero."""
        sources, values = np.zeros(self.basis.size, int), np.zeros(self.basis.size)
        targets, sources[targets], values[targets] = self.basis.elements(monomial)
        return sources, values

    def _matrix(self, row: int, coefficients: Sequence[np.ndarray]) -> Matrix:
        """K, or for a later row ∂K/∂ω."""
        entries, own = self.entries, coefficients[row]
        energies = self.patterns[row].matrix(own).diagonal
        diagonal = energies[entries.rows] - energies[entries.columns]
        if row == 0:
            rates, own = self.patterns[-1].matrix(coefficients[-1]).diagonal, np.r_[own, coefficients[-1]]
            diagonal = diagonal - 0.5j * (rates[entries.rows] + rates[entries.columns])
        return replace(self._lifted[row].matrix(own), diagonal=diagonal)

    def _series(self, coefficients: Sequence[np.ndarray], time: float) -> tuple[float, float, float, float]:
        """(mean decay rate, spectral radius about it, logarithm of the growth of a term, number of pieces)."""
        hamiltonian, loss = (self.patterns[j].matrix(coefficients[j]) for j in (0, -1))
        order, starts, radii = self.entries.order, self.entries.starts, hamiltonian.radii
        high = np.maximum.reduceat((hamiltonian.diagonal + radii)[order], starts)
        spread = float((high - np.minimum.reduceat((hamiltonian.diagonal - radii)[order], starts)).max())
        least, most = float((loss.diagonal - loss.radii).min()), float((loss.diagonal + loss.radii).max())
        damping = (most - least) / 2 + max(most, -least)
        radius = max(spread + damping, SHORTEST / time)
        growth = float(np.arccosh(complex(spread, damping) / radius).real)
        longest = _BETWEEN_LOOKS if self.edge.any() else _LONGEST
        return (most + least) / 2, radius, growth, radius * time * max(1 / longest, growth / _GROWTH)

    def _cost(self, rows: Sequence[int], phase: float, pieces: float) -> float:
        product = len(rows) * (self.filled[0] + 5 * self.entries.count + _CALL) + sum(self.filled[j] for j in rows[1:])
        return product * (_SETUP + phase + pieces * (12 * (phase / pieces) ** (1 / 3) + 8))

    def work(self, coefficients: Sequence[np.ndarray], time: float, exponentials: float) -> float:
        _, radius, _, pieces = self._series(coefficients, time)
        building = sum(map(len, self.parts)) * (3 * self.entries.count + 10 * _CALL)
        return building + self._cost(range(len(self.parts)), radius * time, max(pieces, exponentials))

    def norms(self, sizes: Sequence[np.ndarray]) -> np.ndarray:
        matrices = (pattern.matrix(size) for pattern, size in zip(self.patterns[:-1], sizes[:-1], strict=True))
        return np.array([(m.diagonal + m.radii).max() for m in matrices])

    def without_phase(self, states: np.ndarray, state: np.ndarray) -> np.ndarray:
        return states

    def exponential(
        self, coefficients: Sequence[np.ndarray], states: np.ndarray, time: float, implicit: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows ρ and ∂ρ/∂ω after `time`, and their largest weight on each edge state meanwhile."""
        rows = [j for j, state in enumerate(states) if coefficients[j].any() or state.any()]
        decay, radius, growth, pieces = self._series(coefficients, time)
        count = ceil(pieces)
        self.allowance.spend(self._cost(rows, radius * time, count))
        slopes = {row: self._matrix(j, coefficients) for row, j in enumerate(rows) if j and coefficients[j].any()}
        centres = np.full(self.entries.count, -1j * decay)
        recurrence = Recurrence(self._matrix(0, coefficients), centres, slopes, 2 / radius, complex)
        weights = series_weights(radius * time / count, 1, growth)[-1]
        part, exposure = states[rows], np.zeros((len(states), self.basis.size))
        for _ in range(count):
            part = recurrence.series(part, weights, np.zeros(0, int))[0] * np.exp(-decay * time / count)
            if self.edge.any():
                seen = np.vstack([np.abs(part[0, self.entries.diagonal]), self.entries.row_sums(np.abs(part[1:]) ** 2)])
                exposure[rows] = np.maximum(exposure[rows], seen * self.edge)
        result = np.zeros_like(states)
        result[rows] = part
        return result, exposure

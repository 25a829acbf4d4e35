"""A Hamiltonian and its derivatives, cut into blocks that evolve apart and fit the processor's cache."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ..operators.polynomials import Monomial
from .basis import Basis
from .budget import Allowance
from .chains import DEGREE, pade_exponential
from .exponential import chebyshev_exponential, diagonal_exponential, spectrum
from .matrices import Pattern

_BLOCK = 12_000  # states; smaller sectors are joined
_CALL = 10_000  # the overhead of one product of matrix and vector, in matrix entries
_SETUP = 100_000  # that of one exponential
_SOLVE = 30  # the work for each state of one tridiagonal solution


@dataclass(frozen=True)
class _Block:
    states: np.ndarray  # its indices in the basis
    patterns: list[Pattern]  # of H, then of each ∂H/∂ω
    sectors: np.ndarray
    edge: np.ndarray

    @property
    def product(self) -> int:
        """The work of one term of a series."""
        rows, own = len(self.patterns), len(self.patterns[0].values)
        return sum(len(p.values) for p in self.patterns[1:]) + rows * (own + 3 * len(self.states) + _CALL)


class Sectors:
    """`monomials` lists the terms of H, then of each ∂H/∂ω. Coefficients come in the same arrangement."""

    def __init__(
        self, basis: Basis, monomials: Sequence[Sequence[Monomial]], edge: np.ndarray, allowance: Allowance
    ) -> None:
        self.allowance = allowance
        patterns = [Pattern.build(basis, terms) for terms in monomials]
        self.is_diagonal = not len(patterns[0].values)
        order, starts = np.arange(basis.size), np.zeros(1, int)
        if not self.is_diagonal:
            from scipy.sparse.csgraph import connected_components

            rows = np.concatenate([pattern.rows for pattern in patterns])
            columns = np.concatenate([pattern.columns for pattern in patterns])
            links = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(basis.size,) * 2)
            count, labels = connected_components(links, directed=False)
            if count > 1:
                order = np.argsort(labels, kind="stable")
                starts = np.searchsorted(labels[order], np.arange(count))
                patterns = [pattern.reordered(order) for pattern in patterns]
        cuts = starts[np.diff(starts // _BLOCK, prepend=-1) > 0].tolist()
        self.blocks = [
            _Block(
                order[first:stop],
                [pattern.block(first, stop) for pattern in patterns],
                starts[(starts >= first) & (starts < stop)] - first,
                np.flatnonzero(edge[order[first:stop]]),
            )
            for first, stop in pairwise([*cuts, basis.size])
        ]
        self.is_chain = not (self.is_diagonal or edge.any() or (abs(patterns[0].rows - patterns[0].columns) > 1).any())

    def norms(self, sizes: Sequence[np.ndarray]) -> np.ndarray:
        """A bound on the norm of each operator, given the moduli of its coefficients."""
        found = np.zeros(len(sizes))
        for block in self.blocks:
            matrices = (pattern.matrix(size) for pattern, size in zip(block.patterns, sizes, strict=True))
            found = np.maximum(found, [(m.diagonal + m.radii).max() for m in matrices])
        return found

    def work(self, coefficients: Sequence[np.ndarray], time: float, exponentials: float) -> float:
        """Roughly how many matrix entries are visited in `time`, with these coefficients."""
        total = 0.0
        for block in self.blocks:
            products = 20 * exponentials
            if not self.is_diagonal:
                _, width = spectrum(block.patterns[0].matrix(coefficients[0]), block.sectors)
                products += width * time * (2 if len(block.edge) else 1)
            total += products * block.product
        return total

    def without_phase(self, states: np.ndarray, state: np.ndarray) -> np.ndarray:
        along = states @ state.conj() / np.vdot(state, state)
        along[0] = 0
        return states - np.outer(along, state)

    def exponential(
        self, coefficients: Sequence[np.ndarray], states: np.ndarray, time: float, implicit: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows ψ and ∂ψ/∂ω after `time`, and their largest weight on each edge state meanwhile.

        `implicit` asks for an approximation, and needs `is_chain`.
        """
        result, exposure = np.zeros_like(states), np.zeros(states.shape)
        rows = np.flatnonzero([c.any() or row.any() for c, row in zip(coefficients, states, strict=True)])
        for block in self.blocks:
            place = np.ix_(rows, block.states)
            part = states[place]
            if not part.any():
                continue
            hamiltonian = block.patterns[0].matrix(coefficients[0])
            slopes = {
                row: block.patterns[j].matrix(coefficients[j])
                for row, j in enumerate(rows.tolist())
                if j and coefficients[j].any()
            }
            spend = partial(self._spend, block.product * len(rows) / len(states))
            if implicit:
                self._spend(_SOLVE * part.size + (len(rows) + 3 * len(slopes)) * _CALL, DEGREE)
                part, seen = pade_exponential(hamiltonian, slopes, part, time, block.sectors), np.zeros((len(rows), 0))
            elif hamiltonian.values.any():
                part, seen = chebyshev_exponential(hamiltonian, slopes, part, time, block.sectors, block.edge, spend)
            else:
                spend(10)
                part = diagonal_exponential(hamiltonian.diagonal, slopes, part, time)
                seen = np.abs(part[:, block.edge]) ** 2
            result[place] = part
            exposure[np.ix_(rows, block.states[block.edge])] = seen
        return result, exposure

    def _spend(self, each: float, terms: float) -> None:
        self.allowance.spend(_SETUP + each * terms)

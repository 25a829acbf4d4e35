"""A Hamiltonian and its derivatives, cut into blocks that evolve apart and fit the processor's cache."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..operators.polynomials import Monomial
from .basis import Basis
from .exponential import chebyshev_exponential, diagonal_exponential, spectrum
from .matrices import Pattern

_BLOCK = 12_000  # states; smaller sectors are joined
_CALL = 10_000  # the overhead of one product of matrix and vector, in matrix entries


@dataclass(frozen=True)
class _Block:
    states: np.ndarray  # its indices in the basis
    patterns: list[Pattern]  # of H, then of each ∂H/∂ω
    sectors: np.ndarray
    edge: np.ndarray


class Sectors:
    """`monomials` lists the terms of H, then of each ∂H/∂ω. Coefficients come in the same arrangement."""

    def __init__(self, basis: Basis, monomials: Sequence[Sequence[Monomial]], edge: np.ndarray) -> None:
        patterns = [Pattern.build(basis, terms) for terms in monomials]
        self.is_diagonal = not len(patterns[0].values)
        order, starts = np.arange(basis.size), np.zeros(1, int)
        if not self.is_diagonal:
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

    def norms(self, sizes: Sequence[np.ndarray]) -> np.ndarray:
        """A bound on the norm of each operator, given the moduli of its coefficients."""
        found = np.zeros(len(sizes))
        for block in self.blocks:
            matrices = (pattern.matrix(size) for pattern, size in zip(block.patterns, sizes, strict=True))
            found = np.maximum(found, [(m.diagonal + m.radii).max() for m in matrices])
        return found

    def work(self, coefficients: np.ndarray, time: float, exponentials: float) -> float:
        """Roughly how many matrix entries are visited in `time`, under an H with these coefficients."""
        total = 0.0
        for block in self.blocks:
            rows, own = len(block.patterns), len(block.patterns[0].values)
            entries = sum(len(p.values) for p in block.patterns[1:]) + rows * (own + 3 * len(block.states))
            products = 20 * exponentials
            if not self.is_diagonal:
                _, width = spectrum(block.patterns[0].matrix(coefficients), block.sectors)
                products += width * time * (2 if len(block.edge) else 1)
            total += products * (entries + rows * _CALL)
        return total

    def exponential(
        self, coefficients: Sequence[np.ndarray], states: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows ψ and ∂ψ/∂ω after `time`, and their largest weight on each edge state meanwhile."""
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
            if hamiltonian.values.any():
                part, seen = chebyshev_exponential(hamiltonian, slopes, part, time, block.sectors, block.edge)
            else:
                part = diagonal_exponential(hamiltonian.diagonal, slopes, part, time)
                seen = np.abs(part[:, block.edge]) ** 2
            result[place] = part
            exposure[np.ix_(rows, block.states[block.edge])] = seen
        return result, exposure

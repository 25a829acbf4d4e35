"""The QFI matrix of a mixed state, from the symmetric logarithmic derivative."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .budget import Allowance, TooLarge

DIAGONALISING = 0.6  # the work for a block, over the cube of its size
_ROUNDING = 1e-14  # smaller eigenvalues of ρ are noise
_PER_BLOCK = 2e5


def fisher_matrix(density: csr_array, slopes: Sequence[csr_array], allowance: Allowance) -> np.ndarray:
    """F_ab = 2 Σ Re(⟨j|∂_a ρ|k⟩⟨k|∂_b ρ|j⟩)/(p_j + p_k), over the eigenstates of each block of ρ."""
    from scipy.sparse.csgraph import connected_components

    found = np.zeros((len(slopes), len(slopes)))
    if not any(slope.data.any() for slope in slopes):
        return found
    count, labels = connected_components(sum(map(abs, slopes), abs(density)), directed=False)
    order = np.argsort(labels, kind="stable")
    ends = np.searchsorted(labels[order], np.arange(count + 1))
    matrices = [matrix[order][:, order] for matrix in (density, *slopes)]
    for first, stop in pairwise(ends.tolist()):
        if all(matrix.indptr[first] == matrix.indptr[stop] for matrix in matrices[1:]):
            continue
        if 16 * (4 + 3 * len(slopes)) * (stop - first) ** 2 > allowance.memory:
            raise TooLarge(f"its QFI needs the eigenvectors of a density matrix of {stop - first} Fock states")
        allowance.spend(_PER_BLOCK + DIAGONALISING * len(slopes) * (stop - first) ** 3)
        block, *moved = (matrix[first:stop, first:stop].toarray() for matrix in matrices)
        chances, vectors = np.linalg.eigh(block)
        sums = chances[:, None] + chances
        # A negative eigenvalue shows how large the errors of the steps are.
        roots = np.sqrt(2 / np.where(sums > max(_ROUNDING, -4 * chances[0]), sums, np.inf))
        scaled = (vectors.conj().T @ np.array(moved) @ vectors * roots).reshape(len(slopes), -1)
        found += np.real(scaled.conj() @ scaled.T)
    return found

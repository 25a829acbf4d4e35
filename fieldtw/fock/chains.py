"""exp(−iHt) for a tridiagonal H, as a Padé approximant.

Its error follows the spread of energies in the state, where a Chebyshev series pays for the whole spectrum.
That error is not estimated here, so this serves only within steps that are halved and compared.
"""

from collections.abc import Mapping
from itertools import zip_longest
from math import comb, factorial

import numpy as np

from .matrices import Matrix

DEGREE = 6
# The numerator has one degree less, so that energies too high to resolve die out. The extrapolation of the steps
# would otherwise make them grow from rounding.
_ZEROS, _POLES = (
    sign * np.roots([comb(degree, k) * factorial(2 * DEGREE - 1 - k) for k in range(degree, -1, -1)])
    for degree, sign in ((DEGREE - 1, -1j), (DEGREE, 1j))
)


def pade_exponential(
    hamiltonian: Matrix, slopes: Mapping[int, Matrix], states: np.ndarray, time: float, sectors: np.ndarray
) -> np.ndarray:
    """The arguments are those of `chebyshev_exponential`."""
    from scipy.linalg.lapack import zgtsv

    size, state = states.shape[1], states[0]
    below, falls = np.zeros(size - 1, complex), hamiltonian.rows > hamiltonian.columns
    np.add.at(below, hamiltonian.columns[falls], hamiltonian.values[falls].astype(complex))
    above, chances = below.conj(), np.abs(state) ** 2
    energies = hamiltonian.diagonal * chances
    energies[1:] += 2 * np.real(state[1:].conj() * below * state[:-1])
    means = np.add.reduceat(energies, sectors) / np.maximum(np.add.reduceat(chances, sectors), 1e-300)
    centres = np.repeat(means, np.diff(sectors, append=size))
    diagonal = hamiltonian.diagonal - centres
    for pole, zero in zip_longest(_POLES / time, _ZEROS / time):
        solved = np.empty_like(states)
        for row, source in enumerate(states):
            driven = source - slopes[row].times(solved[0]) if row in slopes else source
            solved[row] = zgtsv(below, diagonal + pole, above, driven)[3]
        states = pole * solved if zero is None else pole / zero * (states + (zero - pole) * solved)
    return states * np.exp(-1j * time * centres)

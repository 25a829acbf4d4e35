"""The initial state: its Fock amplitudes, and how far its numbers can stray."""

from dataclasses import dataclass
from math import isqrt, log

import numpy as np

from .basis import Basis

TAIL = 1e-12  # a bound on the weight that is left out beyond each end of a window
_TILTS = np.geomspace(1e-8, 40, 200)


@dataclass(frozen=True)
class Table:
    """The joint state of a few modes, written out."""

    modes: np.ndarray
    basis: Basis
    amplitudes: np.ndarray
    truncation: float


@dataclass(frozen=True)
class Initial:
    """A coherent state, or `atoms` atoms in one orbital. The modes of `table` have a zero in `mean`."""

    mean: np.ndarray
    atoms: int | None = None
    table: Table | None = None

    def highest(self, weights: np.ndarray, margin: int) -> int:
        """A value of weights @ occupations that is hardly ever passed, by Chernoff's bound.

        `margin` is added where such values occur at all, for the sake of very faint states.
        """
        filled = np.abs(self.mean) > 0
        means, w = np.abs(self.mean[filled]) ** 2, weights[filled]
        if self.atoms is None:
            with np.errstate(over="ignore"):
                moments = np.expm1(_TILTS[:, None] * w) @ means
            offset, most = 0, np.inf if (w > 0).any() else 0
        else:
            offset, most = self.atoms * int(w.max()), 0
            moments = self.atoms * _log_mean(_TILTS[:, None] * (w - w.max()), means / means.sum())
        if self.table is not None:
            chances = np.abs(self.table.amplitudes) ** 2
            present = chances > 0
            sums = weights[self.table.modes] @ self.table.basis.occupations[:, present]
            values, same = np.unique(sums, return_inverse=True)
            moments += _log_mean(_TILTS[:, None] * values, np.bincount(same, chances[present]))
            most += values[-1]
        bound = np.floor(((moments - log(TAIL)) / _TILTS).min())
        return offset + int(min(bound + margin * np.abs(weights).max(), most))

    def vector(self, basis: Basis) -> tuple[np.ndarray, float]:
        """The normalised state, and the weight that the basis leaves out."""
        state = np.ones(basis.size, complex)
        tabled = () if self.table is None else self.table.modes.tolist()
        for mode, occupations in enumerate(basis.occupations):
            if mode not in tabled:
                amplitude = self.mean[mode]
                state *= _poisson_root(abs(amplitude) ** 2, occupations)
                if amplitude.imag:
                    state *= np.exp(1j * np.angle(amplitude) * occupations)
                elif amplitude.real < 0:
                    state *= 1 - 2 * (occupations % 2)
        if self.atoms is not None:  # a coherent state, given its total number
            state *= basis.occupations.sum(axis=0) == self.atoms
            state /= _poisson_root(float(np.sum(np.abs(self.mean) ** 2)), np.array([self.atoms]))
        if self.table is not None:
            inside, index = self.table.basis.locate(basis.occupations[self.table.modes])
            state[~inside] = 0
            state[inside] *= self.table.amplitudes[index]
        norm = float(np.linalg.norm(state))
        return state / norm, abs(1 - norm**2) + (0 if self.table is None else self.table.truncation)


def _log_mean(exponents: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """log E[exp] along each row."""
    return np.logaddexp.reduce(exponents + np.log(chances), axis=1)


def _poisson_root(mean: float, counts: np.ndarray) -> np.ndarray:
    """√(Poisson probability), from ratios outwards of the peak, so that a large mean loses no digits."""
    if mean == 0:
        return (counts == 0).astype(float)
    peak = int(mean)
    reach = 14 * isqrt(peak) + 80
    first = max(0, peak - reach)
    above = np.cumprod(np.sqrt(mean / np.arange(peak + 1, peak + reach)))
    below = np.cumprod(np.sqrt(np.arange(peak, first, -1) / mean))
    table = np.r_[0, below[::-1], 1, above, 0]
    return (table / np.linalg.norm(table))[np.clip(counts - first + 1, 0, len(table) - 1)]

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
    """A coherent state, or `atoms` atoms in one orbital. The modes of `table` have a zero in `mean`.

    With `thermal` occupations the state is mixed, and any squeezing is still to be done: `pairs` describes it.
    """

    mean: np.ndarray
    atoms: int | None = None
    table: Table | None = None
    thermal: np.ndarray | None = None
    pairs: np.ndarray | None = None

    @property
    def truncation(self) -> float:
        return 0.0 if self.table is None else self.table.truncation

    def highest(self, weights: np.ndarray, margin: int) -> int:
        """A value of weights @ occupations that is hardly ever passed, by Chernoff's bound.

        `margin` is added where such values occur at all, for the sake of very faint states.
        """
        thermal = np.zeros(len(self.mean)) if self.thermal is None else self.thermal
        filled = (np.abs(self.mean) > 0) | (thermal > 0)
        means, w = np.abs(self.mean[filled]) ** 2, weights[filled]
        if self.atoms is None:
            with np.errstate(all="ignore"):
                gains = np.expm1(_TILTS[:, None] * w)
                left = 1 - thermal[filled] * gains
                moments = np.where(left > 0, means * gains / left - np.log(left), np.inf).sum(axis=1)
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
        state = self._amplitudes(basis, [])
        norm = float(np.linalg.norm(state))
        return state / norm, abs(1 - norm**2) + self.truncation

    def density(self, basis: Basis, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """These entries of ρ."""
        warm = {} if self.thermal is None else {mode: n for mode, n in enumerate(self.thermal.tolist()) if n}
        state = self._amplitudes(basis, list(warm))
        found = state[rows] * state[columns].conj()
        for mode, occupation in warm.items():
            found *= _displaced_thermal(
                self.mean[mode], occupation, *basis.occupations[mode][np.array([rows, columns])]
            )
        return found

    def sharp(self, basis: Basis, charges: np.ndarray) -> np.ndarray:
        """A matrix whose null space has the combinations of the rows of `charges` that commute with ρ."""
        present = charges @ basis.occupations[:, self._amplitudes(basis, []) != 0]
        differences = present - present[:, :1]
        return differences @ differences.T

    def _amplitudes(self, basis: Basis, skipped: list[int]) -> np.ndarray:
        """Without any heat, and with a factor of 1 for the `skipped` modes."""
        state = np.ones(basis.size, complex)
        tabled = skipped + ([] if self.table is None else self.table.modes.tolist())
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
        return state


def _displaced_thermal(amplitude: complex, occupation: float, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entries of ρ ∝ exp(βa†) qⁿ exp(β*a), for β = α/(1 + n̄) and q = n̄/(1 + n̄). No terms cancel."""
    from scipy.special import gammaln

    ratio, shift = occupation / (1 + occupation), abs(amplitude) / (1 + occupation)
    if not shift:
        return (rows == columns) * ratio**rows / (1 + occupation)
    m, k = np.arange(rows.min(), rows.max() + 1)[:, None], np.arange(rows.max() + 1)
    logs = (m - k) * log(shift) + (gammaln(m + 1) - gammaln(k + 1) + k * log(ratio) - shift * abs(amplitude)) / 2
    root = np.exp(logs - gammaln(np.maximum(m - k + 1, 0)))
    moduli = (root @ root.T)[rows - m[0], columns - m[0]] / (1 + occupation)
    return moduli * np.exp(1j * np.angle(amplitude) * (rows - columns))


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

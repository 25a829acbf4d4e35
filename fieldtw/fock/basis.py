"""The Fock states whose occupations, and some weighted sums of them, lie within given windows."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ..errors import RunError
from ..operators.polynomials import Monomial

_MOST_BRANCHES = 12_000_000
_MOST_COUNTED = 1e20


@dataclass(frozen=True)
class Windows:
    """low ≤ weights @ occupations ≤ high. The first rows are the identity: one for each mode."""

    weights: np.ndarray  # integers, (rows, modes)
    low: np.ndarray
    high: np.ndarray

    @property
    def modes(self) -> int:
        return self.weights.shape[1]

    def branches(self, mode: int, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest occupation of `mode` and how many can follow, given the sums over earlier modes."""
        first = np.full(sums.shape[1], self.low[mode])
        last = np.full(sums.shape[1], self.high[mode])
        later = slice(mode + 1, self.modes)
        for row, partial in enumerate(sums, self.modes):
            if weight := self.weights[row, mode]:
                rest = self.weights[row, later] * np.array([self.low[later], self.high[later]])
                least = self.low[row] - rest.max(axis=0).sum() - partial
                most = self.high[row] - rest.min(axis=0).sum() - partial
                if weight < 0:
                    least, most = most, least
                first, last = np.maximum(first, -(-least // weight)), np.minimum(last, most // weight)
        return first, np.maximum(last - first + 1, 0)

    def count(self, most_branches: float = _MOST_BRANCHES) -> tuple[float, bool]:
        """The number of states, without listing them; or False with a count that was given up."""
        charges = self.weights[self.modes :]
        sums, ways = np.zeros((len(charges), 1), np.int64), np.ones(1)
        for mode in range(self.modes - 1):
            first, counts = self.branches(mode, sums)
            if counts.sum(dtype=float) > min(most_branches, _MOST_BRANCHES) or ways @ counts > _MOST_COUNTED:
                return float(ways @ counts), False
            parent, occupation = _spread(first, counts)
            sums = sums[:, parent] + charges[:, mode, None] * occupation
            sums[~charges[:, mode + 1 :].any(axis=1)] = 0
            _, chosen, same = np.unique(_keys(_scramble(len(sums)), sums), True, True)
            sums, ways = sums[:, chosen], np.bincount(same, ways[parent]).astype(float)
        return float(ways @ self.branches(self.modes - 1, sums)[1]), True


def _spread(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each range written out: (which range, value)."""
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) + (first - np.cumsum(counts) + counts)[parent]


def _scramble(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**63, size=count, dtype=np.int64) | 1


def _keys(strides: np.ndarray, occupations: np.ndarray) -> np.ndarray:
    """One integer for each column, modulo 2⁶⁴."""
    keys = np.zeros(occupations.shape[1], np.int64)
    for stride, row in zip(strides, occupations, strict=True):
        keys += stride * row
    return keys


class Basis:
    def __init__(self, windows: Windows) -> None:
        self.windows, modes = windows, windows.modes
        charges = windows.weights[modes:]
        sums, levels = np.zeros((len(charges), 1), np.int64), []
        for mode in range(modes):
            parent, occupation = _spread(*windows.branches(mode, sums))
            sums = sums[:, parent] + charges[:, mode, None] * occupation
            levels.append((parent, occupation))
        self.size = sums.shape[1]
        # The value of each row of the windows in each state.
        self.numbers = np.empty((len(windows.weights), self.size), np.int64)
        self.numbers[modes:] = sums
        ancestor = np.arange(self.size)
        for mode in reversed(range(modes)):
            parent, occupation = levels.pop()
            self.numbers[mode], ancestor = occupation[ancestor], parent[ancestor]
        self.occupations = self.numbers[:modes]

        widths = (windows.high - windows.low + 1)[:modes].tolist()
        self._strides = _scramble(modes)
        if prod(widths) < 2**63:
            self._strides = np.array([prod(widths[mode + 1 :]) for mode in range(modes)])
        self._keys = _keys(self._strides, self.occupations)
        self._order = np.argsort(self._keys, kind="stable")
        self._sorted = self._keys[self._order]
        if (self._sorted[1:] == self._sorted[:-1]).any():
            raise RunError("two Fock states were given one label. List the components in another order.")

    def locate(self, occupations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which columns of `occupations` are in the basis, and their indices in it."""
        numbers = self.windows.weights @ occupations
        inside = ((numbers >= self.windows.low[:, None]) & (numbers <= self.windows.high[:, None])).all(0)
        return inside, self._index(_keys(self._strides, occupations[:, inside]))

    def _index(self, keys: np.ndarray) -> np.ndarray:
        return self._order[np.searchsorted(self._sorted, keys)]

    def elements(self, monomial: Monomial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(to, from, value) for each matrix element that is not zero."""
        change, allowed = np.zeros(self.windows.modes, np.int64), np.ones(self.size, bool)
        for mode, m, n in monomial:
            change[mode] = m - n
            allowed &= self.occupations[mode] >= n
        shifts = self.windows.weights[:, change != 0] @ change[change != 0]
        for row in np.flatnonzero(shifts):
            if shifts[row] > 0:
                allowed &= self.numbers[row] <= self.windows.high[row] - shifts[row]
            else:
                allowed &= self.numbers[row] >= self.windows.low[row] - shifts[row]
        source = np.flatnonzero(allowed)
        values = np.ones(len(source))
        for mode, m, n in monomial:
            left = self.occupations[mode, source] - float(n)
            for step in range(1, max(m, n) + 1):
                values *= left + step if step <= min(m, n) else np.sqrt(left + step)
        if not change.any():
            return source, source, values
        return self._index(self._keys[source] + self._strides @ change), source, values

"""The entries of a density matrix that can differ from zero: those between states of equal charges."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array


class Entries:
    """Listed row by row. `charges` has a column for each state, and equal columns make a block."""

    def __init__(self, charges: np.ndarray) -> None:
        self.order = np.lexsort(charges) if len(charges) else np.arange(charges.shape[1])
        changes = np.diff(charges[:, self.order], axis=1).any(axis=0)
        self.starts = np.r_[0, np.flatnonzero(changes) + 1]  # of each block, in `order`
        self.sizes = np.diff(self.starts, append=len(self.order))
        place = np.argsort(self.order)
        self._first, self.widths = (np.repeat(each, self.sizes)[place] for each in (self.starts, self.sizes))
        self._rank, self._pointers = place - self._first, np.r_[0, np.cumsum(self.widths)]
        self.count = int(self._pointers[-1])

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.order)), self.widths)

    @cached_property
    def columns(self) -> np.ndarray:
        return self.order[np.arange(self.count) + (self._first - self._pointers[:-1])[self.rows]]

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self._pointers[:-1] + self._rank

    def index(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Each row must share a block with its column."""
        return self._pointers[rows] + self._rank[columns]

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._pointers[:-1], axis=-1)

    def matrix(self, values: np.ndarray) -> csr_array:
        return csr_array((values, self.columns, self._pointers), shape=(len(self.order),) * 2, copy=True)

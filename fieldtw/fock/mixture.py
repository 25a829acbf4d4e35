"""Weighted sums of density matrices, each of which comes in a Fock basis of its own."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from .basis import Basis, Windows
from .budget import Allowance, TooLarge
from .information import DIAGONALISING

History = list[list[csr_array]]  # at each sampled time, ρ and each ∂ρ/∂ω

_FAINT = 1e-13  # smaller relative amplitudes are left out of a projector
_BYTES = 100  # for each entry: its own, and in two sums
_ADDING = 20  # the work for each entry


def _placed(matrix: csr_array, places: np.ndarray, size: int) -> csr_array:
    """In a larger basis. The `places` of its states there ascend."""
    counts = np.zeros(size + 1, int)
    counts[places + 1] = np.diff(matrix.indptr)
    return csr_array((matrix.data, places[matrix.indices], counts.cumsum()), shape=(size, size))


class Mixture:
    """`sums` is the sum under way, and `earlier` the one before it, both in `basis`."""

    basis: Basis

    def __init__(self, times: int, allowance: Allowance) -> None:
        self.times, self.allowance = times, allowance
        self.sums: History = []
        self.earlier: History = []

    def kept(self, states: np.ndarray | list[csr_array]) -> list[csr_array]:
        """ρ and its derivatives, from those or from ψ and its own, if there is room for them at every time."""
        if isinstance(states, list):
            self._check(states[0].nnz * len(states), 0)
            return states
        sizes = np.abs(states)
        places = np.flatnonzero((sizes > _FAINT * sizes.max(axis=1, keepdims=True)).any(axis=0))
        self._check(len(places) ** 2 * len(states), len(places))
        state, *tangents = states[:, places]
        halves = [np.outer(row, state.conj()) for row in (state / 2, *tangents)]
        return [_placed(csr_array(half + half.conj().T), places, states.shape[1]) for half in halves]

    def _check(self, entries: int, block: int) -> None:
        allowance, entries = self.allowance, entries * self.times
        work = _ADDING * entries * allowance.copies + DIAGONALISING * block**3 * self.times
        if entries * _BYTES > allowance.memory or not allowance.affords(work):
            raise TooLarge(f"the average over the shots has {entries:.3g} entries at the sampled times", "fluctuations")

    def restart(self) -> None:
        self.earlier, self.sums = self.sums, []

    def add(self, weight: float, basis: Basis, history: History) -> None:
        self._cover(basis)
        self.allowance.spend(_ADDING * sum(matrix.nnz for matrices in history for matrix in matrices))
        terms = [[weight * matrix for matrix in matrices] for matrices in self._moved(history, basis)]
        pairs = zip(self.sums, terms, strict=True)
        self.sums = [[a + b for a, b in zip(*pair, strict=True)] for pair in pairs] if self.sums else terms

    def _moved(self, history: History, basis: Basis) -> History:
        _, places = self.basis.locate(basis.occupations)
        return [[_placed(matrix, places, self.basis.size) for matrix in matrices] for matrices in history]

    def _cover(self, basis: Basis) -> None:
        if not (self.sums or self.earlier):
            self.basis = basis
        old, windows = self.basis, self.basis.windows
        numbers = windows.weights @ basis.occupations
        low, high = np.minimum(windows.low, numbers.min(axis=1)), np.maximum(windows.high, numbers.max(axis=1))
        if (low < windows.low).any() or (high > windows.high).any():
            wider = Windows(windows.weights, low, high)
            self.allowance.check_memory(*wider.count(self.allowance.states), 100 * len(low))
            self.basis = Basis(wider)
            self.sums, self.earlier = self._moved(self.sums, old), self._moved(self.earlier, old)

    def change(self, floors: Sequence[float]) -> float:
        """The largest relative distance between the two sums. `floors` are added to the norms of the matrices."""
        return max(
            float(np.linalg.norm((now - before).data) / (np.linalg.norm(now.data) + floor))
            for pair in zip(self.sums, self.earlier, strict=True)
            for now, before, floor in zip(*pair, floors, strict=True)
        )

"""Histograms that find their own range, and merge to what one pass over all the samples would give.

A value is shared between the two nodes beside it. Nodes are multiples of a power of two, so sharing again
among coarser ones is the same as having begun with those.
"""

from dataclasses import dataclass

import numpy as np

from .sums import BINS, Bins

NODES = 256


def nodes(limits: np.ndarray) -> np.ndarray:
    """(..., NODES) that span the `limits`, which are (2, ...)."""
    least = np.maximum(2.0**-36 * np.abs(limits).max(axis=0), 1e-100)
    width = 2 ** np.ceil(np.log2(np.maximum((limits[1] - limits[0]) / (NODES - 4), least)))
    first = np.floor(limits.mean(axis=0) / width) - (NODES // 2 - 1)
    return (first[..., None] + np.arange(NODES)) * width[..., None]


def shared(values: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node below each value, and the part that goes to the one above."""
    place = ((values - grid[..., 0]) / (grid[..., 1] - grid[..., 0])).clip(0, grid.shape[-1] - 1)
    below = np.minimum(place.astype(int), grid.shape[-1] - 2)
    return below, place - below


def sharing(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The matrix (values, grid) that does the sharing."""
    (below, part), matrix = shared(values, grid), np.zeros((len(values), len(grid)))
    matrix[range(len(values)), below], matrix[range(len(values)), below + 1] = 1 - part, part
    return matrix


@dataclass(frozen=True)
class Histograms:
    """Bins, each of which holds histograms of several quantities under several weights."""

    count: int
    data: np.ndarray  # (bins, quantities, weights, NODES)
    sizes: np.ndarray
    limits: np.ndarray  # (2, quantities): the least and the largest value

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray, together: int = 1) -> "Histograms":
        """From (rows, quantities) and (rows, quantities, weights). Four rows make a sample, dealt as in `Bins.of`."""
        dealt, quantities = Bins.of(np.zeros(len(values) // 4), together), values.shape[1]
        limits = np.array([values.min(axis=0), values.max(axis=0)])
        below, part = shared(values, nodes(limits))
        below += NODES * ((np.arange(len(values)) // (4 * together) % BINS)[:, None] * quantities + range(quantities))
        places, size = np.ravel([below, below + 1]), len(dealt.sizes) * quantities * NODES
        sums = [np.bincount(places, np.ravel([w * (1 - part), w * part]), size) for w in np.moveaxis(weights, 2, 0)]
        data = np.stack([each.reshape(-1, quantities, NODES) / 4 for each in sums], axis=2)
        return cls(dealt.count, data, dealt.sizes, limits)

    def _within(self, limits: np.ndarray) -> Bins:
        old, new, data = nodes(self.limits), nodes(limits), self.data.copy()
        for j in np.flatnonzero((old != new).any(axis=1)):
            data[:, j] = (data[:, j].reshape(-1, NODES) @ sharing(old[j], new[j])).reshape(len(data), -1, NODES)
        return Bins(self.count, data, self.sizes)

    def __add__(self, other: "Histograms") -> "Histograms":
        limits = np.array([np.minimum(self.limits[0], other.limits[0]), np.maximum(self.limits[1], other.limits[1])])
        both = self._within(limits) + other._within(limits)
        return Histograms(both.count, both.data, both.sizes, limits)

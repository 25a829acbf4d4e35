"""A costly linear map that does not repeat itself.

Half of a quartet is minus the other half, its faint twin is a multiple of it, and a backward sweep asks again for
the field that it started from.
"""

import threading
from collections import deque
from typing import Any

import numpy as np

from ..statistics.noise import quartets_per_batch


class Remembered:
    """Takes one row at a time, which stays in the cache. Each thread remembers the rows of about one batch."""

    def __init__(self, inner: Any, modes: int) -> None:
        self.inner, self.modes, self._own = inner, modes, threading.local()

    def __reduce__(self) -> tuple[type, tuple[Any, int]]:
        return Remembered, (self.inner, self.modes)

    @property
    def atoms(self) -> float:
        return self.inner.atoms

    def apply(self, noise: np.ndarray) -> np.ndarray:
        return np.concatenate([self._image(np.array(row[None], complex, order="C")) for row in noise])

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return np.concatenate([self.inner.transpose(np.array(row[None], complex, order="C")) for row in field])

    def _image(self, row: np.ndarray) -> np.ndarray:
        seen = vars(self._own).setdefault("seen", deque(maxlen=2 * min(8, quartets_per_batch(self.modes))))
        flat = row.view(float).ravel()
        for earlier, peak, image in seen:
            factor = flat[peak] / earlier[peak]
            parts = (slice(8), slice(None))
            if all(np.abs(flat[p] - factor * earlier[p]).max() <= 1e-15 * abs(flat[peak]) for p in parts):
                return factor * image
        image = self.inner.apply(row)
        if flat.any():
            seen.append((flat, np.abs(flat).argmax(), image))
        return image

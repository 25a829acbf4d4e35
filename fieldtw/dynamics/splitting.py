"""The order of the substeps.

A step composes a first-order sweep (waves, phase, Runge-Kutta) with its mirror image, in turn, for the
fractions below. It is symmetric, so running the substeps in reverse with negative lengths undoes it.
"""

from dataclasses import dataclass

import numpy as np

# Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002): the six-stage method of order 4.
_HALF = (
    0.0792036964311957,
    0.1303114101821663,
    0.22286149586760773,
    -0.36671326904742574,
    0.32464818868970624,
    0.10968847787674973,
)
FRACTIONS = {2: (0.5, 0.5), 4: _HALF + _HALF[::-1]}


@dataclass(frozen=True)
class Substeps:
    """Local substeps, with a wave substep before, between and after them. Lengths are in units of `step`."""

    step: float
    times: np.ndarray  # at which each local substep, and the waves beside it, take their coefficients
    before: np.ndarray  # the length of the waves, and of the phase, before the middle of each
    after: np.ndarray
    backward: bool
    pieces: int = 1  # of equal length, each with a wave substep of its own at both ends

    @classmethod
    def of(
        cls, start: float, step: float, count: int, order: int, backward: bool, pieces: int = 1
    ) -> "Substeps":
        """For `count` steps from `start`, or for undoing them."""
        fractions = np.array(FRACTIONS[order])
        times = start + step * (np.arange(count)[:, None] + fractions.cumsum()[::2]).ravel()
        before, after = fractions[None].repeat(count, axis=0).reshape(-1, 2).T
        if backward:
            return cls(step, times[::-1], -after[::-1], -before[::-1], True, pieces)
        return cls(step, times, before, after, False, pieces)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def local_weights(self) -> np.ndarray:
        return np.array([self.before, self.before + self.after, self.after]).T

    def waves(self, merged: bool) -> tuple[np.ndarray, np.ndarray]:
        """(times, lengths) of the halves of each wave substep; `merged` makes one of the two."""
        times, lengths = np.zeros((2, self.pieces, len(self) // self.pieces + 1, 2))
        own = self.times.reshape(self.pieces, -1)
        times[:, 1:, 0] = times[:, :-1, 1] = own
        times[:, 0, 0], times[:, -1, 1] = own[:, 0], own[:, -1]
        lengths[:, 1:, 0], lengths[:, :-1, 1] = self.after.reshape(own.shape), self.before.reshape(own.shape)
        times, lengths = times.reshape(-1, 2), lengths.reshape(-1, 2)
        return (times[:, :1], lengths[:, :1] + lengths[:, 1:]) if merged else (times, lengths)

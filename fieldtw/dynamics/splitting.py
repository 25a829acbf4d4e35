"""The order of the substeps.

A step composes a first-order sweep through its propagators with the mirror image of that, in turn, for the
fractions below. It is symmetric, so running the substeps in reverse with negative lengths undoes it.
"""

from dataclasses import dataclass, replace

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
class Halves:
    """The substeps of one propagator, each in two halves: (substeps, 2). Lengths are in units of `step`."""

    step: float
    times: np.ndarray  # at which each half takes its coefficients
    lengths: np.ndarray
    backward: bool


@dataclass(frozen=True)
class Substeps:
    """Each is a sweep in through the propagators and out again. Lengths are in units of `step`."""

    step: float
    times: np.ndarray
    before: np.ndarray  # the length of the way in
    after: np.ndarray
    backward: bool
    pieces: int = 1  # of equal length, each of which ends with the field whole

    @classmethod
    def of(cls, start: float, step: float, count: int, order: int, backward: bool, pieces: int = 1) -> "Substeps":
        """For `count` steps from `start`, or for undoing them."""
        fractions = np.array(FRACTIONS[order])
        times = start + step * (np.arange(count)[:, None] + fractions.cumsum()[::2]).ravel()
        before, after = fractions[None].repeat(count, axis=0).reshape(-1, 2).T
        if backward:
            return cls(step, times[::-1], -after[::-1], -before[::-1], True, pieces)
        return cls(step, times, before, after, False, pieces)

    def __len__(self) -> int:
        return len(self.times)

    def inner(self) -> Halves:
        """For the last propagator, which takes the way in and the way out at once."""
        return Halves(self.step, self.times[:, None].repeat(2, 1), np.array([self.before, self.after]).T, self.backward)

    def sides(self) -> Halves:
        """For one in between, which takes them apart."""
        inner = self.inner()
        return replace(
            inner, times=inner.times.repeat(2, 0), lengths=(inner.lengths[:, None] * np.eye(2)).reshape(-1, 2)
        )

    def outer(self) -> Halves:
        """For the first, whose way out merges with its next way in."""
        times, lengths = np.zeros((2, self.pieces, len(self) // self.pieces + 1, 2))
        own = self.times.reshape(self.pieces, -1)
        times[:, 1:, 0] = times[:, :-1, 1] = own
        times[:, 0, 0], times[:, -1, 1] = own[:, 0], own[:, -1]
        lengths[:, 1:, 0], lengths[:, :-1, 1] = self.after.reshape(own.shape), self.before.reshape(own.shape)
        return Halves(self.step, times.reshape(-1, 2), lengths.reshape(-1, 2), self.backward)

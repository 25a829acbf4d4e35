"""The vacuum that a loss lets in: drawn anew for each step, from the address of that step."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .buffers import Buffer
from .kernels.jit import kernel
from .kernels.specs import PADDING, Draw, DrawArguments
from .lines import padded
from .shots import Shots

_CHANNEL_BITS = 18  # of a label, with the bit that marks b′. The stage has the rest
# i^t b takes its real and imaginary parts from these planes of b, with these signs.
_PLANES, _SIGNS = np.array([[0, 1], [1, 0]] * 2), np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


class Environment(Protocol):
    """Sees the bath at each loss substep, numbered as in `Evolution.loss_steps`.

    `values` is (layers, rows, channels, *space), with E|b|² = ½ for the vacuum. Layer 0 belongs to the field, and
    layer 1 + j to tangent j, divided by its scale. The view is valid only during the call.
    """

    def inflow(self, step: int, values: np.ndarray) -> None:
        """Before the substep, and only going forward. It may change b, or give it a tangent."""

    def outflow(self, step: int, values: np.ndarray) -> None:
        """After it, with β. Going backward, a tangent's layer is its rewound derivative −i ∂g/∂conj(b)."""


class Bath:
    """That of the trajectories in a buffer. `steps` are those of each stage."""

    def __init__(self, shots: Shots | None, steps: Sequence[int], rows: int) -> None:
        self.shots, self.steps, self.rows = shots, steps, rows
        self.environment: Environment | None = None
        self.stage = self.step = self.earlier = (
            0  # the next step within its stage, and the loss steps before that stage
        )

    @property
    def is_halved(self) -> bool:
        if self.shots is None or not self.shots.path or self.shots.path[self.stage] == self.steps[self.stage]:
            return False
        if 2 * self.shots.path[self.stage] != self.steps[self.stage]:
            raise ValueError("the noise of a loss can be kept only at the same step, or at half of it")
        return True


class Noise:
    """One step's noise for each quartet of a buffer, in single precision: (channels, real or imaginary, elements).

    Point p of quartet q is element q × points + p of its stream. `planes` and `factors` turn it for each line.
    """

    def __init__(self, bath: Bath, fields: Buffer, channels: int) -> None:
        shots, points = bath.shots, fields.space.points
        self.bath, self.turned, self.key = bath, fields.along_rows, shots and shots.key
        rows = (shots.first if shots else 0) + np.arange(fields.values.shape[1])
        self.first_pair = int(rows[0]) // 4 * points // 2
        self.pairs = -(-(int(rows[-1]) // 4 + 1) * points // 2) - self.first_pair
        if self.turned:  # the rows lie along one line, and are turned as they are drawn
            starts, turns = rows[:1] - 8 * self.first_pair, np.zeros(1, int)
        else:
            starts, turns = rows // 4 * points - 2 * self.first_pair, rows % 4
        length = padded(2 * self.pairs) * (4 if self.turned else 1) + PADDING
        self.memory = fields.scratch("noise", (channels, 2, length), np.float32)
        self.planes = self.memory.ctypes.data + 4 * (starts[:, None] + length * _PLANES[turns]).astype(np.int64)
        self.factors = (_SIGNS[turns] * (shots.strength if shots and self.key else 0)).astype(f"f{fields.size}")
        bridge = -1 if shots and shots.mirrored else 1
        self.weights = np.array([[1, 0], *np.sqrt(0.5) * np.array([[1, bridge], [1, -bridge]])], np.float32)

    @cached_property
    def _call(self) -> tuple[Callable[[int, int], None], np.ndarray]:
        assert self.key
        output, stride, weights = self.memory.ctypes.data, self.memory.strides[1], self.weights.ctypes.data
        named = DrawArguments(*self.key, 0, 1, self.first_pair, self.pairs, len(self.memory), output, stride, weights)
        arguments = np.array(named, np.int64)
        return partial(kernel(Draw(self.turned)), arguments.ctypes.data), arguments

    def draw(self) -> None:
        """For the bath's next step."""
        if self.key:
            (call, arguments), step, halved = self._call, self.bath.step, self.bath.is_halved
            arguments[2], arguments[3] = self.bath.stage << _CHANNEL_BITS, 1 + halved
            call(step >> halved, halved and 1 + step % 2)

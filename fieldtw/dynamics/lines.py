"""How one component of a field lies in a line of memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..model.problem import Problem
from ..operators.polynomials import degree
from ..spaces.space import Space
from .kernels.specs import PADDING

_CACHE_LINE = 64


def padded(count: int) -> int:
    return -(-count // PADDING) * PADDING


def aligned_zeros(shape: Sequence[int], dtype: Any) -> np.ndarray:
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class Lines:
    """With `gaps`, strides that are large powers of two are lengthened by one cache line.

    Such strides map a whole column onto a few sets of the cache, which slows a 2D or 3D transform by half.
    Kernels run straight through the gaps, so those must hold zeros, and keep them.
    """

    space: Space
    size: int  # of a real, in bytes
    gaps: bool

    @classmethod
    def of(cls, problem: Problem, size: int) -> "Lines":
        # A term with a single operator would create atoms in the gaps.
        driven = any(degree(m) == 1 for stage in problem.stages for m, _ in stage.monomials)
        return cls(problem.space, size, problem.space.periodic and not driven)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """In elements."""
        found = [1]
        for n in self.space.shape[:0:-1]:
            stride, gap = found[0] * n, _CACHE_LINE // (2 * self.size)
            found.insert(0, stride + gap * (self.gaps and stride >= 8 * gap and stride % (4 * gap) == 0))
        return tuple(found[: len(self.space.shape)])

    @property
    def length(self) -> int:
        """The elements that a kernel runs through."""
        return self.space.shape[0] * self.strides[0] if self.strides else 1

    @cached_property
    def runs(self) -> tuple[np.ndarray, int]:
        """Where each stretch of points without a gap starts, and their common length."""
        shape = self.space.shape
        outer = sum(stride != prod(shape[axis + 1 :]) for axis, stride in enumerate(self.strides))
        starts = np.zeros(1, np.int64)
        for points, stride in zip(shape[:outer], self.strides, strict=False):
            starts = (starts[:, None] + stride * np.arange(points)).ravel()
        return starts, prod(shape[outer:])

    def blank(self, dtype: Any) -> np.ndarray:
        return aligned_zeros((padded(self.length),), dtype)

    def view(self, lines: np.ndarray) -> np.ndarray:
        """(..., elements) as (..., *space)."""
        strides = (*lines.strides[:-1], *(stride * lines.itemsize for stride in self.strides))
        return as_strided(lines, (*lines.shape[:-1], *self.space.shape), strides)

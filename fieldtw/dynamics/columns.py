"""Transforms along the outer axes of a buffer, by a kernel that outruns FFTW's strided plans."""

from collections.abc import Callable
from functools import partial
from math import gcd

import numpy as np

from .kernels.jit import kernel
from .kernels.processor import register_bytes
from .kernels.specs import Columns, ColumnsArguments
from .lines import aligned_zeros

WIDEST = 32  # bytes in a vector: a block of columns is then one line of the cache wide


def radices(points: int) -> tuple[int, ...]:
    """Empty for a prime factor above 7."""
    found = []
    for radix in (7, 5, 3, 4, 2):
        while points % radix == 0:
            found.append(radix)
            points //= radix
    return tuple(found) if points == 1 else ()


def column_pair(values: np.ndarray, axis: int) -> list[Callable[[], None]]:
    """Forward and back along an axis of (lines, *space), or nothing if the sizes do not suit."""
    size, points = values.itemsize // 2, values.shape[axis]
    most = min(WIDEST, register_bytes()) // size
    lanes, passes = gcd(most, values.shape[-1]), radices(points)
    if not passes or lanes < min(4, most):
        return []
    if passes[-2:] in ((4, 2), (3, 2)):  # the last pass has no twiddle factors, and so has room for more
        passes = (*passes[:-2], 2 * passes[-2])
    roots = np.exp(-2j * np.pi * np.arange(points) / points).astype(values.dtype)
    scratch = aligned_zeros((2, points, lanes), values.dtype)
    other = 3 - axis if values.ndim == 4 else None
    named = ColumnsArguments(
        field=values.ctypes.data,
        lines=len(values),
        line_stride=values.strides[0],
        planes=values.shape[other] if other else 1,
        plane_stride=values.strides[other] if other else 0,
        columns=values.shape[-1],
        roots=roots.ctypes.data,
        scratch=scratch.ctypes.data,
    )
    arguments = np.array(named, np.int64)
    calls: list[Callable[[], None]] = []
    for backward in (False, True):
        spec = Columns(size, lanes, passes, values.strides[axis], backward)
        calls.append(partial(kernel(spec), arguments.ctypes.data, 0, 0))
        calls[-1].__dict__["keeps_alive"] = values, arguments, roots, scratch
    return calls

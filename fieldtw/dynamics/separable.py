"""Factors over the waves that are a product, or a sum, of one for each axis. Most kinetic energies give such."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import gcd, prod
from typing import Any

import numpy as np

from .columns import WIDEST, radices
from .kernels.jit import kernel
from .kernels.processor import register_bytes
from .kernels.specs import SCRATCH_BYTES, Separable, SeparableArguments, interleaved_order
from .lines import aligned_zeros

_LONGEST = 4096  # points along an axis, beyond which a column is too large for the cache


def along_axes(values: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray] | None:
    """`values` over the space as a sum of one array along each axis, if it is that to rounding."""
    values = np.broadcast_to(values, shape)
    corner: Any = (0,) * len(shape)
    parts = [values[(*corner[:j], slice(None), *corner[j + 1 :])] - values[corner] * (j > 0) for j in range(len(shape))]
    return parts if np.abs(sum(np.ix_(*parts)) - values).max() <= 1e-14 * np.abs(values).max() else None


def specification(shape: Sequence[int], strides: Sequence[int], size: int, adds: bool = False) -> Separable | None:
    """For a field with those strides in elements, and reals of `size` bytes. None if its shape does not suit."""
    most = min(WIDEST, register_bytes()) // size
    lanes = gcd(most, shape[-1])
    passes = tuple(map(radices, [*shape[:-1], shape[-1] // lanes]))
    if lanes < min(4, most) or not all(passes) or max(shape) > _LONGEST:
        return None
    return Separable(size, lanes, passes, tuple(2 * size * stride for stride in [*strides[:-1], lanes]), adds)


def _scrambled(passes: Sequence[int]) -> np.ndarray:
    """The wave that the passes leave at each place."""
    return np.arange(prod(passes)).reshape(passes[::-1]).T.ravel()


@lru_cache(maxsize=8)
def _within_cells(spec: Separable) -> tuple[np.ndarray, np.ndarray]:
    """The waves that each cell of the last axis holds, and the matrix that takes their factors to its entries."""
    lanes, half, order = spec.lanes, spec.lanes // 2, np.array(interleaved_order(spec.size, spec.lanes)) // 2
    cells, (entry, lane) = prod(spec.radices[-1]), np.indices((lanes, lanes))
    apart = order[lane ^ (entry & half)] - order[lane ^ (entry % half)]
    waves = _scrambled(spec.radices[-1])[:, None] + cells * np.arange(lanes)
    turns = waves[..., None] * apart.ravel() % waves.size / waves.size
    return waves, np.exp(2j * np.pi * turns) / waves.size


def table_of(spec: Separable, factors: Sequence[np.ndarray]) -> np.ndarray:
    """The kernel's table, from the factors along each axis: (rows, waves)."""
    rows, lanes, start = len(factors[0]), spec.lanes, spec.matrices_at // spec.size
    waves, matrices = _within_cells(spec)
    table = aligned_zeros((rows, start + 2 * lanes * waves.size), f"f{spec.size}")
    done = 0
    for own, passes in zip(factors[:-1], spec.radices, strict=False):
        outer = own[:, _scrambled(passes)] / prod(passes)
        place, done = table[:, done : done + 2 * prod(passes)], done + 2 * prod(passes)
        place[:, 0::2], place[:, 1::2] = outer.real, outer.imag
    entries = (factors[-1][:, waves].swapaxes(0, 1) @ matrices).swapaxes(0, 1).reshape(rows, -1, lanes)
    table[:, start:] = np.concatenate([entries.real, entries.imag], axis=2).reshape(rows, -1)
    return table


@lru_cache(maxsize=8)
def _roots(spec: Separable) -> np.ndarray:
    turns = np.concatenate([np.arange(cells) / cells for cells in map(prod, spec.radices)])
    return np.exp(-2j * np.pi * turns).astype(f"c{2 * spec.size}")


def applying(spec: Separable, table: np.ndarray, source: np.ndarray, target: np.ndarray) -> Callable[[int, int], None]:
    """Takes the lines along the first axis of `source` to `target`, for the row of the table that it is given."""
    roots = _roots(spec)
    scratch = aligned_zeros([max(SCRATCH_BYTES, 2 * spec.size * spec.lanes * max(map(prod, spec.radices)))], np.uint8)
    named = SeparableArguments(
        source=source.ctypes.data,
        target=target.ctypes.data,
        lines=len(source),
        line_stride=source.strides[0],
        roots=roots.ctypes.data,
        scratch=scratch.ctypes.data,
        table=table.ctypes.data,
        table_stride=table.strides[0],
    )
    arguments = np.array(named, np.int64)
    call = partial(kernel(spec), arguments.ctypes.data)
    call.__dict__["keeps_alive"] = arguments, source, target, roots, scratch, table
    return call

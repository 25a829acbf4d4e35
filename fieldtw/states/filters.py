"""Multiplying the waves, or the points, of a field: the inner loops of every large solver here."""

import threading
from math import prod
from typing import Any

import numpy as np

from ..dynamics.separable import along_axes, applying, specification, table_of
from ..locks import FFTW_PLANNER
from ..spaces.space import Space

_FFTW_FROM = 1024  # points
_KERNEL_FROM = 2**13
_own = threading.local()  # a plan and its array belong to one thread


def mix(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiply (rows, components, *space) by one matrix (components, components, *space) at each point."""
    result = matrices[:, 0] * rows[:, :1]
    for c in range(1, len(matrices)):
        result += matrices[:, c] * rows[:, c : c + 1]
    return result


def transform(space: Space, field: np.ndarray, inverse: bool = False) -> np.ndarray:
    """`Space.to_waves`, by the faster transform of SciPy."""
    if not (space.shape and space.periodic):
        return space.to_waves(field, inverse)
    from scipy import fft

    axes = tuple(range(-len(space.shape), 0))
    return (fft.ifftn if inverse else fft.fftn)(field, axes=axes, norm="ortho")


def filtered(space: Space, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each field with its waves multiplied by `weights`, which is fastest if they have a complex type."""
    if space.points < _FFTW_FROM or not space.periodic:
        return transform(space, weights * transform(space, rows), inverse=True)
    result = np.empty(rows.shape, complex)
    work, forward, back = _plans(rows.shape[-len(space.shape) - 1 :])
    for row, found in zip(rows.reshape(-1, *work.shape), result.reshape(-1, *work.shape), strict=True):
        work[...] = row
        forward.execute()
        work *= weights
        back.execute()
        np.multiply(work.view(float), 1 / space.points, out=found.view(float))
    return result


class Filter:
    """`filtered` for weights that serve many times: (components, *space).

    It is fastest if the components share them, and they are a sum or a product over the axes.
    """

    def __init__(self, space: Space, weights: np.ndarray) -> None:
        self.space, self.weights, self.spec = space, weights + 0j, None
        if space.points < _KERNEL_FROM or not space.periodic or np.any(weights != weights[0]):
            return
        shape, own = space.shape, self.weights[0]
        terms = along_axes(own, shape)
        if parts := terms or _factors(own):
            self.spec = specification(shape, [prod(shape[j + 1 :]) for j in range(len(shape))], 8, bool(terms))
            if self.spec:
                self.table = table_of(self.spec, [part[None] for part in parts])

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.spec is None or not rows.size:
            return filtered(self.space, self.weights, rows)
        lines = np.ascontiguousarray(rows, complex).reshape(-1, self.space.points)
        result = np.empty_like(lines)
        applying(self.spec, self.table, lines, result)(0, 0)
        return result.reshape(rows.shape)


def _factors(weights: np.ndarray) -> list[np.ndarray] | None:
    """`weights` as a product of one array along each axis, if it is that to rounding."""
    peak = np.unravel_index(np.abs(weights).argmax(), weights.shape)
    parts = [weights[(*peak[:j], slice(None), *peak[j + 1 :])] / weights[peak] ** (j > 0) for j in range(weights.ndim)]
    return parts if np.abs(prod(np.ix_(*parts)) - weights).max() <= 1e-14 * abs(weights[peak]) else None


def _plans(shape: tuple[int, ...]) -> tuple[np.ndarray, Any, Any]:
    if getattr(_own, "shape", None) != shape:
        import pyfftw

        work, axes = pyfftw.empty_aligned(shape, complex), tuple(range(1, len(shape)))
        with FFTW_PLANNER:
            plans = [pyfftw.FFTW(work, work, axes, way, ["FFTW_ESTIMATE"]) for way in ("FFTW_FORWARD", "FFTW_BACKWARD")]
            _own.plans, _own.shape = (work, *plans), shape
    return _own.plans

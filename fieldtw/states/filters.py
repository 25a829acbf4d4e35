"""Multiplying the waves of a field: the inner loop of every large solver here."""

import threading
from typing import Any

import numpy as np

from ..locks import FFTW_PLANNER
from ..spaces.space import Space

_FFTW_FROM = 1024  # points
_own = threading.local()  # a plan and its array belong to one thread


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


def _plans(shape: tuple[int, ...]) -> tuple[np.ndarray, Any, Any]:
    if getattr(_own, "shape", None) != shape:
        import pyfftw

        work, axes = pyfftw.empty_aligned(shape, complex), tuple(range(1, len(shape)))
        with FFTW_PLANNER:
            plans = [pyfftw.FFTW(work, work, axes, way, ["FFTW_ESTIMATE"]) for way in ("FFTW_FORWARD", "FFTW_BACKWARD")]
            _own.plans, _own.shape = (work, *plans), shape
    return _own.plans

"""Batched in-place transforms: FFTW plans, whose wisdom is kept between runs, and kernels for outer axes."""

import hashlib
import platform
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pyfftw

from ..cache import recall, remember
from ..locks import FFTW_PLANNER
from .columns import column_pair
from .kernels.processor import processor

Transform = Callable[[], None]
_PLANNING_SECONDS = 10.0


@cache
def _entry() -> str:
    identity = (pyfftw.__version__, platform.machine(), processor())
    return hashlib.blake2b(repr(identity).encode(), digest_size=16).hexdigest() + ".wisdom"


def _import_wisdom() -> None:
    if stored := recall(_entry()):
        pyfftw.import_wisdom(tuple(stored.split(b"\0")))


def transform_pair(values: np.ndarray, measure: bool, along: Sequence[int] = (1, 2, 3)) -> tuple[Transform, Transform]:
    """Unnormalised transforms of (lines, *space), forward and back. Planning overwrites the array.

    Where the work is worth a measured plan, it is also worth a kernel for each outer axis.
    """
    outer = {axis: column_pair(values, axis) for axis in range(values.ndim - 2, 0, -1) if measure and axis in along}
    rest = tuple(axis for axis in range(1, values.ndim) if axis in along and not outer.get(axis))
    plans = [[plan.execute for plan in _plan_pair(values, rest, measure)]] if rest else []
    forward, back = zip(*plans, *filter(None, outer.values()), strict=True)
    return _in_turn(forward), _in_turn(back[::-1])


def real_pair(reals: np.ndarray, waves: np.ndarray, measure: bool) -> tuple[Transform, Transform]:
    """The same between real lines and half of their waves, whose last axis may be longer than it needs to be."""
    outer = [transform_pair(waves, measure, range(1, waves.ndim - 1))] if waves.ndim > 2 else []
    plans = _plan_pair(reals, (reals.ndim - 1,), measure, waves[..., : reals.shape[-1] // 2 + 1])
    forward, back = zip([plan.execute for plan in plans], *outer, strict=True)
    return _in_turn(forward), _in_turn(back[::-1])


def _in_turn(calls: Sequence[Transform]) -> Transform:
    def transform() -> None:
        for call in calls:
            call()

    return calls[0] if len(calls) == 1 else transform


def _plan_pair(
    array: np.ndarray, axes: tuple[int, ...], measure: bool, waves: np.ndarray | None = None
) -> tuple[pyfftw.FFTW, pyfftw.FFTW]:
    ends, free = ((array, array), ()) if waves is None else ((array, waves), ("FFTW_DESTROY_INPUT",))

    def plans(*flags: str) -> tuple[pyfftw.FFTW, pyfftw.FFTW]:
        forward, backward = (
            pyfftw.FFTW(*ends[::way], axes, direction, flags + free, threads=1, planning_timelimit=_PLANNING_SECONDS)
            for way, direction in ((1, "FFTW_FORWARD"), (-1, "FFTW_BACKWARD"))
        )
        return forward, backward

    with FFTW_PLANNER:
        if not measure:
            return plans("FFTW_ESTIMATE")
        _import_wisdom()
        try:
            return plans("FFTW_MEASURE", "FFTW_WISDOM_ONLY")
        except RuntimeError:
            found = plans("FFTW_MEASURE")
        _import_wisdom()  # another job may have added its own meanwhile
        remember(_entry(), b"\0".join(pyfftw.export_wisdom()))
        return found

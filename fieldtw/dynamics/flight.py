"""The frame through one stage: splines through the scout's velocities, with their exact integrals and slopes."""

from itertools import pairwise
from math import factorial
from typing import Any

import numpy as np
from scipy.interpolate import PPoly, make_lsq_spline

from ..expressions.timescales import Timescales
from ..spaces.frame import Frame
from ..spaces.space import Space
from .scout import Convoy

_DEGREE = 5
_STEPS_PER_KNOT = 4
_NEGLIGIBLE = 1e-2  # of a cell, or of the spacing of the waves: a motion that the frame need not follow


def _fitted(times: np.ndarray, values: np.ndarray, breaks: np.ndarray) -> PPoly:
    """A spline that starts at zero, and may have a kink at each break."""
    knots, ends = [times[0]], [0, *times.searchsorted(breaks), len(times) - 1]
    for first, last in pairwise(ends):
        inner = np.linspace(first, last, max((last - first) // _STEPS_PER_KNOT, 2)).round().astype(int)[1:-1]
        knots += [times[first]] * _DEGREE + times[inner].tolist()
    spline = make_lsq_spline(times, values, np.array(knots + [times[-1]] * (_DEGREE + 1)), _DEGREE)
    edges = np.unique(spline.t)
    powers = np.array([spline(edges[:-1], n) / factorial(n) for n in range(_DEGREE, -1, -1)])
    powers[-1] -= powers[-1, 0].copy()
    return PPoly(powers, edges)


def _square(spline: PPoly) -> PPoly:
    powers = np.zeros((2 * len(spline.c) - 1, *spline.c.shape[1:]))
    for j, power in enumerate(spline.c):
        powers[j : j + len(spline.c)] += power * spline.c
    return PPoly(powers, spline.x)


class Flight:
    """`velocities` are the scout's, at `times` since the stage began."""

    def __init__(
        self, space: Space, convoy: Convoy, first: Frame, times: np.ndarray, velocities: np.ndarray, breaks: np.ndarray
    ) -> None:
        self.convoy, self.first, self.times = convoy, first, times
        gained = _fitted(times, velocities - velocities[0], breaks)
        moved, spacings = gained.antiderivative()(times), np.array(space.spacings)
        scale = first.scale + first.growth * times[:, None, None] + moved[:, :1]
        waves = np.abs(gained(times)[:, 1:]) * scale / first.mobility * space.shape * spacings / (2 * np.pi)
        matters = np.maximum(np.abs(moved[:, 1:]) / scale / spacings, waves).max(axis=0) > _NEGLIGIBLE
        # Components that move as one must do so to the last bit, or their couplings would gain phases.
        rows = np.r_[0, 1 + convoy.leaders]
        self._gained = PPoly((gained.c * np.vstack([convoy.axes, matters]))[:, :, rows], gained.x)
        self._slope, self._moved = self._gained.derivative(), self._gained.antiderivative()
        self._area, self._energy = self._gained.antiderivative(2), _square(self._gained).antiderivative()
        self._last: tuple[bytes, Frame] = b"", first

    def at(self, times: Any) -> Frame:
        """With the axes of `times` first. A stage's coefficients all ask for the same times in turn."""
        times = np.asarray(times, float)
        key, last = repr(times.shape).encode() + times.tobytes(), self._last
        if key != last[0]:
            self._last = last = key, self._frame(times)
        return last[1]

    def _frame(self, times: np.ndarray) -> Frame:
        first, convoy, t = self.first, self.convoy, times[..., None, None]
        splines = self._gained, self._slope, self._moved, self._area, self._energy
        (growth, gained), (bending, pull), (grown, moved), (_, area), (_, energy) = (
            np.split(spline(times), [1], axis=-2) for spline in splines
        )
        start, mobility = convoy.velocities(first), first.mobility
        scale, centre, growth = (
            first.scale + first.growth * t + grown,
            first.centre + start * t + moved,
            first.growth + growth,
        )
        origin, velocity = convoy.origin(first, scale, centre), start + gained
        # ds/dt = D P²/2 + F Y
        action = (mobility * first.wavenumber**2 * t + energy / mobility) / 2 + first.wavenumber * moved
        action = action + convoy.force * (first.centre * t + start * t**2 / 2 + area)
        apart = centre - convoy.middle(centre)
        drift = (velocity - convoy.middle(velocity) - growth * apart / scale) / scale
        action, wavenumber = first.action + action.sum(axis=-1, keepdims=True), first.wavenumber + gained / mobility
        return Frame(
            scale, growth, origin, centre, wavenumber, action, mobility + 0 * t, bending, pull / mobility, drift
        )

    def timescales(self, own: Timescales) -> Timescales:
        """Those of the stage in the laboratory, and the rate at which the grid grows."""
        times = np.union1d(own.times, self.times)
        frame = self.at(middles := (times[1:] + times[:-1]) / 2)
        rates = (np.abs(frame.growth / frame.scale) + np.sqrt(np.abs(frame.bending / frame.scale))).max(axis=(1, 2)) / 2
        before = (own.times.searchsorted(middles) - 1).clip(0, len(own.rates) - 1)
        return Timescales(times, np.maximum(rates, own.rates[before]), own.breaks, own.peaks)

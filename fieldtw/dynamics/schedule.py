"""Where the steps of each stage fall."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil, pi
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..expressions.scalars import TIMES
from ..expressions.timescales import Timescales
from ..model.problem import Problem, ResolvedStage
from .rates import Rates
from .registry import rates
from .splitting import FRACTIONS

_BELOW_RESONANCE = 0.9 * pi  # the most that the fastest wave may turn in a step
_PER_FEATURE = 8  # steps in the time that a coefficient takes to cross its range
_GRADING = 0.125  # how fast the step may grow with the distance from a pulse
_COUPLING_ANGLE = 0.1  # of one Runge-Kutta step, which is then exact to 1e-6 per radian
_PROJECTED_ANGLE = 0.4
_WINDOWS = 16


@dataclass(frozen=True)
class Stretch:
    """Equal steps between two times of a stage, within one of its sampled parts (counted from 1)."""

    part: int
    start: float
    stop: float
    steps: int
    repeats: int = 1  # Runge-Kutta steps in each local substep

    @property
    def step(self) -> float:
        return (self.stop - self.start) / self.steps


@dataclass(frozen=True)
class Stepping:
    """The steps of one stage. `exact` ones have no error; `free` ones are for the tolerance to refine."""

    stretches: tuple[Stretch, ...]
    order: int
    exact: bool
    free: bool
    wave_rate: float
    jump_rate: float = 0.0  # of a wall, or of the detuning of a coupling, which a step sees only modulo 2π

    def turn(self, rate: float) -> float:
        """The phase in the longest step."""
        return rate * max((stretch.step for stretch in self.stretches), default=0.0)

    @cached_property
    def steps(self) -> int:
        return sum(stretch.steps for stretch in self.stretches)


Schedule = tuple[Stepping, ...]


@dataclass(frozen=True)
class Choice:
    """What the pilot trajectories settled."""

    order: int  # in the stages without `steps`
    refinement: float = 1.0  # of their coarsest steps
    # Chaos parts two trajectories at any step, long after their averages have settled.
    converged: bool = True
    rounding: float = 0.0  # the relative change of a variance in single precision, if that was asked for
    needs_double: bool = False


def joined(stretches: Iterable[Stretch]) -> tuple[Stretch, ...]:
    """The same steps in fewer stretches: neighbours whose steps differ only by rounding become one."""
    runs: list[list[Stretch]] = []
    step, repeats = 0.0, 0
    for stretch in stretches:
        if stretch.repeats != repeats or abs(stretch.step - step) > 1e-10 * step:
            step, repeats = stretch.step, stretch.repeats
            runs.append([])
        runs[-1].append(stretch)
    return tuple(
        Stretch(run[-1].part, run[0].start, run[-1].stop, sum(s.steps for s in run), run[0].repeats) for run in runs
    )


def refined(schedule: Schedule, factor: float, free_only: bool) -> Schedule:
    """The same stretches with `factor` times the steps."""
    return tuple(
        stepping
        if stepping.exact or (free_only and not stepping.free)
        else replace(stepping, stretches=tuple(replace(s, steps=ceil(s.steps * factor)) for s in stepping.stretches))
        for stepping in schedule
    )


def finer(schedule: Schedule) -> Schedule:
    """For the step check: half the step, unless some phase turns by over π in it.

    A turn of 4π would look like none in both runs, so the ratio is then one that no resonance survives.
    """
    return tuple(
        refined((own,), 5**0.5 if own.turn(own.wave_rate + own.jump_rate) > pi else 2, False)[0] for own in schedule
    )


def coarsest(problem: Problem, mean: np.ndarray, order: int = 2) -> Schedule:
    """The longest steps that are safe to try: below the resonance, and resolving every term.

    `order` is for the stages without `steps`, if the run sets none.
    """
    found: dict[tuple[int, float, int | None, int], Stepping] = {}
    keys = [
        (first, stage.duration, stage.steps, stage.samples)
        for stage, first in zip(problem.stages, problem.first_alike, strict=True)
    ]
    for index, key in enumerate(keys):
        if key not in found:
            found[key] = _stepping(problem, index, _rates(problem, index, mean), order)
    return tuple(found[key] for key in keys)


def chosen(problem: Problem, mean: np.ndarray, choice: Choice) -> Schedule:
    return refined(coarsest(problem, mean, choice.order), choice.refinement, free_only=True)


def _rates(problem: Problem, index: int, mean: np.ndarray) -> Rates:
    """As a grid expands its waves slow down by orders of magnitude, so they are bounded piece by piece."""
    stage, whole = problem.stages[index], rates(problem, index, mean)
    if (course := stage.course) is None:
        return whole
    progress = np.cumsum(course.rates * np.diff(course.times))
    cuts = np.flatnonzero(np.diff(progress // max(progress[-1] / _WINDOWS, 0.05))) + 1
    waves, wall = np.zeros((2, len(progress)))
    for first, last in pairwise([0, *cuts, len(progress)]):
        times = course.times[first : last + 1]
        window = Timescales(times, course.rates[first:last], course.breaks, course.peaks.clip(times[0], times[-1]))
        own = rates(replace(problem, stages=(replace(stage, course=window),)), 0, mean)
        waves[first:last], wall[first:last] = own.waves, own.wall
    return replace(whole, waves=waves, wall=wall)


def _stepping(problem: Problem, index: int, rate: Rates, order: int) -> Stepping:
    stage, run = problem.stages[index], problem.experiment.run
    if stage.span == 0 or not stage.coefficients:
        return Stepping((), 2, True, False, 0.0)
    projected = problem.space.cutoff is not None and rate.stepped > 0
    split = len(stage.acting) > 1
    # A lone part has nothing to be split from: it is exact, or one Runge-Kutta step of order 4.
    alone = rate.exact + rate.stepped == 1 and (stage.is_kick or not stage.depends_on(*TIMES))
    exact = alone and not rate.stepped
    order = 4 if stage.is_kick else run.order or (order if stage.steps is None else 2)
    if alone or not stage.reversible:  # order 4 has substeps of negative length
        order = 2
    linear_kick = stage.is_kick and stage.degree <= 2 and not split
    linear = rate.coupling + rate.pairs
    scales = problem.timescales[index]
    if exact or stage.steps is not None:
        wanted = np.full(len(linear), 1 if exact else stage.steps)
    elif stage.is_kick and not split:
        angle = linear + rate.nonlinear + rate.detuning / 4 + rate.potential * projected
        wanted = angle / np.minimum(0.025, (0.1 * run.tolerance / np.maximum(angle, 1)) ** 0.25)
    else:
        resonance = np.maximum(rate.waves + 2 * rate.nonlinear, rate.wall) / _BELOW_RESONANCE * split
        wanted = stage.span * np.max([resonance, 2 * (linear + rate.nonlinear), rate.detuning * (not projected)], 0)
    free = stage.steps is None and not exact and not linear_kick
    turns = rate.coupling / _COUPLING_ANGLE + projected * (rate.potential + rate.nonlinear) / _PROJECTED_ANGLE
    longest = np.abs(np.reshape(FRACTIONS[order], (-1, 2)).sum(axis=1)).max()  # local substep, over the step
    stretches = _stretches(stage, scales, np.maximum(wanted, 1))
    for place, s in enumerate(stretches if rate.stepped else ()):
        if (repeats := ceil(longest * s.step * _fastest(scales, turns, s))) > 1:
            stretches[place] = replace(s, repeats=repeats)
    if sum(stretch.steps * stretch.repeats for stretch in stretches) > limits.STEPS:
        raise InputError(
            f"it needs more than {limits.STEPS:.0e} steps. Check the units and the size of its terms, use "
            "a coarser grid or lower walls, or take a fast rotation out by a change of frame.",
            stage.key,
        )

    def in_longest_step(rate: Any) -> float:
        """The rate at which the longest step would turn as far as any does."""
        if not np.ndim(rate):
            return rate
        return max(_fastest(scales, rate, s) * s.step for s in stretches) / max(s.step for s in stretches)

    jump = max(in_longest_step(rate.wall), float(rate.detuning.max()) * (not projected))
    jump = 0.0 if exact or stage.steps is None else jump
    return Stepping(tuple(stretches), order, exact, free, in_longest_step(rate.waves) if split else 0.0, jump)


def _during(scales: Timescales, values: np.ndarray, start: float, stop: float) -> np.ndarray:
    """The entries of `values` for the intervals that overlap a span of time."""
    first = min(int(scales.times.searchsorted(start, "right")), len(values)) - 1
    return values[first : max(int(scales.times.searchsorted(stop)), first + 1)]


def _fastest(scales: Timescales, values: np.ndarray, stretch: Stretch) -> float:
    """The largest of `values` inside a stretch, leaving out its very ends, where a pulse may begin."""
    return float(_during(scales, values, stretch.start + stretch.step / 32, stretch.stop - stretch.step / 32).max())


def _stretches(stage: ResolvedStage, scales: Timescales, steps: np.ndarray) -> list[Stretch]:
    """Steps as dense as `steps` to a stage, cut at each sample and jump, and finer where a pulse needs it."""
    span = stage.span
    even = span / steps
    # Steps that the user chose are kept unless they would pass over something.
    ignore = stage.is_kick or (stage.steps is not None and (scales.rates * even).max() <= 1)
    allowed = even
    if not ignore:
        allowed = 1 / np.maximum(1 / allowed, _PER_FEATURE * scales.rates)
        early, late = _GRADING * scales.times[:-1], _GRADING * scales.times[1:]
        from_before = np.r_[np.inf, np.minimum.accumulate(allowed - late)[:-1] + early[1:]]
        from_after = np.r_[np.minimum.accumulate((allowed + early)[::-1])[::-1][1:] - late[:-1], np.inf]
        allowed = np.minimum(allowed, np.minimum(from_before, from_after))

    def divide(start: float, stop: float) -> list[tuple[float, float, float]]:
        if len(allowed) == 1:
            return [(start, stop, allowed.item())]
        within = _during(scales, allowed, start, stop)
        shortest = float(within.min())
        if within.max() <= 2 * shortest or stop - start <= 16 * shortest:
            return [(start, stop, shortest)]
        left, right = divide(start, (start + stop) / 2), divide((start + stop) / 2, stop)
        if 0.67 < left[-1][2] / right[0][2] < 1.5:
            left[-1], right = (left[-1][0], right[0][1], min(left[-1][2], right[0][2])), right[1:]
        return left + right

    found = []
    edges, breaks = np.linspace(0, span, stage.samples + 1).tolist(), scales.breaks.tolist()
    for part, (start, stop) in enumerate(pairwise(edges), 1):
        inside = breaks[bisect_right(breaks, start + 1e-12 * span) : bisect_left(breaks, stop - 1e-12 * span)]
        for ends in pairwise([start, *inside, stop]):
            found += [Stretch(part, a, b, ceil((b - a) / step * (1 - 1e-9))) for a, b, step in divide(*ends)]
    return found

"""How coefficients change within a stage: where they jump, and how fast they vary elsewhere.

Even sampling can miss a short pulse. But a pulse sits where some part of its formula, such as t − t₀,
crosses zero or turns, so those times are found first and then looked at on every scale. Even sampling
also underrates a fast drive, so slopes are taken over very short spans as well.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from . import features
from .calculus import evaluate
from .features import Curve
from .hints import candidate_times
from .probes import clock, depends_on_space, depends_on_time, history
from .scalars import Scalar, factors, product

# Prime numbers of intervals, so that a periodic drive is not sampled in step with itself.
_EVEN = (4099, 32771, 262147)
# A Python function has no formula to look into: it is searched in time alone, or at each probed point.
_SEARCH_IN_TIME, _SEARCH_IN_SPACE = 2_000_003, 65537
_SAMPLE_BUDGET = 200_000
_MOST_PEAKS = 16
_BLOCK = 16384
_SMOOTH = ("sin", "cos", "conj", "real", "imag")


@dataclass(frozen=True)
class Timescales:
    times: np.ndarray  # since the stage began; dense wherever something happens
    rates: np.ndarray  # between those times, the largest |slope|/range of any coefficient
    breaks: np.ndarray  # the times of jumps and kinks
    peaks: np.ndarray = field(default_factory=lambda: np.zeros(0))  # when the moving terms are strongest


def timescales(scalars: Iterable[Scalar], variables: Mapping[str, Any], start: float, duration: float) -> Timescales:
    """Survey the coefficients of a stage. `variables` gives everything but the time."""
    tracks = _tracks(scalars, variables) if duration > 0 else []
    if not tracks:
        return Timescales(np.array([0.0, duration]), np.zeros(1), np.zeros(0))
    operations = 0
    for track in tracks:
        operations += sum(10 if depends_on_space(node) else 1 for node in track.walk())
        if operations > limits.MOVING_PARTS:
            raise InputError(
                f"its time-dependent terms take more than {limits.MOVING_PARTS} operations. Simplify them, "
                "or divide it into several stages."
            )
    with np.errstate(all="ignore"):
        return _Survey(variables, start, duration).of(tracks)


def _tracks(scalars: Iterable[Scalar], variables: Mapping[str, Any]) -> list[Scalar]:
    """Each moving term, without its steady factors: a weak or narrow one counts beside a strong one."""
    found, seen, waiting = [], set(), list(scalars)
    while waiting:
        scalar = waiting.pop()
        if scalar in seen or not depends_on_time(scalar):
            continue
        seen.add(scalar)
        steady = [base**power for base, power in factors(scalar) if not depends_on_time(base)]
        if scalar.op == "sum":
            waiting.extend(scalar.arguments)
        elif not steady:
            found.append(scalar)
        elif all(evaluate(factor, variables).any() for factor in steady):
            waiting.append(product(base**power for base, power in factors(scalar) if depends_on_time(base)))
    return found


def _moving(scalars: Iterable[Scalar]) -> list[Scalar]:
    """Every subexpression that depends on time."""
    return list(dict.fromkeys(node for scalar in scalars for node in scalar.walk() if depends_on_time(node)))


class _Survey:
    def __init__(self, variables: Mapping[str, Any], start: float, duration: float) -> None:
        self.variables, self.start, self.duration = variables, start, duration
        # The shortest span that can be told apart, late in a long run too.
        self.grain = min(max(2e-12 * duration, 16 * np.spacing(start + duration)), 1e-5 * duration)

    def of(self, tracks: list[Scalar]) -> Timescales:
        parts = _moving(tracks)
        samples, centres, edges = [self.even(_EVEN[0])], [np.array([0.0, self.duration])], [np.zeros(0)]
        for part in _moving(inner for outer in parts for inner in self.sharpened(outer)):
            for curve in self.curves(part):
                centres.append(self.landmarks(curve))
        for part in parts:
            for curve in self.curves(part) if part.op == "given" else ():
                dense, narrow, sudden = self.search(curve, self.affordable(part), self.hints(part))
                samples.append(dense)
                centres += [narrow, sudden]
                edges.append(sudden)
            if part.op == "call" and part.data == "floor":
                centres.append(self.steps(part.arguments[0], self.even(_EVEN[-1])))
        times = self.distinct([*samples, self.around(self.distinct(centres))])
        breaks = self.distinct(edges + [self.edges(part, times) for part in parts if part.op == "call"])
        features.check_count(len(breaks))
        # No interval that holds a break has a rate, so those intervals are made as short as can be.
        times = self.distinct([times, breaks - 2 * self.grain, breaks + 2 * self.grain])
        smooth = np.searchsorted(breaks, times[:-1] - self.grain) == np.searchsorted(breaks, times[1:] + self.grain)
        rates, peaks = np.zeros(len(times) - 1), []
        for track in tracks:
            rate, peak = self.rates(track, times)
            rates = np.maximum(rates, np.where(smooth, rate, 0))
            peaks.append(peak)
        inner = breaks[(breaks > self.grain) & (breaks < self.duration - self.grain)]
        return Timescales(times, rates, inner, np.unique(peaks[:_MOST_PEAKS]))

    def even(self, intervals: int) -> np.ndarray:
        return np.linspace(0, self.duration, intervals + 1)

    def values(self, scalar: Scalar, times: np.ndarray) -> np.ndarray:
        return history(scalar, self.variables, self.start, times)

    def curves(self, scalar: Scalar) -> list[Curve]:
        def real(times: np.ndarray) -> np.ndarray:
            return self.values(scalar, times).real

        return [real, lambda times: self.values(scalar, times).imag] if scalar.is_complex else [real]

    def distinct(self, groups: list[np.ndarray]) -> np.ndarray:
        """Sorted times within the stage, no two of them within a grain or so."""
        times = np.clip(np.concatenate(groups), 0, self.duration)
        times = np.unique(np.where(times > self.duration - self.grain, self.duration, times))
        return times[np.diff(times, prepend=-self.duration) > self.grain / 2]

    def sharpened(self, node: Scalar) -> list[Scalar]:
        """The arguments that `node` can turn into something far narrower than they are."""
        if node.op == "product":
            return [base for base, power in factors(node) if power not in range(1, 17)]
        if node.op == "call" and node.data == "exp":  # a pure phase has no peaks
            growth = np.ptp(self.values(node.arguments[0], self.even(_EVEN[0])).real, axis=0)
            return [] if (growth < 1e-9).all() else [node.arguments[0]]
        sharpens = node.op == "power" or (node.op == "call" and node.data not in _SMOOTH)
        return list(node.arguments) if sharpens else []

    def landmarks(self, curve: Curve) -> np.ndarray:
        """The zeros, peaks and dips, from a sampling fine enough to hold them all."""
        counts = []
        for intervals in _EVEN:
            times = self.even(intervals)
            values = curve(times)
            marks = features.turning(values)
            counts.append(marks.sum(axis=0).max())
            # A fast curve can pass for a slow one in one sampling, but not in two.
            if counts[-1] == 0 or (len(counts) > 1 and counts[-1] <= counts[-2] + 2):
                break
        if counts[-1] == 0 and self.outruns(curve, times, values):
            times = self.even(_EVEN[-1])
            values = curve(times)
            marks = features.turning(values)
        return np.r_[features.crossings(curve, times, values), features.turns(curve, times, marks)]

    def outruns(self, curve: Curve, times: np.ndarray, values: np.ndarray) -> bool:
        """Whether a curve whose samples never turn does turn between them."""
        between = curve(times[:-1] + 0.381966 * np.diff(times))
        return bool(features.turning(np.stack([values[:-1], between, values[1:]])).any())

    def affordable(self, function: Scalar) -> int:
        """How finely to search a Python function."""
        if depends_on_space(function):
            return _SEARCH_IN_SPACE
        try:
            _, source, names = function.data
            at = {**self.variables, **clock(self.start, self.even(4)[1:-1])}
            source(**{name: evaluate(a, at) for name, a in zip(names, function.arguments, strict=True)})
        except (TypeError, ValueError):  # it takes one time at a go
            return _SEARCH_IN_SPACE
        return _SEARCH_IN_TIME

    def hints(self, function: Scalar) -> np.ndarray:
        steady = [a for a in function.arguments if not depends_on_time(a) and not depends_on_space(a)]
        # A definition such as t − t₀ holds its time in the formula.
        numbers = [n.data for a in function.arguments for n in a.walk() if n.op in ("number", "sum")]
        sources = [*(evaluate(a, {}) for a in steady), function.data[1].source, *numbers]
        return candidate_times(sources, self.start, self.duration)

    def overlooked(self, curve: Curve, times: np.ndarray, values: np.ndarray, hints: np.ndarray) -> np.ndarray:
        """Times close to the hints at which the curve does what its even samples give no sign of."""
        scales = np.geomspace(4 * self.grain, times[1], 12)
        near = np.clip(hints[:, None] + np.r_[-scales, scales], 0, self.duration)
        with suppress(InputError):
            if len(hints):
                rows = np.clip(times.searchsorted(hints)[:, None] + np.arange(-3, 3), 0, len(times) - 1)
                low, high = values[rows].min(axis=1)[:, None], values[rows].max(axis=1)[:, None]
                found = curve(near.ravel()).reshape(*near.shape, -1)
                excess = np.maximum(found - high, low - found) - (high - low) - 1e-6 * np.abs(values).max(axis=0)
                excess = np.nan_to_num(excess).max(axis=2)
                return near[np.arange(len(near)), excess.argmax(axis=1)][excess.max(axis=1) > 0]
        return np.zeros(0)

    def search(self, curve: Curve, intervals: int, hints: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a Python function: times that trace it, its narrow peaks, and its jumps."""
        times = self.even(intervals)
        values = curve(times)
        if len(missed := self.overlooked(curve, times, values, hints)):
            times = self.distinct([times, self.around(missed)])
            values = curve(times)
        change = np.abs(np.diff(values, axis=0))
        path = np.cumsum(np.nan_to_num(change.max(axis=1), posinf=0))
        stride = max(np.nan_to_num(np.ptp(values, axis=0)).max() / 64, 4 * path[-1] / _SAMPLE_BUDGET, 1e-300)
        busy = np.flatnonzero(np.diff(path // stride, prepend=0))
        marks = features.turning(values)
        rows, points = np.nonzero(marks)
        sides = [values[np.clip(rows + 1 + far, 0, len(times) - 1), points] for far in (-8, 8)]
        wide = [np.abs(values[rows + 1, points] - side) for side in sides]
        near = np.maximum(change[rows, points], change[rows + 1, points])
        marks[rows, points] = near > np.maximum(*wide) / 16
        return (
            np.r_[times[busy], times[busy + 1]],
            np.r_[features.turns(curve, times, marks), missed],
            features.jumps(curve, times, values),
        )

    def steps(self, argument: Scalar, times: np.ndarray) -> np.ndarray:
        """The times at which `argument` passes a whole number."""

        def curve(at: np.ndarray) -> np.ndarray:
            return np.sin(np.pi * self.values(argument, at))

        features.check_count(int(np.nan_to_num(np.ptp(self.values(argument, times), axis=0)).max()))
        return features.crossings(curve, times, curve(times))

    def edges(self, call: Scalar, times: np.ndarray) -> np.ndarray:
        """The times of the jumps or kinks that one function makes."""
        argument = call.arguments[0]
        if call.data == "floor":
            return self.steps(argument, times)
        if call.data in ("step", "switch") or (call.data == "abs" and not depends_on_space(call)):
            curve = self.curves(argument)[0]
            return features.crossings(curve, times, curve(times))
        return np.zeros(0)

    def around(self, centres: np.ndarray) -> np.ndarray:
        """Times on every scale on both sides of each centre."""
        features.check_count(len(centres))
        count = int(np.clip(_SAMPLE_BUDGET / (2 * len(centres)), 24, 160))
        scales = np.geomspace(4 * self.grain, self.duration * min(1e-2, 2 / len(centres)), count)
        return (centres[:, None] + np.r_[-scales, 0, scales]).ravel()

    def rates(self, track: Scalar, times: np.ndarray) -> tuple[np.ndarray, float]:
        """|slope|/range between the times, and the time at which the track is largest."""
        slopes, sizes = [], []
        low, high = np.full((2, 1), np.inf), np.full((2, 1), -np.inf)

        def finite(at: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.values(track, at), posinf=0, neginf=0)

        for first in range(0, len(times) - 1, _BLOCK):
            block = times[first : first + _BLOCK + 1]
            values, gaps = finite(block), np.diff(block)
            both = np.stack([values.real, values.imag])
            low, high = np.minimum(low, both.min(axis=1)), np.maximum(high, both.max(axis=1))
            sizes.append(np.abs(values[1:]).max(axis=1))
            slope = np.abs(np.diff(values, axis=0)).max(axis=1) / gaps
            span = np.minimum(np.maximum(1e-5 * gaps, self.grain), gaps)
            for shift in (0.0, 0.31, 0.73):
                at = block[:-1] + (gaps - span) * ((shift + 0.618034 * np.arange(len(gaps)) ** 2) % 1)
                slope = np.maximum(slope, np.abs(finite(at + span) - finite(at)).max(axis=1) / span)
            slopes.append(slope)
        size, slope, reach = np.concatenate(sizes), np.concatenate(slopes), (high - low).max()
        rate = slope / reach if reach > 1e-12 * size.max() else np.zeros(len(slope))
        # Where a drive turns within one interval, the slopes met there are a matter of chance.
        lucky = np.pad(np.where(rate * np.diff(times) > 0.5, rate, 0), 4)
        nearby = np.lib.stride_tricks.sliding_window_view(lucky, 9).max(axis=1)
        return np.maximum(rate, nearby * (rate > nearby / 100)), float(times[1 + size.argmax()])

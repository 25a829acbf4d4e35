"""Where a curve crosses zero, turns or jumps. A curve takes times to real values: (times, points)."""

from collections.abc import Callable

import numpy as np

from .. import limits
from ..errors import InputError

Curve = Callable[[np.ndarray], np.ndarray]


def check_count(count: int) -> None:
    if count > limits.FEATURES:
        raise InputError(
            f"its terms have more than {limits.FEATURES} jumps or peaks in time. Divide it into several "
            "stages, or write a steady drive with sin and cos alone."
        )


def _marked(marks: np.ndarray, curve: Curve) -> tuple[np.ndarray, Curve]:
    """The rows of the marks, and a function that follows each mark's own point to a time of its own."""
    check_count(int(marks.any(axis=1).sum()))
    rows, points = np.nonzero(marks)
    if len(rows) > limits.FEATURES:  # one point for each row
        rows, first = np.unique(rows, return_index=True)
        points = points[first]
    return rows, lambda times: curve(times)[np.arange(len(rows)), points]


def crossings(curve: Curve, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The times at which the curve changes sign, or meets or leaves zero."""
    side = np.sign(np.nan_to_num(values))
    rows, follow = _marked(side[1:] != side[:-1], curve)
    low, high = times[rows], times[rows + 1]
    if len(rows):
        first = np.sign(follow(low))
        for _ in range(44):
            middle = (low + high) / 2
            before = np.sign(follow(middle)) == first
            low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


def turning(values: np.ndarray) -> np.ndarray:
    """Which inner samples are a peak or a dip, beyond rounding."""
    rise = np.diff(values, axis=0)
    rise = np.sign(rise) * (np.abs(rise) > 1e-13 * np.abs(values[1:]))
    before, after = rise[:-1], rise[1:]
    # A peak halfway between two samples leaves them level.
    level = np.zeros(before.shape, bool)
    level[:-1] = (after[:-1] == 0) & (before[:-1] * after[1:] < 0)
    return (before * after < 0) | level


def turns(curve: Curve, times: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The times of the peaks and dips that `turning` marked."""
    rows, follow = _marked(marks, curve)
    low, best, high = times[rows], times[rows + 1], times[rows + 2]
    if len(rows):
        value = follow(best)
        upward = np.sign(value - follow(low))
        # Closing in round the best time so far keeps hold of a peak with flat ground on both sides.
        for _ in range(64):
            later = high - best > best - low
            trial = best + 0.382 * (np.where(later, high, low) - best)
            found = follow(trial)
            better = upward * found > upward * value
            edge = np.where(better, best, trial)
            low, high = np.where(later == better, edge, low), np.where(later == better, high, edge)
            best, value = np.where(better, trial, best), np.where(better, found, value)
    return best


def jumps(curve: Curve, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The times at which the curve is discontinuous: its change survives however far one closes in."""
    change = np.abs(np.diff(values, axis=0))
    padded = np.pad(change, ((2, 2), (0, 0)), mode="reflect")
    # Against the quieter side: two samples, since one may straddle a smooth peak.
    beside = np.minimum(np.maximum(padded[:-4], padded[1:-3]), np.maximum(padded[3:-1], padded[4:]))
    rows, follow = _marked((change > 2 * beside) & (change > 1e-9 * np.abs(values).max(axis=0)), curve)
    low, high = times[rows], times[rows + 1]
    if not len(rows):
        return high
    early, late = follow(low), follow(high)
    size = np.abs(late - early)
    for _ in range(44):
        middle = (low + high) / 2
        value = follow(middle)
        later = np.abs(late - value) > np.abs(value - early)
        low, high = np.where(later, middle, low), np.where(later, high, middle)
        early, late = np.where(later, value, early), np.where(later, late, value)
    return high[np.abs(late - early) > size / 4]

"""A few weightings of the pixels, chosen from the mean field before any sampling, the most promising first."""

from collections.abc import Iterator
from itertools import count, islice, product
from math import prod

import numpy as np

_MOST, _FEWEST = 64, 12
_ONE_BY_ONE = 24  # pixels, up to which each has a pattern of its own
_ENTRIES = 2**22


def pattern_count(pixels: int, parameters: int) -> int:
    return parameters + min(_MOST, max(_FEWEST, _ENTRIES // pixels))


def _axis(measure: np.ndarray, axis: int) -> list[np.ndarray]:
    """Functions along one axis: 1, x, x², then waves. All level off outside the cloud."""
    along = measure.sum(axis=tuple(other for other in range(measure.ndim) if other != axis), keepdims=True)
    along = along / along.sum()
    x = np.cumsum(along / (along + 1e-5 * along.max()), axis)
    x -= np.sum(along * x)
    x /= max(np.sqrt(np.sum(along * x**2)), 1.0)
    pace = np.sqrt(along) / np.sqrt(along).sum()
    phase = np.pi * (np.cumsum(pace, axis) - pace / 2)
    return [x**0, x, x**2, *(np.cos(order * phase) for order in range(1, _MOST))][: along.size]


def _smooth(measure: np.ndarray) -> Iterator[np.ndarray]:
    """Products of those, in rising order."""
    axes = [_axis(measure, axis) for axis in range(measure.ndim)]
    for total in count(1):
        orders = [o for o in product(*(range(min(total + 1, len(a))) for a in axes)) if sum(o) == total]
        if not orders:
            return
        for order in orders:
            yield np.asarray(prod(functions[j] for functions, j in zip(axes, order, strict=True)))


def _candidates(counts: np.ndarray, slopes: np.ndarray, noise: float) -> Iterator[np.ndarray]:
    # The best weights for uncorrelated atoms. The floor keeps them finite where the mean field vanishes.
    variance = counts + noise**2 + 1e-8 * counts.max() + 1e-4
    matched, alone = slopes / variance, np.eye(len(counts)).reshape(len(counts), -1, *[1] * (counts.ndim - 1))
    worth_reading = (counts + 1e-4) / (counts + 1e-4 + noise**2)
    yield from matched
    yield from alone * worth_reading
    for weights in matched:
        yield from alone[1:] * weights
    if counts.size <= _ONE_BY_ONE:
        yield from np.eye(counts.size).reshape(-1, *counts.shape)
        return
    measure = counts / (counts.sum() + 1e-4) + 1e-12 / counts.size
    for information in matched * slopes:
        measure += information * (information.sum() > 0) / (information.sum() or 1)
    for functions in zip(*map(_smooth, measure), strict=True):
        yield from alone * worth_reading * np.array(functions)


def patterns(counts: np.ndarray, slopes: np.ndarray, noise: float) -> np.ndarray:
    """(patterns, components, *pixels), from the mean field's image and its slope by each parameter."""
    most = pattern_count(counts.size, len(slopes))
    return np.array(list(islice(_candidates(counts, slopes, noise), most)))

"""Candidates and errors from bins.

Replicates are an array whose first entry comes from all the bins, and whose others each leave one out.
Apply any function along that first axis, then `summarise`.
"""

import numpy as np

from .sums import Bins

_LEAST_FOR_A_FIT = 4


def _totals(values: np.ndarray) -> np.ndarray:
    total = values.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - values]) if len(values) > 1 else total


def _sizes(bins: Bins) -> np.ndarray:
    return bins.sizes.reshape(-1, *[1] * (bins.data.ndim - 1))


def plain(bins: Bins) -> np.ndarray:
    """Replicates of the mean."""
    return _totals(bins.data) / _totals(_sizes(bins))


def coefficient(bins: Bins, control: Bins) -> np.ndarray:
    """Replicates of the slope of each quantity against its control, by least squares over the bins."""
    sizes = _sizes(bins)
    if len(sizes) < _LEAST_FOR_A_FIT:
        return np.zeros_like(plain(bins))
    x, y = bins.data - sizes * bins.mean, control.data - sizes * control.mean
    scale = np.abs(y).max(axis=0)
    # A control that is only rounding would be fitted like any other, and differently on each machine.
    scale = np.where(scale > 1e-10 * np.abs(x).max(axis=0), scale, np.inf)
    y = y / scale
    count, sum_y = _totals(sizes), _totals(y)
    spread = _totals(y * y / sizes) - sum_y**2 / count
    joint = _totals(x * y / sizes) - _totals(x) * sum_y / count
    return np.where(spread > 0, joint / np.where(spread > 0, spread, 1), 0) / scale


def controlled(bins: Bins, control: Bins) -> np.ndarray:
    """Replicates of the mean, less the fitted multiple of a control whose true mean is zero."""
    return plain(bins) - coefficient(bins, control) * plain(control)


def student(errors: float, samples: int) -> float:
    """How many errors, when estimated from few samples, are as rare as that many true standard errors."""
    from scipy.special import ndtr, stdtrit

    return float(stdtrit(max(samples - 1, 1), ndtr(errors)))


def summarise(replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its standard error, which a single sample leaves unknown."""
    bins = len(replicates) - 1
    if bins < 2:
        return replicates[0], np.full(replicates[0].shape, np.nan)
    return replicates[0], np.sqrt((bins - 1) * replicates[1:].var(axis=0))

"""The best combination of features that are listed from the plainest to the finest, with no bias upward.

A combination c scores 2 c·d − c·C·c, for slopes d and second moments C. No c has a mean score above the Fisher
information, so each bin is scored with a c that was fitted, and cut short, on other bins alone.
"""

from itertools import combinations_with_replacement

import numpy as np

from .sums import Bins

FOLDS = 8


def _paths(grams: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """For each problem, the best c of the first 1, 2, … features. One that brings nothing new is passed over."""
    basis = np.zeros(grams.shape)  # orthonormal rows
    for j in range(grams.shape[1]):
        overlaps = basis[:, :j] @ grams[:, :, j, None]
        left = grams[:, j, j] - (overlaps**2).sum(axis=(1, 2))
        basis[:, j] = -(overlaps.swapaxes(1, 2) @ basis[:, :j])[:, 0]
        basis[:, j, j] = 1
        basis[:, j] /= np.sqrt(np.where(left > 1e-11 * np.abs(grams[:, j, j]), left, np.inf))[:, None]
    return np.cumsum(basis * (basis @ slopes[:, :, None]), axis=1)


def scores(grams: Bins, slopes: np.ndarray, fits: np.ndarray) -> Bins:
    """Of each bin, with the c of its own."""
    return grams.holding(np.vecdot(2 * slopes - (grams.data @ fits[:, :, None])[..., 0], fits))


def held_out(grams: Bins, slopes: np.ndarray, least: int, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    """For each bin, the c of the first `least` features and that of the best number: (2, bins, features).

    `slopes` are each bin's sums. `ridge` adds to C in the fit only. Under three bins leave nothing to test on.
    """
    folds = min(FOLDS, len(slopes))
    if folds < 3:
        return np.full((2, *slopes.shape), np.nan)
    fold, pairs = np.arange(len(slopes)) % folds, list(combinations_with_replacement(range(folds), 2))
    used = np.array([(fold != i) & (fold != j) for i, j in pairs], float)
    used /= (used @ grams.sizes)[:, None]
    paths = dict(zip(pairs, _paths(np.tensordot(used, grams.data, 1) + ridge, used @ slopes), strict=True))
    most, found = max(least, int(grams.sizes.sum()) // 4), np.zeros((2, *slopes.shape))
    for outer in range(folds):
        tests = []
        for inner in set(range(folds)) - {outer}:
            path, own = paths[min(outer, inner), max(outer, inner)][least - 1 : most], fold == inner
            tests.append(2 * slopes[own] @ path.T - np.vecdot(path @ grams.data[own], path))
        each = np.concatenate(tests)
        gains = each - each[:, :1]
        best = int(np.argmax(gains.mean(axis=0) - gains.std(axis=0) / np.sqrt(len(gains))))
        found[:, fold == outer] = paths[outer, outer][[least - 1, least - 1 + best], None]
    return found

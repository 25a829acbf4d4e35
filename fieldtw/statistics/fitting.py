"""The best combination of many features, fitted so that no sample is scored with coefficients that it helped to fit.

A combination c scores 2 c·d − c·C·c. Each bin holds its sums of the Gram matrix C and of the slopes d.
"""

import numpy as np

from .sums import Bins

_FOLDS = 5
_MOST_FEATURES = 40


def _greedy(gram: np.ndarray, slopes: np.ndarray, most: int) -> np.ndarray:
    """The coefficients after 1, 2, … features, each of which is the one that adds most to the score."""
    spread = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    gram, slopes, basis = gram / np.outer(spread, spread), slopes / spread, np.diag(1 / spread)
    path = np.zeros((most + 1, len(slopes)))
    for count in range(most):
        left = np.diag(gram)
        gains = np.where(left > 1e-8, slopes**2 / np.maximum(left, 1e-8), 0)
        best = int(gains.argmax())
        path[count + 1 :] = path[count]
        if gains[best] <= 0:
            break
        path[count + 1] += basis[best] * slopes[best] / left[best]
        column = gram[best] / left[best]
        slopes = slopes - column * slopes[best]
        basis = basis - np.outer(column, basis[best])
        gram = gram - np.outer(column, gram[best])
    return path[1:]


def held_out(grams: Bins, slopes: np.ndarray, information: float = 0.0) -> np.ndarray:
    """Coefficients for each bin, from the other folds. An inner split finds the fewest features that do as well as any.

    With a guess of the `information`, the slopes are taken to be noisy, and a feature is charged for that noise.
    """
    sizes, fold = grams.sizes, np.arange(len(grams.sizes)) % _FOLDS
    most = min(_MOST_FEATURES, slopes.shape[1], max(1, int(sizes.sum()) // 3))

    def fit(chosen: np.ndarray, count: int) -> np.ndarray:
        samples = sizes[chosen].sum()
        gram, mean = grams.data[chosen].sum(axis=0) / samples, slopes[chosen].sum(axis=0) / samples
        if information:
            noise = (slopes[chosen] - np.outer(sizes[chosen], mean)) / np.sqrt(sizes[chosen, None])
            gram = gram + min(1, 5 / np.sqrt(samples)) * noise.T @ noise / len(noise) / information
        return _greedy(gram, mean, count)

    found = np.zeros(slopes.shape)
    for outer in range(_FOLDS):
        scores = []
        for inner in sorted(set(range(_FOLDS)) - {outer}):
            path, tested = fit((fold != outer) & (fold != inner), most), fold == inner
            scores.append(2 * slopes[tested] @ path.T - np.vecdot(path @ grams.data[tested], path))
        each = np.concatenate(scores)
        worse = each[:, [each.sum(axis=0).argmax()]] - each
        best = fit(fold != outer, 1 + int(np.argmax(worse.mean(axis=0) <= worse.std(axis=0) / np.sqrt(len(worse)))))[-1]
        # Readouts from different folds are pooled, so each is scaled to unit slope.
        found[fold == outer] = (
            best / (best @ slopes[fold != outer].sum(axis=0) / sizes[fold != outer].sum() or 1) if information else best
        )
    return found

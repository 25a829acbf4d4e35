"""What given measurements achieve, from the means, covariances and slopes of observables.

Arrays have replicates (see `jackknife`) and then time as their first two axes.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..statistics.jackknife import controlled
from ..statistics.sums import Bins


def _whitening(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W with W C Wᵀ = 1 on the directions that fluctuate, and its pseudo-inverse. Units do not matter."""
    variances = np.einsum("...ii->...i", covariance)
    spread = np.sqrt(np.where(variances > 0, variances, np.inf))
    values, vectors = np.linalg.eigh(covariance / spread[..., :, None] / spread[..., None, :])
    root = np.sqrt(np.where(values > 1e-11, values, np.inf))[..., None, :]
    forward = vectors / root / spread[..., :, None]
    back = vectors * np.nan_to_num(root, posinf=0) * np.nan_to_num(spread, posinf=0)[..., :, None]
    return forward.swapaxes(-1, -2), back


def joint_axes(whole: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Combinations, in rows, with unit covariance in `whole` and a diagonal one in `part`; and the way back."""
    forward, back = _whitening(whole)
    rotation = np.linalg.eigh(forward @ part @ forward.swapaxes(-1, -2))[1]
    return rotation.swapaxes(-1, -2) @ forward, back @ rotation


def controlled_covariance(samples: Bins, control: Bins, floor: np.ndarray) -> np.ndarray:
    """Replicates of the covariance matrix.

    The control is fitted in a basis where the observables are uncorrelated and of equal variance, so
    that a squeezed combination is as accurate, relative to its size, as any other.
    """
    forward, back = _whitening(without_rounding(samples.mean[None], floor)[0])
    white = (bins.holding(forward @ bins.data @ forward.swapaxes(-1, -2)) for bins in (samples, control))
    return back @ controlled(*white) @ back.swapaxes(-1, -2)


def without_rounding(covariance: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The covariance, with zero for an observable whose variance is under its `floor`: (times, n)."""
    real = np.einsum("tii->ti", covariance[0]) > floor
    return covariance * (real[:, :, None] & real[:, None, :])


def best_readout(covariance: np.ndarray, slopes: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each parameter, the information of the best combination Σ w S, and w, scaled to unit slope."""
    forward, _ = _whitening(covariance)
    # A conserved combination has only rounding for a variance.
    forward = forward * (np.abs(forward) @ np.sqrt(floor)[:, :, None] < 1)
    white = slopes @ forward.swapaxes(-1, -2)
    information = (white**2).sum(axis=-1)
    return information, white @ forward / np.where(information > 0, information, np.inf)[..., None]


def _aligned(vectors: np.ndarray) -> np.ndarray:
    """Axes with one sign across the replicates: the estimate's largest entry is positive."""
    largest = np.take_along_axis(vectors[0], np.abs(vectors[0]).argmax(axis=-1)[:, None], axis=-1)
    reference = vectors[0] * np.where(largest < 0, -1, 1)
    return vectors * np.where(np.vecdot(vectors, reference) < 0, -1, 1)[..., None]


def spin_figures(
    means: np.ndarray, covariance: np.ndarray, halves: np.ndarray
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Wineland's ξ² = 2FN min Var(J⊥)/|⟨J⟩|², given 2FN, and its axis; and the rotation with the most QFI."""
    length = np.linalg.norm(means, axis=-1)
    across = np.linalg.svd(means[..., None, :])[2][..., 1:, :]
    variances, axes = np.linalg.eigh(across @ covariance @ across.swapaxes(-1, -2))
    largest, rotations = np.linalg.eigh(covariance)
    squeezing = halves * variances[..., 0] / np.where(length > 0, length, np.nan) ** 2
    yield "spin_squeezing", "Wineland squeezing parameter", squeezing
    least = _aligned(np.einsum("...a,...aj->...j", axes[..., 0], across))
    yield "spin_squeezed_axis", "direction of least spin noise across the mean spin", least
    yield "spin_qfi", "QFI for a rotation about the best axis", 4 * largest[..., -1]
    yield "spin_rotation_axis", "rotation axis with the most QFI", _aligned(rotations[..., -1])


def select(covariance: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
    return covariance[..., chosen, :][..., chosen]

"""How a camera turns atoms at points into counts in pixels, and the noise that this adds.

Arrays end in (components, *axes), with the camera's axes alone: over its points, or over its pixels.
"""

from typing import Any

import numpy as np

from ..model.detector import Camera
from ..statistics.quartets import flat


def _chances(camera: Camera, axis: str) -> Any:
    """The sparse chance that an atom at each point lands in each pixel. The outer pixels take all beyond them."""
    from scipy.sparse import csr_array
    from scipy.special import ndtr

    centres, width = camera.centres(axis), camera.width(axis)
    places, blur = (
        (camera.points(axis)[:, None] - centres[0]) / width + 0.5 + 1e-9,
        max(camera.blur / camera.zoom(axis) / width, 1e-12),
    )
    band = int(min(len(centres), 2 * np.ceil(7 * blur) + 1))
    pixels = (places.astype(int) - band // 2).clip(0, len(centres) - band) + np.arange(band)
    chances = np.diff(ndtr((pixels[:, 1:] - places) / blur), prepend=0, append=1)
    points = np.repeat(np.arange(len(places)), band)
    return csr_array((chances.ravel(), (pixels.ravel(), points)), shape=(len(centres), len(places)))


def _along_axes(matrices: list[Any], values: np.ndarray) -> np.ndarray:
    for axis, matrix in enumerate(matrices, values.ndim - len(matrices)):
        moved = np.moveaxis(values, axis, 0)
        values = np.moveaxis((matrix @ flat(moved)).reshape(-1, *moved.shape[1:]), 0, axis)
    return np.ascontiguousarray(values)


def weighted_gram(functions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return flat(functions * weights) @ flat(functions).T


class Optics:
    def __init__(self, camera: Camera) -> None:
        self.camera, self.space, axes = camera, camera.space, camera.space.axes
        self.hidden = tuple(j - len(axes) for j, axis in enumerate(axes) if axis not in camera.axes)
        self._chances = [_chances(camera, axis) for axis in camera.axes]

    def amplitudes(self, field: np.ndarray) -> np.ndarray:
        """In the basis that the camera sees."""
        field = field.astype(complex, copy=False)
        return self.space.to_waves(field) if self.camera.waves else field

    def column(self, values: np.ndarray) -> np.ndarray:
        """Summed along the lines of sight."""
        return values.sum(axis=self.hidden)

    def counts(self, atoms: np.ndarray) -> np.ndarray:
        return _along_axes(self._chances, atoms)

    def per_atom(self, weights: np.ndarray) -> np.ndarray:
        """The mean weight that an atom at each point is given."""
        return _along_axes([chances.T for chances in self._chances], weights)

    def blur_covariance(self, weights: np.ndarray, per_atom: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """Of weighted sums of the pixels, since each atom is blurred on its own."""
        return weighted_gram(weights, self.counts(atoms)) - weighted_gram(per_atom, atoms)

    def added_covariance(self, weights: np.ndarray, per_atom: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """From the blur and from the pixels' own noise."""
        return self.blur_covariance(weights, per_atom, atoms) + self.camera.noise**2 * flat(weights) @ flat(weights).T

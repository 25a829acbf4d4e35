"""What the detectors do to the atoms that they count: noise, pixels and blur."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..expressions.dimensions import LENGTH, PURE, Dimension
from ..spaces.frame import LaboratoryWaves, wavenumber_map
from ..spaces.space import Space
from .description import Image
from .observable import Observable
from .reader import Reader


@dataclass(frozen=True)
class Camera:
    """Lengths are wavenumbers if it sees `waves`. Without a `pixel`, each point of the space is one.

    Points and pixels are placed in the grid's own units. If it expands, one of those is `zooms` in the laboratory.
    The result must have its shape before those are known, so there is then room for a pixel at each point.
    """

    space: Space
    waves: bool
    axes: tuple[str, ...]
    pixel: float | None
    blur: float
    noise: float
    expands: bool = False
    zooms: tuple[float, ...] | None = None

    def zoom(self, axis: str) -> float:
        return self.zooms[self.space.axes.index(axis)] if self.zooms else 1.0

    def check_pixel(self) -> None:
        finest = max(self.spacing(axis) * self.zoom(axis) for axis in self.axes)
        if self.pixel is not None and self.pixel < finest * (1 - 1e-6):
            larger = self.waves and not self.expands
            remedy = "a larger system" if larger else "more points" if self.space.continuous else "leave the key out"
            raise InputError(
                f"{self.pixel:g} is finer than the spacing of the {'waves' if self.waves else 'points'}"
                f"{' once the grid has expanded' * self.expands}, {finest:.7g} (in SI, if the file has units). "
                f"Use a larger pixel, or {remedy}.",
                "readout.image.pixel",
            )

    def points(self, axis: str) -> np.ndarray:
        """In the order of the field's entries."""
        return (self.space.wavenumbers["k" + axis] if self.waves else self.space.positions[axis]).ravel()

    def spacing(self, axis: str) -> float:
        step = self.space.spacings[self.space.axes.index(axis)]
        return 2 * np.pi / (step * len(self.points(axis))) if self.waves else step

    def width(self, axis: str) -> float:
        return max((self.pixel or 0.0) / self.zoom(axis), self.spacing(axis))

    def centres(self, axis: str) -> np.ndarray:
        """Of the pixels, which begin half a spacing before the first point."""
        points, spacing, width = self.points(axis), self.spacing(axis), self.width(axis)
        count = len(points) if self.expands else ceil((len(points) - 0.5) * spacing / width + 1e-9)
        return points.min() - spacing / 2 + width * (np.arange(count) + 0.5)

    @property
    def coordinates(self) -> dict[str, list[float]]:
        """On a grid that expands, they only number the pixels."""
        return {
            f"pixel_{'k' * self.waves}{axis}": list(range(len(centres))) if self.expands else centres.tolist()
            for axis, centres in zip(self.axes, map(self.centres, self.axes), strict=True)
        }


@dataclass(frozen=True)
class Detector:
    noise: Mapping[str, float] = field(default_factory=dict)  # rms, by observable
    distribution: tuple[str, ...] = ()
    camera: Camera | None = None

    @property
    def pixels(self) -> dict[str, list[float]]:
        return self.camera.coordinates if self.camera else {}

    def facing(self, space: LaboratoryWaves) -> "Detector":
        """For a grid that has expanded."""
        if self.camera is None:
            return self
        zooms = np.abs(wavenumber_map(space, space.frame)[1]) if self.camera.waves else space.frame.scale
        if np.ptp(zooms, axis=0).any():
            raise InputError("components of different mass expand to different waves. Use 'position'.", "readout.image")
        camera = replace(self.camera, space=space, zooms=tuple(zooms[0]))
        camera.check_pixel()
        return replace(self, camera=camera)


def _size(reader: Reader, source: Any, key: str, dimension: Dimension) -> float:
    if (value := reader.fixed(source, key, dimension)) < 0:
        raise InputError(f"it is negative ({value:g}). Use zero or more.", key)
    if value > 1e100:
        raise InputError(f"{value:g} is too large to compute with. Check its scale.", key)
    return value


def _camera(reader: Reader, image: Image) -> Camera:
    space, key, waves = reader.space, "readout.image", image.basis == "momentum"
    if not space.axes:
        raise InputError("discrete modes have no image. Count them under [observe], with readout.noise.", key)
    if not reader.experiment.qfi.parameters:
        raise InputError("an image gives information on a parameter. Name one in qfi.parameters.", key)
    if waves and not space.periodic:
        raise InputError("an open lattice has only standing waves. Make it periodic, or use 'position'.", key)
    for axis in image.axes or ():
        if axis not in space.axes:
            raise InputError(f"this space has no axis '{axis}'. {suggest(axis, space.axes)}", f"{key}.axes")
    length = (LENGTH**-1 if waves else LENGTH) if space.continuous else PURE
    camera = Camera(
        space,
        waves,
        tuple(axis for axis in space.axes if axis in (image.axes or space.axes)),
        None if image.pixel is None else _size(reader, image.pixel, f"{key}.pixel", length),
        0.0 if image.blur is None else _size(reader, image.blur, f"{key}.blur", length),
        0.0 if image.noise is None else _size(reader, image.noise, f"{key}.noise", PURE),
        any(getattr(stage, "expand", None) for stage in reader.experiment.stages),
    )
    if not camera.expands:
        camera.check_pixel()
    return camera


def read_detector(reader: Reader, observables: Mapping[str, Observable]) -> Detector:
    readout, noise = reader.experiment.readout, {}
    for name, source in readout.noise.items():
        dimension = None
        if reader.totals.appear(observed := reader.experiment.observe[name]):
            dimension = reader.totals.read(observed, f"observe.{name}", None)[2]
        elif (dimensions := reader.dimensions) and (own := dimensions.of(observed, name)):
            dimension = own * dimensions.volume
        noise[name] = _size(reader, source, f"readout.noise.{name}", dimension or PURE)
    for name in readout.distribution:
        if observables[name].degree > 2 or observables[name].joined.products:
            raise InputError(
                f"'{name}' has a term of more than two operators, or of two points, and trajectories do not give its "
                "histogram. Use the count that it is made from.",
                "readout.distribution",
            )
    return Detector(noise, tuple(readout.distribution), _camera(reader, readout.image) if readout.image else None)

"""Where the points and the waves of an expanding grid lie in the laboratory."""

from dataclasses import replace

import numpy as np

from ..expressions.units import combine
from ..model.problem import Problem
from ..spaces.frame import wavenumber_map
from ..statistics.sums import Kept, Sums
from .batch import Batch
from .estimates import Estimates
from .measurement import Measurement, Value, Values

_PREFIX = "laboratory_"


class LaboratoryCoordinates(Measurement):
    def applies(self, problem: Problem) -> bool:
        return bool(problem.expands)

    def sums(self, batch: Batch, recorder: None) -> Sums:
        problem, space, frames = batch.problem, batch.problem.space, batch.problem.frames
        if batch.first or frames is None:
            return {}
        found, (first, stretch) = {"volume": frames.volume}, wavenumber_map(space, frames)
        for j, name in enumerate(space.axes):
            found[name] = frames.origin[:, :, j] + frames.scale[:, :, j] * space.positions[name].ravel()
            found["k" + name] = first[..., j, None] + stretch[..., j, None] * np.sort(
                space.wavenumbers["k" + name].ravel()
            )
        if camera := problem.detector.camera:
            for name, axis in zip(camera.coordinates, camera.axes, strict=True):
                j = space.axes.index(axis)
                start, zoom = (first, stretch) if camera.waves else (frames.origin, frames.scale)
                centres = start[-1, :, j, None] + zoom[-1, :, j, None] * camera.centres(axis)
                found[name] = centres if camera.waves else centres[0]
        return {_PREFIX + name: Kept(1, values) for name, values in found.items()}

    def derived(self, estimates: Estimates, values: Values) -> Values:
        found, length = Values(), estimates.layout.units["length"]
        kept = {
            name.removeprefix(_PREFIX): part.data for name, part in estimates.sums.items() if name.startswith(_PREFIX)
        }
        if kept:
            density = values["density"]
            volume = kept.pop("volume").reshape(-1, *[1] * (density.value.ndim - 1))
            found["density"] = replace(density, value=density.value / volume, error=density.error / volume)
        for name, data in kept.items():
            in_waves, of_pixels = name[-2:-1] == "k", name.startswith("pixel")
            dims = (*["time"] * (not of_pixels), *["component"] * in_waves, name)
            words = "centre of the pixel" if of_pixels else "wavenumber" if in_waves else "position"
            found[f"{name}_lab"] = Value(
                f"{words} in the laboratory", combine((length, -1 if in_waves else 1)), dims, data
            )
        return found

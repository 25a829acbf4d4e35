"""The fluctuations of an interacting stationary state, by whichever method suits its size."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .dense import dense_fluctuations
from .ground import Point
from .holding import require_room
from .linearised import linearise
from .meanfield import MeanField
from .semiclassical import semiclassical_vacuum
from .thermal import Fluctuations, WarmComponents
from .uniform import uniform_fluctuations
from .wigner import Squeezing

DENSE_MODES = 2500
STATIONARY = 1e-6  # the largest relative residual of an amplitude that is not relaxed


@dataclass(frozen=True)
class SomeComponents:
    """A squeezing that leaves the other components alone."""

    inner: Squeezing
    indices: np.ndarray

    def apply(self, noise: np.ndarray) -> np.ndarray:
        result = noise.astype(complex)
        result[:, self.indices] = self.inner.apply(noise[:, self.indices])
        return result

    def transpose(self, field: np.ndarray) -> np.ndarray:
        result = field.astype(complex)
        result[:, self.indices] = self.inner.transpose(field[:, self.indices])
        return result


def bogoliubov_noise(system: MeanField, charges: np.ndarray, field: np.ndarray, temperature: float) -> Fluctuations:
    point = Point.at(system, charges, field)
    if not point.within(STATIONARY):
        raise InputError(
            "state.amplitude is not a stationary state of [system] (its relative residual is "
            f"{point.error / (point.scale + point.rounding):.1e}), so it has no Bogoliubov vacuum. "
            "Set state.relax = true.",
            "state.noise",
        )
    linear = linearise(system, charges, point)
    if temperature:
        require_room(linear, temperature, True)
    elif linear.strength <= point.rounding or linear.modes == len(linear.condensates):
        return Fluctuations()
    found = uniform_fluctuations(linear, temperature)
    if found is None and (linear.modes <= DENSE_MODES or temperature):
        found = dense_fluctuations(linear, temperature)
    if found is None:
        squeezing = semiclassical_vacuum(linear)
        found = Fluctuations(squeezing, squeezing.depletion)
    if len(linear.active) == len(field):
        return found
    return replace(
        found,
        squeezing=found.squeezing and SomeComponents(found.squeezing, linear.active),
        thermal=found.thermal and WarmComponents(found.thermal, linear.active),
    )

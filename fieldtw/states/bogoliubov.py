"""The fluctuations of an interacting stationary state, by whichever method suits its size."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .dense import dense_vacuum
from .ground import Point
from .linearised import linearise
from .meanfield import MeanField
from .semiclassical import semiclassical_vacuum
from .uniform import uniform_vacuum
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


def bogoliubov_vacuum(system: MeanField, charges: np.ndarray, field: np.ndarray) -> tuple[Squeezing | None, float]:
    """The map from plain vacuum noise, or None if nothing makes pairs; and the atoms that it excites."""
    point = Point.at(system, charges, field)
    if not point.within(STATIONARY):
        raise InputError(
            "state.amplitude is not a stationary state of [system] (its relative residual is "
            f"{point.error / (point.scale + point.rounding):.1e}), so it has no Bogoliubov vacuum. "
            "Set state.relax = true.",
            "state.noise",
        )
    linear = linearise(system, charges, point)
    modes = len(linear.active) * system.space.modes
    if linear.strength <= point.rounding or modes == len(linear.condensates):
        return None, 0.0
    method = dense_vacuum if modes <= DENSE_MODES else semiclassical_vacuum
    squeezing = uniform_vacuum(linear) or method(linear)
    if len(linear.active) < len(field):
        return SomeComponents(squeezing, linear.active), squeezing.depletion
    return squeezing, squeezing.depletion

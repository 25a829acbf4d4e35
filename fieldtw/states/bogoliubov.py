"""The fluctuations of an interacting stationary state, by whichever method suits its size."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, RunError
from . import needs
from .dense import dense_fluctuations
from .ground import Point
from .holding import require_room
from .linearised import Linearised, linearise
from .matrixfree import SLOW, matrix_free_fluctuations
from .meanfield import MeanField
from .thermal import Fluctuations, WarmComponents
from .uniform import uniform_fluctuations
from .vacuum import ACCURACY
from .wigner import Squeezing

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
    if linear.strength <= point.rounding:
        linear = replace(linear, pairing=0 * linear.pairing)
    if temperature:
        require_room(linear, temperature, True)
    elif not linear.strength or linear.modes == len(linear.condensates):
        return Fluctuations()
    found = (None if linear.beyond else uniform_fluctuations(linear, temperature)) or _in_a_trap(linear, temperature)
    if len(linear.active) == len(field):
        return found
    return replace(
        found,
        squeezing=found.squeezing and SomeComponents(found.squeezing, linear.active),
        thermal=found.thermal and WarmComponents(found.thermal, linear.active),
    )


def _in_a_trap(system: Linearised, temperature: float) -> Fluctuations:
    if system.modes <= (needs.MOST_DENSE_MODES if system.beyond else needs.DENSE_MODES):
        return dense_fluctuations(system, temperature)
    if system.modes > needs.MOST_DENSE_MODES:
        return matrix_free_fluctuations(system, temperature)[0]
    try:
        found, cost = matrix_free_fluctuations(system, temperature)
    except (InputError, RunError):  # a state that is no minimum, for one, may yet be stable
        return dense_fluctuations(system, temperature)
    if cost > SLOW or found.error > ACCURACY:
        with suppress(needs.TooLarge):
            return dense_fluctuations(system, temperature)
    return found

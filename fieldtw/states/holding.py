"""Whether a grid can hold a gas at some temperature."""

import numpy as np

from ..errors import InputError
from .linearised import Linearised

LEAST_EDGE = 3.0  # the energy at an edge over the temperature; the Boltzmann factor there is 5%
_LEAST_POINTS = 8  # an axis with fewer is a model of a few modes


def require_room(system: Linearised, temperature: float, has_condensate: bool) -> None:
    """Energies count from the chemical potential of a condensate, or else from the bottom of the potential."""
    space = system.space
    if not space.continuous:
        return
    potential = system.local_range[0].reshape(space.shape)
    potential = potential - (0 if has_condensate else potential.min())
    for axis, (name, points) in enumerate(zip(space.axes, space.shape, strict=True)):
        if points < _LEAST_POINTS:
            continue
        fastest = system.waves.take([points // 2, (points + 1) // 2], 1 + axis).min() / temperature
        if space.cutoff is None and fastest < LEAST_EDGE:
            raise InputError(
                f"the grid cannot hold it: the shortest waves along {name} have only {fastest:.3g} times the "
                f"thermal energy, and need {LEAST_EDGE:g}. Raise system.grid.{name}.points, lower the temperature, "
                "or choose the modes with a system.cutoff.",
                "state.temperature",
            )
        along = np.moveaxis(potential, axis, 0)
        wall = max(along[[0, -1]].min() / temperature, 0)
        if wall < LEAST_EDGE and _breaks(along, 1e-3 * temperature / points):
            raise InputError(
                f"the box cannot hold it: the potential at the ends of {name} is only {wall:.3g} times the thermal "
                f"energy, and needs {LEAST_EDGE:g}. Widen system.grid.{name}.range, or lower the temperature.",
                "state.temperature",
            )


def _breaks(potential: np.ndarray, slack: float) -> bool:
    """Whether its high differences stand out across the ends of the first axis. If not, that axis is a ring."""
    across = np.abs(np.diff(np.concatenate([potential[-6:], potential[:6]]), 6, axis=0)).max()
    return bool(across > 2 * np.abs(np.diff(potential, 6, axis=0)).max() + slack)

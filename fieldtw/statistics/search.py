"""The least of a function on the unit cube: a Halton sample, then Nelder-Mead from the best of its valleys.

The points depend only on the values returned, so a search is resumed by going through it again.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.stats.qmc import Halton

_SAMPLE, _SCOUTING = 16, 20  # points for each dimension: in the sample, and in each valley
_VALLEYS = 3
_TOLERANCE = 1e-3
_WORST = 1e300


def find_least(cost: Callable[[np.ndarray], float], start: np.ndarray) -> None:
    """Call `cost` until its least value has settled. It gives NaN where it fails, and raises to stop early."""
    size = len(start)

    def finite(point: np.ndarray) -> float:
        return value if np.isfinite(value := cost(point)) else _WORST

    def descend(angles: np.ndarray, step: float, slack: float, calls: int) -> tuple[float, np.ndarray]:
        """In angles, which have no bounds for the simplex to collapse against."""
        simplex = angles + step * np.vstack([np.zeros(size), np.diag(np.where(angles > 0.5, -1, 1))])
        options = {"initial_simplex": simplex, "xatol": _TOLERANCE, "fatol": slack, "maxfev": calls}
        found = minimize(lambda a: finite(np.sin(np.pi / 2 * a) ** 2), angles, method="Nelder-Mead", options=options)
        return float(found.fun), found.x

    points = np.vstack([start, Halton(size, scramble=False).random(_SAMPLE * size + 1)[1:]])
    values = np.array([finite(point) for point in points])
    if values.min() == _WORST:
        return
    neighbours = np.linalg.norm(points[:, None] - points, axis=-1).argsort(axis=1, kind="stable")[:, : 2 * size + 1]
    lowest = (values <= values[neighbours].min(axis=1)) & (values < _WORST)
    valleys = [index for index in values.argsort(kind="stable") if lowest[index]][:_VALLEYS]
    step = 0.5 * len(points) ** (-1 / size)
    scouts = [descend(2 / np.pi * np.arcsin(np.sqrt(points[i])), step, np.inf, _SCOUTING * size) for i in valleys]
    value, angles = min(scouts, key=lambda scout: scout[0])
    # A least value of zero has no size of its own.
    floor, before = 1e-6 * np.median(np.abs(values[values < _WORST])), np.inf
    while before - value > (slack := _TOLERANCE * max(abs(value), floor)):  # a simplex can stall on a ridge
        before, (value, angles) = value, descend(angles, 10 * _TOLERANCE, slack, 100 * size)

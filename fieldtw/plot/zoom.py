"""A closer view of a cloud that fills a small part of its box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm

_FAINT = 0.005  # of the peak: about a pixel of a curve, or a step of a colour scale
_MARGIN = 0.25  # of the cloud's extent, on each side


def _narrow(limits: Callable[..., Any], places: np.ndarray, seen: np.ndarray, cell: float) -> None:
    if len(seen):
        margin = max(_MARGIN * np.ptp(seen), 2 * cell)
        low, high = max(places.min(), seen.min() - margin), min(places.max(), seen.max() + margin)
        if high - low < 0.85 * np.ptp(places):
            limits(low, high)


def zoomed(draw: Callable[[Axes], Axes]) -> Callable[[Axes], None]:
    """The same profiles or map, without the empty ends of its axes of space."""

    def closer(ax: Axes) -> None:
        draw(ax)
        if meshes := [each for each in ax.collections if isinstance(each, QuadMesh)]:
            corners, sizes = np.asarray(meshes[0].get_coordinates()), np.abs(np.asarray(meshes[0].get_array()))
            thins = isinstance(meshes[0].norm, PowerNorm)
            seen = sizes > _FAINT * np.nan_to_num(sizes).max(axis=0 if thins else None)
            for j in range(2):
                if not (j == 0 and ax.get_xlabel().startswith("time")):
                    ends = np.concatenate([corners[:-1, :-1, j][seen], corners[1:, 1:, j][seen]])
                    _narrow(
                        ax.set_ylim if j else ax.set_xlim,
                        corners[..., j],
                        ends,
                        np.diff(corners[..., j], axis=1 - j).max(),
                    )
        else:
            x, y = np.concatenate([line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]).T
            _narrow(ax.set_xlim, x, x[np.abs(y) > _FAINT * np.nan_to_num(np.abs(y)).max()], np.diff(x).max())

    return closer

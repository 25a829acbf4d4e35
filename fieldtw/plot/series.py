"""Variables against time or a scanned parameter."""

from collections.abc import Callable
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..results.notation import setting
from ..results.summary import clock, scan_dimensions
from . import sequence
from .marks import Label
from .rulers import rule, rule_by
from .selection import choice, final
from .text import caption, legend

_MOST_CURVES = 8
# Draws one point of the other scans against x. In a family of curves it gets that point's words, and else None.
Curves = Callable[[xr.Dataset, xr.DataArray, str | None], object]


def abscissa(result: xr.Dataset, against: str | None) -> str | None:
    """By default the longest scan, else time; or None, where there is too little for a curve."""
    scan = sorted(scan_dimensions(result), key=lambda name: -result.sizes[name])
    if against is not None:
        return choice(against, scan + ["time"] * ("time" in result.dims), "against")
    if scan and result.sizes[scan[0]] > 1:
        return scan[0]
    return "time" if result.sizes.get("time", 1) > 2 else None


def draw(ax: Axes, result: xr.Dataset, curves: Curves, against: str, label: Label, stages: bool = True) -> None:
    """Other scans make a family of curves. Stages are marked if the family shares them."""
    when = ""
    if against != "time":
        result, when = final(result)
    others = [name for name in scan_dimensions(result) if name != against]
    points = list(product(*(range(result.sizes[name]) for name in others)))
    shown = np.unique(np.linspace(0, len(points) - 1, _MOST_CURVES).round().astype(int))
    for index in shown:
        point = result.isel(dict(zip(others, points[index], strict=True)))
        where = ", ".join(setting(point[name]) for name in others)
        x = clock(point) if against == "time" else point[against]
        curves(point, x, where if len(points) > 1 else None)
    if stages and against == "time" and (len(points) == 1 or "elapsed" not in result.coords):
        sequence.mark(ax, point, x)
    rule_by(ax.xaxis, x)
    rule(ax.yaxis, *label)
    caption(ax, where * (len(points) == 1), when)
    legend(ax, f"{len(shown)} of {len(points)} points" * (len(shown) < len(points)))

"""The points that `optimise` tried."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..results.optimum import objective
from . import marks
from .rulers import rule
from .selection import choice, labels, require
from .text import caption, legend

_STAR: dict[str, Any] = {"marker": "*", "markersize": 13, "color": "C3", "markeredgecolor": "white", "linestyle": ""}


def tried(result: xr.Dataset, ax: Axes | None = None, *, against: str | None = None) -> Axes:
    """The value at each point that `optimise` tried, against one varied parameter: by default the first.

    Of exactly two, the default is their plane, with the value as a colour. A star marks the best point.
    """
    require(result, "tried_value", "Use a result of fieldtw.optimise.")
    varied, units = labels(result, "varied"), labels(result, "varied_units")
    along = varied.index(choice(against, varied, "against"))
    goal, _, variable = result.attrs["optimised"].partition(" ")
    points, values, best = (result[name].values for name in ("tried_point", "tried_value", "optimum"))
    failed = np.isnan(values)
    warned = (result["tried_warnings"].values != "") & ~failed
    label = marks.Label(variable, result["tried_value"].attrs["units"])
    ax, x = marks.axes(ax), points[:, along]
    if against is None and len(varied) == 2:
        y, order = points[:, 1], np.argsort(values if goal == "maximise" else -values)
        marks.colour_bar(ax, ax.scatter(x[order], y[order], 18, values[order], cmap="viridis"), label)
        ax.plot(*best, label="best", **_STAR)
        if failed.any():
            ax.plot(x[failed], y[failed], "kx", label="failed")
        upright = marks.Label(varied[1], units[1])
    else:
        y, upright = values, label
        ax.errorbar(x, y, result["tried_value_error"].values, fmt="o", markersize=3, linewidth=1)
        if result.attrs["status"] == "complete":
            fresh = objective(result, variable)[0]
            ax.vlines(best[along], fresh.value - fresh.error, fresh.value + fresh.error, color="C3")
            ax.plot(best[along], fresh.value, label="best, from fresh noise", zorder=3, **_STAR)
        if failed.any():
            ax.plot(x[failed], 0 * x[failed] + 0.03, "kx", label="failed", transform=ax.get_xaxis_transform())
    if warned.any():
        ax.plot(x[warned], y[warned], "o", color="C1", fillstyle="none", markersize=7, label="warned")
    rule(ax.xaxis, varied[along], units[along])
    rule(ax.yaxis, *upright)
    caption(ax, f"{len(values)} points tried", f"to {goal} {variable}")
    legend(ax)
    return ax

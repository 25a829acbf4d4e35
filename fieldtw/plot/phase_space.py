"""Kept trajectories in the phase space of one mode, with arrows for their derivative by a parameter."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..expressions.typeset import quantity
from ..results.notation import setting
from . import laboratory, marks
from .rulers import rule
from .selection import choice, labels, one, parameter_power, require, scan_point, space_axes
from .text import caption

_LONGEST = 0.18  # arrow, as a fraction of the cloud's extent


def flow(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    when: str = "end",
    parameter: str | None = None,
    component: str | None = None,
    color: str = "C0",
) -> Axes:
    """Trajectories at the "end" or the "start", with their derivative there: at the start, the rewound one.

    The mode is that of `component`, by default the first, at the point where its field is largest.
    The arrows share one scale, which the title gives as a change of the parameter.
    """
    when = choice(when, ("end", "start"), "when")
    require(result, f"kept_{when}", "Set run.keep to the number of trajectories to draw, and use fieldtw.run.")
    point, where = scan_point(one(result, "component", component))
    point = laboratory.at(point, when)
    axes = space_axes(point, point[f"kept_{when}"])
    if axes:
        power = (point[f"kept_{when}"] ** 2).sum(["trajectory", "re_im"]).transpose(*axes).to_numpy()
        point = point.isel(dict(zip(axes, np.unravel_index(power.argmax(), power.shape), strict=True)))
    moving = parameter is not None or bool(labels(point, "parameter"))
    if moving:
        point = one(point, "parameter", parameter)
    field = point[f"kept_{when}"].transpose("re_im", ...).to_numpy().reshape(2, -1)
    ax = marks.axes(ax)
    ax.plot(*field, "o", color=color, markersize=2.5)
    words = ""
    if moving:
        slope = point[f"kept_derivative_{when}"].transpose("re_im", ...).to_numpy().reshape(2, -1)
        longest, name = float(np.hypot(*slope).max()), point["parameter"].item()
        words = f"{name} does not move them"
        if longest > 0:
            change = float(f"{_LONGEST * (np.ptp(field, axis=1).max() or 1) / longest:.1g}")
            arrows = change * slope
            ax.quiver(*field, *arrows, color=color, angles="xy", scale_units="xy", scale=1, width=0.004)
            ax.update_datalim((field + arrows).T)
            ax.autoscale_view()
            words = f"arrows for Δ{name} = {quantity(change, parameter_power(point, 1))}"
    for axis, part in ((ax.xaxis, "Re"), (ax.yaxis, "Im")):
        rule(axis, f"{part} {point['component'].item()}", point[f"kept_{when}"].attrs["units"])
    ax.set_aspect("equal", adjustable="datalim" if ax.get_autoscale_on() else "box")
    caption(ax, f"at the {when}", words, *(setting(laboratory.places(point, name)) for name in axes), where)
    return ax

"""Densities of atoms."""

import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError
from ..expressions.units import combine
from ..results.summary import clock
from . import laboratory, marks, sequence, spatial
from .rulers import rule, rule_by
from .selection import final, labels, one, require, scan_point, space_axes
from .text import caption, legend


def density(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    component: str | None = None,
    over: spatial.Over = None,
    history: bool = False,
    stages: bool = True,
) -> Axes:
    """The density at the last time: bars for discrete modes, profiles in one dimension, else a map.

    A map adds up the components unless `component` names one. `over` is an axis to integrate out, or
    several: in three dimensions, the last by default. `history` draws it against time, if at most one axis is
    left, with marks for the kicks and `stages`.
    """
    require(result, "density", "Every run records it: use the whole result.")
    point, where = scan_point(result if component is None else one(result, "component", component))
    when = ""
    if not history:
        point, when = final(point)
    array, error = laboratory.placed(point, "density"), point["density_error"]
    axes, unit = space_axes(point, array), array.attrs["units"]
    gone = spatial.summed_axes(array, axes, over)
    left = [axis for axis in axes if axis not in gone]
    if history and (len(left) > 1 or point.sizes.get("time", 1) < 2):
        raise InputError(
            "it needs several times and at most one axis. Raise stage.samples, or use `over` or `sel`.", "history"
        )
    for name in gone:
        if point.sizes[name] > 1:
            axis = laboratory.places(array, name)
            array = array.sum(name, skipna=False) * abs(
                axis.isel({name: 1}, drop=True) - axis.isel({name: 0}, drop=True)
            )
            unit = combine((unit, 1), (axis.attrs["units"], 1))
        else:
            array = array.squeeze(name)
    kinds = {point[name].attrs.get("long_name") for name in point["density"].coords}
    words = "density" if "position" in kinds else "atoms at each site" if "site" in kinds else "atoms"
    label, parts = marks.Label(words, unit), ""
    ax = marks.axes(ax)
    if history and left:
        total, parts = spatial.all_components(array)
        timed = total.assign_coords(time=clock(point).variable).drop_duplicates("time", keep="last")
        spatial.history(ax, timed, left[0], label, signed=False)
        if timed.sizes["time"] > 1:
            ax.set_xlim(*timed["time"].values[[0, -1]])
    elif history:
        for name in labels(point, "component"):
            own = one(point, "component", name)
            marks.curve(ax, clock(own), own["density"], own["density_error"], name)
        marks.zero_line(ax)
        rule_by(ax.xaxis, clock(point))
        rule(ax.yaxis, *label)
        legend(ax)
    elif left:
        parts = spatial.draw(ax, array, None if gone else error, left, label, signed=False)
    else:
        marks.bars(ax, labels(point, "component"), array.values, error.values, label)
    if history and stages:
        sequence.mark(ax, point, clock(point), on_map=bool(left))
    integrated = [name for name in gone if point.sizes[name] > 1]
    caption(ax, when, parts, f"integrated over {' and '.join(integrated)}" * bool(integrated), where)
    return ax

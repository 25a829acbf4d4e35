"""Shares of the QFI, as bars, profiles and maps."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError
from ..expressions.typeset import axis_unit, quantity
from ..results.summary import clock
from . import laboratory, marks, spatial
from .selection import choice, labels, one, parameter_power, require, scan_point, space_axes
from .text import caption, literal

VARIABLES = {
    **{by: f"qfi_by_{by}" for by in ("position", "momentum", "component", "mode", "group", "stage")},
    "written": "qfi_written",
}
_SETTINGS = {"mode": "Name some modes in qfi.modes.", "group": "Name some groups in qfi.groups."}


def shares(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    by: str | None = None,
    parameter: str | None = None,
    component: str | None = None,
    over: spatial.Over = None,
) -> Axes:
    """Shares of the final QFI by "position", "momentum", "component", "mode", "group", "stage" or "written".

    `by` defaults to the first of these that the result holds. A map adds up the components unless
    `component` names one. `over` is an axis to add up, or several: in three dimensions, the last by default.
    """
    require(result, "qfi", "Name a parameter to estimate in qfi.parameters.")
    by = choice(by, sorted(VARIABLES, key=lambda kind: VARIABLES[kind] not in result), "by")
    name, remedy = VARIABLES[by], _SETTINGS.get(by, f'Add "{by}" to qfi.split.')
    if result.attrs["method"] == "exact":
        remedy = f"An exact solution has no shares: use fieldtw.run. {remedy}"
    require(result, name, remedy)
    point, where = scan_point(one(result, "parameter", parameter))
    if component is not None:
        if "component" not in point[name].coords:
            raise InputError(f"shares by {by} are not split by component. Leave it out.", "component")
        point = one(point, "component", component)
    if by in ("position", "momentum"):
        point = laboratory.at(point, point.attrs["split_at"])
    array, error = laboratory.placed(point, name), point[f"{name}_error"]
    axes = space_axes(point, array)
    gone = spatial.summed_axes(array, axes, over)
    label = marks.Label(f"share of the QFI for {point['parameter'].item()}", parameter_power(point, -2))
    ax = marks.axes(ax)
    if by == "written":
        words = _written(ax, point, axes, gone, label)
    elif axes:
        left = [axis for axis in axes if axis not in gone]
        parts = spatial.draw(ax, array.sum(gone, skipna=False), None if gone else error, left, label, signed=True)
        words = [f"each {'wave' if by == 'momentum' else 'point'} at the {point.attrs['split_at']}", parts]
    else:
        dim = "component" if by in ("position", "momentum") else by
        marks.bars(ax, labels(point, dim), array.values, error.values, label)
        words = ["by stage" if by == "stage" else f"by {dim} at the {point.attrs['split_at']}"]
    caption(ax, *words, f"summed over {' and '.join(gone)}" * bool(gone), where)
    return ax


def _written(ax: Axes, point: xr.Dataset, axes: list[str], gone: list[str], label: marks.Label) -> list[str]:
    """Over the samples where at most one axis of space is left, and else added up over them."""
    array = laboratory.placed(point, "qfi_written").sum(gone, skipna=False)
    left = [axis for axis in axes if axis not in gone]
    times, unit = np.atleast_1d(clock(point).values), clock(point).attrs["units"]
    if "time" not in array.dims:
        array = array.expand_dims("time")
    if not left:
        total, parts = spatial.all_components(array)
        names = [f"{'to ' * bool(j or time)}t = {quantity(time, unit, 4)}" for j, time in enumerate(times)]
        marks.bars(ax, names, total.values, np.zeros(len(times)), label)
        return ["when it was written", parts]
    if len(left) == 2 or len(times) <= 2:
        parts = spatial.draw(ax, laboratory.added(array, "time"), None, left, label, signed=True)
        whole = times[0] == 0 and len(times) > 1
        return ["where it was written", parts, "" if whole else "selected samples only"]
    # Each sample gets a column of one width, since a kick writes in no time.
    total, parts = spatial.all_components(array)
    spatial.history(ax, total.assign_coords(time=np.arange(len(times))), left[0], label, signed=True)
    ticks = np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))
    own = axis_unit(unit, times.max())
    ax.set_xticks(ticks + 0.5, [f"{time / own.size:.4g}" for time in times[ticks]])
    ax.set_xlabel(literal(f"time{f' ({own.text})' * bool(own.text)}, one column a sample"))
    return ["where and when it was written", parts]

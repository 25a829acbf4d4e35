"""A variable over components and space, as profiles or as a map."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from . import laboratory, marks
from .rulers import rule, rule_by
from .selection import choice, labels
from .text import legend

Over = str | Sequence[str] | None
_THINNED = 0.2  # of its peak: a cloud that ends below that is coloured by the root of its density


def summed_axes(array: xr.DataArray, axes: list[str], over: Over) -> list[str]:
    """The axes to add up: `over`, any with one point, and the last of three that would remain."""
    left = list(axes)
    for name in [over] if isinstance(over, str) else over or ():
        left.remove(choice(name, left if len(left) > 1 else [], "over"))
    wide = [name for name in left if array.sizes[name] > 1][:2] or left[:1]
    return [name for name in axes if name not in wide]


def all_components(array: xr.DataArray) -> tuple[xr.DataArray, str]:
    """The sum over components, and words that say what it holds."""
    names = labels(array.coords.to_dataset(), "component")
    if "component" not in array.dims:
        return laboratory.settled(array), f"component {names[0]}"
    return laboratory.added(array, "component"), "all components" * (len(names) > 1)


def draw(
    ax: Axes, array: xr.DataArray, error: xr.DataArray | None, axes: list[str], label: marks.Label, *, signed: bool
) -> str:
    """Along one axis, a curve for each component; over two, a map of their sum. Returns words for the title."""
    if len(axes) == 2:
        total, words = all_components(array)
        marks.image(ax, total, axes[0], axes[1], label, signed=signed)
        return words
    for name in labels(array.coords.to_dataset(), "component"):
        own = {"component": name} if "component" in array.dims else {}
        profile = laboratory.settled(array.sel(own))
        marks.curve(ax, profile[axes[0]], profile, None if error is None else error.sel(own), name)
    marks.zero_line(ax)
    rule_by(ax.xaxis, profile[axes[0]])
    rule(ax.yaxis, *label)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        legend(ax)
        return ""
    return all_components(array)[1]


def history(ax: Axes, array: xr.DataArray, axis: str, label: marks.Label, *, signed: bool) -> None:
    """A map against time. The cells of an expanding grid lean as they move."""
    places = laboratory.places(array, axis)
    if places.ndim == 1 or array.sizes["time"] == 1:
        marks.image(ax, array, "time", axis, label, signed=signed)
        return
    times, values = array["time"].to_numpy(), array.transpose(axis, "time").to_numpy()
    across = laboratory.corners(times.astype(float))
    across = across if signed else across.clip(times[0], times[-1])  # shares have whole columns
    up = np.array(
        [np.interp(across, times, edge) for edge in laboratory.corners(places.transpose("time", axis).values).T]
    )
    last = float(values[:, -1].max())
    thins = not signed and last < _THINNED * values.max()
    marks.mesh(ax, np.broadcast_to(across, up.shape), up, values, label, signed=signed, faint=last if thins else 0)
    rule_by(ax.xaxis, array["time"])
    rule_by(ax.yaxis, places)

"""What a detector sees: the histogram of an observable, and the weights of a camera's pixels."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError
from ..expressions.typeset import quantity
from ..results.notation import setting
from ..results.summary import histogram_names
from . import laboratory, marks, spatial
from .rulers import rule
from .selection import choice, labels, one, parameter_power, require, scan_point
from .text import caption, legend

_FAINT = 1e-4  # of a histogram's peak


def histogram(
    result: xr.Dataset, ax: Axes | None = None, *, name: str | None = None, parameter: str | None = None
) -> Axes:
    """The final probability density of the observable `name`, and what a small step of the parameter adds to it."""
    require(result, "atoms", "")
    if not (names := histogram_names(result)):
        raise InputError("the result has no histogram. Name an observable in readout.distribution.", "name")
    name = choice(name, names, "name")
    point, where = scan_point(result)
    outcomes, density = point[f"{name}_outcome"], point[f"{name}_histogram"]
    found = np.flatnonzero((density > _FAINT * density.max()).values)
    seen = slice(max(0, found[0] - 1), found[-1] + 2) if len(found) else slice(None)
    ax = marks.axes(ax)
    marks.curve(ax, outcomes[seen], density[seen], point[f"{name}_histogram_error"][seen], "histogram")
    if parameter is not None or f"{name}_histogram_slope" in point:
        require(result, f"{name}_histogram_slope", "Name a parameter to estimate in qfi.parameters.")
        point = one(point, "parameter", parameter)
        slope, error = (point[f"{name}_histogram_slope{end}"][seen] for end in ("", "_error"))
        if (steepest := float(abs(slope).max())) > 0:
            step = float(f"{0.3 * float(density.max()) / steepest:.1g}")
            words = f"change for Δ{point['parameter'].item()} = {quantity(step, parameter_power(point, 1))}"
            marks.curve(ax, outcomes[seen], step * slope, step * error, words, linestyle="--", linewidth=1.3)
            ax.margins(y=0.25)
            legend(ax)
    marks.zero_line(ax)
    rule(ax.xaxis, f"detected {name}", outcomes.attrs["units"])
    rule(ax.yaxis, "probability density", density.attrs["units"])
    caption(ax, where)
    return ax


def image(
    result: xr.Dataset, ax: Axes | None = None, *, parameter: str | None = None, component: str | None = None
) -> Axes:
    """The weight that an atom in each pixel has in the best linear estimate from the final image.

    A map shows one component, by default the first. Of three axes, it is cut at the middle of the last.
    """
    require(result, "image_weights", "Describe a camera in readout.image, and estimate a parameter.")
    point, where = scan_point(one(result, "parameter", parameter))
    pixels = [str(dim) for dim in point["image_weights"].dims if str(dim).startswith("pixel_")]
    wide = [dim for dim in pixels if point.sizes[dim] > 1]
    point = point.isel({dim: point.sizes[dim] // 2 for dim in pixels if dim not in wide[:2]})
    if component is not None or len(wide) > 1:
        point = one(point, "component", component)
    cut = [setting(laboratory.places(point, dim).rename(dim.removeprefix("pixel_"))) for dim in wide[2:]]
    weights, error, shown = laboratory.placed(point, "image_weights"), point["image_weights_error"], wide[:2]
    label = marks.Label(f"an atom's weight for {point['parameter'].item()}", parameter_power(point, 1))
    ax, parts = marks.axes(ax), ""
    if laboratory.expands(result):  # pixels beyond the grid are only there to fill the array
        used = weights.notnull() & (weights != 0)
        ends = {dim: np.flatnonzero(used.any([d for d in used.dims if d != dim])) for dim in shown}
        inside = {dim: slice(max(2, own[-1] + 1)) for dim, own in ends.items() if len(own)}
        weights, error = weights.isel(inside), error.isel(inside)
    if shown:
        parts = spatial.draw(ax, weights, error, shown, label, signed=True)
        if len(shown) == 1 and (axis := shown[0].removeprefix("pixel_")) in point["density"].dims:
            _cloud(ax, laboratory.at(point, "end").isel(time=-1, missing_dims="ignore"), axis)
    else:
        marks.bars(ax, labels(point, "component"), weights.values, error.values, label)
    caption(ax, "best use of the image", parts, *cut, where)
    return ax


def _cloud(ax: Axes, point: xr.Dataset, axis: str) -> None:
    """The weights grow in the wings, where few atoms are: this shows where those lie."""
    column = point["density"].sum([dim for dim in point["density"].dims if dim != axis])
    if (peak := float(column.max())) > 0:
        x, foot = laboratory.places(point, axis), ax.get_xaxis_transform()
        ax.fill_between(x, 0.4 * column / peak, transform=foot, color="0.88", zorder=0, label="final cloud")
        legend(ax)

"""The mean of an observable, and the squeezing of the spin."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError
from ..results.notation import decibels
from ..results.summary import observable_names
from . import marks, series
from .selection import choice, require


def _abscissa(result: xr.Dataset, against: str | None) -> str:
    if (found := series.abscissa(result, against)) is None and "time" not in result.dims:
        raise InputError("it is one number. Use a result with several times, or with a scan.", "result")
    return found or "time"


def observable(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    name: str | None = None,
    against: str | None = None,
    stages: bool = True,
) -> Axes:
    """The mean of the observable `name`, by default the first, against time or a scanned parameter."""
    require(result, "atoms", "")
    if not (names := observable_names(result)):
        raise InputError("the result has no observable. Name one in [observe].", "name")
    name = choice(name, names, "name")
    against, own = _abscissa(result, against), marks.axes(ax)

    def curves(point: xr.Dataset, x: xr.DataArray, member: str | None) -> None:
        marks.curve(own, x, point[name], point[f"{name}_error"], member or "")

    series.draw(own, result, curves, against, marks.Label(f"mean of {name}", result[name].attrs["units"]), stages)
    return own


def squeezing(result: xr.Dataset, ax: Axes | None = None, *, against: str | None = None, stages: bool = True) -> Axes:
    """Wineland's ξ² in dB, against time or a scanned parameter. Below zero, the spin is squeezed."""
    require(result, "spin_squeezing", "Name the three components of the spin in readout.spin.")
    against, own = _abscissa(result, against), marks.axes(ax)

    def curves(point: xr.Dataset, x: xr.DataArray, member: str | None) -> None:
        level, error = decibels(point["spin_squeezing"].values, point["spin_squeezing_error"].values)
        marks.curve(own, x, np.where(np.isfinite(level), level, np.nan), error, member or "")

    series.draw(own, result, curves, against, marks.Label("spin squeezing ξ² (dB)"), stages)
    marks.zero_line(own)
    return own

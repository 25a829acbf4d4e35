"""The QFI, beside the information that each measurement reaches."""

import xarray as xr
from matplotlib.axes import Axes

from ..results.summary import observable_names
from . import marks, series
from .selection import final, one, parameter_power, require, scan_point
from .text import caption, with_unit


def qfi(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    parameter: str | None = None,
    against: str | None = None,
    moments: bool = True,
) -> Axes:
    """The QFI with a band of one standard error, beside the method of moments for each observable.

    `against` is "time" or a scanned parameter: by default the longest scan, else time. A result with
    neither a scan nor samples on the way gives bars at its last time.
    """
    require(result, "qfi", "Name a parameter to estimate in qfi.parameters.")
    result = one(result, "parameter", parameter)
    against = series.abscissa(result, against)
    how = "exact" if result.attrs["method"] == "exact" else result.attrs["estimator"]
    names = {"qfi": "QFI" if how == "auto" else f"QFI, {how}"}
    if "qfi_matched" in result:
        names = {"qfi": "QFI, lower end", "qfi_upper": "QFI, upper end"}
    if moments:
        if "readout_information" in result:
            names["readout_information"] = "best linear readout"
        names |= {f"{name}_information": f"measuring {name}" for name in observable_names(result)}
    label = with_unit(f"Fisher information for {result['parameter'].item()}", parameter_power(result, -2))
    ax = marks.axes(ax)
    if against is not None:
        series.draw(ax, result, names, against, label)
        return ax
    point, where = scan_point(result)
    point, when = final(point)
    values, errors = ([float(point[name + end]) for name in names] for end in ("", "_error"))
    marks.bars(ax, list(names.values()), values, errors, label)
    caption(ax, where, when)
    return ax

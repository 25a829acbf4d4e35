"""Picking what to draw out of a result, which the user may already have narrowed with `sel`."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..errors import InputError, suggest
from ..expressions.units import combine
from ..results.notation import setting
from ..results.summary import clock, scan_dimensions

POSITIONS, WAVENUMBERS = ("x", "y", "z"), ("kx", "ky", "kz")


def require(result: xr.Dataset, name: str, remedy: str) -> None:
    """Refuse a result that lacks a variable. `remedy` names the setting that produces it."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"expected a result, not {result!r:.60}. Open a file with fieldtw.read.", "result")
    if "qfi_change" in result:
        raise InputError("it is a comparison of grids. Draw it with fieldtw.plot.overview.", "result")
    if "atoms" not in result:
        raise InputError("it holds no values. Use a whole result, with at least one batch done.", "result")
    if name not in result:
        raise InputError(f"the result does not hold it. {remedy}", name)


def labels(result: xr.Dataset, dim: str) -> list[str]:
    return [str(label) for label in np.atleast_1d(result[dim].values)] if dim in result.coords else []


def choice(value: str | None, known: Sequence[str], key: str) -> str:
    """`value` if it is known, or the first known one in place of None."""
    if value is not None and value not in known:
        raise InputError(f"there is no {value!r} here. {suggest(value, known)}", key)
    return known[0] if value is None else value


def one(result: xr.Dataset, dim: str, label: str | None) -> xr.Dataset:
    """The result for one parameter or component: by default the first."""
    label = choice(label, labels(result, dim), dim)
    return result.sel({dim: label}) if dim in result.dims else result


def parameter_power(result: xr.Dataset, power: int) -> str:
    """A power of the unit of the one selected parameter."""
    unit = str(result["parameter_units"].item()) if "parameter_units" in result.coords else "1"
    return combine((unit, power))


def scan_point(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The last point of a scan that has been run, and words that say which it is."""
    scan = scan_dimensions(result)
    if not scan:
        return result, ""
    done = result["atoms"].notnull().any([dim for dim in result["atoms"].dims if dim not in scan])
    found = np.argwhere(done.transpose(*scan).values)
    point = result.isel(dict(zip(scan, found[-1] if len(found) else [-1] * len(scan), strict=True)))
    return point, ", ".join(setting(point[name]) for name in scan)


def final(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The last time, and words that say which it is."""
    last = result.isel(time=-1, missing_dims="ignore")
    if not clock(last).ndim:
        return last, setting(clock(last))
    return last, "at the end" if "time" in result.dims else f"at sample {int(result['time'])}"


def space_axes(result: xr.Dataset, array: xr.DataArray) -> list[str]:
    scan = scan_dimensions(result)
    return [name for name in (*POSITIONS, *WAVENUMBERS) if name in array.dims and name not in scan]

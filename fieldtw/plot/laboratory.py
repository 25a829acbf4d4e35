"""Where the points and waves of an expanding grid lie. On a fixed grid, nothing here changes anything.

An array carries `x_lab` beside `x`, and so on, until it has been narrowed or summed to one set of places.
"""

from math import ceil

import numpy as np
import xarray as xr

from ..errors import InputError
from ..results.summary import clock
from .sequence import spans

_MOST_CELLS = 512  # along an axis on which grids are added up


def _name(axis: object) -> str:
    return f"{axis}_lab"


def _moves(holder: xr.DataArray | xr.Dataset, axis: object) -> bool:
    """In an older result, the name may be the user's own."""
    known = holder.coords if isinstance(holder, xr.DataArray) else holder.variables
    return _name(axis) in known and "laboratory" in holder[_name(axis)].attrs.get("long_name", "")


def expands(result: xr.Dataset) -> bool:
    return any(_moves(result, axis) for axis in ("x", "y", "z"))


def at(point: xr.Dataset, when: str) -> xr.Dataset:
    """With the places of the "start" or of the "end", for what belongs there whichever time is selected."""
    if not expands(point):
        return point
    names = [_name(axis) for axis in point.coords if _moves(point, axis)]
    if when == "start":
        return point.drop_vars(names)
    last, stages = point.isel(time=-1, missing_dims="ignore"), spans(point)
    if stages and not np.isclose(float(clock(last)), stages[-1].stop, rtol=1e-9, atol=0):
        raise InputError("the grid expands, and its places at the end are needed. Keep the last time.", "result")
    return last


def placed(point: xr.Dataset, name: str) -> xr.DataArray:
    """A variable with its places."""
    array = point[name]
    return array.assign_coords({_name(d): point[_name(d)].variable for d in array.dims if _moves(point, d)})


def places(array: xr.DataArray | xr.Dataset, axis: str) -> xr.DataArray:
    """Along an axis, under its plain name. They may differ in time and between components."""
    if not _moves(array, axis):
        return array[axis]
    own = array[_name(axis)].reset_coords(drop=True).rename(axis)
    return own.assign_attrs(long_name=own.attrs["long_name"].removesuffix(" in the laboratory"))


def settled(array: xr.DataArray) -> xr.DataArray:
    """With the laboratory's places as the coordinates of each axis that has only one set of them."""
    for axis in map(str, array.dims):
        if _moves(array, axis) and array[_name(axis)].ndim == 1:
            array = array.drop_vars(_name(axis)).assign_coords({axis: places(array, axis).variable})
    return array


def corners(centres: np.ndarray) -> np.ndarray:
    """Of the cells along the last axis."""
    outer = np.pad(centres, [(0, 0)] * (centres.ndim - 1) + [(1, 1)], "reflect", reflect_type="odd")
    return (outer[..., 1:] + outer[..., :-1]) / 2


def added(array: xr.DataArray, dim: str) -> xr.DataArray:
    """Shares summed over the components or the times. Where those have different grids, they are binned on one."""
    for axis in map(str, array.dims):
        if axis != dim and dim in (own := places(array, axis)).dims:
            if (own == own.isel({dim: 0}, drop=True)).all():
                array = array.assign_coords({_name(axis): array[_name(axis)].isel({dim: 0}).variable})
            else:
                array = _binned(array.drop_vars(_name(axis)), axis, own)
    return settled(array.sum(dim, skipna=False))


def _binned(array: xr.DataArray, axis: str, centres: xr.DataArray) -> xr.DataArray:
    own = corners(centres.transpose(..., axis).to_numpy())
    edges = np.linspace(own.min(), own.max(), 1 + min(_MOST_CELLS, ceil(np.ptp(own) / np.diff(own).min())))

    def shared_out(values: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, corners(places), np.r_[0, values.cumsum()]))

    dims = {"input_core_dims": [[axis], [axis]], "output_core_dims": [[axis]], "exclude_dims": {axis}}
    binned = xr.apply_ufunc(shared_out, array, centres, vectorize=True, **dims)  # type: ignore[arg-type]
    return binned.assign_coords({axis: (axis, (edges[1:] + edges[:-1]) / 2, centres.attrs)})

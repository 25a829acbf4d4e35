"""What in a result stands out of its own error bars, and along which axes something happens."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from ..statistics.sums import BINS
from . import laboratory
from .selection import space_axes

_FALSE_ALARM = 1e-3  # the chance that any of a panel's values passes for a signal, if all are noise
_ROUNDING = 1e-6  # of the size against which a value is compared
_VISIBLE = 0.02  # the least change of a profile that a figure would show, as the integral of |change| over that of it
_MOST_CARRIED = 0.25  # what an expanding grid's own motion counts for, so that clouds that part count for more


def stands_out(result: xr.Dataset, values: Any, errors: Any, size: Any = 0.0) -> bool:
    """Whether one value, or their root mean square, is more than noise, and more than rounding beside that `size`.

    Both tests are Student's, and hold however the values are correlated. With one sample there are no errors, and
    all that is not zero counts.
    """
    values = np.abs(np.asarray(values, float))
    samples = min(BINS, int(result.attrs.get("trajectories") or 4 * BINS) // 4)
    values, errors = np.nan_to_num(np.broadcast_arrays(np.maximum(values - _ROUNDING * size, 0), np.asarray(errors)))
    alone, together = -stdtrit(max(1, samples - 1), _FALSE_ALARM / 2 / np.array([max(1, values.size), 1]))
    return bool((values > alone * errors).any() or np.linalg.norm(values) > together * np.linalg.norm(errors))


def varies(result: xr.Dataset, values: xr.DataArray, errors: xr.DataArray, along: str, size: Any = 0.0) -> bool:
    """Whether any value differs from the first `along` that dimension."""
    first = {along: 0}
    change, error = values - values.isel(first, drop=True), np.hypot(errors, errors.isel(first, drop=True))
    return stands_out(result, change, error, np.maximum(size, float(abs(values).max())))


def projected(point: xr.Dataset, name: str, over: list[str]) -> tuple[xr.DataArray, xr.DataArray]:
    """A sum over some axes, with the error that it would have if the points were independent."""
    return point[name].sum(over), (point[f"{name}_error"] ** 2).sum(over) ** 0.5


def is_uniform(point: xr.Dataset, axes: list[str]) -> bool:
    """Whether a map or a profile of the density, along the first two of the `axes`, is level."""
    value, error = projected(point, "density", axes[2:])
    return not stands_out(point, value - value.mean(axes[:2]), error, float(abs(value).max()))


@dataclass(frozen=True)
class Motion:
    """How far the profile along one axis changes in time. It is zero if no change can be seen."""

    amount: float
    component: str | None = None  # the one to show, if the sum of all would hide it


def _profile(point: xr.Dataset, name: str, axis: str) -> tuple[xr.DataArray, xr.DataArray]:
    others = [other for other in space_axes(point, point[name]) if other != axis]
    value, error = projected(point, name, others)
    value, error = (array.reset_coords(drop=True) for array in (value, error))
    return (value, error) if "component" in value.dims else (value.expand_dims("component"), error)


def _reshaping(point: xr.Dataset, axis: str, value: xr.DataArray, error: xr.DataArray, usual: xr.DataArray) -> Any:
    """For each component, how much of it is not where a profile of the shape `usual` would have it."""
    excess = value - usual / usual.sum(axis) * value.sum(axis)
    if not stands_out(point, excess, error.broadcast_like(excess).transpose(*excess.dims)):
        excess = 0 * excess
    return abs(excess).sum(axis)


def motion(point: xr.Dataset, axis: str) -> Motion:
    """At one scan point. Atoms that only change their component do not move."""
    if point.sizes.get("time", 1) < 2:
        return Motion(0.0)
    value, error = _profile(point, "density", axis)
    error = 2**0.5 * error  # that of a difference
    first, atoms = value.isel(time=0, drop=True).sum("component"), value.sum(["component", axis])
    if not float(first.sum()) > _VISIBLE * float(atoms.max()) > 0:  # the cloud grows out of next to nothing
        return Motion(float(stands_out(point, value, error)))
    atoms = atoms if laboratory.expands(point) else atoms.max()  # the density thins as the cells grow
    each = (_reshaping(point, axis, value, error, first) / atoms).max("time")
    whole = (_reshaping(point, axis, value.sum("component"), 0 * first, first) / atoms).max("time")
    places = laboratory.places(point, axis)
    carried = min(_MOST_CARRIED, float(abs(places - point[axis]).max() / np.ptp(point[axis].values)))
    if (amount := float(each.sum()) + carried) < _VISIBLE:
        return Motion(0.0)
    hidden = float(whole) + carried < amount / 2 and each.size > 1
    return Motion(amount, str(each.idxmax().item()) if hidden else None)


def _width(profile: xr.DataArray, axis: str) -> float:
    weights = abs(profile).sum([dim for dim in profile.dims if dim != axis]).to_numpy()
    if not weights.sum() > 0:
        return 0.0
    places = profile[axis].to_numpy()
    return float(np.sqrt(np.average((places - np.average(places, weights=weights)) ** 2, weights=weights)))


def _structure(point: xr.Dataset, name: str, axis: str) -> float:
    """How far the shares along an axis depart from the shape of the cloud that they belong to."""
    value, error = _profile(point, name, axis)
    if "time" in value.dims:
        value, error = value.sum("time"), (error**2).sum("time") ** 0.5
    when = -1 if name == "qfi_by_position" and point.attrs["split_at"] == "end" else 0
    cloud = _profile(point.isel(time=when, missing_dims="ignore"), "density", axis)[0].sum("component")
    total = float(abs(value).sum())
    amount = float(_reshaping(point, axis, value, error, cloud).sum()) / total if total > 0 else 0.0
    return amount if amount >= _VISIBLE else 0.0


def ranked_axes(point: xr.Dataset, name: str) -> list[str]:
    """The axes of the density or of a split that have several points, the most telling first.

    That is where the cloud moves, or where the shares do not simply follow it; and then where it is widest.
    """

    def interest(axis: str) -> tuple[float, float]:
        width = _width(_profile(point, name, axis)[0], axis)
        if axis not in point["density"].dims:
            return 0.0, width
        splits = [name] if name != "density" else [n for n in ("qfi_by_position", "qfi_written") if n in point][:1]
        return motion(point, axis).amount + sum(_structure(point, split, axis) for split in splits), width

    axes = [axis for axis in space_axes(point, point[name]) if point.sizes[axis] > 1]
    if len(axes) < 2:
        return axes
    scores = {axis: interest(axis) for axis in axes}
    widest = max(width for _, width in scores.values()) or 1.0
    return sorted(axes, key=lambda axis: (-scores[axis][0], -round(scores[axis][1] / widest / (5 * _VISIBLE))))

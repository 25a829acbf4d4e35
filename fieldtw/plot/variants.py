"""What `converge` gives: the QFI on each variant of the grid, and how far it moved."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..results.notation import setting
from . import marks
from .rulers import rule, rule_by
from .selection import labels, one, parameter_power
from .text import caption, legend


def panels(result: xr.Dataset) -> Iterator[Callable[[Axes], object]]:
    if "variant" not in result.dims:
        result = result.expand_dims("variant")
    for parameter in labels(result, "parameter"):
        own = one(result, "parameter", parameter)
        qfi = marks.Label(f"final QFI for {parameter}", parameter_power(own, -2))
        yield partial(_draw, result=own, name="qfi", scale=1, label=qfi)
        change = marks.Label(f"change of the QFI for {parameter} (%)")
        yield partial(_draw, result=own, name="qfi_change", scale=100, label=change)


def _draw(ax: Axes, result: xr.Dataset, name: str, scale: float, label: marks.Label) -> None:
    """Curves against the longest scan, or else bars. Other scans are cut where the change is largest."""
    scan = sorted((dim for dim in result["qfi"].dims if dim != "variant"), key=lambda dim: -result.sizes[dim])
    against = scan.pop(0) if scan and result.sizes[scan[0]] > 1 else None
    change = abs(result["qfi_change"]).fillna(0)
    worst = dict(zip(change.dims, np.unravel_index(change.to_numpy().argmax(), change.shape), strict=True))
    cut = result.isel({dim: worst[dim] for dim in scan})
    variants, values, errors = labels(cut, "variant"), scale * cut[name], scale * cut[f"{name}_error"]
    if against is None:
        marks.bars(ax, variants, values.values, errors.values, label)
    else:
        for variant in variants:
            marks.curve(ax, cut[against], values.sel(variant=variant), errors.sel(variant=variant), variant)
        rule_by(ax.xaxis, cut[against])
        rule(ax.yaxis, *label)
        legend(ax)
    chosen = any(result.sizes[dim] > 1 for dim in scan)
    caption(ax, *(setting(cut[dim]) for dim in scan), "where the change is largest" * chosen)

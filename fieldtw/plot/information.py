"""The QFI, beside shot noise and the information that each measurement reaches."""

from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..estimators.choosing import MIXED, UNDECIDED
from ..results.summary import readout_names
from . import marks, series
from .selection import final, one, parameter_power, require, scan_point
from .text import caption

_SHOT_NOISE = "shot noise"
_DASHES = ((5, 1.5), (2.5, 2.5), (5, 1.5, 1, 1.5))  # readouts that coincide still show
_HIGHEST = 2.5  # times the QFI: the axis does not follow shot noise further


def qfi(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    parameter: str | None = None,
    against: str | None = None,
    moments: bool = True,
    shot_noise: bool = True,
    stages: bool = True,
) -> Axes:
    """The QFI with a band of one standard error; where it has two ends, the bracket between them.

    `against` is "time" or a scanned parameter: by default the longest scan, else time. A result with
    neither a scan nor samples on the way gives bars at its last time. `moments` adds what each readout
    reaches, `shot_noise` the QFI of uncorrelated atoms, and `stages` marks for the kicks and stages.
    """
    require(result, "qfi", "Name a parameter to estimate in qfi.parameters.")
    result = one(result, "parameter", parameter)
    against = series.abscissa(result, against)
    how = "exact" if result.attrs["method"] == "exact" else result.attrs["estimator"]
    names = {"qfi": "QFI" if how == "auto" else f"QFI, {how}"}
    if "qfi_choice" in result and result["qfi_choice"].isin([MIXED, UNDECIDED]).any():
        mixed = bool((result["qfi_choice"] == MIXED).any())
        names = {"qfi" if mixed else "qfi_lower": "QFI, lower end", "qfi_upper": "QFI, upper end"}
    readouts = readout_names(result) if moments else {}
    shot = next((name for name in ("qfi_shot_noise", "readout_shot_noise") if name in result), None)
    shot = shot if shot and shot_noise and (result[shot] > 0).any() else None
    label = marks.Label(f"Fisher information for {result['parameter'].item()}", parameter_power(result, -2))
    ax = marks.axes(ax)
    if against is not None:
        series.draw(ax, result, partial(_curves, ax, names, readouts, shot), against, label, stages)
        return ax
    point, where = scan_point(result)
    point, when = final(point)
    for group in filter(None, (names, readouts)):
        values, errors = ([float(point[name + end]) for name in group] for end in ("", "_error"))
        marks.bars(ax, list(group.values()), values, errors, label)
    if shot and not any(text.get_text() == _SHOT_NOISE for text in ax.get_yticklabels()):
        marks.bars(ax, [_SHOT_NOISE], float(point[shot]), 0.0, label, color="0.65")
    caption(ax, where, when)
    return ax


def _curves(
    ax: Axes,
    names: dict[str, str],
    readouts: dict[str, str],
    shot: str | None,
    point: xr.Dataset,
    x: xr.DataArray,
    member: str | None,
) -> None:
    (lower, words), *upper = names.items()
    line = marks.curve(ax, x, point[lower], point[f"{lower}_error"], member or words, linewidth=2, zorder=2.2)
    ax.update_datalim([(float(x.min()), 0.0)])  # or a level QFI would show as its noise
    for name, words in upper:
        style = {"color": line.get_color(), "linewidth": 1, "markerfacecolor": "white"}
        marks.curve(ax, x, point[name], point[f"{name}_error"], "" if member else words, **style)
        order = np.argsort(x.values)
        along, low, high = (array.values[order] for array in (x, point[lower], point[name]))
        ax.fill_between(along, low, high, color=line.get_color(), alpha=0.13, linewidth=0)
    if member:
        return
    for (name, words), dashes in zip(readouts.items(), cycle(_DASHES)):
        value, error = point[name], point[f"{name}_error"]
        if value.ndim:
            marks.curve(ax, x, value, error, words, dashes=dashes, linewidth=1.3, markersize=2.5, zorder=2.3)
        else:  # an image is taken only at the end
            marks.curve(ax, x[-1:], [value], [error], words, marker="D", markersize=3.5, zorder=2.4)
    if shot:
        highest = _HIGHEST * max(float(point[name].max()) for name in names)
        _shot_noise(ax, x.values if point[shot].ndim else x.values[-1:], np.atleast_1d(point[shot].values), highest)


def _shot_noise(ax: Axes, x: np.ndarray, limit: np.ndarray, highest: float) -> None:
    order, highest = np.argsort(x), highest if highest > 0 else np.inf
    style: dict[str, Any] = {"linestyle": ":"} if len(x) > 2 else {"linestyle": "", "marker": "_", "markersize": 12}
    words = _SHOT_NOISE + " (off the scale)" * (not (limit[limit > 0] < highest).any())
    words *= not any(label.startswith(_SHOT_NOISE) for label in ax.get_legend_handles_labels()[1])
    ax.add_artist(Line2D(x[order], limit[order], color="0.1", markeredgewidth=1.5, zorder=2.5, label=words, **style))
    if (limit < highest).any():
        ax.update_datalim(np.column_stack([x, limit])[limit < highest])
        ax.autoscale_view()

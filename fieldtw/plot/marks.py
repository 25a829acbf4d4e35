"""Curves, bars and maps with their errors, on given axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D

from ..expressions.typeset import lab_unit, numeral, quantity
from .rulers import rule, rule_by
from .text import literal

_MOST_MARKERS = 24
_MOST_BARS = 20
_LONGEST_TRUE_SHAPE = 2.5  # a map that is longer than this many times its width is stretched


class Label(NamedTuple):
    words: str
    unit: str = "1"  # SI, as a result writes it


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def curve(ax: Axes, x: Any, y: Any, error: Any = None, label: str = "", **style: Any) -> Line2D:
    """A line in a band of one standard error. Few points get markers, and two are not joined."""
    order = np.argsort(np.asarray(x), kind="stable")
    x, y = np.asarray(x)[order], np.asarray(y)[order]
    sparse = len(x) <= _MOST_MARKERS or bool(np.isnan(y).any())
    style = {"marker": "o" if sparse else "", "markersize": 3.5, **style}
    if len(x) <= 2:
        style.pop("dashes", None)
        style |= {"linestyle": "none", "markersize": 1.7 * style["markersize"]}
    (line,) = ax.plot(x, y, label=literal(label, 32), **style)
    if error is not None:
        error = np.asarray(error)[order]
        if len(x) > 2:
            ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
        if sparse:
            ax.vlines(x, y - error, y + error, color=line.get_color(), linewidth=1)
    return line


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color="0.3", linewidth=0.8, zorder=1)


def bars(ax: Axes, names: Sequence[str], values: Any, errors: Any, label: Label, **style: Any) -> None:
    """Horizontal bars, below any that the axes hold. Of too many, the smallest are added up into one."""
    names, values, errors = list(names), np.atleast_1d(values), np.atleast_1d(errors)
    if len(names) > _MOST_BARS:
        large = np.sort(np.argsort(-np.abs(values), kind="stable")[: _MOST_BARS - 1])
        names = [*(names[j] for j in large), f"the other {len(names) - len(large)}"]
        values = np.append(values[large], np.delete(values, large).sum())
        errors = np.append(errors[large], np.nan)
    before = [text.get_text() for text in ax.get_yticklabels()] if ax.containers else []
    rows = len(before) + np.arange(len(names))
    drawn = ax.barh(rows, values, height=0.6, xerr=np.nan_to_num(errors), error_kw={"linewidth": 1}, **style)
    in_si = all(lab_unit(label.unit, abs(value)).size == 1 for value in values)
    texts = [numeral(value, 4) if in_si else quantity(value, label.unit, 4) for value in values]
    ax.bar_label(drawn, list(map(literal, texts)), padding=3, fontsize="small")
    ax.margins(x=0.3)
    ax.set_yticks(range(rows[-1] + 1), before + [literal(name, 18) for name in names])
    spare = max(0.7, (4 - rows[-1]) / 2)
    ax.set_ylim(rows[-1] + spare, -spare)
    ax.axvline(0, color="0.3", linewidth=0.8)
    rule(ax.xaxis, *label)


def colour_bar(ax: Axes, drawn: Any, label: Label, extend: str | None = None) -> None:
    rule(ax.figure.colorbar(drawn, ax=ax, pad=0.02, extend=extend).ax.yaxis, *label)


def mesh(ax: Axes, across: Any, up: Any, values: np.ndarray, label: Label, *, signed: bool, faint: float = 0) -> None:
    """A map over the cells' centres or corners, with its colour bar. A signed one diverges from zero.

    To show a `faint` value, the colours follow the square root, and end early enough for it to reach their middle.
    """
    top = float(np.nan_to_num(np.abs(values) if signed else values).max())
    top = top if top > 0 else 1.0
    cmap, least = ("RdBu_r", -top) if signed else ("viridis", 0)
    norm = PowerNorm(0.5, least, min(top, 4 * faint)) if faint > 0 else Normalize(least, top)
    drawn = ax.pcolormesh(across, up, values, cmap=cmap, norm=norm, rasterized=True)
    if np.ndim(up) == 2:  # the cells leave part of the axes empty
        ax.set_facecolor(drawn.to_rgba(np.zeros(1))[0])
    colour_bar(ax, drawn, label, "max" if 0 < 4 * faint < top else None)


def image(ax: Axes, array: xr.DataArray, across: str, up: str, label: Label, *, signed: bool) -> None:
    """A map over two coordinates. Two of one kind are drawn to one scale, unless that makes a thin strip."""
    mesh(ax, array[across].values, array[up].values, array.transpose(up, across).to_numpy(), label, signed=signed)
    rule_by(ax.xaxis, array[across])
    rule_by(ax.yaxis, array[up])
    short, long = sorted(float(np.ptp(array[name].values)) for name in (across, up))
    if array[across].attrs == array[up].attrs and long <= _LONGEST_TRUE_SHAPE * short:
        ax.set_aspect("equal")

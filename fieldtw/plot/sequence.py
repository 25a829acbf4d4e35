"""Marks for the kicks and stages along an axis of time."""

import tomllib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from ..errors import InputError
from ..expressions.constants import CONSTANTS
from ..expressions.quantities import unit
from ..operators.scope import Scope, Vocabulary
from .text import literal

_MOST_STAGES = 60  # more would hide the curves
_NEAREST, _LETTER = 2.2, 0.65  # the least distance of two slanted names, and a letter's width, over the font's size
_MARKED = "fieldtw stages"


@dataclass(frozen=True)
class Span:
    name: str
    start: float
    stop: float
    is_kick: bool


def spans(point: xr.Dataset) -> list[Span]:
    """The stages at one scan point, from its run file. There are none if a duration was a Python function."""
    try:
        table = tomllib.loads(point.attrs.get("run_file", ""))
        scanned = {name: float(point[name]) for name in table.get("scan", {})}
        vocabulary = Vocabulary(CONSTANTS, unit) if table.get("units") == "SI" else None
        scope = Scope([], {**table.get("parameters", {}), **scanned}, table.get("define", {}), vocabulary)
        found, now = [], 0.0
        for stage in table.get("stage", []):
            start, now = now, now + scope.real(stage.get("duration", 0), "duration")[0]
            found.append(Span(stage.get("name", ""), start, now, "kick" in stage))
    except (InputError, KeyError, tomllib.TOMLDecodeError):
        return []
    return [span for span in found if span.is_kick or span.stop > span.start]


def mark(ax: Axes, point: xr.Dataset, times: xr.DataArray, *, on_map: bool = False) -> None:
    """A line under a triangle for each kick, a shade on every other stage, and their names along the top."""
    first, last = float(times.min()), float(times.max())
    slack = 1e-9 * (last - first)
    shown = [span for span in spans(point) if span.stop >= first - slack and span.start <= last + slack]
    if not 1 < len(shown) <= _MOST_STAGES or first == last or any(c.get_gid() == _MARKED for c in ax.child_axes):
        return
    kicks: dict[float, list[str]] = defaultdict(list)
    for span in shown:
        if span.is_kick:
            kicks[span.start].append(span.name)
    timed = [(max(s.start, first), min(s.stop, last), s.name) for s in shown if not s.is_kick]
    timed = [entry for entry in timed if entry[1] > entry[0] + slack]
    lines, along = list(kicks), ax.get_xaxis_transform()
    if on_map:
        lines += [start for start, _, _ in timed[1:] if start not in kicks]
    else:
        brief = sum(stop - start for start, stop, _ in timed[::2]) < (last - first) / 4  # as pulses are
        for start, stop, _ in timed[not brief :: 2]:
            ax.axvspan(start, stop, color="0.5", alpha=0.11, linewidth=0, zorder=0)
    colour, level = ("white", 2) if on_map else ("0.55", 0.9)
    ax.vlines(lines, 0, 1, transform=along, color=colour, linewidth=0.6, alpha=0.8, zorder=level)
    names = {time: ", ".join(filter(None, own)) for time, own in kicks.items()}
    _name(ax, names, {(start + stop) / 2: name for start, stop, name in timed}, last - first)


def _name(ax: Axes, kicks: dict[float, str], stages: dict[float, str], length: float) -> None:
    """Where names crowd they are slanted, and those of the kicks go first."""
    names: dict[float, str] = {}
    em = length * FontProperties(size="x-small").get_size_in_points() / (0.9 * 72 * ax.bbox.width / ax.figure.dpi)
    for time, name in (*kicks.items(), *stages.items()):
        if name and all(abs(time - other) > _NEAREST * em for other in names):
            names[time] = name if len(name) <= 24 else f"{name[:23]}…"
    places = sorted(names)
    widths = _LETTER * em * np.array([len(names[time]) for time in places])
    crowded = bool((np.diff(places) < (widths[1:] + widths[:-1]) / 2).any())
    top = ax.secondary_xaxis("top", gid=_MARKED)
    ticks = sorted({*kicks, *names})
    style: dict[str, Any] = {"rotation": 35, "ha": "left", "rotation_mode": "anchor"} if crowded else {}
    top.set_xticks(ticks, [literal(names.get(time, "")) for time in ticks], fontsize="x-small", **style)
    top.tick_params(length=5, pad=2)
    for time, tick in zip(ticks, top.xaxis.get_major_ticks(), strict=True):
        tick.tick2line.set(marker=7 if time in kicks else "", color="0.2", markeredgewidth=0, markersize=6)
        tick.label2.set_color("0.1" if time in kicks else "0.4")

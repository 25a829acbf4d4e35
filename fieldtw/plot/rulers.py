"""Axes that hold SI values, and are read in the laboratory's units.

Only the ticks' text is scaled, so a user's own SI data and limits fit. The unit follows the view. Label and ticks
agree whatever is done to the axis later: under another scale or formatter the label goes back to SI, and under a
label that does not name the unit the ticks show their factor.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, MaxNLocator

from ..expressions.typeset import LabUnit, axis_unit, numeral, typeset
from .text import literal


def _in_view(axis: Any, unit: str) -> LabUnit:
    return axis_unit(unit, float(np.abs(axis.get_view_interval()).max()))


class _Places(MaxNLocator):
    def __init__(self, unit: str, whole: bool) -> None:
        super().__init__("auto", integer=whole, steps=[1, 2, 5, 10])
        self.unit = unit

    def tick_values(self, vmin: float, vmax: float) -> Any:
        size = _in_view(self.axis, self.unit).size
        return np.asarray(super().tick_values(vmin / size, vmax / size)) * size


class _Numbers(Formatter):
    def __init__(self, unit: str) -> None:
        self.unit = unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x / _in_view(self.axis, self.unit).size:z.6g}")

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        for axis in self._sharing():
            for label in _labels(axis):
                label.refresh()
        scaled = np.asarray(values, float) / _in_view(self.axis, self.unit).size
        close = 1e-4 * (np.ptp(scaled) if len(scaled) > 1 else np.abs(scaled).sum())
        decimals = next((n for n in range(15) if (np.abs(scaled.round(n) - scaled) <= close).all()), 15)
        return [self.fix_minus(f"{value:z.{decimals}f}") for value in scaled]

    def get_offset(self) -> str:
        own = _in_view(self.axis, self.unit)
        named = rf"(?<!\w){re.escape(literal(own.text))}(?!\w)"
        labels = (re.sub(r"μ|\$\\mu\$ ?|\bu(?=[msKG]\b)", "µ", axis.get_label_text()) for axis in self._sharing())
        if own.size == 1 or any(re.search(named, label) for label in labels):
            return ""
        return literal(f"×{numeral(own.size, 3)}")

    def _sharing(self) -> list[Any]:
        own: Any = self.axis
        group = getattr(own.axes, f"get_shared_{own.axis_name}_axes")()
        return [getattr(ax, f"{own.axis_name}axis") for ax in group.get_siblings(own.axes)]


class _Label(Artist):
    """Keeps an axis's label true to its ticks, until the user writes another. It is drawn first, and shows nothing."""

    def __init__(self, axis: Axis, words: str, unit: str) -> None:
        super().__init__()
        self.axis, self.words, self.unit, self.written = axis, words, unit, axis.get_label_text()
        self.set(in_layout=False, zorder=-np.inf)

    def refresh(self) -> None:
        if self.axis.get_label_text() != self.written:
            return
        numbers = self.axis.get_major_formatter()
        unit = _in_view(self.axis, numbers.unit).text if isinstance(numbers, _Numbers) else typeset(self.unit)
        text = literal(self.words, 48 if self.axis is self.axis.axes.xaxis else 34)
        if unit:
            fits = len(text.rpartition("\n")[2]) + len(unit) < (48 if self.axis is self.axis.axes.xaxis else 34)
            text += f"{' ' if fits else chr(10)}({literal(unit)})"
        if text != self.written:
            self.written = text
            self.axis.set_label_text(text)

    def draw(self, renderer: Any) -> None:
        self.refresh()


def _labels(axis: Any) -> list[_Label]:
    return [artist for artist in axis.axes.artists if isinstance(artist, _Label) and artist.axis is axis]


def rule(axis: Axis, words: str, unit: str, whole: bool = False) -> None:
    """Label an axis whose values are in the SI `unit`. Its ticks may have to be `whole` numbers."""
    for earlier in _labels(axis):
        earlier.remove()
    if axis.get_scale() in ("linear", "function"):
        axis.set_major_locator(_Places(unit, whole))
        axis.set_major_formatter(_Numbers(unit))
    axis.axes.add_artist(label := _Label(axis, words, unit))
    label.refresh()


def rule_by(axis: Axis, coordinate: xr.DataArray) -> None:
    name = {"elapsed": "time"}.get(str(coordinate.name), str(coordinate.name))
    if coordinate.attrs.get("long_name") == "centre of the pixel":
        name = name.removeprefix("pixel_")
    site = coordinate.attrs.get("long_name") == "site"
    rule(axis, f"site along {name}" if site else name, coordinate.attrs.get("units", "1"), site)

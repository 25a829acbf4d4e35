"""One figure with the panels that suit a result."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.summary import histogram_names, observable_names
from . import series, signals, variants
from .clouds import density
from .detection import histogram, image
from .information import qfi
from .means import observable, squeezing
from .phase_space import flow
from .search import tried
from .selection import labels, one, require, scan_point
from .splits import VARIABLES, shares
from .text import literal
from .zoom import zoomed

_MOST_PANELS = 16
_LEAST_COLUMNS = 5  # samples, for a map over time


class Panel(NamedTuple):
    draw: Callable[[Axes], object]
    noise: str = ""  # what it would show, if that is only noise


class Overview(Figure):
    """A notebook shows it even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


def overview(result: xr.Dataset) -> Figure:
    """The QFI, its shares, the density and the readouts, as far as they stand out of the result's error bars.

    Of what `converge` gives, it draws the QFI on each grid and its change.
    The figure is not known to pyplot, and needs no display: use its `savefig`.
    """
    if isinstance(result, xr.Dataset) and "qfi_change" in result:
        found = list(map(Panel, variants.panels(result)))
    elif isinstance(result, xr.Dataset) and result.attrs.get("status") == "partial" and "atoms" not in result:
        found = []
    else:
        require(result, "density", "Every run records it: use the whole result.")
        found = [*_information(result), *_clouds(result), *_shares(result), *_readouts(result)]
    panels = [panel.draw for panel in found if not panel.noise]
    shown = panels[:_MOST_PANELS]
    columns = max(1, len(shown)) if len(shown) <= 3 else 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4
    rows = max(1, ceil(len(shown) / columns))
    width = max(6.4, 4.6 * columns)
    figure = Overview(figsize=(width, 3.6 * rows + 0.7), layout="constrained")
    spare = rows * columns - len(shown)  # the first panel takes it
    for number, panel in enumerate(shown, 1 + spare):
        panel(figure.add_subplot(rows, columns, (1, number) if number == 1 + spare else number))
    lines = [result.attrs["title"], _provenance(result, len(panels) - len(shown))]
    figure.suptitle("\n".join(literal(line, int(10.5 * width)) for line in lines if line))
    if noise := [panel.noise for panel in found if panel.noise]:
        words = f"Not drawn, as within its errors: {'; '.join(noise)}."
        figure.supxlabel(literal(words, int(13 * width)), fontsize="small", color="0.35")
    return figure


def _provenance(result: xr.Dataset, left_out: int) -> str:
    attrs = result.attrs
    parts = ["exact solution"]
    if attrs["method"] != "exact":
        parts = [f"{attrs['trajectories']} trajectories"]
    if attrs["status"] != "complete":
        parts = ["PARTIAL RESULT"]
    if count := len(attrs["warnings"].splitlines()):
        parts.append(f"{count} WARNING{'S' * (count > 1)}: see `fieldtw show`")
    if left_out:
        parts.append(f"{left_out} more panels left out")
    return "; ".join(parts)


def _parameters(result: xr.Dataset) -> list[str]:
    return labels(result, "parameter") if "qfi" in result else []


def _information(result: xr.Dataset) -> Iterator[Panel]:
    if "tried_value" in result:
        varied = labels(result, "varied")
        yield from (Panel(partial(tried, result, against=name)) for name in (varied if len(varied) > 2 else [None]))
    against = series.abscissa(result, None)
    for parameter in _parameters(result):
        own = one(result, "parameter", parameter)
        name = "qfi_upper" if "qfi_upper" in own else "qfi"
        if not any(signals.stands_out(own, own[each], own[f"{each}_error"]) for each in ("qfi", name)):
            yield Panel(partial(qfi, result, parameter=parameter), f"the QFI for {parameter}")
            continue
        yield Panel(partial(qfi, result, parameter=parameter))
        if result.sizes.get("time", 1) > 2 and against != "time":
            yield Panel(partial(qfi, result, parameter=parameter, against="time"))
    if "spin_squeezing" in result and against is not None:
        level, error = result["spin_squeezing"], result["spin_squeezing_error"]
        seen = signals.stands_out(result, level - 1, error, 1.0)
        yield Panel(partial(squeezing, result), "" if seen else "the squeezing")


def _clouds(result: xr.Dataset) -> Iterator[Panel]:
    point = scan_point(result)[0]
    last, times = point.isel(time=-1, missing_dims="ignore"), point.sizes.get("time", 1)
    axes, several = signals.ranked_axes(point, "density"), len(labels(result, "component")) > 1
    if not axes:
        changes = times > 2 and signals.varies(point, point["atoms"], point["atoms_error"], "time")
        seen = changes or signals.stands_out(point, last["atoms"], last["atoms_error"])
        if several or not _parameters(result):
            yield Panel(partial(density, result, history=changes), "" if seen else "the atoms")
        return
    seen = signals.stands_out(point, *signals.projected(last, "density", axes[2:]))
    hidden = "" if seen else "the final density"
    if seen and _parameters(result) and signals.is_uniform(last, axes):
        seen, hidden = False, "any structure in the final density"
    yield Panel(zoomed(partial(density, result, over=axes[2:])), hidden)
    along, motion = max(((axis, signals.motion(point, axis)) for axis in axes), key=lambda entry: entry[1].amount)
    if not motion.amount:
        return
    others = [axis for axis in axes if axis != along]
    if others and several and seen:
        yield Panel(zoomed(partial(density, result, over=others)))
    if times >= _LEAST_COLUMNS:
        yield Panel(zoomed(partial(density, result, over=others, history=True, component=motion.component)))


def _shares(result: xr.Dataset) -> Iterator[Panel]:
    several = len(labels(result, "component")) > 1
    for parameter in _parameters(result):
        point = scan_point(one(result, "parameter", parameter))[0]
        for by, name in VARIABLES.items():
            if name in result and (several or by != "component"):
                axes = signals.ranked_axes(point, name)
                summed = axes[2:] + ["component"] * (len(axes) > 1 and "component" in point[name].dims)
                summed += ["time"] * (len(axes) > 1 and "time" in point[name].dims)
                seen = signals.stands_out(point, *signals.projected(point, name, summed))
                draw = partial(shares, result, by=by, parameter=parameter, over=axes[2:])
                what = "where it was written" if by == "written" else f"by {by}"
                yield Panel(zoomed(draw) if axes else draw, "" if seen else f"the QFI for {parameter} {what}")


def _readouts(result: xr.Dataset) -> Iterator[Panel]:
    for parameter in _parameters(result) if "image_weights" in result else ():
        point = scan_point(one(result, "parameter", parameter))[0]
        seen = signals.stands_out(point, point["image_information"], point["image_information_error"])
        yield Panel(partial(image, result, parameter=parameter), "" if seen else f"the image's weights for {parameter}")
    yield from (Panel(partial(histogram, result, name=name)) for name in histogram_names(result))
    if "kept_end" in result:
        yield from (Panel(partial(flow, result, when=when)) for when in ("end", "start"))
    if (against := series.abscissa(result, None)) is not None:
        shown = result if against == "time" else result.isel(time=-1, missing_dims="ignore")
        for name in observable_names(result):
            spread = float(np.sqrt(abs(shown[f"{name}_variance"]).max()))
            seen = signals.varies(result, shown[name], shown[f"{name}_error"], against, spread)
            yield Panel(partial(observable, result, name=name), "" if seen else f"any change of {name}")

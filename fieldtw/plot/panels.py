"""One figure with the panels that suit a result."""

from collections.abc import Callable, Iterator
from functools import partial
from math import ceil

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.summary import observable_names
from . import series, variants
from .clouds import density
from .information import qfi
from .phase_space import flow
from .selection import labels, require, space_axes
from .splits import VARIABLES, shares
from .text import literal, with_unit

Panel = Callable[[Axes], object]
_MOST_PANELS = 16
_LEAST_COLUMNS = 5  # samples, for a map over time


def overview(result: xr.Dataset) -> Figure:
    """The QFI, its shares, the density and the observables, as far as the result holds them.

    Of what `converge` gives, it draws the QFI on each grid and its change.
    The figure is not known to pyplot, and needs no display: use its `savefig`.
    """
    if isinstance(result, xr.Dataset) and "qfi_change" in result:
        panels = list(variants.panels(result))
    elif isinstance(result, xr.Dataset) and result.attrs.get("status") == "partial" and "atoms" not in result:
        panels = []
    else:
        require(result, "density", "Every run records it: use the whole result.")
        panels = list(_panels(result))
    shown = panels[:_MOST_PANELS]
    columns = max(1, len(shown)) if len(shown) <= 3 else 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4
    rows = max(1, ceil(len(shown) / columns))
    width = max(6.4, 4.6 * columns)
    figure = Figure(figsize=(width, 3.5 * rows + 0.7), layout="constrained")
    for number, panel in enumerate(shown, 1):
        # The last panel takes what is left of its row.
        panel(figure.add_subplot(rows, columns, (number, rows * columns if number == len(shown) else number)))
    lines = [result.attrs["title"], _provenance(result, len(panels) - len(shown))]
    figure.suptitle("\n".join(literal(line, int(9 * width)) for line in lines if line))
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


def _panels(result: xr.Dataset) -> Iterator[Panel]:
    """The most important first."""
    parameters = labels(result, "parameter") if "qfi" in result else []
    against, timed = series.abscissa(result, None), result.sizes.get("time", 1) > 2
    for parameter in parameters:
        yield partial(qfi, result, parameter=parameter)
        if timed and against != "time":
            yield partial(qfi, result, parameter=parameter, against="time")
    axes = [name for name in space_axes(result, result["density"]) if result.sizes[name] > 1]
    if axes:
        yield partial(density, result)
        if len(axes) == 1 and result.sizes.get("time", 1) >= _LEAST_COLUMNS:
            yield partial(density, result, history=True)
    elif len(labels(result, "component")) > 1 or not parameters:
        yield partial(density, result, history=timed)
    for parameter in parameters:
        for by, name in VARIABLES.items():
            alone = by == "component" and len(labels(result, "component")) == 1
            if name in result and not alone:
                yield partial(shares, result, by=by, parameter=parameter)
    if "kept_end" in result:
        yield partial(flow, result, when="end")
        yield partial(flow, result, when="start")
    if against is not None:
        for name in ["spin_squeezing"] * ("spin_squeezing" in result) + observable_names(result):
            label = with_unit(result[name].attrs["long_name"], result[name].attrs["units"])
            yield partial(series.draw, result=result, names={name: ""}, against=against, label=label)

"""In a notebook, a result shows its summary above xarray's own view. The result itself stays a plain Dataset."""

import sys
from contextlib import suppress
from math import prod

import xarray as xr

from .summary import scan_dimensions, summary

_MOST_POINTS = 64  # of a scan; more would be slow to show


def _html(dataset: xr.Dataset) -> str:
    plain = dataset._repr_html_()
    # Any other Dataset, and a result that has been cut down too far for a summary, look as they always do.
    with suppress(KeyError, ValueError, TypeError, IndexError, AttributeError):
        is_result = dataset.attrs["versions"].startswith("fieldtw") and "run_file" in dataset.attrs
        scan = [] if "qfi_change" in dataset else scan_dimensions(dataset)
        if is_result and prod(dataset.sizes[name] for name in scan) <= _MOST_POINTS:
            return f"{summary(dataset)._repr_html_()}{plain}"  # type: ignore[attr-defined]
    return plain


def show_results() -> None:
    """Tell a running IPython, unless it has already been told how to show a Dataset."""
    if shell := sys.modules["IPython"].get_ipython():
        formatter = shell.display_formatter.formatters["text/html"]
        if xr.Dataset not in formatter:
            formatter.for_type(xr.Dataset, _html)

"""A value and its errors in one notation."""

import re
from math import floor, isfinite, log10
from typing import Any

import numpy as np
import xarray as xr

from ..expressions.typeset import quantity, superscript, typeset
from ..model.report import Row

_LEAST_DIGITS, _MOST_DIGITS = 4, 7


def with_errors(value: float, *errors: float) -> list[str]:
    """All to one decimal place, that of the largest error's second digit, and each readable by `float`.

    An error too small to show is rounded up, so that only one that is zero reads as zero.

    >>> with_errors(91600.3, 152.1)
    ['91600', '152']
    >>> with_errors(2.5e14, 3.1e11, 2e9)
    ['2.5000e+14', '0.0031e+14', '0.0001e+14']
    """
    numbers = (value, *errors)
    size = max((abs(number) for number in numbers if isfinite(number)), default=0)
    if size < 1e-300:
        return [f"{number:z.0f}" for number in numbers]
    top, error = floor(log10(size)), max((error for error in errors if isfinite(error)), default=size)
    digits = min(max(top - floor(log10(error)) + 2, _LEAST_DIGITS), _MOST_DIGITS) if error else _MOST_DIGITS
    power = 0 if -3 <= top < _MOST_DIGITS else top
    decimals = max(0, digits - 1 - top + power)
    least = 10.0 ** (power - decimals)
    return [
        f"{number / 10.0**power:z.{decimals}f}" + f"e{power:+03d}" * bool(power and isfinite(number))
        for number in (value, *(least if 0 < error < least else error for error in errors))
    ]


def decibels(ratio: Any, error: Any = 0.0) -> tuple[Any, Any]:
    """A ratio of variances in dB, and its error to first order. Neither is finite unless the ratio is positive."""
    with np.errstate(all="ignore"):
        return 10 * np.log10(ratio), 10 / np.log(10) * np.divide(error, np.abs(ratio))


def measured(words: str, numbers: str, unit: str = "1", **more: Any) -> Row:
    """A row for numbers that share their power of ten, and their SI unit.

    >>> measured("F", "-2.50e+14 ± 0.03e+14", "s^4/m^2").shown
    '(−2.50 ± 0.03)×10¹⁴ s⁴/m²'
    """
    more.setdefault("shown_note", in_print(more.get("note", "")))
    return Row(
        words, numbers + f" {unit}" * (unit != "1"), shown=f"{in_print(numbers)} {typeset(unit)}".rstrip(), **more
    )


def in_print(text: str) -> str:
    """With true minus signs, and one power of ten for a value and its errors."""

    def typeset_power(found: re.Match[str]) -> str:
        bare = found[0].replace(found[1], "")
        return f"{f'({bare})' if '±' in bare else bare}×10{superscript(int(found[1][1:]))}"

    text = re.sub(r"-?[\d.]+(e[-+]\d+)(?: ± [\d.]+\1(?: \(\w+\))?)*", typeset_power, text)
    return re.sub(r"(?<![\w^])-(?=\d)", "−", text)


def setting(coordinate: xr.DataArray) -> str:
    """One value of a coordinate, as in "T = 10 ms"."""
    name = "t" if coordinate.name in ("time", "elapsed") else coordinate.name
    return f"{name} = {quantity(float(coordinate), coordinate.attrs.get('units', '1'))}"

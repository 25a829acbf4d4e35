"""Units as plain text, such as "s^4/m^2". "1" is a pure number."""

import re
from fractions import Fraction

from .dimensions import BASE_UNITS, ENERGY, LENGTH, MAGNETIC_FIELD, PURE, Dimension

_FACTOR = re.compile(r"([A-Za-z]+)(?:\^(-?\d+|\(-?\d+/\d+\)))?")
_ORDER = ("J", "T", "kg", "m", "s", "A", "K")


def base_powers(*factors: tuple[str, float | Fraction]) -> dict[str, Fraction]:
    """The power of each symbol in a product of units."""
    powers = dict.fromkeys(_ORDER, Fraction(0))
    for text, power in factors:
        # The one '/' that is not inside an exponent starts the denominator.
        for sign, side in zip((1, -1), re.split(r"/(?!\d)", text, maxsplit=1), strict=False):
            for symbol, own in _FACTOR.findall(side):
                exponent = sign * Fraction(own.strip("()") or 1) * Fraction(power).limit_denominator(1000)
                powers[symbol] = powers.get(symbol, Fraction(0)) + exponent
    return {symbol: power for symbol, power in powers.items() if power}


def combine(*factors: tuple[str, float | Fraction]) -> str:
    """The product of units, each raised to a power.

    >>> combine(("m/s^2", -2))
    's^4/m^2'
    >>> combine(("1/(m*s)", 1), ("m", 1), ("s", 1))
    '1'
    """
    powers = base_powers(*factors)
    above = [_raised(symbol, power) for symbol, power in powers.items() if power > 0]
    below = [_raised(symbol, -power) for symbol, power in powers.items() if power < 0]
    text = "*".join(above) or "1"
    if not below:
        return text
    return f"{text}/{below[0]}" if len(below) == 1 else f"{text}/({'*'.join(below)})"


def unit_text(dimension: Dimension) -> str:
    """The SI unit of a dimension: joules or teslas where they make it plainer, else base units."""
    for symbol, named in (("J", ENERGY), ("T", MAGNETIC_FIELD)):
        metres = (dimension / named).powers[BASE_UNITS.index("m")]
        if dimension / named / LENGTH ** float(metres) == PURE:
            return combine((symbol, 1), ("m", metres))
    return combine(*zip(BASE_UNITS, dimension.powers, strict=True))


def _raised(symbol: str, power: Fraction) -> str:
    if power == 1:
        return symbol
    return f"{symbol}^{power}" if power.denominator == 1 else f"{symbol}^({power})"

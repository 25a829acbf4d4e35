"""Units and values as a reader sees them: s⁴/m², 12.7 ms, 4.3×10⁶."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import floor, isfinite, log10

from .constants import CONSTANTS
from .units import base_powers

RAISED, LEVEL = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-"
_PLANCK = CONSTANTS["h"].value
# The units in which a laboratory gives each of these, the largest first.
_LABORATORY = {
    "s": {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9},
    "m": {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9},
    "K": {"K": 1.0, "mK": 1e-3, "µK": 1e-6, "nK": 1e-9, "pK": 1e-12},
    "T": {"G": 1e-4, "mG": 1e-7, "µG": 1e-10, "nG": 1e-13},
    "J": {"h × MHz": 1e6 * _PLANCK, "h × kHz": 1e3 * _PLANCK, "h × Hz": _PLANCK},
}


def superscript(power: int) -> str:
    return str(power).translate(str.maketrans(LEVEL, RAISED))


def raised(symbol: str, power: Fraction) -> str:
    if power.denominator == 1:
        return symbol + superscript(power.numerator) * (power != 1)
    return f"√{raised(symbol, 2 * power)}" if power.denominator == 2 and power > 0 else f"{symbol}^({power})"


def _written(powers: Mapping[str, Fraction]) -> str:
    if "J" in powers and powers.get("m") == -powers["J"]:
        powers = {"N": powers["J"], **{symbol: p for symbol, p in powers.items() if symbol not in "Jm"}}
    above = " ".join(raised(symbol, power) for symbol, power in powers.items() if power > 0)
    below = [raised(symbol, -power) for symbol, power in powers.items() if power < 0]
    if not below or (not above and all(power.denominator == 1 for power in powers.values())):
        return " ".join(raised(symbol, power) for symbol, power in powers.items())
    return f"{above or 1}/{below[0] if len(below) == 1 else '(' + ' '.join(below) + ')'}"


def typeset(unit: str) -> str:
    """A pure number has no text. A unit that only refers to others, as "parameter_units^-2" does, reads "SI".

    >>> [typeset(unit) for unit in ("s^4/m^2", "1/m^3", "1/m^(1/2)", "m^2/J^2", "1")]
    ['s⁴/m²', 'm⁻³', '1/√m', 'N⁻²', '']
    """
    return "SI" if "_" in unit else _written(base_powers((unit, 1)))


@dataclass(frozen=True)
class LabUnit:
    size: float  # in SI
    text: str


def lab_unit(unit: str, largest: float) -> LabUnit:
    """The unit in which a laboratory would give values up to `largest`. Inverse lengths are always in µm."""
    powers = base_powers((unit, 1))
    if len(powers) == 1 and largest > 0:
        [(symbol, power)] = powers.items()
        if symbol == "m" and power < 0:
            return LabUnit(1e-6 ** float(power), _written({"µm": power}))
        if symbol in _LABORATORY and (power == 1 or symbol == "m"):
            sizes = {name: size ** float(power) for name, size in _LABORATORY[symbol].items()}
            least = {name: 0.999 * size * (0.1 if name == "µm" else 1) ** float(power) for name, size in sizes.items()}
            name = next((name for name in sizes if largest >= least[name]), list(sizes)[-1])
            if largest < 1e6 * sizes[name] or name != next(iter(sizes)):
                return LabUnit(sizes[name], raised(name, power))
    return LabUnit(1.0, typeset(unit))


def axis_unit(unit: str, largest: float) -> LabUnit:
    """The same, with a power of ten where the numbers would be long.

    >>> axis_unit("s^4/m^2", 2.5e14).text, axis_unit("s", 0.14).text, axis_unit("1", 5e4).text
    ('10¹² s⁴/m²', 'ms', '×10³')
    """
    own = lab_unit(unit, largest)
    if not largest > 0 or not isfinite(scaled := largest / own.size) or 0.01 <= scaled < 1e4:
        return own
    power = max(-300, 3 * floor(log10(scaled) / 3))
    ten = f"10{superscript(power)}"
    return LabUnit(own.size * 10.0**power, f"{ten} {own.text}" if own.text else f"×{ten}")


def numeral(value: float, digits: int = 6) -> str:
    mantissa, _, power = f"{value:z.{digits}g}".partition("e")
    text = f"{mantissa}×10{superscript(int(power))}" if power else mantissa
    return text.replace("-", "−").removeprefix("1×")


def quantity(value: float, unit: str, digits: int = 6) -> str:
    """
    >>> quantity(0.0127, "s"), quantity(-3e-9, "K"), quantity(4.3e6, "s^4/m^2"), quantity(0, "m")
    ('12.7 ms', '−3 nK', '4.3×10⁶ s⁴/m²', '0 m')
    """
    own = lab_unit(unit, abs(value))
    return f"{numeral(value / own.size, digits)} {own.text}".rstrip()

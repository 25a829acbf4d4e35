"""Units by name and pint quantities, in SI base units. pint is imported only when a unit is met.

pint is asked about single names, never to parse an expression. Only the units listed here are taken
from text, because it also knows `h` as an hour, `kB` as a kilobyte, `t` as a tonne and `a` as a year.
"""

import re
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from .constants import CONSTANTS
from .dimensions import CURRENT, LENGTH, MAGNETIC_FIELD, MASS, PURE, TEMPERATURE, TIME, Dimension, Measure

_BASES = {
    "[mass]": ("kilogram", MASS),
    "[length]": ("meter", LENGTH),
    "[time]": ("second", TIME),
    "[current]": ("ampere", CURRENT),
    "[temperature]": ("kelvin", TEMPERATURE),
}
_WITH_PREFIX = frozenset(
    {"meter", "second", "gram", "ampere", "kelvin", "hertz", "radian", "newton", "joule", "watt", "pascal"}
    | {"electron_volt", "tesla", "gauss", "volt", "coulomb", "farad", "galileo"}
)
# pint's gauss is a Gaussian unit that does not convert to tesla. The others match the constants exactly.
_OWN = {
    "gauss": Measure(1e-4, MAGNETIC_FIELD),
    "bohr": CONSTANTS["a0"],
    **dict.fromkeys(("unified_atomic_mass_unit", "atomic_mass_constant", "dalton"), CONSTANTS["u"]),
}
_WITHOUT_PREFIX = frozenset({"minute", "hour", "day", "degree", "angstrom", "micron", "fermi", *_OWN})
# Only words take a plural. pint would also read eVs as eV, and Pas as Pa.
_WORD = re.compile(r"(?:[a-zåö]{4}|deg|kg|amu|min|sec|hr|day|amp|Gal)$")
_TURNS = ("turn", "revolutions_per_minute", "revolutions_per_second")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def unit(name: str) -> Measure | None:
    """The unit of that name, if there is one."""
    if name in ("h", "d") or len(name) > 40:  # an hour and a day must be spelt out
        return None
    readings, stem = _registry().parse_unit_name(name)[:1], name[:-1]
    if name.endswith("s") and not _WORD.search(stem) and set(readings) & set(_registry().parse_unit_name(stem)):
        return None
    for prefix, root, _ in readings:
        if root in _WITH_PREFIX or (root in _WITHOUT_PREFIX and not prefix):
            return _measure(_registry().Quantity, prefix + root)
    return None


def is_quantity(value: Any) -> bool:
    """Whether this is a pint Quantity, of any registry."""
    return hasattr(type(value), "magnitude") and hasattr(type(value), "unit_items")


def magnitude(quantity: Any) -> tuple[Any, Dimension]:
    """A quantity's number or array in SI base units, and its dimension."""
    size, dimension = np.asarray(quantity.magnitude), PURE
    if size.dtype.kind not in "iufc":
        raise InputError(f"the magnitude of {quantity!r:.60} is not a plain number or array.")
    for name, power in quantity.unit_items():
        factor = _measure(quantity.__class__, name)
        size, dimension = size * factor.value**power, dimension * factor.dimension**power
    return size, dimension


@cache
def _measure(quantity_type: Any, name: str) -> Measure:
    one = quantity_type(1.0, name)
    for root, own in _OWN.items():
        if name.endswith(root):
            return Measure(own.value * float(one.to(root).magnitude), own.dimension)
    if name.endswith(_TURNS):
        raise InputError(f"the unit '{name}' hides a factor 2π. Use Hz or rad/s, and write any 2*pi out.")
    target, dimension = [], PURE
    for base, power in one.dimensionality.items():
        if base not in _BASES or power != round(power):
            raise InputError(f"the unit '{name}' is not made of kg, m, s, A and K. Convert it to SI.")
        target.append(f"{_BASES[base][0]}**{round(power)}")
        dimension *= _BASES[base][1] ** power
    base_unit = "*".join(target) or "dimensionless"
    if quantity_type(0.0, name).to(base_unit).magnitude != 0:
        raise InputError(f"the unit '{name}' has an offset or is logarithmic. Convert it to SI.")
    return Measure(float(one.to(base_unit).magnitude), dimension)

"""Physical dimensions, as powers of the SI base units."""

from dataclasses import dataclass
from fractions import Fraction

BASE_UNITS = ("kg", "m", "s", "A", "K")


@dataclass(frozen=True)
class Dimension:
    powers: tuple[Fraction, ...] = (Fraction(0),) * len(BASE_UNITS)

    def __mul__(self, other: "Dimension") -> "Dimension":
        return Dimension(tuple(a + b for a, b in zip(self.powers, other.powers, strict=True)))

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    def __pow__(self, exponent: float) -> "Dimension":
        return Dimension(tuple(power * Fraction(exponent).limit_denominator(1000) for power in self.powers))


PURE = Dimension()
MASS, LENGTH, TIME, CURRENT, TEMPERATURE = (
    Dimension(tuple(Fraction(unit == other) for other in BASE_UNITS)) for unit in BASE_UNITS
)
ENERGY = MASS * LENGTH**2 / TIME**2
MAGNETIC_FIELD = MASS / TIME**2 / CURRENT


@dataclass(frozen=True)
class Measure:
    """A value in SI base units."""

    value: float
    dimension: Dimension = PURE

"""The unit that follows a value: `9.81 m/s^2`, or in square brackets, `9.81 [m/s^2]`.

Names of units mean nothing anywhere else, so they take no name from the user. A bare unit runs on for as
long as its names are units, and is refused if its last name is also one of the user's.
"""

import math
import re
from collections.abc import Callable, Container

from .. import limits
from .dimensions import Measure
from .tokens import Cursor

_MOST_POWER = 64
_ANGLES = dict.fromkeys(("deg", "degree", "degrees"), Measure(math.pi / 180)) | dict.fromkeys(
    ("rad", "radian", "radians"), Measure(1.0)
)
_SURNAME = re.compile(
    "(Gauss|Tesla|Hertz|Kelvin|Joule|Watt|Newton|Pascal|Volt|Ampere|Coulomb|Farad|Angstrom|Ångström|Dalton|Bohr)s?$"
)


class UnitReader:
    def __init__(self, cursor: Cursor, si: Callable[[str], Measure | None] | None, taken: Container[str]) -> None:
        self.cursor, self.si, self.taken = cursor, si, taken

    def unit(self, name: str) -> Measure | None:
        """The informal spellings, `atoms` and `Gauss`, give way to the user's own names."""
        if name not in self.taken:
            if name in ("atom", "atoms"):
                return Measure(1.0)
            name = _SURNAME.sub(lambda found: found[0].lower(), name)
        return (self.si or _ANGLES.get)(name)

    def unknown(self, name: str) -> str:
        if name == "h":
            return "'h' is Planck's constant; the unit is spelt 'hour'."
        if name.endswith("s") and self.unit(stem := name[:-1]):
            return f"'{name}' is not a known unit: write {stem}*s for the product, or {stem} with no plural."
        return f"'{name}' is not a known unit; docs/units.md lists them."

    def read(self) -> Measure | None:
        """Consume the unit at the cursor, if there is one."""
        cursor = self.cursor
        if self.si and cursor.take("["):
            return self._checked(self._enclosed("]", 0))
        start, measure, sign, last = cursor.ahead.start, None, "*", ""
        if (cursor.ahead.text, cursor.peek(1).text) == ("1", "/") and self._is_unit(2):
            cursor.index += 2
            sign = "/"
        while self._is_unit(0):
            last = cursor.ahead.text
            measure = _joined(measure or Measure(1.0), sign, self._factor(0))
            sign = cursor.take("*", "/") if self._is_unit(1) else ""
            if not sign and self._is_unit(0) and "/" in cursor.since(start):
                raise cursor.fail("it is unclear what is divided by. Put '*' or '/' between the units.")
        if last in self.taken and not self.si:
            raise cursor.fail(
                f"'{last}' is both a unit and one of your names. Write '*{last}' for yours, or rename it."
            )
        if last in self.taken:
            raise cursor.fail(
                f"'{last}' is both a unit and one of your names. For the unit, write [{cursor.since(start)}] "
                f"in square brackets. For your '{last}', write '*{last}', with any unit before it in square "
                "brackets."
            )
        return measure and self._checked(measure)

    def _is_unit(self, offset: int) -> bool:
        token, following = self.cursor.peek(offset), self.cursor.peek(offset + 1)
        return token.kind == "name" and following.text != "(" and self.unit(token.text) is not None

    def _checked(self, measure: Measure) -> Measure:
        if not 0 < measure.value < math.inf:
            raise self.cursor.fail("the unit overflows. Use lower powers.")
        return measure

    def _enclosed(self, closer: str, depth: int) -> Measure:
        cursor = self.cursor
        if depth > limits.NESTING:
            raise cursor.fail(f"the unit is nested more than {limits.NESTING} deep. Simplify it.")
        measure, sign = self._factor(depth), ""
        while not cursor.take(closer):
            before, sign = sign, cursor.take("*", "/")
            if not sign and (before == "/" or cursor.ahead.kind != "name"):
                raise cursor.fail(f"expected '*', '/' or '{closer}' in this unit.")
            measure = _joined(measure, sign, self._factor(depth))
        return measure

    def _factor(self, depth: int) -> Measure:
        cursor, token = self.cursor, self.cursor.ahead
        if cursor.take("("):
            base = self._enclosed(")", depth + 1)
        elif cursor.take("1"):
            base = Measure(1.0)
        elif token.kind == "name" and (known := self.unit(token.text)):
            cursor.index += 1
            base = known
            digits = cursor.peek(1).text
            if digits.isdecimal() and cursor.text.startswith(f"{token.text}-{digits}", token.start):
                raise cursor.fail(
                    f"for a power write {token.text}^-{digits}; for a difference, put spaces round the '-'."
                )
        else:
            raise cursor.fail(self.unknown(token.text))
        if not cursor.take("^", "**"):
            return base
        power = self._power()
        if power < 0 and token.text.endswith(("degs", "kgs")):
            raise cursor.fail(f"'{token.text}' could be a plural or a product. Write {token.text[:-1]}*s^{power:g}.")
        try:
            return self._checked(Measure(base.value**power, base.dimension**power))
        except OverflowError:
            raise cursor.fail("the unit overflows. Use lower powers.") from None

    def _power(self) -> float:
        """A signed number, or a fraction in brackets."""
        cursor = self.cursor
        enclosed = cursor.take("(")
        power = (-1 if cursor.take("+", "-") == "-" else 1) * self._number()
        if enclosed and cursor.take("/"):
            power /= self._number()
        if enclosed and not cursor.take(")"):
            raise cursor.fail("a bracket is left open in the power of a unit. Add the missing ')'.")
        return power

    def _number(self) -> float:
        token = self.cursor.ahead
        if token.kind != "number" or "j" in token.text or not 1e-2 <= float(token.text) <= _MOST_POWER:
            raise self.cursor.fail("the power of a unit must be a small plain number, as in m^-3 or m^(1/2).")
        self.cursor.index += 1
        return float(token.text)


def _joined(left: Measure, sign: str, right: Measure) -> Measure:
    if sign == "/":
        return Measure(left.value / right.value, left.dimension / right.dimension)
    return Measure(left.value * right.value, left.dimension * right.dimension)

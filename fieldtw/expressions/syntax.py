"""The expression language: text to a syntax tree. Nothing here evaluates anything."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass

from .. import limits
from ..errors import InputError
from .dimensions import PURE, Dimension, Measure
from .latex import refuse_latex
from .tokens import Cursor, about_comma
from .unit_syntax import UnitReader

_SPELLINGS = {"π": "pi", "ħ": "hbar"}
_FUNCTION_SPELLINGS = {"dagger": "dag", "Dagger": "dag"}
Units = Callable[[str], Measure | None]


@dataclass(frozen=True)
class Node:
    """One construct, with the text that it came from.

    kind        value                   children
    number      the number, or a unit in SI base units
    name        the name
    call        the function's name     the arguments
    sum         a '+' or '-' for each   the terms, of which any but the first may be a `conjugate`
    product     a '*' or '/' for each   the factors
    power                               base, exponent
    conjugate
    """

    kind: str
    text: str
    value: complex | str = ""
    children: tuple["Node", ...] = ()
    dimension: Dimension = PURE  # of a number


def parse(text: str, units: Units | None = None, taken: Container[str] = ()) -> Node:
    """The syntax tree of `text`, or an InputError that says where it goes wrong.

    `units` looks up a unit by name; without it there are only angles. `taken` holds the user's own names.
    """
    return _Parser(text, units, taken).whole()


class _Parser(Cursor):
    def __init__(self, text: str, units: Units | None, taken: Container[str]) -> None:
        super().__init__(text)
        refuse_latex(self.text, taken)
        self.units, self.unit_reader = units, UnitReader(self, units, taken)
        self.taken = taken
        self.depth = 0

    def node(self, kind: str, start: int, value: complex | str, children: list[Node]) -> Node:
        return Node(kind, self.since(start), value, tuple(children))

    def unexpected(self) -> InputError:
        """Explain a token that follows a complete expression."""
        token, before = self.ahead, self.tokens[self.index - 1]
        if token.kind == "end":
            return self.fail("a bracket is left open. Add the missing ')'.")
        if token.text == "," and before.kind == self.tokens[self.index + 1].kind == "number":
            return self.fail(f"this looks like {about_comma(self.text[before.start :].split()[0])}")
        if token.text == "[" and not self.units:
            return self.fail('square brackets hold a unit. Use round ones, or set units = "SI".')
        if token.kind in ("number", "name", "conjugate") or token.text == "(":
            return self.fail(
                f"there is no sign between '{before.text}' and '{token.text}'. For a product, write '*'."
                + (self.about_units(token.text) if token.kind == "name" else "")
            )
        if token.text == ")":
            return self.fail("this ')' closes no bracket. Remove it, or add the '('.")
        if token.text == "†":
            return self.fail("write the adjoint as dag(a).")
        return self.fail(f"{token.text!r} has no meaning here. The signs are + - * / ^ and brackets.")

    def about_units(self, name: str) -> str:
        if not self.units:
            return ' For a unit, set units = "SI".'
        return "" if name in self.taken and name != "h" else f" {self.unit_reader.unknown(name)}"

    def whole(self) -> Node:
        if self.ahead.kind == "end":
            raise InputError("the expression is empty. Write one, or leave the key out.")
        tree = self.sum()
        if self.ahead.kind != "end":
            raise self.unexpected()
        return tree

    def sum(self) -> Node:
        start = self.ahead.start
        signs, terms = "+", [self.product()]
        while sign := self.take("+", "-"):
            signs += sign
            if self.ahead.kind == "conjugate":
                self.index += 1
                terms.append(Node("conjugate", "h.c."))
                if self.ahead.text in ("*", "/", "^", "**"):
                    raise self.fail("'h.c.' takes no factor. Use brackets, as in (a + h.c.)/2.")
            else:
                terms.append(self.product())
        return terms[0] if len(terms) == 1 else self.node("sum", start, signs, terms)

    def product(self) -> Node:
        start = self.ahead.start
        signs, factors, sign = "", [], "*"
        while sign:
            signs += sign
            factors.append(self.signed())
            if self.ahead.text in ("pi", "π") and self.peek(-1).kind == "number":
                if sign == "/" or factors[-1].text.lstrip("+- ") != self.peek(-1).text:
                    raise self.fail("it is unclear where pi belongs. Use brackets, as in 1/(2*pi) or (1/2)*pi.")
                signs += "*"
                factors.append(self.signed())
            unit_start = self.ahead.start
            if unit := self.unit_reader.read():
                if sign == "/" and unit != Measure(1.0):
                    raise self.fail("it is unclear whether the unit is divided by. Use brackets: (1/2) ms or 1/(2 ms).")
                signs += "*"
                factors.append(Node("number", self.since(unit_start), unit.value, (), unit.dimension))
            sign = self.take("*", "/")
        return factors[0] if len(factors) == 1 else self.node("product", start, signs, factors)

    def signed(self) -> Node:
        start = self.ahead.start
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.fail(f"it is nested more than {limits.NESTING} deep. Name its parts in [define].")
        if sign := self.take("+", "-"):
            tree = self.node("sum", start, sign, [self.signed()])
        else:
            tree = self.atom()
            if self.take("^", "**"):
                tree = self.node("power", start, "", [tree, self.signed()])
        self.depth -= 1
        return tree

    def atom(self) -> Node:
        token = self.ahead
        if token.kind == "number":
            size = float(token.text.rstrip("j"))
            if not math.isfinite(size):
                raise self.fail("the number overflows. The largest is about 1e308.")
            self.index += 1
            return Node("number", token.text, size * 1j if token.text.endswith("j") else size)
        if token.kind == "name":
            self.index += 1
            if not self.take("("):
                return Node("name", token.text, _SPELLINGS.get(token.text, token.text))
            arguments = [self.sum()]
            while self.take(","):
                arguments.append(self.sum())
            self.close()
            return self.node("call", token.start, _FUNCTION_SPELLINGS.get(token.text, token.text), arguments)
        if self.take("("):
            tree = self.sum()
            self.close()
            return tree
        if token.kind == "conjugate":
            raise self.fail("'h.c.' must follow the terms that it conjugates, as in 'a + h.c.'.")
        if token.text == "," and self.peek(1).kind == "number":
            raise self.fail("this looks like a decimal comma. Write a decimal point, as in 0.5.")
        where = "at the end" if token.kind == "end" else f"before {token.text!r}"
        raise self.fail(f"a number, a name or a bracket is missing {where}.")

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected()

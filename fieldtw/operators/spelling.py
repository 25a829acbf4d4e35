"""A scope that keeps the user's symbols, so that equations can be shown as they were written."""

from ..expressions.formulas import Writer
from ..expressions.functions import PRIMITIVES
from ..expressions.scalars import POSITIONS, VARIABLES, WAVENUMBERS, Scalar, named
from ..expressions.syntax import Node
from .polynomials import Polynomial
from .scope import Scope

_SIGNS = {"hbar": "ħ", "pi": "π"}


def _is_unit(node: Node) -> bool:
    return node.kind == "number" and node.text[0] not in ".0123456789"


def _as_one(name: str, polynomial: Polynomial) -> Polynomial:
    """What holds an operator, or both positions and wavenumbers, must stay open to be sorted into terms."""
    mixed = not polynomial.names.isdisjoint(POSITIONS) and not polynomial.names.isdisjoint(WAVENUMBERS)
    if polynomial.degree or mixed or not polynomial:
        return polynomial
    return Polynomial.constant(named(name, polynomial.coefficient(())))


class Spelling(Scope):
    """The meanings of a `plain` scope. Constants, definitions, values with units and functions each become a name."""

    def __init__(self, plain: Scope) -> None:
        vars(self).update(vars(plain))
        self.plain, self._meanings, self._open, self.history = plain, {}, [], []
        self.symbols: dict[str, None] = {}  # in the order in which they were met

    def _meaning(self, name: str) -> Polynomial:
        self.symbols.setdefault(name)
        if name in self.definitions:
            return _as_one(name, super()._meaning(name))
        if name in (*self.taken, *VARIABLES, "i"):
            return self.plain.lookup(name)
        return _as_one(_SIGNS.get(name, name), self.plain.lookup(name))

    def _build(self, node: Node) -> Polynomial:
        found = super()._build(node)
        if _is_unit(node):
            return _as_one(node.text, found)
        is_quantity = len(node.children) == 2 and node.children[0].kind == "number" and _is_unit(node.children[1])
        return _as_one(f"({node.text})", found) if is_quantity else found

    def _call(self, node: Node) -> Polynomial:
        found = super()._call(node)
        if node.value == "sqrt" and node.children[0].kind == "number":
            return _as_one(f"√{node.children[0].text}", found)
        if node.value in ("dag", "n", "total", "sqrt", *PRIMITIVES):
            return found
        arguments = [self._build(child).coefficient(()) for child in node.children]
        return _as_one(f"{node.value}({', '.join(map(Writer(list(self.symbols)), arguments))})", found)

    def _plain(self, node: Node, within: Node, fault: str) -> Scalar:
        """A power of an operator has to be a number."""
        is_exponent = within.kind == "power" and self._build(within.children[0]).degree
        return self.plain.scalar(node, "") if is_exponent else super()._plain(node, within, fault)

"""The dimensions of an SI experiment's expressions, checked on their syntax trees."""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError, blame
from ..expressions.couplings import COUPLINGS
from ..expressions.dimensions import ENERGY, LENGTH, PURE, TIME, Dimension
from ..expressions.probes import POSITIONS, TIMES, WAVENUMBERS
from ..expressions.syntax import Node
from ..expressions.units import unit_text
from .scope import Scope

_KEEPS = ("dag", "abs", "conj", "real", "imag", "min", "max")
_COMPARES = ("step", "heaviside", "sign", "atan2", "square", "gaussian", "blackman", "ramp")
_WORDS = {PURE: "a pure number", ENERGY: "an energy (J)", TIME: "a time (s)", LENGTH: "a length (m)"}


def _described(dimension: Dimension) -> str:
    return _WORDS.get(dimension, f"in {unit_text(dimension)}")


def _quoted(node: Node) -> str:
    text = " ".join(node.text.split())
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


class Dimensions:
    """Takes only sources that the scope has already read. A bare 0 fits any dimension, and has None.

    `axes` counts the axes of a grid. The coordinates of a lattice are pure numbers.
    """

    def __init__(self, scope: Scope, parameters: dict[str, Any], axes: int) -> None:
        self.scope, self.parameters = scope, parameters
        self.length, self.volume = LENGTH if axes else PURE, LENGTH**axes
        self._known: dict[str, Dimension | None] = {
            **{name: constant.dimension for name, constant in scope.vocabulary.constants.items()},
            **dict.fromkeys(("i", "pi", "e"), PURE),
            **dict.fromkeys(POSITIONS, self.length),
            **dict.fromkeys(WAVENUMBERS, self.length**-1),
            **dict.fromkeys(TIMES, TIME),
            **dict.fromkeys(scope.components, self.volume**-0.5),
        }
        for name in (*parameters, *scope.definitions):
            self._known.pop(name, None)

    def of(self, source: Any, key: str) -> Dimension | None:
        with blame(key):
            if isinstance(source, str):
                return self._node(self.scope.tree(source))
            return self.scope.dimension_given(source)

    def require(self, source: Any, key: str, wanted: Dimension, integrated: bool = False) -> None:
        """Refuse the first term that is not `wanted`, after any integral over the grid."""
        weight = self.volume if integrated else PURE
        with blame(key):
            if not isinstance(source, str):
                _compare("it", self.of(source, key), wanted, weight, in_python=not isinstance(source, int | float))
                return
            waiting = [self.scope.tree(source)]
            while waiting:
                node = waiting.pop()
                if node.kind == "sum":
                    waiting.extend(reversed(node.children))
                else:
                    _compare(_quoted(node), self._node(node), wanted, weight)

    def alike(self, sources: Iterable[tuple[Any, str]]) -> None:
        """Refuse (source, key) pairs that differ in dimension."""
        first = None
        for source, key in sources:
            if first is None:
                first = self.of(source, key)
            else:
                self.require(source, key, first)

    def name(self, name: str) -> Dimension | None:
        if name not in self._known:
            if name in self.parameters:  # its unit is that of its QFI, so a bare 0 is a pure number
                self._known[name] = self.of(self.parameters[name], f"parameters.{name}") or PURE
            else:
                self._known[name] = self.of(self.scope.definitions[name], f"define.{name}")
        return self._known[name]

    def _node(self, node: Node) -> Dimension | None:
        if node.kind == "number":
            return node.dimension if node.value else None
        if node.kind == "name":
            return self.name(str(node.value))
        if node.kind == "sum":
            return self._common(node, "added")
        if node.kind == "call":
            return self._call(node)
        if node.kind == "power":
            return self._power(node)
        if node.kind == "conjugate":
            return None
        result = PURE
        for sign, child in zip(str(node.value), node.children, strict=True):
            factor = self._node(child) or PURE
            result = result * factor if sign == "*" else result / factor
        return result

    def _common(self, node: Node, verb: str) -> Dimension | None:
        found = [(child, dimension) for child in node.children if (dimension := self._node(child))]
        for child, dimension in found[1:]:
            if dimension != found[0][1]:
                raise InputError(
                    f"{_quoted(found[0][0])} is {_described(found[0][1])}, but {_quoted(child)} is "
                    f"{_described(dimension)}, so they cannot be {verb}. Give them the same dimension."
                )
        return found[0][1] if found else None

    def _call(self, node: Node) -> Dimension | None:
        name = str(node.value)
        if name in COUPLINGS:
            for child, (role, wanted) in zip(node.children, COUPLINGS[name].arguments.items(), strict=True):
                _compare(f"{_quoted(child)}, the '{role}' of {name},", self._node(child), wanted, PURE)
            return COUPLINGS[name].result
        inner = self._common(node, f"compared in {name}")
        if name in ("n", "sqrt"):
            return inner and inner ** (2 if name == "n" else 0.5)
        if name in _KEEPS:
            return inner
        if name not in _COMPARES:
            _compare(f"{_quoted(node.children[0])}, the argument of {name},", inner, PURE, PURE)
        return PURE

    def _power(self, node: Node) -> Dimension | None:
        base, exponent = node.children
        _compare(f"the exponent {_quoted(exponent)}", self._node(exponent), PURE, PURE)
        dimension = self._node(base) or PURE
        if dimension == PURE:
            return PURE
        power = self.scope.polynomial(exponent, "").coefficient(())
        if power.op != "number" or power.is_complex or abs(power.data) > 1e3:
            raise InputError(
                f"in {_quoted(node)} the base is {_described(dimension)}, so the exponent must be a small "
                "plain number. Divide the base by a scale first."
            )
        return dimension**power.data


def _compare(what: str, found: Dimension | None, wanted: Dimension, weight: Dimension, in_python: bool = False) -> None:
    if found is None or found * weight == wanted:
        return
    lacking = wanted / weight / found
    if lacking in (ENERGY * TIME, (ENERGY * TIME) ** -1):
        remedy = "Multiply it by hbar." if lacking == ENERGY * TIME else "Divide it by hbar."
    elif found == PURE and in_python:
        remedy = f"Give it, or have it return, a pint Quantity in {unit_text(lacking)}."
    elif found == PURE:
        remedy = f'Give it a unit, as in "1 {unit_text(lacking)}".'
    else:
        remedy = f"It lacks a factor in {unit_text(lacking)}; check the units of its parameters."
    where = "" if weight == PURE else " once integrated over the grid"
    raise InputError(f"{what} is {_described(found * weight)}{where}, but must be {_described(wanted)}. {remedy}")

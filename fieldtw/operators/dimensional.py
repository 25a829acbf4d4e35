"""The dimensions of an SI experiment's expressions, checked on their syntax trees."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from numbers import Real
from typing import Any, TypeVar

from ..errors import InputError, blame
from ..expressions.couplings import COUPLINGS
from ..expressions.dimensions import ENERGY, LENGTH, PURE, TIME, Dimension
from ..expressions.scalars import POSITIONS, TIMES, WAVENUMBERS
from ..expressions.syntax import Node
from ..expressions.units import unit_text
from .scope import Scope

_Found = TypeVar("_Found")
_ACTION = ENERGY * TIME
_MOST_SUSPECTS = 8
_KEEPS = ("dag", "total", "abs", "conj", "real", "imag", "min", "max")
_COMPARES = ("step", "heaviside", "sign", "atan2", "square", "gaussian", "blackman", "ramp")
_WORDS = {PURE: "a pure number", ENERGY: "an energy (J)", TIME: "a time (s)", LENGTH: "a length (m)"}


class _Mismatch(Exception):
    def __init__(self, message: str, lacking: Dimension) -> None:
        self.message, self.lacking, self.key = message, lacking, ""


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        with blame(key):
            yield
    except _Mismatch as mismatch:
        mismatch.key = mismatch.key or key
        raise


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
        self.scope, self.parameters, self.axes = scope, parameters, axes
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
        self._supposed: Mapping[str, Dimension] = {}
        self._met = 0

    def of(self, source: Any, key: str) -> Dimension | None:
        return self._explained(lambda dimensions: dimensions._of(source, key))

    def name(self, name: str) -> Dimension | None:
        return self._explained(lambda dimensions: dimensions._name(name))

    def require(self, source: Any, key: str, wanted: Dimension, integrated: bool = False) -> None:
        """Refuse the first term that is not `wanted`, after any integral over the grid."""
        self._explained(lambda dimensions: dimensions._require(source, key, wanted, integrated))

    def require_like(self, source: Any, key: str, name: str) -> None:
        """Refuse a value that is unlike the parameter of that name."""
        self._explained(lambda dimensions: dimensions._require(source, key, dimensions._name(name) or PURE, False))

    def _explained(self, check: Callable[["Dimensions"], _Found]) -> _Found:
        """Run a check. If it fails, look for the cause among the values that it uses."""
        try:
            return check(self)
        except _Mismatch as failure:
            mismatch = failure
        symptom = f"As it is, in {mismatch.key}, {mismatch.message.rpartition('. ')[0]}."
        reached = self._reach(check, {})

        def mends(name: str, dimension: Dimension) -> bool:
            return self._reach(check, {name: dimension}) > reached

        used = [(name, source) for name, source in self.parameters.items() if name in self._known]
        if "h" not in self.scope.taken:
            for name, source in used:
                per_h = isinstance(source, str) and re.search(r"/\s*h(?![A-Za-z0-9_])", source)
                if per_h and mends(name, (self._known[name] or PURE) * ENERGY):
                    cause = "'h' is Planck's constant, not an hour. Write 'hour'."
                    raise InputError(f"{cause} {symptom}", f"parameters.{name}")
            if mends("h", TIME):
                raise InputError(f"{mismatch.message} 'h' is Planck's constant, not an 'hour'.", mismatch.key)
        bare = {name: value for name, source in used if (value := self._bare(source)) is not None}
        units = [mismatch.lacking**p for p in (-0.5, 0.5, -1, 1) if mismatch.lacking not in (_ACTION, _ACTION**-1)]
        suspects = sorted(bare, key=lambda name: bare[name] != 0)[:_MOST_SUSPECTS]
        found = {name: unit for name in suspects for unit in units if mends(name, unit)}
        if not found:
            raise InputError(mismatch.message, mismatch.key)
        zeros = [name for name in found if bare[name] == 0]
        remedy = " or ".join(f'{name} = "{bare[name]:g} {unit_text(found[name])}"' for name in zeros or found)
        if not zeros:
            raise InputError(f"{mismatch.message} Or a parameter lacks its unit, as in {remedy}.", mismatch.key)
        cause = f"a parameter needs its unit even at 0. Give it one, as in {remedy}."
        raise InputError(f"{cause} {symptom}", f"parameters.{zeros[0]}")

    def _bare(self, source: Any) -> float | None:
        """The value of a number that has no unit."""
        if isinstance(source, str):
            tree = self.scope.tree(source)
            return complex(tree.value).real if tree.kind == "number" else None
        return float(source) if isinstance(source, Real) else None

    def _reach(self, check: Callable[["Dimensions"], Any], supposed: Mapping[str, Dimension]) -> float:
        """How many names a check gets past, if some had other dimensions."""
        trial = Dimensions(self.scope, self.parameters, self.axes)
        trial._supposed = supposed
        try:
            check(trial)
        except (_Mismatch, InputError):
            return trial._met
        return inf

    def _of(self, source: Any, key: str) -> Dimension | None:
        with _at(key):
            if isinstance(source, str):
                return self._node(self.scope.tree(source))
            return self._node(source) if isinstance(source, Node) else self.scope.dimension_given(source)

    def _require(self, source: Any, key: str, wanted: Dimension, integrated: bool) -> None:
        weight = self.volume if integrated else PURE
        with _at(key):
            if not isinstance(source, str):
                _compare("it", self._of(source, key), wanted, weight, in_python=not isinstance(source, int | float))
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

    def _name(self, name: str) -> Dimension | None:
        if name not in self._known:
            if name in self.parameters:  # its unit is that of its QFI, so a bare 0 is a pure number
                self._known[name] = self._of(self.parameters[name], f"parameters.{name}") or PURE
            else:
                self._known[name] = self._of(self.scope.definitions[name], f"define.{name}")
        self._met += 1
        return self._supposed.get(name, self._known[name])

    def _node(self, node: Node) -> Dimension | None:
        if node.kind == "number":
            return node.dimension if node.value else None
        if node.kind == "name":
            return self._name(str(node.value))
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
                raise _Mismatch(
                    f"{_quoted(found[0][0])} is {_described(found[0][1])}, but {_quoted(child)} is "
                    f"{_described(dimension)}, so they cannot be {verb}. Give them the same dimension.",
                    found[0][1] / dimension,
                )
        return found[0][1] if found else None

    def _call(self, node: Node) -> Dimension | None:
        name = str(node.value)
        if name in COUPLINGS:
            for child, (role, wanted) in zip(node.children, COUPLINGS[name].arguments.items(), strict=True):
                _compare(f"{_quoted(child)}, the '{role}' of {name},", self._node(child), wanted, PURE)
            return COUPLINGS[name].result
        if name == "dipolar":
            self._common(replace(node, children=node.children[1:4]), "the parts of a direction")
            for child, wanted in zip(node.children[::4], (ENERGY * LENGTH**3, LENGTH), strict=False):
                _compare(f"{_quoted(child)}, in dipolar,", self._node(child), wanted, PURE)
            return ENERGY * self.volume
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
    if lacking in (_ACTION, _ACTION**-1):
        remedy = "Multiply it by hbar." if lacking == _ACTION else "Divide it by hbar."
    elif found == PURE and in_python:
        remedy = f"Give it, or have it return, a pint Quantity in {unit_text(lacking)}."
    elif found == PURE:
        remedy = f'Give it a unit, as in "1 {unit_text(lacking)}".'
    else:
        remedy = f"It lacks a factor in {unit_text(lacking)}; check the units of its parameters."
    where = "" if weight == PURE else " once integrated over the grid"
    raise _Mismatch(
        f"{what} is {_described(found * weight)}{where}, but must be {_described(wanted)}. {remedy}", lacking
    )

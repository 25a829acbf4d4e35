"""Text with `total` or `convolve`, multiplied out into a local polynomial and products of two points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from .. import limits
from ..errors import InputError, blame
from ..expressions.calculus import conjugate
from ..expressions.dimensions import PURE, Dimension
from ..expressions.scalars import ONE, POSITIONS, WAVENUMBERS, Scalar
from ..expressions.syntax import Node
from ..expressions.units import unit_text
from ..operators.dimensional import Dimensions
from ..operators.polynomials import Polynomial
from ..operators.scope import Scope
from ..spaces.space import Space
from .long_range import Product, gathered

_MOST_WORDS = 256


@dataclass(frozen=True)
class _Elsewhere:
    """A sum over a second point. A total has no kernel."""

    operator: Polynomial
    kernel: Scalar | None
    conjugated: bool = False

    def adjoint(self) -> "_Elsewhere":
        return _Elsewhere(self.operator.adjoint(), self.kernel, self.kernel is not None and not self.conjugated)


@dataclass(frozen=True)
class _Word:
    """Factors in their written order."""

    factors: tuple[Polynomial | _Elsewhere, ...]
    dimension: Dimension | None = PURE  # None for a bare zero
    weight: Scalar = ONE

    def __mul__(self, other: "_Word") -> "_Word":
        dimension = self.dimension and other.dimension and self.dimension * other.dimension
        return _Word(self.factors + other.factors, dimension, self.weight * other.weight)

    def adjoint(self) -> "_Word":
        return _Word(tuple(f.adjoint() for f in self.factors[::-1]), self.dimension, conjugate(self.weight))


class Totals:
    def __init__(self, scope: Scope, dimensions: Dimensions | None, space: Space, volume: Scalar) -> None:
        self.scope, self.dimensions, self.space, self.volume = scope, dimensions, space, volume
        self._extent = dimensions.volume if dimensions else PURE
        self._found: dict[str, bool] = {}

    def appear(self, source: object) -> bool:
        """Whether a source, or a definition that it uses, has a sum over points. Discrete modes have one point."""
        return bool(self.space.axes) and isinstance(source, str) and self._within(self.scope.tree(source))

    def _within(self, node: Node) -> bool:
        if node.kind == "name" and (name := str(node.value)) in self.scope.definitions:
            if name not in self._found:
                self._found[name] = False  # the scope reports a circle
                with blame(f"define.{name}"):
                    self._found[name] = self.appear(self.scope.definitions[name])
            return self._found[name]
        return (node.kind == "call" and node.value in ("total", "convolve")) or any(map(self._within, node.children))

    def read(self, source: str, key: str, wanted: Dimension | None) -> tuple[Polynomial, list[Product], Dimension]:
        """Both parts are weighted to be summed over the points. Also gives the dimension of that sum."""
        local, products = [], []
        for word in self.words(self.scope.tree(source), key):
            own = [f for f in word.factors if isinstance(f, Polynomial) or f.kernel is not None]
            dimension = word.dimension and word.dimension * (self._extent if own or not word.factors else PURE)
            if self.dimensions and dimension and word.factors and dimension != (wanted := wanted or dimension):
                raise InputError(
                    f"once summed over the space, one of its terms is in {unit_text(dimension)}, but must be in "
                    f"{unit_text(wanted or PURE)}. A frequency needs a factor hbar. total(X) is X times a volume, and "
                    "is not summed again."
                )
            factors = list(word.factors)
            if factors and not own:  # the first total takes the place of the sum over the points
                factors[0] = factors[0].operator.scaled(self.volume**-1)  # type: ignore[union-attr]
            places = [j for j, factor in enumerate(factors) if isinstance(factor, _Elsewhere)]
            if len(places) > 1:
                raise InputError("a term joins more than two points. Use one convolve, or at most total(X)*total(Y).")
            if places:
                products.append(self._product(factors, places[0], word.weight))
            else:
                local.append(self._times(factors).scaled(word.weight * self.volume))
        return Polynomial.sum(local), gathered(products), wanted or PURE

    def _times(self, factors: list[Any]) -> Polynomial:
        return reduce(lambda a, b: a.times(b, self.space.commutator), factors, Polynomial.constant(ONE))

    def _product(self, factors: list[Any], place: int, weight: Scalar) -> Product:
        before, other, after = factors[:place], factors[place], factors[place + 1 :]
        left = self._times(before + after).scaled(self.volume)
        if () in left.terms or () in other.operator.terms or not left or not other.operator:
            raise InputError(
                "each of the two points that a term joins needs operators in all of its parts, as in "
                "dag(a)*convolve(V, n(a))*a. Multiply out any constant, and put operators in normal order."
            )
        if not (left.names | other.operator.names).isdisjoint(WAVENUMBERS):
            raise InputError("in a term that joins two points, only the V of convolve(V, X) may hold wavenumbers.")
        if self.space.cutoff is not None:
            raise InputError("a term that joins two points cannot have a system.cutoff. Remove that.")
        kernel = conjugate(weight) if other.conjugated else weight
        kernel = kernel if other.kernel is None else kernel * other.kernel / self.volume
        together = self._times([*before, other.operator, *after]).scaled(self.volume)
        return Product(left, kernel, other.operator, together, other.kernel is None, other.conjugated)

    def words(self, node: Node, key: str, depth: int = 0) -> list[_Word]:
        if depth > limits.NESTING:
            raise InputError("its definitions are circular, or nested too deep. Give one of them a value.")
        found = list(self._words(node, key, depth + 1))
        if len(found) > _MOST_WORDS:
            raise InputError(f"multiplied out, it has more than {_MOST_WORDS} terms. Gather them inside total.")
        return found

    def _words(self, node: Node, key: str, depth: int) -> Iterator[_Word]:
        def words(child: Node) -> list[_Word]:
            return self.words(child, key, depth)

        def times(left: list[_Word], right: list[_Word]) -> list[_Word]:
            return [a * b for a in left[: _MOST_WORDS + 1] for b in right]

        if not self._within(node):
            yield self._local(node, key)
        elif node.kind == "name":
            yield from words(self.scope.tree(self.scope.definitions[str(node.value)]))
        elif node.kind == "sum":
            found: list[_Word] = []
            for sign, child in zip(str(node.value), node.children, strict=True):
                part = [word.adjoint() for word in found] if child.kind == "conjugate" else words(child)
                found += [word if sign == "+" else replace(word, weight=-word.weight) for word in part]
            yield from found
        elif node.kind == "product":
            signs = zip(str(node.value), node.children, strict=True)
            yield from reduce(times, (words(c) if sign == "*" else [self._inverse(c, key)] for sign, c in signs))
        elif node.kind == "power" and node.children[1].kind == "number" and node.children[1].value in (1, 2):
            yield from reduce(times, [words(node.children[0])] * round(complex(node.children[1].value).real))
        elif node.kind == "call" and node.value in ("dag", "n") and len(node.children) == 1:
            adjoints = [word.adjoint() for word in words(node.children[0])]
            yield from adjoints if node.value == "dag" else times(adjoints, words(node.children[0]))
        elif node.kind == "call" and node.value in ("total", "convolve"):
            yield self._elsewhere(node, key)
        else:
            raise InputError(f"'{node.text}': a total or a convolution can only be added, multiplied or squared.")

    def _local(self, node: Node, key: str) -> _Word:
        polynomial = self.scope.polynomial(node, key)
        dimension = self.dimensions.of(node, key) if self.dimensions else PURE
        if polynomial.degree or not polynomial.names.isdisjoint(POSITIONS + WAVENUMBERS):
            return _Word((polynomial,), dimension)
        return _Word((), dimension, polynomial.coefficient(()))

    def _inverse(self, node: Node, key: str) -> _Word:
        if self._within(node):
            raise InputError(f"it divides by '{node.text}', an operator. Use a number, such as N, instead.")
        scalar, word = self.scope.scalar(node, key) ** -1, self._local(node, key)
        dimension = (word.dimension or PURE) ** -1
        return _Word((Polynomial.constant(scalar),), dimension) if word.factors else _Word((), dimension, scalar)

    def _elsewhere(self, node: Node, key: str) -> _Word:
        if len(node.children) != 1 + (node.value == "convolve") or any(map(self._within, node.children)):
            raise InputError(f"'{node.text}': write total(X) or convolve(V, X), with no sum over points inside.")
        operator = self.scope.polynomial(node.children[-1], key).scaled(self.volume)
        dimension = self._local(node.children[-1], key).dimension
        dimension = dimension and dimension * self._extent
        if node.value == "total":
            return _Word((_Elsewhere(operator, None),), dimension)
        if not self.space.periodic:
            raise InputError("convolve needs waves that run. Make the lattice periodic.")
        kernel = self.scope.scalar(node.children[0], key, WAVENUMBERS)
        if not kernel.names.isdisjoint(POSITIONS):
            raise InputError(f"'{node.text}': V is the Fourier transform of the interaction. Write it in kx, ky, kz.")
        own = self._local(node.children[0], key).dimension
        return _Word((_Elsewhere(operator, kernel),), own and dimension and own * dimension / self._extent)

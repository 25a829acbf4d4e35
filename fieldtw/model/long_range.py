"""Terms that join two points, Σ X(x) K(x − y) Y(y), and their Weyl symbols as functions of a field.

At two different points the operators commute, so the symbol is the product of those of X and Y. At one point it is
that of the operators in their written order.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial, reduce
from operator import add, mul
from typing import Any

import numpy as np

from ..expressions.calculus import derivative, evaluate
from ..expressions.scalars import ONE, ZERO, Scalar
from ..operators.polynomials import Monomial, Polynomial, is_density, lowered
from ..operators.symbols import monomial_values
from ..spaces.space import Space

_Values = dict[Monomial, np.ndarray]
Change = Callable[[Scalar], Scalar]


def changed(polynomial: Polynomial, change: Change) -> Polynomial:
    """The very same one if no coefficient changes."""
    terms = {monomial: change(coefficient) for monomial, coefficient in polynomial.terms.items()}
    return polynomial if terms == polynomial.terms else Polynomial(terms.items())


@dataclass(frozen=True)
class Product:
    """K has the Fourier transform `kernel`; or, `everywhere`, it is that value at any distance."""

    left: Polynomial
    kernel: Scalar
    right: Polynomial
    together: Polynomial  # what the two make at one point
    everywhere: bool
    conjugated: bool = False  # whether K is the conjugate of that

    def derivatives(self, name: str) -> Iterator["Product"]:
        if (slope := derivative(self.kernel, name)) != ZERO:
            yield replace(self, kernel=slope)
        together = self.together.derivative(name)
        for side in ("left", "right"):
            if changed := getattr(self, side).derivative(name):
                yield replace(self, **{side: changed}, together=together)
                together = Polynomial()

    def changed(self, change: Change) -> "Product":
        left, right, together = (changed(part, change) for part in (self.left, self.right, self.together))
        return replace(self, left=left, kernel=change(self.kernel), right=right, together=together)

    @property
    def monomials(self) -> list[Monomial]:
        """Its products of operators, as if at one point."""
        left, right = (Polynomial((m, ONE) for m in side.terms) for side in (self.left, self.right))
        return list(left.times(right, 0.0).terms)

    def strength(self, size: Callable[[Scalar], Any]) -> Any:
        """A bound on the product of the kernel and a coefficient of each side, from the `size` of a scalar."""
        left, right = (np.max([size(c) for c in side.terms.values()], axis=0) for side in (self.left, self.right))
        return size(self.kernel) * left * right

    def transform(self, space: Space, variables: Mapping[str, Any]) -> np.ndarray:
        """Of K, over the waves, with the rows first if it fluctuates."""
        values = transform(self.kernel, space, variables) * np.ones(space.shape)
        if self.everywhere:
            values = values * (np.arange(space.points) == 0).reshape(space.shape) * space.points
        return _mirrored(space, values).conj() if self.conjugated else values

    def value(self, space: Space, variables: Mapping[str, Any], fields: np.ndarray) -> np.ndarray:
        """Of the normal-ordered operator, for each row. It is complex."""
        left, right, contact = (
            sum((evaluate(c, variables) * monomial_values(fields, m) for m, c in part.terms.items()), 0 * fields[:, 0])
            for part in (self.left, self.right, self._contact(lambda polynomial: polynomial))
        )
        waves = self.transform(space, variables)
        found = left * space.from_waves(waves * space.to_waves(right)) + waves.mean() * contact
        return found.reshape(len(fields), -1).sum(axis=1)

    def _contact(self, symbol: Callable[[Polynomial], Polynomial]) -> Polynomial:
        apart = symbol(self.left).times(symbol(self.right), 0.0)
        return Polynomial.sum([symbol(self.together), apart.scaled(-1)])

    @cached_property
    def pieces(self) -> list[tuple[Polynomial, Polynomial | None, bool]]:
        """The real part of the symbol: real X and Y, or one real function of a point, and whether they take Im K."""
        (a, b), (c, d) = _real_parts(self.left.weyl()), _real_parts(self.right.weyl())
        real, imaginary = _real_parts(self._contact(Polynomial.weyl))
        found = [(a, c, False), (b.scaled(-1), d, False), (a.scaled(-1), d, True), (b.scaled(-1), c, True)]
        contacts = [(real, None, False), (imaginary.scaled(-1), None, True)]
        return [piece for piece in found if piece[0] and piece[1]] + [piece for piece in contacts if piece[0]]

    @property
    def is_phase(self) -> bool:
        """Whether it depends on the densities alone."""
        return all(is_density(m) for part in (self.left, self.right, self.together) for m in part.terms)


def gathered(products: Sequence[Product]) -> list[Product]:
    """Those that differ in one side only become one, since each distinct side costs its own transforms."""
    for side, other in (("left", "right"), ("right", "left")):
        alike: dict[Any, list[Product]] = defaultdict(list)
        for each in products:
            alike[each.kernel, getattr(each, other), each.everywhere, each.conjugated].append(each)
        products = []
        for group in alike.values():
            sums = {part: Polynomial.sum(getattr(each, part) for each in group) for part in (side, "together")}
            products += [replace(group[0], **sums)] if sums[side] else group  # type: ignore[arg-type]
    return list(products)


def _real_parts(symbol: Polynomial) -> tuple[Polynomial, Polynomial]:
    mirror = symbol.adjoint()
    return Polynomial.sum([symbol, mirror]).scaled(0.5), Polynomial.sum([symbol, mirror.scaled(-1)]).scaled(-0.5j)


def transform(kernel: Scalar, space: Space, variables: Mapping[str, Any]) -> np.ndarray:
    """The kernel's values at the waves of a density, which run and are never twisted."""
    return evaluate(kernel, {**variables, **_plain(space).wavenumbers})


@lru_cache(maxsize=8)
def _plain(space: Space) -> Space:
    return Space(space.axes, space.shape, space.starts, space.spacings)


def _mirrored(space: Space, waves: np.ndarray, count: int | None = None) -> np.ndarray:
    """At −k, for the first `count` waves of the last axis."""
    for axis in range(-1, -1 - len(space.shape), -1):
        waves = waves.take(-np.arange(space.shape[axis])[: count if axis == -1 else None], axis)
    return waves


def real_parts_of(space: Space, waves: np.ndarray, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """From the transform of K, those of Re K and Im K."""
    own, mirror = waves[..., :count], _mirrored(space, waves, count).conj()
    return (own + mirror) * 0.5, (own - mirror) * -0.5j


@dataclass(frozen=True)
class Jet:
    """A value, and perhaps its changes along some tangents, which have one more axis in front."""

    value: Any
    change: Any = None

    def __add__(self, other: "Jet") -> "Jet":
        changes = [jet.change for jet in (self, other) if jet.change is not None]
        return Jet(self.value + other.value, reduce(add, changes) if changes else None)

    def __mul__(self, other: "Jet") -> "Jet":
        changes = [a.change * b.value for a, b in ((self, other), (other, self)) if a.change is not None]
        return Jet(self.value * other.value, reduce(add, changes) if changes else None)

    def through(self, linear: Callable[[Any], Any]) -> "Jet":
        return Jet(linear(self.value), None if self.change is None else linear(self.change))


class _Kernel:
    """A real K."""

    def __init__(self, space: Space, waves: np.ndarray, everywhere: bool) -> None:
        self.shape, self.axes, self.everywhere = space.shape, tuple(range(-len(space.shape), 0)), everywhere
        self.at_zero = waves.mean(self.axes, keepdims=True).real
        half = waves[..., : space.shape[-1] // 2 + 1]
        self.factors = {"forward": half, "back": half.conj(), "both": 2 * half.real}

    def apply(self, way: str, values: np.ndarray) -> np.ndarray:
        if self.everywhere:
            return (1 + (way == "both")) * self.at_zero * values.sum(self.axes, keepdims=True)
        from scipy import fft

        waves = fft.rfftn(values, axes=self.axes) * self.factors[way]
        return fft.irfftn(waves, self.shape, self.axes, overwrite_x=True)


class _Powers:
    """The monomials of some fields, each found once."""

    def __init__(self, space: Space, fields: Jet) -> None:
        self.fields, self.points = fields, (slice(None),) * len(space.shape)
        self.known: dict[Monomial, Jet] = {(): Jet(1.0)}

    def of(self, monomial: Monomial) -> Jet:
        if monomial not in self.known:
            c, m, n = monomial[0]
            first = ((c, min(m, 1), min(n, 1)),)
            if first != monomial:
                found = self.of(first) * self.of(lowered(monomial, *first[0]))
            else:
                found = self.fields.through(lambda values: values[..., c, *self.points])
                if m and n:
                    change = None if found.change is None else 2 * np.real(found.value.conj() * found.change)
                    found = Jet(found.value.real**2 + found.value.imag**2, change)
                elif m:
                    found = found.through(np.conj)
            self.known[monomial] = found
        return self.known[monomial]

    def sum(self, terms: _Values) -> Jet:
        return reduce(add, (self.of(m) * Jet(c) for m, c in terms.items())).through(np.real)


class Functional:
    """The Weyl symbol of some products, at one time. Fields have the shape (rows, components, *space)."""

    def __init__(self, products: Sequence[Product], space: Space, variables: Mapping[str, Any]) -> None:
        self.space, self.pieces = space, list[tuple[_Values, _Values | None, _Kernel]]()

        @cache
        def values(symbol: Polynomial) -> _Values:
            return {m: evaluate(c, variables) for m, c in symbol.terms.items()}

        for product in products:
            waves = product.transform(space, variables)
            parts = real_parts_of(space, waves)
            for left, right, imaginary in product.pieces:
                if np.abs(parts[imaginary]).max() > 1e-14 * np.abs(waves).max():
                    kernel = _Kernel(space, parts[imaginary], product.everywhere)
                    self.pieces.append((values(left), None if right is None else values(right), kernel))

    def _partners(self, powers: _Powers) -> Iterator[tuple[_Values, Jet, float]]:
        """Each function of a point, what multiplies it there, and the part of the energy that this stands for."""
        for left, right, kernel in self.pieces:
            if right is None:
                yield left, Jet(kernel.at_zero), 1.0
            elif right is left:
                yield left, powers.sum(left).through(partial(kernel.apply, "both")), 0.5
            else:
                yield left, powers.sum(right).through(partial(kernel.apply, "forward")), 0.5
                yield right, powers.sum(left).through(partial(kernel.apply, "back")), 0.5

    def density(self, fields: np.ndarray) -> np.ndarray:
        """The energy, shared equally between each two points: (rows, *space)."""
        powers, found = _Powers(self.space, Jet(fields)), np.zeros(fields[:, 0].shape)
        for terms, partner, part in self._partners(powers):
            found += part * powers.sum(terms).value * partner.value
        return found

    def total(self, fields: np.ndarray) -> np.ndarray:
        return self.density(fields).reshape(len(fields), -1).sum(axis=1)

    def gradient(self, fields: Jet, by_density: bool = False) -> Jet:
        """∂/∂conj(α); or for a function of the densities alone, ∂/∂|α|²."""
        powers, kind = _Powers(self.space, fields), float if by_density else complex
        found = Jet(np.zeros(fields.value.shape, kind))
        if fields.change is not None:
            found = Jet(found.value, np.zeros(np.broadcast_shapes(fields.change.shape, fields.value.shape), kind))
        for terms, partner, _ in self._partners(powers):
            for monomial, coefficient in terms.items():
                for c, m, _ in (factor for factor in monomial if factor[1]):
                    rest = lowered(monomial, c, 1, int(by_density))
                    factor = Jet(m * (coefficient.real if by_density else coefficient))
                    part = reduce(mul, [factor, *[powers.of(rest)] * bool(rest), partner])
                    found.value[:, c] += part.value
                    if part.change is not None:
                        found.change[:, :, c] += part.change
        return found

"""Terms that join two points, Σ X(x) K(x − y) Y(y), and their Weyl symbols as functions of a field.

At two different points the operators commute, so the symbol is the product of those of X and Y. At one point it is
that of the operators in their written order.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..expressions.calculus import derivative, evaluate
from ..expressions.scalars import ONE, ZERO, Scalar
from ..operators.polynomials import Monomial, Polynomial, is_density
from ..operators.symbols import Symbol, monomial_values
from ..spaces.space import Space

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


class _Kernel:
    """A real K."""

    def __init__(self, space: Space, waves: np.ndarray, everywhere: bool) -> None:
        self.shape, self.axes, self.everywhere = space.shape, tuple(range(-len(space.shape), 0)), everywhere
        self.at_zero, self.half = waves.mean(self.axes, keepdims=True).real, waves[..., : space.shape[-1] // 2 + 1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.everywhere:
            return self.at_zero * values.sum(self.axes, keepdims=True)
        from scipy import fft

        return fft.irfftn(fft.rfftn(values, axes=self.axes) * self.half, self.shape, self.axes, overwrite_x=True)


class Functional:
    """The Weyl symbol of some products, at one time. Fields have the shape (rows, components, *space).

    It is ½ Σ X K Y over its `links` (X, K, Y), which come in mirrored pairs, and Σ K(0) X over its `contacts`.
    """

    def __init__(self, products: Sequence[Product], space: Space, variables: Mapping[str, Any]) -> None:
        self.links, self.contacts = list[tuple[Symbol, _Kernel, Symbol]](), list[tuple[Symbol, np.ndarray]]()
        symbol = cache(partial(Symbol, variables=variables))
        for product in products:
            waves = product.transform(space, variables)
            parts, kernel = real_parts_of(space, waves), partial(_Kernel, space, everywhere=product.everywhere)
            for left, right, imaginary in product.pieces:
                if np.abs(own := parts[imaginary]).max() <= 1e-14 * np.abs(waves).max():
                    continue
                if right is None:
                    self.contacts.append((symbol(left), kernel(own).at_zero))
                elif right == left:
                    self.links.append((symbol(left), kernel(2 * own.real), symbol(left)))
                else:
                    self.links.append((symbol(left), kernel(own), symbol(right)))
                    self.links.append((symbol(right), kernel(own.conj()), symbol(left)))

    def partners(self, fields: np.ndarray) -> Iterator[tuple[Symbol, np.ndarray, float]]:
        """Each function of a point, what multiplies it there, and the part of the energy that this stands for."""
        yield from ((side, kernel(other.density(fields)), 0.5) for side, kernel, other in self.links)
        yield from ((side, np.broadcast_to(at_zero, fields[:, 0].shape), 1.0) for side, at_zero in self.contacts)

    def density(self, fields: np.ndarray) -> np.ndarray:
        """The energy, shared equally between each two points: (rows, *space)."""
        parts = (part * partner * side.density(fields) for side, partner, part in self.partners(fields))
        return sum(parts, np.zeros(fields[:, 0].shape))

    def total(self, fields: np.ndarray) -> np.ndarray:
        return self.density(fields).reshape(len(fields), -1).sum(axis=1)

    def gradient(self, fields: np.ndarray) -> np.ndarray:
        """∂/∂conj(α)."""
        parts = (partner[:, None] * side.gradient(fields) for side, partner, _ in self.partners(fields))
        return sum(parts, np.zeros(fields.shape, complex))

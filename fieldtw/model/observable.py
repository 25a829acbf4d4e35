"""An observable: a polynomial that is summed over the points, and perhaps products of two points."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..expressions.scalars import Scalar
from ..operators.polynomials import VACUUM, Polynomial
from ..spaces.space import Space
from .bases import SplitSymbol
from .long_range import Change, Functional, Product, changed
from .terms import LongRange, Term, diagonal_terms


class Observable(Polynomial):
    """Its `terms` act at one point, and the others are `joined`. Its degree and its names count both."""

    def __init__(self, local: Polynomial, products: Iterable[Product] = ()) -> None:
        self.terms, self.local, self.joined = local.terms, local, LongRange.of(products, "observe")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observable) and (self.local, self.joined) == (other.local, other.joined)

    def __hash__(self) -> int:
        return hash((self.local, self.joined))

    @property
    def degree(self) -> int:
        return max(self.local.degree, self.joined.polynomial.degree)

    @property
    def names(self) -> frozenset[str]:
        return self.local.names | self.joined.polynomial.names

    @property
    def coefficients(self) -> list[Scalar]:
        return [*self.terms.values(), *self.joined.polynomial.terms.values()]

    @property
    def parts(self) -> list[Term]:
        """A term for each basis."""
        return [*diagonal_terms(self.local), *[self.joined] * bool(self.joined.products)]

    def changed(self, change: Change) -> "Observable":
        return Observable(changed(self.local, change), self.joined.changed(change).products)


class ObservableSymbol(SplitSymbol):
    """Its wavenumbers are those of `waves`; the kernel between two points has those of `space`."""

    def __init__(
        self, observable: Observable, space: Space, waves: Space, variables: Mapping[str, Any], wigner: bool
    ) -> None:
        super().__init__(observable.local, waves, variables, wigner)
        self.joined = Functional(observable.joined.products, space, {**variables, **({} if wigner else {VACUUM: 0.0})})

    def total(self, field: np.ndarray) -> np.ndarray:
        found = super().total(field)
        return found + self.joined.total(field) if self.joined.links or self.joined.contacts else found

    def gradient(self, field: np.ndarray) -> np.ndarray:
        found = super().gradient(field)
        return found + self.joined.gradient(field) if self.joined.links or self.joined.contacts else found

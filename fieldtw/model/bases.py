"""Terms ψ† f(x, k) ψ, parted by the basis in which each is diagonal.

A basis is named by the axes along which it has waves; it has points along the others.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..expressions.scalars import POSITIONS, WAVENUMBERS, Scalar, factors, product, terms
from ..operators.polynomials import VACUUM, Monomial, Polynomial, atoms_added, degree
from ..operators.symbols import Symbol
from ..spaces.space import Space

Axes = tuple[str, ...]


def _in_waves(scalar: Scalar) -> Axes:
    return tuple(axis for axis in POSITIONS if "k" + axis in scalar.names)


def summands(scalar: Scalar) -> list[Scalar]:
    """Multiplied out to part positions from wavenumbers, at least until none holds both for one axis."""
    if not _in_waves(scalar) or scalar.names.isdisjoint(POSITIONS):
        return [scalar]
    if scalar.op == "sum":
        return [part * weight for term, weight in terms(scalar) for part in summands(term)]
    clash = [axis for axis in _in_waves(scalar) if axis in scalar.names]
    for base, power in factors(scalar):
        mixed = _in_waves(base) and not base.names.isdisjoint(POSITIONS)
        clashing = clash and not base.names.isdisjoint([clash[0], "k" + clash[0]])
        if (mixed or clashing) and base.op == "sum" and power == round(power) and 0 < power <= limits.DEGREE:
            rest = product([other ** (p - (other == base)) for other, p in factors(scalar)])
            return [part for term, weight in terms(base) for part in summands(rest * term * weight)]
    if not clash:
        return [scalar]
    raise InputError(
        f"a product holds both {clash[0]} and k{clash[0]}, which do not commute. Give each product the position "
        "or the wavenumber of an axis, as in (x*ky - y*kx)*n(a) or (kx^2 + x^2)*n(a)."
    )


def by_basis(polynomial: Polynomial) -> dict[Axes, Polynomial]:
    """Parts that add up to the polynomial. Each is summed over the modes of its own basis."""
    if polynomial.names.isdisjoint(WAVENUMBERS):
        return {(): polynomial}
    found: dict[Axes, list[tuple[Monomial, Scalar]]] = defaultdict(list)
    for monomial, coefficient in polynomial.terms.items():
        if _in_waves(coefficient) and (degree(monomial) != 2 or atoms_added(monomial)):
            raise InputError(
                "a wavenumber may only multiply one creation operator and then one annihilation operator, as in "
                "kx*n(a) or kx*(dag(a)*b + h.c.). Take it out of the other terms."
            )
        for part in summands(coefficient):
            found[_in_waves(part)].append((monomial, part))
    return {along: Polynomial(found[along]) for along in sorted(found)}


def commutator(space: Space, along: Axes) -> Any:
    """[a, a†] in each mode of a basis, which a cutoff lowers."""
    if space.kept is None or not along:
        return space.commutator
    return space.kept.mean(tuple(j for j, axis in enumerate(space.axes) if axis not in along), keepdims=True)


class SplitSymbol:
    """The Weyl symbol of a polynomial that may hold wavenumbers. Without `wigner`, its mean-field value."""

    def __init__(self, polynomial: Polynomial, space: Space, variables: Mapping[str, Any], wigner: bool) -> None:
        self.space = space
        self.parts = {
            along: Symbol(part.weyl(), {**variables, VACUUM: commutator(space, along) / 2 if wigner else 0.0})
            for along, part in by_basis(polynomial).items()
        }

    def _turned(self, field: np.ndarray, along: Axes, inverse: bool = False) -> np.ndarray:
        return self.space.to_waves(field.astype(complex, copy=False), inverse, along) if along else field

    def total(self, field: np.ndarray) -> np.ndarray:
        """The real value summed over space: (rows,)."""
        first, *others = (part.total(self._turned(field, along)) for along, part in self.parts.items())
        return sum(others, first)

    def gradient(self, field: np.ndarray) -> np.ndarray:
        """∂/∂conj(α), in the shape of `field`."""
        first, *others = (
            self._turned(part.gradient(self._turned(field, along)), along, True) for along, part in self.parts.items()
        )
        return sum(others, first)

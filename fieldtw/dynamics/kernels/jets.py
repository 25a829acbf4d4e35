"""Polynomials in the field at one vector of points, carried together with their linear change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...operators.polynomials import Monomial, adjoint, lowered
from .simd import Code, Complex, Real


@dataclass(frozen=True)
class Jet:
    """A value and its tangent. A tangent that is known to be zero generates no code."""

    value: Complex
    tangent: Complex

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.value + other.value, self.tangent + other.tangent)

    def __mul__(self, other: "Jet | Real | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.tangent * other)
        return Jet(self.value * other.value, self.tangent * other.value + self.value * other.tangent)

    def conj(self) -> "Jet":
        return Jet(self.value.conj(), self.tangent.conj())

    def over_i(self) -> "Jet":
        return Jet(self.value.over_i(), self.tangent.over_i())


class Powers:
    """The monomials of one field, each computed once."""

    def __init__(self, code: Code, field: Sequence[Jet]) -> None:
        self.zero = Jet(code.zero, code.zero)
        self.field = field
        self.known: dict[Monomial, Jet] = {}

    def __getitem__(self, monomial: Monomial) -> Jet:
        if monomial not in self.known:
            self.known[monomial] = self._compute(monomial)
        return self.known[monomial]

    def _compute(self, monomial: Monomial) -> Jet:
        if len(monomial) > 1:
            return self[monomial[:-1]] * self[monomial[-1:]]
        [(c, m, n)] = monomial
        amplitude = self.field[c]
        if m > n:
            return self[adjoint(monomial)].conj()
        if (m, n) == (0, 1):
            return amplitude
        if (m, n) == (1, 1):
            mirror = amplitude.value.conj()
            return Jet((mirror * amplitude.value).real(), (mirror * amplitude.tangent).real() * 2)
        if m:
            return self[lowered(monomial, c, 1, 1)] * self[((c, 1, 1),)]
        return self[lowered(monomial, c, 0, 1)] * amplitude

    def term(self, coefficient: Jet, monomial: Monomial, factor: int = 1) -> Jet:
        scaled = coefficient if factor == 1 else coefficient * factor
        return scaled * self[monomial] if monomial else scaled

    def frequencies(self, terms: Mapping[Monomial, Jet]) -> list[Jet]:
        """∂H/∂|α|² for each component, where H depends on the densities alone."""
        found = [self.zero] * len(self.field)
        for monomial, coefficient in terms.items():
            for c, m, _ in monomial:
                found[c] += self.term(coefficient, lowered(monomial, c, 1, 1), m)
        return found

    def gradient(self, terms: Mapping[Monomial, Jet]) -> list[Jet]:
        """∂H/∂conj(α) for each component, where H is the terms and their conjugates."""
        found = [self.zero] * len(self.field)
        for monomial, coefficient in terms.items():
            sides = {adjoint(monomial): coefficient.conj(), monomial: coefficient}
            for side, weight in sides.items():
                for c, m, _ in side:
                    if m:
                        found[c] += self.term(weight, lowered(side, c, 1, 0), m)
        return found

    def energy(self, monomial: Monomial, coefficient: Complex) -> Real:
        """One term, with its conjugate if it has one."""
        value = (coefficient * self[monomial].value).re
        return value if monomial == adjoint(monomial) else value * 2

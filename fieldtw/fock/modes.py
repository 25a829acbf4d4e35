"""Operators written out in independent modes, numbered by component and then by point or kept wave.

A `Monomial` here lists modes where the algebra's lists components.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import comb, factorial, prod
from typing import Any

import numpy as np

from ..errors import InputError
from ..expressions.calculus import conjugate, evaluate
from ..expressions.probes import depends_on_time, history
from ..expressions.scalars import TIMES, Scalar
from ..model.long_range import Product
from ..model.problem import Problem
from ..model.terms import Term
from ..operators.polynomials import Monomial, Polynomial
from . import budget
from .timing import at_each_point

_ROUNDING = 1e-14
_PER_PRODUCT = 1e5  # the work of writing out one product of mode operators, and later its matrix


@dataclass(frozen=True)
class Operator:
    """Σ coefficient × monomial. Terms that are zero at all times are left out."""

    monomials: tuple[Monomial, ...]
    sizes: np.ndarray  # the mean modulus of each coefficient over time
    fixed: np.ndarray  # the part of each coefficient that is constant
    moving: tuple["_Expansion", ...] = ()

    @classmethod
    def constant(cls, terms: Mapping[Monomial, complex]) -> "Operator":
        kept = {monomial: value for monomial, value in terms.items() if value}
        values = np.array(list(kept.values()), complex)
        return cls(tuple(kept), np.abs(values), values)

    def coefficients(self, clock: Mapping[str, Any]) -> np.ndarray:
        found = self.fixed.copy()
        for part in self.moving:
            found[part.terms] += _combine(part.weights, part.values(clock))
        return found


@dataclass(frozen=True)
class _Expansion:
    """The share of one expression in some coefficients: `weights` times its values over the space."""

    scalar: Scalar
    problem: Problem
    terms: np.ndarray
    weights: np.ndarray  # (terms, points)

    def values(self, clock: Mapping[str, Any]) -> np.ndarray:
        values = evaluate(self.scalar, {**self.problem.variables(), **clock})
        return np.broadcast_to(values, self.problem.space.shape).ravel()

    def sizes(self, start: float, times: np.ndarray, shares: np.ndarray) -> np.ndarray:
        local = at_each_point(self.scalar, self.problem)
        curves = {s: history(s, self.problem.variables(), start, times)[:, 0] for s in set(local)}
        values = np.array([curves[scalar] for scalar in local])
        found, batch = np.zeros(len(self.terms)), 1 + 10**6 // len(self.terms)
        for first in range(0, len(times), batch):
            span = slice(first, first + batch)
            found += np.abs(_combine(self.weights, values[:, span])) @ shares[span]
        return found


def _combine(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """weights @ values, with exact zeros where the sum cancels."""
    found, noise = weights @ values, _ROUNDING * (np.abs(weights) @ np.abs(values))
    return found.real * (np.abs(found.real) > noise) + 1j * found.imag * (np.abs(found.imag) > noise)


class Modes:
    """The points of each component; or, with a cutoff, its kept waves."""

    def __init__(self, problem: Problem, allowance: budget.Allowance) -> None:
        self.problem, self.allowance, space = problem, allowance, problem.space
        self.each = space.modes
        self.count = len(problem.components) * self.each
        self.in_waves = space.modes < space.points
        identity = np.eye(space.points, dtype=complex)
        # The amplitude at each point, and in each wave, is one of these (points, modes) times the modes'.
        self.points = identity
        self.waves = space.to_waves(identity.reshape(-1, *space.shape)).reshape(identity.shape).T
        if self.in_waves:
            assert space.kept is not None
            kept = space.kept.ravel()
            self.points, self.waves = self.waves.conj().T[:, kept], identity[:, kept]

    def amplitudes(self, fields: np.ndarray) -> np.ndarray:
        """Flattened fields (rows, components × points) as (rows, modes)."""
        found = _combine(self.points.conj().T, fields.reshape(-1, len(self.points)).T)
        return found.T.reshape(len(fields), self.count)

    def operator(self, sums: Sequence[Term], start: float, times: np.ndarray, shares: np.ndarray) -> Operator:
        """The sum of some terms, as met at `times` after `start`, with those `shares`."""
        index: dict[Monomial, int] = {}
        parts = []
        for scalar, expanded in (part for term in sums for part in self._expansions(term)):
            terms = np.array([index.setdefault(term, len(index)) for term in expanded])
            parts.append(_Expansion(scalar, self.problem, terms, np.array(list(expanded.values()))))
        fixed, sizes = np.zeros(len(index), complex), np.zeros(len(index))
        for part in parts:
            if depends_on_time(part.scalar):
                sizes[part.terms] += part.sizes(start, times, shares)
            else:
                fixed[part.terms] += _combine(part.weights, part.values({}))
        varies = sizes > 0
        sizes += np.abs(fixed)
        kept, place = sizes > 0, np.cumsum(sizes > 0) - 1
        moving = tuple(
            _Expansion(part.scalar, self.problem, place[part.terms[used]], part.weights[used])
            for part in parts
            if depends_on_time(part.scalar) and (used := varies[part.terms]).any()
        )
        return Operator(tuple(m for m, j in index.items() if kept[j]), sizes[kept], fixed[kept], moving)

    def _expansions(self, term: Term) -> Iterator[tuple[Scalar, dict[Monomial, np.ndarray]]]:
        for each in term.products:
            yield conjugate(each.kernel) if each.conjugated else each.kernel, self._joined(each, term.key)
        if term.polynomial and not term.products:
            transform = self._transform(term)
            yield from ((c, self._expand(m, transform)) for m, c in term.polynomial.terms.items())

    def _joined(self, joined: Product, key: str) -> dict[Monomial, np.ndarray]:
        """The weight of each product of mode operators, at each wave of the kernel."""
        space, found = self.problem.space, dict[Monomial, np.ndarray]()
        if not joined.together.names.isdisjoint(TIMES):
            raise InputError("the exact solver needs the time outside of total and convolve, or in V. Move it.", key)
        self.allowance.spend(_PER_PRODUCT * self.each**2 * len(joined.left.terms) * len(joined.right.terms))

        def at(polynomial: Polynomial, point: int) -> list[tuple[Monomial, complex]]:
            values = (np.broadcast_to(evaluate(c, space.variables), space.shape) for c in polynomial.terms.values())
            monomials = (tuple((c * self.each + point, m, n) for c, m, n in each) for each in polynomial.terms)
            return [(monomial, own.flat[point]) for monomial, own in zip(monomials, values, strict=True)]

        for x, y in product(range(self.each), repeat=2):
            waves = (
                np.full(self.each, 1 / self.each) if joined.everywhere else self.waves[:, x].conj() * self.waves[:, y]
            )
            apart = [(tuple(sorted(m + n)), a * b) for m, a in at(joined.left, x) for n, b in at(joined.right, y)]
            for monomial, weight in at(joined.together, x) if x == y else apart:
                found[monomial] = found.get(monomial, 0) + weight * (waves.conj() if joined.conjugated else waves)
        return found

    def _transform(self, term: Term) -> np.ndarray:
        if term.basis != "mixed":
            return {"position": self.points, "momentum": self.waves}[term.basis]
        space = self.problem.space
        return term.amplitudes(space, self.points.T.reshape(-1, *space.shape)).reshape(self.each, -1).T

    def _expand(self, monomial: Monomial, transform: np.ndarray) -> dict[Monomial, np.ndarray]:
        """The weight of each product of mode operators in `monomial`, at each row of `transform`."""
        if not monomial:
            return {(): np.ones(len(transform), complex)}
        if (np.count_nonzero(transform, axis=1) <= 1).all():
            return {
                tuple((c * self.each + j, m, n) for c, m, n in monomial): np.prod(
                    [column.conj() ** m * column**n for _, m, n in monomial], axis=0
                )
                for j, column in enumerate(transform.T)
            }
        powers = [(c, power, raises) for c, m, n in monomial for power, raises in ((m, True), (n, False))]
        count = prod(comb(self.each + power - 1, power) for _, power, _ in powers)
        if count * len(transform) > budget.EXPANSION:
            raise budget.TooLarge(f"one of its terms couples the modes in {count} ways")
        self.allowance.spend(_PER_PRODUCT * count)
        found = {}
        for choice in product(*(combinations_with_replacement(range(self.each), p) for _, p, _ in powers)):
            weight = np.ones(len(transform), complex)
            factors: dict[int, list[int]] = {}
            for (c, power, raises), chosen in zip(powers, choice, strict=True):
                weight *= factorial(power)
                for j, times in Counter(chosen).items():
                    column = transform[:, j].conj() if raises else transform[:, j]
                    weight *= column**times / factorial(times)
                    factors.setdefault(c * self.each + j, [0, 0])[0 if raises else 1] = times
            found[tuple((mode, m, n) for mode, (m, n) in sorted(factors.items()))] = weight
        return found

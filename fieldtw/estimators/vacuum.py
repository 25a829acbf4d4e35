"""What the terms alone say of the two ways in which a variance can go wrong.

Expand a quantity in Wick-ordered products of m factors conj(η) and n factors η. Only the terms with n = 0
act on the vacuum, but collisions keep the others from cancelling in the quarter turn: that is the *leak*.
The terms with m ≥ 3 and n = 0 make *triples*, which `pairs` leaves out and the quarter turn counts too low.
Both are bounded here as 4 × a variance, like the QFI, as if the noise at all times were the same.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import comb, factorial
from typing import Any

import numpy as np

from ..dynamics.coefficients import products
from ..dynamics.rates import Bounds
from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import Scalar
from ..model.problem import Problem
from ..model.terms import Term
from ..operators.polynomials import Monomial, degree
from ..spaces.space import Space

# A term, the size of its coefficient at each of some times, and its shape over the space.
_Part = tuple[Monomial, np.ndarray, np.ndarray]


NEGLIGIBLE = 0.003  # a leak of this part of a variance is not worth a backward sweep


@dataclass(frozen=True)
class Leak:
    """How far the quarter turn may be off, as 4 × a variance: (times, quantities)."""

    bound: np.ndarray
    triples: np.ndarray
    nonlinear: np.ndarray  # the part of the pilot's quarter turn that the linearised theory lacks, up to 1
    paired: list[int]  # the quantities for which the run finds `pairs` too
    scales: np.ndarray  # of their guides: (2, times, paired)

    def unaided(self, turn: np.ndarray, quantities: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Without `pairs` to go by: the leak and the triples that the nonlinear part of `turn` has room for."""
        room = self.nonlinear[:, quantities] * np.abs(turn)
        return np.minimum(self.bound[:, quantities], room), np.minimum(self.triples[:, quantities], 4 * room)


def along(axes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """From a bound on a variance of each quantity, one for each combination in the rows of `axes`."""
    return np.vecdot(np.abs(axes), np.sqrt(bounds)[:, None]) ** 2


def size_of_qfi(qfi: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """What an error is compared with. A time at which the QFI is tiny is held to a hundredth of its peak."""
    return np.maximum(np.abs(qfi), 0.01 * np.abs(qfi).max(axis=0)) + np.square(1e-5 * scales)


def nonlinear_quantities(problem: Problem) -> list[int]:
    """The parameters, and then the observables, that have a term of three operators or more."""
    terms = [term for stage in problem.stages if stage.span for term in stage.terms]
    degrees = [max((t.derivative(name).polynomial.degree for t in terms), default=0) for name in problem.estimated]
    degrees += [observable.degree for observable in problem.observables.values()]
    return [j for j, order in enumerate(degrees) if order > 2]


def _orders(powers: Iterable[tuple[int, int]], occupation: np.ndarray) -> list[Any]:
    """The squared norm of the part of a product of creators that makes 0, 1, 2, … excitations."""
    found: list[Any] = [1.0]
    for c, m in powers:
        before, found = found, [0.0] * (len(found) + m)
        for j in range(m + 1):
            own = comb(m, j) ** 2 * factorial(j) * (occupation[:, c] ** (m - j) if j < m else 1.0)
            for k, part in enumerate(before):
                found[j + k] = found[j + k] + own * part
    return found


def _bounds(space: Space, terms: Sequence[_Part], occupation: np.ndarray) -> np.ndarray:
    """(leak, triples) at each time, for `occupation` of shape (times, components, points)."""
    found, largest = np.zeros((2, len(occupation))), np.zeros(len(occupation))
    for monomial, sizes, shape in terms:
        weights = 4 * space.commutator * np.broadcast_to(shape, space.shape).ravel() ** 2
        made = _orders([(c, m) for c, m, _ in monomial], occupation)
        taken = _orders([(c, n) for c, _, n in monomial], occupation)
        if degree(monomial) == 2 and len(made) == 2:
            found[0] += sizes**2 * weights.sum() / 4
            largest = np.maximum(largest, sizes**2 * weights.max() / 4)
            continue
        noisy = [sum(part / 2**j for j, part in enumerate(side) if j) for side in (made, taken)]
        for total, part in zip(found, (noisy[0] * noisy[1], sum(made[3:]) * taken[0]), strict=True):
            total += sizes**2 * np.sum(weights * part, axis=-1)
    # Two modes are not empty: the cloud's own, and the one to which the quantity couples it.
    found[0] -= np.minimum(found[0], 2 * largest * (1 + 1e-12))
    return found


def _shape(bounds: Bounds, slope: Scalar) -> np.ndarray:
    """|slope| over the space, relative to its peak. One that moves may be anywhere."""
    found = np.zeros(())
    for _, spatial in products(slope) if depends_on_time(slope) else [(None, slope)]:
        values = np.ones(()) if depends_on_time(spatial) else np.abs(evaluate(spatial, bounds.variables))
        found = np.maximum(found, values / (values.max() or 1))
    return found


def _as_contacts(term: Term, space: Space, size: Callable[[Scalar], np.ndarray]) -> Iterator[_Part]:
    """A product of two points counts as a contact term of its greatest strength."""
    for each in term.products:
        strength = each.strength(size) * (space.points if each.everywhere else 1)
        yield from ((monomial, strength, np.ones(())) for monomial in each.monomials)


def _slopes(slope: Term, bounds: Bounds) -> Iterable[_Part]:
    if slope.products:
        return _as_contacts(slope, bounds.problem.space, bounds.size)
    return ((m, bounds.size(c), _shape(bounds, c)) for m, c in slope.polynomial.where(bool).terms.items())


def _of_parameter(problem: Problem, name: str, occupation: np.ndarray) -> np.ndarray:
    places, space = [(sample.stage, sample.part) for sample in problem.sample_times], problem.space
    gained = np.zeros((2, len(places)))
    for index, stage in enumerate(problem.stages):
        if not stage.span or not stage.depends_on(name):
            continue
        bounds, edges = Bounds(problem, index), np.linspace(0, stage.span, stage.samples + 1)
        ends = np.array([bisect_left(places, (index, part + 1)) for part in range(stage.samples)])
        terms = []
        for term in stage.terms:
            within = np.sqrt(term.commutator(space) / space.commutator)
            for monomial, size, shape in _slopes(term.derivative(name), bounds):
                area = np.r_[0, np.cumsum(size * bounds.lengths)]
                sizes = np.diff(np.interp(edges, np.r_[0, np.cumsum(bounds.lengths)], area))
                terms.append((monomial, sizes, within * shape))
        during = np.maximum(occupation[ends], occupation[np.maximum(ends - 1, 0)])
        gained[:, ends] += np.sqrt(_bounds(space, terms, during))
    return gained.cumsum(axis=1) ** 2


def _of_observable(problem: Problem, part: Term, occupation: np.ndarray) -> np.ndarray:
    space, found = problem.space, []
    within = np.sqrt(part.commutator(space) / space.commutator)
    times = [sample.time for sample in problem.sample_times] if "t" in part.polynomial.names else [0.0]
    for time, during in zip(times, np.split(occupation, len(times)), strict=True):
        size = partial(_magnitude, {**problem.variables(), "t": time})
        local = ((m, np.ones(1), within * size(c)) for m, c in part.polynomial.terms.items() if m)
        terms = _as_contacts(part, space, lambda c, size=size: size(c).max()) if part.products else local  # type: ignore[misc]
        found.append(_bounds(space, list(terms), during))
    return np.concatenate(found, axis=1)


def _magnitude(variables: Mapping[str, Any], scalar: Scalar) -> np.ndarray:
    return np.abs(evaluate(scalar, variables))


def vacuum_bounds(problem: Problem, occupation: np.ndarray) -> np.ndarray:
    """The most of the leak, and of the triples: (2, times, quantities). `occupation` is (times, *field)."""
    occupation = np.maximum(occupation, 0).reshape(*occupation.shape[:2], -1)
    found = [_of_parameter(problem, name, occupation) for name in problem.estimated]
    for observable in problem.observables.values():
        parts = [_of_observable(problem, part, occupation) for part in observable.parts]
        found.append(parts[0] if len(parts) == 1 else np.sqrt(parts).sum(axis=0) ** 2)
    return np.stack(found, axis=-1) if found else np.zeros((2, len(occupation), 0))

"""The way through the bases of a stage's terms that takes the fewest transforms.

A rotation about z has one part that is diagonal in (kx, y) and one in (x, ky). The kinetic energy along each axis
joins the part that has waves there, so a step takes six transforms along single axes, where three whole pairs
would take twelve.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, pairwise, permutations

from ..expressions.scalars import WAVENUMBERS, Scalar, factors, terms
from ..model.bases import Axes
from ..model.terms import Term
from ..operators.polynomials import Polynomial

_Needs = tuple[frozenset[str], frozenset[str]]  # the axes along which a part needs waves, and those for points
_STOP = 0.6  # the cost of acting in one more basis, in transforms along one axis


def _by_axis(scalar: Scalar) -> list[Scalar]:
    """Summands with as few wavenumbers each as multiplying out gives."""
    if len(scalar.names.intersection(WAVENUMBERS)) < 2:
        return [scalar]
    if scalar.op == "sum":
        return [part * weight for term, weight in terms(scalar) for part in _by_axis(term)]
    (base, power), *others = (pair for pair in factors(scalar) if not pair[0].names.isdisjoint(WAVENUMBERS))
    if others or power != 1 or base.op != "sum":
        return [scalar]
    return [part * (scalar / base) for part in _by_axis(base)]


def _parts(acting: Sequence[Term]) -> Iterator[Polynomial]:
    for term in acting:
        if term.basis == "mixed" or len(acting) == 1:
            yield term.polynomial
        else:
            yield from (Polynomial([(m, part)]) for m, c in term.polynomial.terms.items() for part in _by_axis(c))


def _suits(basis: Axes, needs: _Needs) -> bool:
    return needs[0].issubset(basis) and needs[1].isdisjoint(basis)


@cache
def _cheapest(axes: Axes, needs: frozenset[_Needs]) -> tuple[Axes, ...]:
    def cost(way: tuple[Axes, ...]) -> float:
        moves = [axis for here, there in pairwise([(), *way]) for axis in set(here) ^ set(there)]
        return len(moves) + _STOP * len(way) + 0.01 * moves.count(axes[-1])

    bases = [basis for count in range(1, len(axes) + 1) for basis in combinations(axes, count)]
    choices = (chosen for count in range(1, len(needs) + 1) for chosen in combinations(bases, count))
    enough = (chosen for chosen in choices if all(any(_suits(basis, own) for basis in chosen) for own in needs))
    return min((way for chosen in enough for way in permutations(chosen)), key=cost)


def route(acting: Sequence[Term], axes: Axes) -> list[tuple[Axes, Polynomial]]:
    """Bases, from the positions outward, each with the part of the terms that acts there."""
    parts = [
        (part, (frozenset(a for a in axes if "k" + a in part.names), part.names.intersection(axes)))
        for part in _parts(acting)
    ]
    found = []
    for basis in _cheapest(axes, frozenset(needs for _, needs in parts))[::-1]:
        found.append((basis, Polynomial.sum(part for part, needs in parts if _suits(basis, needs))))
        parts = [(part, needs) for part, needs in parts if not _suits(basis, needs)]
    return [stop for stop in found[::-1] if stop[1]]

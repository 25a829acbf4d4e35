"""Polynomials in bosonic operators at one point of space: normal order and the Weyl symbol."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import islice
from itertools import product as combinations
from math import comb, factorial, prod

from .. import limits
from ..errors import InputError
from ..expressions.calculus import conjugate, derivative
from ..expressions.scalars import ONE, ZERO, Scalar, number, product, total, variable

# (component, power of a†, power of a) for each component that appears, in ascending order.
Monomial = tuple[tuple[int, int, int], ...]

# A variable in a Weyl symbol: the vacuum's Wigner occupation of one point, ½[a, a†].
# At zero, the symbol is the plain mean-field energy.
VACUUM = "<vacuum>"


def degree(monomial: Monomial) -> int:
    return sum(m + n for _, m, n in monomial)


def adjoint(monomial: Monomial) -> Monomial:
    return tuple((c, n, m) for c, m, n in monomial)


def is_density(monomial: Monomial) -> bool:
    """Whether the term depends on the densities alone."""
    return all(m == n for _, m, n in monomial)


def atoms_added(monomial: Monomial) -> int:
    return sum(m - n for _, m, n in monomial)


def _monomial(powers: Iterable[tuple[int, int, int]]) -> Monomial:
    return tuple(sorted(factor for factor in powers if factor[1] or factor[2]))


def lowered(monomial: Monomial, component: int, creators: int, annihilators: int) -> Monomial:
    """The monomial with some operators of one component taken away."""
    return _monomial((c, m - creators, n - annihilators) if c == component else (c, m, n) for c, m, n in monomial)


def _contractions(m: int, n: int) -> list[tuple[int, int]]:
    """(r, the number of ways to pair r of m operators with r of n others)."""
    return [(r, factorial(r) * comb(m, r) * comb(n, r)) for r in range(min(m, n) + 1)]


@cache
def _correction(pairs: int, ways: int) -> Scalar:
    return (-variable(VACUUM)) ** pairs * ways


class Polynomial:
    """Σ coefficient × monomial. It stands for normal-ordered operators, or for a symbol in conj(α) and α."""

    def __init__(self, terms: Iterable[tuple[Monomial, Scalar]] = ()) -> None:
        gathered: dict[Monomial, list[Scalar]] = defaultdict(list)
        for monomial, coefficient in terms:
            gathered[monomial].append(coefficient)
            if len(gathered) > limits.TERMS:
                raise InputError(f"it has more than {limits.TERMS} terms. Use a lower power or fewer modes.")
        summed = ((monomial, total(gathered[monomial])) for monomial in sorted(gathered))
        self.terms: Mapping[Monomial, Scalar] = {m: c for m, c in summed if c != ZERO}

    @classmethod
    def constant(cls, scalar: Scalar) -> "Polynomial":
        return cls([((), scalar)])

    @classmethod
    def sum(cls, polynomials: Iterable["Polynomial"]) -> "Polynomial":
        return cls(term for polynomial in polynomials for term in polynomial.terms.items())

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(tuple(self.terms.items()))

    @property
    def degree(self) -> int:
        return max(map(degree, self.terms), default=0)

    @property
    def names(self) -> frozenset[str]:
        """The variables and parameters in the coefficients."""
        return frozenset().union(*(coefficient.names for coefficient in self.terms.values()))

    def coefficient(self, monomial: Monomial) -> Scalar:
        return self.terms.get(monomial, ZERO)

    def where(self, keep: Callable[[Monomial], bool]) -> "Polynomial":
        return Polynomial((m, c) for m, c in self.terms.items() if keep(m))

    def scaled(self, factor: Scalar | complex) -> "Polynomial":
        return Polynomial((m, c * factor) for m, c in self.terms.items())

    def adjoint(self) -> "Polynomial":
        return Polynomial((adjoint(m), conjugate(c)) for m, c in self.terms.items())

    def derivative(self, name: str) -> "Polynomial":
        """The derivative with respect to a parameter."""
        return Polynomial((m, derivative(c, name)) for m, c in self.terms.items())

    def gradient(self, component: int) -> "Polynomial":
        """∂/∂conj(α) of a symbol, for one component."""
        return Polynomial(
            (lowered(monomial, c, 1, 0), coefficient * m)
            for monomial, coefficient in self.terms.items()
            for c, m, _ in monomial
            if c == component and m
        )

    def times(self, other: "Polynomial", commutator: float = 1.0) -> "Polynomial":
        """The operator product in normal order, given [a, a†] = commutator."""
        if self.degree + other.degree > limits.DEGREE:
            raise InputError(f"a term has more than {limits.DEGREE} operators. Use a lower power.")
        expansion = (
            (monomial, a, b, weight)
            for left, a in self.terms.items()
            for right, b in other.terms.items()
            for monomial, weight in _reorder(left, right, commutator)
        )
        # Counted before any coefficient is multiplied, so that a refusal is quick.
        found = list(islice(expansion, limits.TERMS + 1))
        if len(found) > limits.TERMS:
            raise InputError(f"it has more than {limits.TERMS} terms. Use a lower power or fewer modes.")
        return Polynomial((monomial, product([a, b, number(weight)])) for monomial, a, b, weight in found)

    def weyl(self) -> "Polynomial":
        """The Weyl symbol: a†^m a^n → Σ_r (−VACUUM)^r r! C(m,r) C(n,r) conj(α)^(m−r) α^(n−r)."""
        return self._weyl

    @cached_property
    def _weyl(self) -> "Polynomial":
        found = []
        for monomial, coefficient in self.terms.items():
            for pairs in combinations(*(_contractions(m, n) for _, m, n in monomial)):
                left = _monomial((c, m - r, n - r) for (c, m, n), (r, _) in zip(monomial, pairs, strict=True))
                correction = _correction(sum(r for r, _ in pairs), prod(w for _, w in pairs))
                found.append((left, coefficient * correction))
        return Polynomial(found)

    def format(self, components: Sequence[str], star: str = "conj") -> str:
        """Readable text, with `star(a)` for each creation operator."""
        parts = []
        for monomial, coefficient in self.terms.items():
            words = [] if coefficient == ONE and monomial else [f"({coefficient})"]
            for c, m, n in monomial:
                for word, power in ((f"{star}({components[c]})", m), (components[c], n)):
                    words += [word + (f"^{power}" if power > 1 else "")] * (power > 0)
            parts.append("*".join(words))
        return " + ".join(parts) or "0"


def _reorder(left: Monomial, right: Monomial, commutator: float) -> Iterable[tuple[Monomial, float]]:
    """Wick's theorem for a product of two normal-ordered monomials."""
    first, second = {c: (m, n) for c, m, n in left}, {c: (m, n) for c, m, n in right}
    choices = []
    for c in first.keys() | second.keys():
        (m, n), (p, q) = first.get(c, (0, 0)), second.get(c, (0, 0))
        choices.append([((c, m + p - r, n + q - r), ways * commutator**r) for r, ways in _contractions(n, p)])
    for choice in combinations(*choices):
        yield _monomial(factor for factor, _ in choice), prod(weight for _, weight in choice)

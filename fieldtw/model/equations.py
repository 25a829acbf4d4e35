"""The equations of motion of the fields, in the user's own symbols.

The stages are read a second time, with ħ and every other name kept. So their terms are energies.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..expressions.calculus import substituted
from ..expressions.formulas import Writer
from ..expressions.scalars import ONE, TIMES, WAVENUMBERS, Scalar, factors, number, product, terms, total, variable
from ..operators.polynomials import VACUUM, Monomial, Polynomial, adjoint, degree, lowered
from ..operators.spelling import Spelling
from .description import Kick, Stage
from .long_range import Product
from .problem import Problem
from .reader import CELL_VOLUME, Reader, Shared
from .terms import TERMS, Term
from .totals import Totals

_WIDTH = 96


def _opened(scalar: Scalar) -> Scalar:
    """Multiplied out just so far that the cell's volume and the vacuum stand in no bracket."""

    def times(left: Scalar, right: Scalar) -> Scalar:
        return total(a * b * (v * w) for a, v in terms(left) for b, w in terms(right))

    parts = []
    for term, weight in terms(scalar):
        found = number(weight)
        for base, power in factors(term):
            if base.op == "sum" and not base.names.isdisjoint((CELL_VOLUME, VACUUM)) and power in range(1, 20):
                for _ in range(round(power)):
                    found = times(found, _opened(base))
            else:
                factor = base**power
                found = total(product([each, factor, number(own)]) for each, own in terms(found))
        parts.append(found)
    return total(parts)


class Equations:
    """Of one scan point. On a grid, a component's name stands for the field ψ = a/√dV."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.reader = problem, Reader(problem.experiment, problem.point, Shared())
        reader = self.reader
        reader.hbar, self.plain = 1.0, reader.scope
        self.scope = Spelling(self.plain)
        self.hbar = self.scope.lookup("hbar").coefficient(()) if problem.experiment.units == "SI" else ONE
        self.jumps: list[Monomial] = []
        self.shown: set[str] = set()  # the names in the equations so far
        self._fields = [form.format(name) for form in ("|{}|", "{}*", "{}") for name in problem.components]

    def _terms(self, stage: Stage | Kick, key: str) -> list[Term]:
        reader = self.reader

        def read() -> list[Term]:
            reader.totals = Totals(reader.scope, reader.dimensions, reader.space, reader.volume)
            return [term for kind in TERMS for term in kind.read_all(reader, stage, key) if term and term.polynomial]

        try:
            reader.scope = self.scope
            return read()
        except InputError:  # only if the terms are allowed thanks to a cancellation that a name hides
            reader.scope = self.plain
            return read()

    def _for_fields(self, polynomial: Polynomial) -> Polynomial:
        """A function of the amplitudes that is summed over the points, as one of the fields that is integrated."""
        vacuum, volume = self.problem.space.commutator / 2, self.reader.volume
        return Polynomial(
            (m, substituted(_opened(product([c, volume ** (degree(m) / 2), volume**-1])), VACUUM, vacuum))
            for m, c in polynomial.terms.items()
        )

    def _joining(self, each: Product, component: int) -> Iterator[Polynomial]:
        """What each side feels of the other, and the correction for the order of the operators at one point."""
        left, right = (self._for_fields(side.weyl()) for side in (each.left, each.right))
        kernel = each.kernel if each.everywhere else _opened(each.kernel * self.reader.volume)
        [(whole, weight)] = terms(kernel) if len(terms(kernel)) == 1 else [(kernel, 1.0)]
        shape = product(base**power for base, power in factors(whole) if not base.names.isdisjoint(WAVENUMBERS))
        shape = ONE if each.everywhere else shape
        strength, words = whole / shape * weight, self._writer()(shape)
        even = each.everywhere or self._is_even(Product(each.left, shape, each.right, each.together, False))
        if each.conjugated:
            strength = Polynomial.constant(strength).adjoint().coefficient(())
            words = f"conj({words})" if shape.is_complex else words
        for own, other, mirrored in ((left, right, each.conjugated), (right, left, not each.conjugated)):
            source = self.text(other)
            joined = f"convolve({words}{' at −k' * (mirrored and not even)}, {source})"
            name = f"total({source})" if each.everywhere else joined
            yield own.gradient(component).scaled(strength * variable(name))
        apart = each.left.weyl().times(each.right.weyl(), 0.0)
        contact = self._for_fields(Polynomial.sum([each.together.weyl(), apart.scaled(-1)]))
        at_zero = ONE if each.everywhere else (ONE if shape == ONE else variable(f"mean({words})")) / self.reader.volume
        yield Polynomial((m, _opened(c * at_zero * strength)) for m, c in contact.gradient(component).terms.items())
        self.shown |= shape.names

    def _is_even(self, each: Product) -> bool:
        if not each.kernel.names.isdisjoint(TIMES):
            return False
        waves = each.transform(self.problem.space, self.problem.variables())
        mirrored = np.roll(np.flip(waves), 1, tuple(range(waves.ndim)))
        return bool(np.abs(waves - mirrored).max() <= 1e-12 * np.abs(waves).max())

    def _losing(self, jump: Monomial, rate: Scalar, component: int) -> Iterator[Polynomial]:
        """−iħ conj(∂L/∂ψ) (κL/2 + √κ ξ)."""
        if jump not in self.jumps:
            self.jumps.append(jump)
        rate = _opened(rate * self.reader.volume ** (degree(jump) - 1))
        noise = rate**0.5 * variable(f"ξ{self.jumps.index(jump) + 1}")
        for n in (n for c, _, n in jump if c == component):
            slope, damped = (
                adjoint(lowered(jump, component, 0, 1)),
                tuple((c, k - (c == component), k) for c, _, k in jump),
            )
            yield Polynomial([(damped, rate / 2), (slope, noise)]).scaled(self.hbar * (-1j * n))

    def sides(self, index: int) -> list[Polynomial]:
        """For each component, the right side of iħ ∂ψ/∂t in a stage, or of i ∂ψ/∂s in a kick."""
        found: list[list[Polynomial]] = [[] for _ in self.problem.components]
        for term in self._terms(self.problem.experiment.stages[index], self.problem.stages[index].key):
            jumps = getattr(term, "jumps", ())
            energy = Polynomial() if term.products or jumps else term.polynomial.weyl()
            energy = self._for_fields(energy)
            for c, parts in enumerate(found):
                parts.append(energy.gradient(c))
                parts += (part for each in term.products for part in self._joining(each, c))
                parts += (part for jump, rate in jumps for part in self._losing(jump, rate, c))
        return list(map(Polynomial.sum, found))

    def _writer(self) -> Writer:
        return Writer(list(self.scope.symbols), [*self._fields, CELL_VOLUME])

    def _gathered(self, polynomial: Polynomial) -> Mapping[Scalar, Sequence[Scalar]]:
        """For each product of fields without its densities, the terms in front: each coupling with its bracket."""
        found: dict[Scalar, dict[Scalar, list[Scalar]]] = defaultdict(lambda: defaultdict(list))
        for monomial, coefficient in polynomial.terms.items():
            named_powers = [(self.problem.components[c], m, n, min(m, n)) for c, m, n in monomial]
            densities = product(variable(f"|{a}|") ** (2 * both) for a, _, _, both in named_powers)
            fields = product(variable(f"{a}*") ** (m - b) * variable(a) ** (n - b) for a, m, n, b in named_powers)
            for term, weight in terms(coefficient):
                volume = product(base**power for base, power in factors(term) if base.data == CELL_VOLUME)
                found[fields][term / volume].append(densities * volume * weight)
        return {fields: [_bracketed(*group) for group in groups.items()] for fields, groups in found.items()}

    def text(self, polynomial: Polynomial, first: str = "") -> str:
        """The terms of the component `first` lead."""
        write, parts = self._writer(), []
        gathered = self._gathered(polynomial)
        for fields in sorted(gathered, key=lambda fields: (fields != variable(first), fields == ONE)):
            own = sorted(gathered[fields], key=lambda term: _place(term, write))
            if len(own) == 1 or fields == ONE:
                parts += [write(term * fields) for term in own]
            else:
                parts.append(f"[{write.joined(list(map(write, own)))}] {write(fields)}")
            self.shown = self.shown.union(*(term.names for term in own))
        return write.joined(parts).replace(CELL_VOLUME, "dV")

    def lines(self, polynomial: Polynomial, first: str) -> list[str]:
        """The text, broken between terms."""
        words = re.sub(r" (?![+−] )", "\0", self.text(polynomial, first))
        words = re.sub(r"\((?:[^()]|\([^()]{0,20}\)){0,50}\)", lambda short: short[0].replace(" ", "\0"), words)
        lines = textwrap.wrap(words, _WIDTH, break_long_words=False, break_on_hyphens=False)
        return [line.replace("\0", " ") for line in lines]


def _bracketed(coupling: Scalar, parts: Sequence[Scalar]) -> Scalar:
    """With the weight of the leading density in front."""
    inside = terms(total(parts))
    leading = max(inside, key=lambda entry: (sum(p for b, p in factors(entry[0]) if b.op == "variable"), abs(entry[1])))
    weight = leading[1] if coupling != ONE and leading[1] else 1
    return coupling * total(term * (own / weight) for term, own in inside) * weight


def _place(term: Scalar, write: Writer) -> tuple[bool, bool, bool, list[int]]:
    """Kinetic energy, potentials, collisions and then losses."""
    collides = any(name.startswith("|") or "(" in name for name in term.names if name not in write.ranks)
    return term.names.isdisjoint(WAVENUMBERS), terms(term)[0][1].imag != 0, collides, write.rank(term)

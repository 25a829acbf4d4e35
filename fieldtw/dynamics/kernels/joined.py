"""The local parts of a term that joins two points.

The energy depends on the field through some real polynomials X_j of one point, its sides. With their partners
Φ_j = ∂H/∂X_j, the field moves as under the local energy Σ Φ_j X_j. In a monomial, the density of one more
component, numbered after the true ones, stands for Φ_j.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ...operators.polynomials import Monomial, adjoint
from .jets import Jet, Powers
from .local import LocalKernel
from .simd import INDEX, Complex, Real
from .specs import Joined


class JoinedKernel(LocalKernel):
    def __init__(self, joined: Joined) -> None:
        spec, count = joined.local, 2 * len(joined.uniform)
        own = tuple(range(spec.arrays, spec.arrays + count))
        super().__init__(replace(spec, arrays=spec.arrays + count + 2, by_row=spec.by_row + own))
        self.joined, self.first_side = joined, spec.arrays
        self.offset: Any = None

    def _side(self, monomial: Monomial) -> int | None:
        side = monomial[-1][0] - self.spec.components
        return side if side >= 0 else None

    def _lines(self, side: int) -> list[Any]:
        """Of a side and of its tangent, in this row."""
        start = self.first_side + 2 * side
        return self.arrays[start : start + 1 + self.spec.tangent]

    def _partner(self, side: int) -> Jet:
        c = self.c
        parts = [
            c.load_scalar(line) if self.joined.uniform[side] else c.load_real(c.offset(line, (self.point, c.size)))
            for line in self._lines(side)
        ]
        return Jet(*[*(Complex(part, Real(c)) for part in parts), c.zero][:2])

    def _evolve(self, offset: Any) -> None:
        self.offset = offset
        if self.spec.method != "measure":
            super()._evolve(offset)
            return
        c, args = self.c, self.args
        self.row_of_table = c.offset(args.table, (c.first, args.table_stride))
        powers = Powers(c, self._load(0))
        sides = [powers.zero] * len(self.joined.uniform)
        for tagged, coefficient in super()._terms(lambda _: True)[0].items():
            monomial = tagged[:-1]
            term = powers.term(coefficient, monomial, 1 if monomial == adjoint(monomial) else 2)
            sides[tagged[-1][0] - self.spec.components] += term
        for side, jet in enumerate(sides):
            for line, part in zip(self._lines(side), (jet.value, jet.tangent), strict=False):
                if jet.value.re:
                    c.write(part.re.vector, c.offset(line, (self.point, c.size)))

    def _places(self, shift: Any, component: int) -> list[Any]:
        """Of a value and its tangent, in the field or in a copy of it that lies `shift` bytes on."""
        layers = (self.args.field, self.args.tangent)[: 1 + self.spec.tangent]
        return [self.c.offset(at, (shift,), (self.offset,), (component, self.args.component_stride)) for at in layers]

    def _load(self, shift: Any) -> list[Jet]:
        each = (self._places(shift, j) for j in range(self.spec.components))
        return [Jet(*[*map(self.c.load_complex, places), self.c.zero][:2]) for places in each]

    def _terms(self, keep: Callable[[Monomial], bool]) -> tuple[dict[Monomial, Jet], list[dict[Monomial, Complex]]]:
        terms, slopes = super()._terms(keep)
        partners, zero = [self._partner(side) for side in range(len(self.joined.uniform))], self.c.zero
        found: dict[Monomial, Jet] = {}
        for monomial, coefficient in terms.items():
            if (side := self._side(monomial)) is not None:
                monomial, coefficient = monomial[:-1], coefficient * partners[side]
            if monomial:
                found[monomial] = found.get(monomial, Jet(zero, zero)) + coefficient
        tallied: list[dict[Monomial, Complex]] = [{} for _ in slopes]
        for own, slope in zip(tallied, slopes, strict=True):
            for monomial, value in slope.items():
                if (side := self._side(monomial)) is None:
                    own[monomial] = own.get(monomial, zero) + value
                elif self.spec.tally == "row":  # the caller shares these out among the modes
                    own[monomial[:-1]] = own.get(monomial[:-1], zero) + value * partners[side].value
        return found, tallied

    def _tally(self, powers: Powers, slopes: Sequence[dict[Monomial, Complex]], weight: Real | float) -> None:
        """A side's constant counts, since its partner differs from row to row."""
        for p, slope in enumerate(slopes):
            if () in slope:
                self._add(self.tallies[p], self.c.widen(slope[()].re * weight))
        super()._tally(powers, [{m: value for m, value in slope.items() if m} for slope in slopes], weight)

    def _substep(self, field: list[Jet]) -> list[Jet]:
        if self.spec.method != "slope":
            return super()._substep(field)
        c, changes, (start, total) = self.c, super()._substep(field), self.arrays[-2:]
        share, reach = self.tally_weight, self.per_repeat
        for j, (done, change) in enumerate(zip(self._load(total), changes, strict=True)):
            done, places = done + change * share, self._places(total, j)
            if self.spec.tangent:
                c.store_complex(done.tangent, places[1])
            with c.builder.if_then(c.builder.icmp_signed("!=", self.args.store_field, INDEX(0))):
                c.store_complex(done.value, places[0])
        return [begun + change * reach for begun, change in zip(self._load(start), changes, strict=True)]

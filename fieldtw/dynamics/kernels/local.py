"""The local step at each point, with the generator and the linearised step beside it.

Terms that depend only on densities turn each component by an exact phase. The rest take classical
Runge-Kutta steps between two such phases.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from ...operators.polynomials import Monomial, degree, is_density
from .jets import Jet, Powers
from .processor import register_bytes
from .simd import INDEX, Code, Complex, Real
from .specs import WEIGHTS, Local, LocalArguments, Piece

_DOUBLE = ir.DoubleType()
# Beyond this many terms, the Runge-Kutta stages are a loop, which compiles four times faster.
_UNROLLED_TERMS = 8


class LocalKernel:
    def __init__(self, spec: Local) -> None:
        self.spec = spec
        # Two registers to a vector hide the latency of each chain, while the fields fit in the registers.
        lanes = register_bytes() // spec.size * (2 if spec.components * (1 + spec.tangent) <= 2 else 1)
        self.c = c = Code(spec.size, lanes)
        count = len(LocalArguments._fields)
        self.args: Any = LocalArguments(*(c.argument(index) for index in range(count)))
        self.arrays = [c.argument(count + index) for index in range(spec.arrays)]
        self.tally_weight, self.per_repeat, *self.sources = (
            c.load_scalar(c.offset(self.args.extras, (index, spec.size))) for index in range(2 + len(spec.slopes))
        )
        self.wide_zero = ir.Constant(ir.VectorType(_DOUBLE, lanes), None)
        parts = spec.components if spec.tally == "component" else 1
        # Tallies are in the order (parameter, component), and only those that can be non-zero are touched.
        self.tallied = [
            p * parts + part for p, terms in enumerate(spec.slopes) if terms and spec.tally for part in range(parts)
        ]
        self.tallies: dict[int, Any] = {}
        self.point = self.row_of_table = INDEX(0)

    def code(self) -> str:
        c, args, spec = self.c, self.args, self.spec
        with c.loop(0, args.rows) as row:
            for index in spec.by_row:
                self.arrays[index] = c.offset(
                    self.arrays[index], (row, c.builder.lshr(args.component_stride, INDEX(1)))
                )
            tally = c.offset(args.tally, (row, args.tally_row_stride))
            sums = {index: c.variable(self.wide_zero) for index in self.tallied}
            with c.loop(0, args.points, c.lanes) as self.point:
                self.tallies = {index: c.variable(self.wide_zero) for index in self.tallied}
                self._evolve(c.offset(0, (row, args.row_stride), (self.point, 2 * spec.size)))
                lane = ir.Constant(ir.VectorType(INDEX, c.lanes), list(range(c.lanes)))
                inside = c.builder.icmp_signed("<", lane, c.spread(c.builder.sub(args.points, self.point)))
                for index, place in self.tallies.items():
                    value = c.builder.load(place)
                    if spec.tally == "row":
                        self._add(sums[index], c.builder.select(inside, value, self.wide_zero))
                    else:
                        self._add_at(c.offset(tally, (index, args.tally_stride), (self.point, 8)), value)
            for index in sums if spec.tally == "row" else ():
                self._add_at(c.offset(tally, (index, args.tally_stride)), c.add_lanes(c.builder.load(sums[index])))
        return c.finish()

    def _add(self, place: Any, value: Any) -> None:
        builder = self.c.builder
        builder.store(builder.fadd(builder.load(place), value), place)

    def _add_at(self, address: Any, value: Any) -> None:
        self.c.write(self.c.builder.fadd(self.c.read(value.type, address), value), address)

    def _evolve(self, offset: Any) -> None:
        """Load one vector of points, take it through the rows of the table, and store it."""
        c, args, spec = self.c, self.args, self.spec

        def address(base: Any, component: int) -> Any:
            return c.offset(base, (offset,), (component, args.component_stride))

        field = [
            Jet(
                c.load_complex(address(args.field, j)),
                c.load_complex(address(args.tangent, j)) if spec.tangent else c.zero,
            )
            for j in range(spec.components)
        ]
        with self._carried(field, c.loop(c.first, c.last)) as index:
            self.row_of_table = c.offset(args.table, (index, args.table_stride))
            field[:] = self._substep(field)
        for j, jet in enumerate(field):
            if spec.tangent:
                c.store_complex(jet.tangent, address(args.tangent, j))
            else:
                c.store_complex(jet.value, address(args.field, j))
        if spec.tangent:
            with c.builder.if_then(c.builder.icmp_signed("!=", args.store_field, INDEX(0))):
                for j, jet in enumerate(field):
                    c.store_complex(jet.value, address(args.field, j))

    @contextmanager
    def _carried(self, jets: list[Jet], loop: Any) -> Iterator[Any]:
        """Run `loop` with the list `jets` carried from each pass to the next, and updated in place."""
        c = self.c

        def vectors(jet: Jet) -> list[Any]:
            parts = (jet.value, jet.tangent) if self.spec.tangent else (jet.value,)
            return [real.vector for part in parts for real in (part.re, part.im)]

        def load(places: Sequence[Any]) -> Jet:
            reals = [Real(c, c.builder.load(place)) for place in places]
            return Jet(Complex(*reals[:2]), Complex(*reals[2:]) if self.spec.tangent else c.zero)

        homes = [[c.variable(vector) for vector in vectors(jet)] for jet in jets]
        with loop as index:
            jets[:] = map(load, homes)
            yield index
            for jet, places in zip(jets, homes, strict=True):
                for vector, place in zip(vectors(jet), places, strict=True):
                    c.builder.store(vector, place)
        jets[:] = map(load, homes)

    def _column(self, index: int) -> Real:
        return self.c.load_scalar(self.c.offset(self.row_of_table, (index, self.spec.size)))

    def _coefficient(self, monomial: Monomial, pieces: Sequence[Piece]) -> Complex:
        c, result = self.c, self.c.zero
        for piece in pieces:
            value = Complex(*[*map(self._column, piece.columns), Real(c)][:2])
            if piece.arrays:
                parts = [c.load_real(c.offset(self.arrays[a], (self.point, c.size))) for a in piece.arrays]
                value = value * Complex(*[*parts, Real(c)][:2])
            result += value
        return result.real() if is_density(monomial) else result

    def _terms(self, keep: Callable[[Monomial], bool]) -> tuple[dict[Monomial, Jet], list[dict[Monomial, Complex]]]:
        """The coefficients, whose tangents are the source of the linearised step, and their derivatives."""
        slopes = [{m: self._coefficient(m, p) for m, p in terms if keep(m)} for terms in self.spec.slopes]
        found = {}
        for monomial, pieces in self.spec.terms:
            if keep(monomial):
                source = self.c.zero
                for slope, weight in zip(slopes, self.sources, strict=True) if self.spec.tangent else ():
                    source += slope.get(monomial, self.c.zero) * weight
                found[monomial] = Jet(self._coefficient(monomial, pieces), source)
        return found, slopes

    def _tally(self, powers: Powers, slopes: Sequence[dict[Monomial, Complex]], weight: Real | float) -> None:
        """Add weight × ∂H/∂ω. Components share a term in proportion to their operators in it."""
        found = {index: Real(self.c) for index in self.tallied}
        for p, slope in enumerate(slopes if self.tallied else ()):
            for monomial, coefficient in slope.items():
                energy = powers.energy(monomial, coefficient)
                if self.spec.tally == "component":
                    for c, m, n in monomial:
                        found[p * self.spec.components + c] += energy * ((m + n) / degree(monomial))
                else:
                    found[p] += energy
        for index, value in found.items():
            if value:
                self._add(self.tallies[index], self.c.widen(value * weight))

    def _substep(self, field: list[Jet]) -> list[Jet]:
        before, middle, after = (self._column(index) for index in range(WEIGHTS))
        if self.spec.method == "slope":
            terms, slopes = self._terms(lambda _: True)
            return [rate * middle for rate in self._rate(field, terms, slopes, middle * self.tally_weight)]
        if self.spec.method == "waves":
            return [jet * after for jet in self._phase([jet * before for jet in field], middle)]
        if self.spec.method == "phase":
            return self._phase(field, 1)
        field = self._phase(field, before)
        with self._carried(field, self.c.loop(0, self.args.repeats)):
            field[:] = self._runge_kutta(field, middle * self.per_repeat)
        return self._phase(field, after)

    def _phase(self, field: list[Jet], weight: Real | float) -> list[Jet]:
        terms, slopes = self._terms(is_density)
        if not terms:
            return list(field)
        powers = Powers(self.c, field)
        self._tally(powers, slopes, weight)
        angles = {j: rate * weight for j, rate in enumerate(powers.frequencies(terms)) if rate.value.re}
        turned = list(field)
        for (j, angle), turn in zip(angles.items(), self.c.turns([a.value.re for a in angles.values()]), strict=True):
            tangent = field[j].tangent + (field[j].value * angle.tangent.re).over_i()
            turned[j] = Jet(field[j].value * turn, tangent * turn)
        return turned

    def _rate(self, field: Sequence[Jet], terms: Any, slopes: Any, weight: Real) -> list[Jet]:
        powers = Powers(self.c, field)
        self._tally(powers, slopes, weight)
        return [gradient.over_i() for gradient in powers.gradient(terms)]

    def _runge_kutta(self, field: Sequence[Jet], step: Real) -> list[Jet]:
        c, count = self.c, len(field)
        terms, slopes = self._terms(lambda monomial: not is_density(monomial))
        both = [*field, *field]  # the next trial field, and the result so far

        def stage(reach: Real, share: Real) -> None:
            rates = self._rate(both[:count], terms, slopes, share)
            both[count:] = [done + rate * share for done, rate in zip(both[count:], rates, strict=True)]
            both[:count] = [start + rate * reach for start, rate in zip(field, rates, strict=True)]

        reaches, shares = (1 / 2, 1 / 2, 1, 0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
        if len(terms) <= _UNROLLED_TERMS:
            for reach, share in zip(reaches, shares, strict=True):
                stage(step * reach, step * share)
        else:
            with self._carried(both, c.loop(0, 4)) as index:
                tableau = (ir.Constant(ir.VectorType(c.scalar, 4), list(map(float, row))) for row in (reaches, shares))
                stage(*(step * Real(c, c.spread(c.builder.extract_element(row, index))) for row in tableau))
        return both[count:]

"""A tabulated unitary matrix at each point, with the generator and the linearised step beside it.

Vectors keep real and imaginary parts interleaved, as memory has them.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from .processor import register_bytes
from .simd import Code, Real
from .specs import Entries, Linear, LinearArguments
from .waves import alternating, swapped


def linear(spec: Linear) -> str:
    c = Code(spec.size, 2 * register_bytes() // spec.size)
    count, builder = len(LinearArguments._fields), c.builder
    args: Any = LinearArguments(*map(c.argument, range(count)))
    tables = [c.argument(count + j) for j in range(spec.tables)]
    scale, sign, weight = (c.load_scalar(c.offset(args.numbers, (j, spec.size))) for j in range(3))
    signs, times_i = alternating(c) * sign * scale, alternating(c)

    def matrix(entries: Entries, point: Any, real: Real | float, imaginary: Real | None) -> list[Any]:
        parts = {}
        for table in dict.fromkeys(table for _, _, table in entries):
            both = c.load_real(c.offset(tables[table], (point, 2 * spec.size))).vector
            re, im = (Real(c, c.shuffle(both, both, [j & ~1 | part for j in range(c.lanes)])) for part in (0, 1))
            parts[table] = re * real, im * imaginary if imaginary else Real(c)
        return [(row, column, *parts[table]) for row, column, table in entries]

    def apply(entries: Sequence[Any], field: Sequence[Real]) -> list[Real]:
        found = [Real(c)] * spec.components
        for row, column, re, im in entries:
            found[row] += field[column] * re + swapped(c, field[column]) * im
        return found

    def places(start: Any) -> list[Any]:
        return [c.offset(start, (j, args.component_stride)) for j in range(spec.components)]

    with c.loop(0, args.rows) as row:
        zero = ir.Constant(ir.VectorType(ir.DoubleType(), c.lanes), None)
        sums = {p: c.variable(zero) for p, slope in enumerate(spec.slopes) if slope and spec.tally}
        with c.loop(0, args.points, c.lanes // 2) as point:
            start = c.offset(args.field, (row, args.row_stride), (point, 2 * spec.size))
            field, turn = [c.load_real(place) for place in places(start)], matrix(spec.turn, point, scale, signs)
            pushed = [
                apply(matrix(slope, point, 1, times_i if any(j != k for j, k, _ in slope) else None), field)
                for slope in spec.slopes
            ]
            for p, place in sums.items():
                energy = sum((a * b for a, b in zip(field, pushed[p], strict=True)), Real(c))
                builder.store(builder.fadd(builder.load(place), c.widen(energy)), place)
            for place, value in zip(places(start), apply(turn, field), strict=True):
                c.write(value.vector, place)
            if spec.tangent:
                with c.loop(1, args.layers) as layer:
                    own = places(c.offset(start, (layer, args.layer_stride)))
                    tangent = [c.load_real(place) for place in own]
                    for p, push in enumerate(pushed):
                        source = c.offset(args.sources, (layer, len(pushed) * spec.size), (p, spec.size))
                        factor = c.load_scalar(source) * times_i
                        tangent = [t - swapped(c, g) * factor if g else t for t, g in zip(tangent, push, strict=True)]
                    for place, value in zip(own, apply(turn, tangent), strict=True):
                        c.write(value.vector, place)
        for p, place in sums.items():
            address = c.offset(args.tally, (row, args.tally_row_stride), (p, args.tally_stride))
            gained = c.add_lanes(builder.fmul(builder.load(place), c.widen(weight)))
            c.write(builder.fadd(c.read(ir.DoubleType(), address), gained), address)
    return c.finish()

"""Fourier transforms along an outer axis, with neighbouring columns in the lanes of a vector.

Each pass of Stockham's algorithm takes small transforms of one radix. The first reads the field and the last
writes it; between them a few columns lie in scratch memory, with real and imaginary parts apart. No lane
meets another, so the gain from wide vectors and from single precision is whole.
"""

from cmath import exp, pi
from collections.abc import Sequence
from typing import Any

from .simd import Code, Complex, Real
from .specs import Columns, ColumnsArguments, interleaved_order


def _root(c: Code, turns: float) -> Complex:
    """exp(−2πi turns), with exact zeros, which cost nothing."""
    value = exp(-2j * pi * turns)
    return Complex(*(c.real(part * (abs(part) > 1e-9)) for part in (value.real, value.imag)))


def transform(c: Code, values: Sequence[Complex]) -> list[Complex]:
    """The discrete Fourier transform of a few values, written out."""
    n = len(values)
    if n == 2:
        return [values[0] + values[1], values[0] - values[1]]
    factor = next(f for f in range(2, n + 1) if n % f == 0)
    if factor < n:
        rest = n // factor
        parts = [transform(c, values[j::factor]) for j in range(factor)]
        joined = [transform(c, [part[k] * _root(c, j * k / n) for j, part in enumerate(parts)]) for k in range(rest)]
        return [joined[k % rest][k // rest] for k in range(n)]
    # An odd prime: the waves k and −k share their cosines and sines.
    pairs = {j: transform(c, [values[j], values[n - j]]) for j in range(1, n // 2 + 1)}
    found = [sum((even for even, _ in pairs.values()), values[0])] * n
    for k in pairs:
        cosines = sum((even * _root(c, j * k / n).re for j, (even, _) in pairs.items()), values[0])
        sines = sum((odd * _root(c, j * k / n).im for j, (_, odd) in pairs.items()), c.zero).over_i()
        found[k], found[n - k] = cosines - sines, cosines + sines
    return found


class ColumnsKernel:
    def __init__(self, spec: Columns) -> None:
        self.spec, self.c = spec, Code(spec.size, spec.lanes)
        self.args: Any = ColumnsArguments(*map(self.c.argument, range(len(ColumnsArguments._fields))))
        self.width = spec.size * spec.lanes  # of a vector, in bytes
        self.reals = interleaved_order(spec.size, spec.lanes)

    def _load(self, address: Any, from_field: bool) -> Complex:
        c = self.c
        first, second = (c.load_real(c.offset(address, (half * self.width,))) for half in (0, 1))
        if not from_field:
            return Complex(first, second)
        c.prefetch(c.offset(address, (2 * self.width,)))  # the processor foresees no such stride
        parts = [Real(c, c.shuffle(first.vector, second.vector, [j + part for j in self.reals])) for part in (0, 1)]
        # With the parts exchanged before and after, a transform runs backward.
        return Complex(*parts[:: -1 if self.spec.backward else 1])

    def _store(self, value: Complex, address: Any, to_field: bool) -> None:
        c, lanes = self.c, self.spec.lanes
        vectors = [value.re.vector, value.im.vector]
        if to_field:
            first, second = vectors[:: -1 if self.spec.backward else 1]
            picks = [self.reals.index(j & ~1) + lanes * (j & 1) for j in range(2 * lanes)]
            vectors = [c.shuffle(first, second, picks[half : half + lanes]) for half in (0, lanes)]
        for half, vector in enumerate(vectors):
            c.write(vector, c.offset(address, (half * self.width,)))

    def _pass(self, number: int, column: Any, done: int) -> None:
        """`done` is the product of the radices so far."""
        c, spec, args = self.c, self.spec, self.args
        radix, first, last = spec.radices[number], number == 0, number == len(spec.radices) - 1
        left, cell = spec.points // (done * radix), 2 * self.width
        ends = [(c.offset(args.scratch, (j % 2 * spec.points * cell,)), cell) for j in (number - 1, number)]
        source, source_stride = (column, spec.stride) if first else ends[0]
        target, target_stride = (column, spec.stride) if last else ends[1]
        with c.loop(0, left) as p, c.loop(0, done) as q:
            start = c.offset(source, (q, source_stride), (p, done * source_stride))
            values = [self._load(c.offset(start, (k * left * done * source_stride,)), first) for k in range(radix)]
            start = c.offset(target, (q, target_stride), (p, radix * done * target_stride))
            for j, value in enumerate(transform(c, values)):
                if j and not last:
                    root = c.offset(args.roots, (p, j * done * 2 * spec.size))
                    value *= Complex(c.load_scalar(root), c.load_scalar(c.offset(root, (spec.size,))))
                self._store(value, c.offset(start, (j * done * target_stride,)), last)

    def code(self) -> str:
        c, args = self.c, self.args
        with (
            c.loop(0, args.lines) as line,
            c.loop(0, args.planes) as plane,
            c.loop(0, args.columns, self.spec.lanes) as first,
        ):
            column = c.offset(
                args.field, (line, args.line_stride), (plane, args.plane_stride), (first, 2 * self.spec.size)
            )
            done = 1
            for number, radix in enumerate(self.spec.radices):
                self._pass(number, column, done)
                done *= radix
        return c.finish()

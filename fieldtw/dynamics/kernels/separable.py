"""Multiplying the waves of a field by one factor for each axis, without ever holding all of its transform.

Along each axis in turn, a column goes to its waves, meets its factors and comes back, within the first-level cache.
The passes work in place and leave the waves in scrambled order, which the table of factors shares. A *cell* is as
many neighbours along the last axis as a vector has lanes. For that axis the passes run over the cells, and all that
is left to do within one cell, there and back, is a small matrix from the table.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

from .columns import transform
from .simd import Code, Complex, Real
from .specs import SCRATCH_BYTES, Separable, SeparableArguments, interleaved_order

Load = Callable[[Any, Any], Complex]  # from the number of a cell along the axis, and that of its column
Store = Callable[[Any, Any, Complex], None]


def _inverse(c: Code, values: Sequence[Complex]) -> list[Complex]:
    """With the parts exchanged before and after, a transform runs backward."""
    return [Complex(v.im, v.re) for v in transform(c, [Complex(v.im, v.re) for v in values])]


class SeparableKernel:
    def __init__(self, spec: Separable) -> None:
        self.spec, self.c = spec, Code(spec.size, spec.lanes)
        self.args: Any = SeparableArguments(*map(self.c.argument, range(len(SeparableArguments._fields))))
        self.width, self.last = spec.size * spec.lanes, len(spec.radices) - 1
        self.cells = [prod(radices) for radices in spec.radices]
        self.reals = interleaved_order(spec.size, spec.lanes)
        self.table = self.c.offset(self.args.table, (self.c.first, self.args.table_stride))

    def _load(self, address: Any, interleaved: bool = False) -> Complex:
        c = self.c
        first, second = (c.load_real(c.offset(address, (half * self.width,))) for half in (0, 1))
        if not interleaved:
            return Complex(first, second)
        return Complex(*(Real(c, c.shuffle(first.vector, second.vector, [j + p for j in self.reals])) for p in (0, 1)))

    def _store(self, address: Any, value: Complex, interleaved: bool = False) -> None:
        c, lanes = self.c, self.spec.lanes
        vectors = [value.re.vector, value.im.vector]
        if interleaved:
            picks = [self.reals.index(j & ~1) + lanes * (j & 1) for j in range(2 * lanes)]
            vectors = [c.shuffle(vectors[0], vectors[1], picks[half : half + lanes]) for half in (0, lanes)]
        for half, vector in enumerate(vectors):
            c.write(vector, c.offset(address, (half * self.width,)))

    def _number(self, base: Any, axis: int, index: Any) -> Complex:
        """From a list of complex numbers that has one for each cell of each axis."""
        c, size = self.c, self.spec.size
        address = c.offset(base, (2 * size * sum(self.cells[:axis]),), (index, 2 * size))
        return Complex(c.load_scalar(address), c.load_scalar(c.offset(address, (size,))))

    def _exchanged(self, value: Complex, bits: int) -> Complex:
        """Each lane takes the one whose number differs in those bits."""
        c, picks = self.c, [lane ^ bits for lane in range(self.spec.lanes)]
        return Complex(*(Real(c, c.shuffle(part.vector, part.vector, picks)) for part in (value.re, value.im)))

    def _multiplied(self, axis: int, cell: Any, value: Complex) -> Complex:
        if axis < self.last:
            return value * self._number(self.table, axis, cell)
        c, lanes, half = self.c, self.spec.lanes, self.spec.lanes // 2
        matrix = c.offset(self.table, (self.spec.matrices_at,), (cell, 2 * lanes * self.width))
        sums = [c.zero, c.zero]  # the second then crosses between the halves of a register, which is dear
        for low in range(half):
            moved = self._exchanged(value, low)
            for high, done in enumerate(sums):
                entry = self._load(c.offset(matrix, (2 * self.width * (high * half + low),)))
                sums[high] = Complex(
                    done.re + moved.re * entry.re - moved.im * entry.im,
                    done.im + moved.re * entry.im + moved.im * entry.re,
                )
        return sums[0] + self._exchanged(sums[1], half)

    def _pass(self, axis: int, number: int, backward: bool, columns: int, load: Load, store: Store) -> None:
        """The last pass goes to the waves, multiplies them, and comes back."""
        c, radices = self.c, self.spec.radices[axis]
        radix, blocks, apart = radices[number], prod(radices[:number]), prod(radices[number + 1 :])
        with c.loop(0, blocks) as block, c.loop(0, apart) as p:
            cells = [c.offset(k * apart, (block, radix * apart), (p,)) for k in range(radix)]
            roots = [self._number(self.args.roots, axis, c.offset(0, (p, j * blocks))) for j in range(1, radix)]
            with c.loop(0, columns) as column:
                values = [load(cell, column) for cell in cells]
                if apart == 1:
                    waves = zip(cells, transform(c, values), strict=True)
                    values = _inverse(c, [self._multiplied(axis, cell, wave) for cell, wave in waves])
                elif backward:
                    values = _inverse(c, [values[0], *(v * r.conj() for v, r in zip(values[1:], roots, strict=True))])
                else:
                    values = transform(c, values)
                    values[1:] = [value * root for value, root in zip(values[1:], roots, strict=True)]
                for cell, value in zip(cells, values, strict=True):
                    store(cell, column, value)

    def _columns(self, axis: int, start: Any, count: int, apart: int) -> None:
        """Some columns along an axis, which start `apart` bytes from each other.

        A pass takes several at once, so that the next need not wait for it. Between the axes, the target holds the
        real and the imaginary parts of each cell apart.
        """
        c, args, stride, cell_bytes = self.c, self.args, self.spec.strides[axis], 2 * self.width
        fresh, passes = axis == 0 or self.spec.adds, len(self.spec.radices[axis])
        room = max(1, SCRATCH_BYTES // (self.cells[axis] * cell_bytes))
        together = max(n for n in range(1, min(room, count) + 1) if count % n == 0)

        def from_field(cell: Any, column: Any) -> Complex:
            address = c.offset(args.source if fresh else args.target, (origin,), (cell, stride), (column, apart))
            if axis == 0 < self.last:
                c.prefetch(c.offset(address, (together * apart,)))  # the processor foresees no such stride
            return self._load(address, fresh)

        def to_field(cell: Any, column: Any, value: Complex) -> None:
            address = c.offset(args.target, (origin,), (cell, stride), (column, apart))
            self._store(address, value + self._load(address) if self.spec.adds and axis else value, axis == self.last)

        def from_scratch(cell: Any, column: Any) -> Complex:
            return self._load(c.offset(args.scratch, (cell, together * cell_bytes), (column, cell_bytes)))

        def to_scratch(cell: Any, column: Any, value: Complex) -> None:
            self._store(c.offset(args.scratch, (cell, together * cell_bytes), (column, cell_bytes)), value)

        numbers = [*range(passes), *range(passes - 2, -1, -1)]
        with c.loop(0, count, together) as first:
            origin = c.offset(start, (first, apart))
            for turn, number in enumerate(numbers):
                load, store = from_scratch if turn else from_field, to_scratch if turn < len(numbers) - 1 else to_field
                self._pass(axis, number, turn >= passes, together, load, store)

    def _plane(self, start: Any) -> None:
        """Along the last two axes."""
        for axis, other in ((self.last - 1, self.last), (self.last, self.last - 1)):
            self._columns(axis, start, self.cells[other], self.spec.strides[other])

    def code(self) -> str:
        c, cells, strides = self.c, self.cells, self.spec.strides
        with c.loop(0, self.args.lines) as line:
            start = c.offset(0, (line, self.args.line_stride))
            if self.last == 0:
                self._columns(0, start, 1, 0)
            elif self.last == 1:
                self._plane(start)
            else:
                with c.loop(0, cells[1]) as index:
                    self._columns(0, c.offset(start, (index, strides[1])), cells[2], strides[2])
                with c.loop(0, cells[0]) as index:
                    self._plane(c.offset(start, (index, strides[0])))
        return c.finish()

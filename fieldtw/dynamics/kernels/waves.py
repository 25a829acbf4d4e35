"""Kernels for the part of the Hamiltonian that is diagonal in waves."""

from typing import Any

from llvmlite import ir

from .processor import register_bytes
from .simd import INDEX, Code, Real
from .specs import StencilArguments


def swapped(c: Code, value: Real) -> Real:
    """Real and imaginary parts exchanged, in a vector that interleaves them."""
    return Real(c, c.shuffle(value.vector, value.vector, [lane ^ 1 for lane in range(c.lanes)]))


def alternating(c: Code) -> Real:
    return Real(c, ir.Constant(c.vector, [-1.0, 1.0] * (c.lanes // 2)))


def multiply(size: int) -> str:
    c = Code(size, 2 * register_bytes() // size)
    field, rows, row_stride, components, component_stride, points = (c.argument(j) for j in range(6))
    conjugate = c.builder.icmp_signed("!=", c.first, INDEX(0))
    signs = Real(c, c.builder.select(conjugate, (-alternating(c)).vector, alternating(c).vector))
    with c.loop(0, rows) as row, c.loop(0, components) as component:
        start = c.offset(field, (row, row_stride), (component, component_stride))
        table = c.argument(c.offset(6, (component,)))
        with c.loop(0, points, c.lanes // 2) as point:
            address = c.offset(start, (point, 2 * size))
            value, factor = c.load_real(address), c.load_real(c.offset(table, (point, 2 * size))).vector
            re, im = (
                Real(c, c.shuffle(factor, factor, [lane & ~1 | part for lane in range(c.lanes)])) for part in (0, 1)
            )
            c.write((value * re + swapped(c, value) * (im * signs)).vector, address)
    return c.finish()


def stencil(size: int) -> str:
    c = Code(size, 4 * register_bytes() // size)
    builder, pair = c.builder, ir.VectorType(c.scalar, 2)
    args: Any = StencilArguments(*(c.argument(j) for j in range(len(StencilArguments._fields))))
    site = c.offset(0, (args.inner, 2 * size))  # lengths are in bytes
    length = c.offset(0, (args.sites, site))
    middle = c.offset(args.scratch, (args.halo, site))
    pointer = ir.IntType(8).as_pointer()
    memcpy = c.module.declare_intrinsic("llvm.memcpy", [pointer, pointer, INDEX])

    def copy(target: Any, source: Any) -> None:
        ends = [builder.inttoptr(address, pointer) for address in (target, source)]
        builder.call(memcpy, [*ends, length, ir.IntType(1)(0)])

    with c.loop(0, args.rows) as row, c.loop(0, args.blocks) as block:
        line = c.offset(args.field, (row, args.row_stride), (block, length))
        copy(middle, line)
        with c.loop(0, c.offset(0, (args.halo, 2))) as image:
            place, source = (c.read(INDEX, c.offset(args.mirror, (image, 16), (j, 8))) for j in (0, 1))
            sign = c.load_scalar(c.offset(args.signs, (image, size))).vector
            sign = c.shuffle(sign, sign, [0, 1])
            with c.loop(0, site, 2 * size) as inner:
                value = c.read(pair, c.offset(line, (source, site), (inner,)))
                c.write(builder.fmul(value, sign), c.offset(args.scratch, (place, site), (inner,)))
        with c.loop(0, length, c.lanes * size) as position:
            centre = c.offset(middle, (position,))
            sums = [c.variable(Real(c).vector) for _ in range(2)]
            with c.loop(1, args.halo, 2) as odd:
                for shift, place in enumerate(sums):
                    tap = c.offset(odd, (shift,))
                    sides = [c.load_real(c.offset(centre, (tap, site, way))) for way in (1, -1)]
                    term = (sides[0] + sides[1]) * c.load_scalar(c.offset(args.taps, (tap, size)))
                    builder.store((Real(c, builder.load(place)) + term).vector, place)
            imaginary, real = (Real(c, builder.load(place)) for place in sums)
            result = c.load_real(centre) * c.load_scalar(args.taps) + real + swapped(c, imaginary) * alternating(c)
            c.write(result.vector, c.offset(args.output, (position,)))
        copy(line, args.output)
    return c.finish()

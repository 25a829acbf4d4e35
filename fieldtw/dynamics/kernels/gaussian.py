"""Gaussian noise from a counter: Philox4x32-10 (Salmon et al., SC11, 2011), and the Box-Muller transform.

Element e of a stream has the counter (e // 2 as two words, step, label), and takes words 0 and 1 of the result if
it is even, and else words 2 and 3. The arithmetic is in single precision and is never fused, so that every
processor, and a run in either precision, gets the same bits. Stored runs go on with it, so it must not change.
"""

from math import log, pi
from typing import Any

from llvmlite import ir

from .processor import register_bytes
from .simd import INDEX, Code, Complex, Real
from .specs import Draw, DrawArguments

_MULTIPLIERS, _KEY_STEPS, _ROUNDS = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85), 10
_LOW = 2**32 - 1
_ROOT_OF_HALF = 0x3F3504F3  # its bits


class DrawKernel:
    def __init__(self, spec: Draw) -> None:
        self.spec, self.c = spec, Code(4, register_bytes() // 2, fused=False)
        self.args: Any = DrawArguments(*(self.c.argument(j) for j in range(len(DrawArguments._fields))))
        # Philox keeps each word in the low half of 64 bits, where processors multiply it fastest.
        self.wide, self.words = ir.VectorType(INDEX, self.c.lanes // 2), ir.VectorType(ir.IntType(32), self.c.lanes)
        self.keys = [
            [self._spread(self.c.offset(key, (r, step))) for key, step in zip(self.args[:2], _KEY_STEPS, strict=True)]
            for r in range(_ROUNDS)
        ]

    def _spread(self, value: Any) -> Any:
        vector = self.c.spread(value)
        return self.c.shuffle(vector, vector, range(self.wide.count))

    def code(self) -> str:
        c, args, copies = self.c, self.args, 4 if self.spec.turned else 1
        with c.loop(0, args.channels) as channel, c.loop(0, args.pairs, self.wide.count) as pair:
            counters = c.builder.add(
                self._spread(c.offset(args.first_pair, (pair,))), self.wide(list(range(self.wide.count)))
            )
            sums = [c.variable(Real(c).vector) for _ in range(2)]
            with c.loop(0, args.parts) as part:
                value = self._normal(*self._philox(counters, c.offset(args.label, (channel, 2), (part,))))
                value *= c.load_scalar(c.offset(args.weights, (c.last, 8), (part, 4)))
                for place, real in zip(sums, (value.re, value.im), strict=True):
                    c.builder.store((Real(c, c.builder.load(place)) + real).vector, place)
            planes = [c.builder.load(place) for place in sums]
            start = c.offset(args.output, (channel, args.plane_stride, 2), (pair, 8 * copies))
            for j, plane in enumerate(self._turned(*planes) if self.spec.turned else planes):
                c.write(plane, c.offset(start, (j, args.plane_stride)))
        return c.finish()

    def _turned(self, re: Any, im: Any) -> list[Any]:
        """Each element four times, multiplied by 1, i, −1 and −i."""
        c, found = self.c, []
        picks = [lane + c.lanes * (turn % 2) for lane in range(c.lanes) for turn in range(4)]
        for pair, signs in (((re, im), [1.0, -1.0, -1.0, 1.0]), ((im, re), [1.0, 1.0, -1.0, -1.0])):
            plane = c.shuffle(pair[0], pair[1], picks)
            found.append(c.builder.fmul(plane, plane.type(signs * c.lanes)))
        return found

    def _philox(self, counters: Any, label: Any) -> tuple[Any, Any]:
        """Two words for each element."""
        b, low, half = self.c.builder, self.wide(_LOW), self.wide(32)
        x = [counters, b.lshr(counters, half), self._spread(self.c.first), self._spread(label)]
        for keys in self.keys:
            left, right = (b.mul(b.and_(x[2 * j], low), self.wide(m)) for j, m in enumerate(_MULTIPLIERS))
            x = [
                b.xor(b.lshr(right, half), b.xor(x[1], keys[0])),
                right,
                b.xor(b.lshr(left, half), b.xor(x[3], keys[1])),
                left,
            ]
        first, second = (b.bitcast(b.or_(b.and_(x[j], low), b.shl(x[j + 2], half)), self.words) for j in range(2))
        return first, second

    def _normal(self, first: Any, second: Any) -> Complex:
        """With |b|² = −½ log u, for u uniform in (0, 1]."""
        c, b, word = self.c, self.c.builder, self.words

        def real(integers: Any) -> Real:
            return Real(c, b.sitofp(integers, c.vector))

        bits = b.bitcast(real(b.or_(b.lshr(first, word(1)), word(1))).vector, word)  # of 2³¹ u
        exponent = b.ashr(b.sub(bits, word(_ROOT_OF_HALF)), word(23))
        mantissa = Real(c, b.bitcast(b.sub(bits, b.shl(exponent, word(23))), c.vector))
        z = (mantissa - 1) / (mantissa + 1)  # ½ log(mantissa) = atanh z
        square = z * z
        atanh = z * (((square * (1 / 7) + 1 / 5) * square + 1 / 3) * square + 1)
        radius = (real(b.sub(word(31), exponent)) * (log(2) / 2) - atanh).root()
        # Thirty bits give an angle within ±π/4, and the other two move it to any quarter of the circle.
        cosine, sine = c.series(real(b.shl(second, word(2))) * (pi / 4 / 2**31))
        swap = b.icmp_signed("<", b.shl(second, word(1)), word(0))
        signed = b.xor(b.bitcast(radius.vector, word), b.and_(second, word(-(2**31))))
        parts = (Real(c, b.select(swap, x.vector, y.vector)) for x, y in ((sine, cosine), (cosine, sine)))
        return Complex(*parts) * Real(c, b.bitcast(signed, c.vector))

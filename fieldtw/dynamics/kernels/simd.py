"""Arithmetic on vectors of real and complex numbers, written out as LLVM instructions.

Code that uses these classes reads like the formula, and is vectorised by construction.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from math import factorial, pi
from typing import Any

from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

INDEX = ir.IntType(64)
_FUSE = ("contract",)  # allows fused multiply-adds, and no other liberty


@cache
def _economised(first: int, count: int) -> list[float]:
    """−1/first! + x²/(first + 2)! − …, cut to `count` terms in Chebyshev polynomials; the highest power first."""
    taylor = Polynomial([(-1) ** (n + 1) / factorial(first + 2 * n) for n in range(12)])
    cut = taylor.convert(domain=[0, (pi / 4) ** 2], kind=Chebyshev).truncate(count)
    return cut.convert(kind=Polynomial).coef[::-1].tolist()


class Real:
    """A vector of reals. With `value` None it is known to be zero, and costs nothing."""

    def __init__(self, code: "Code", value: Any = None) -> None:
        self.code, self.value = code, value

    def __bool__(self) -> bool:
        return self.value is not None

    def __neg__(self) -> "Real":
        return Real(self.code, self.code.builder.fneg(self.value)) if self else self

    def __add__(self, other: "Real | float") -> "Real":
        other = self.code.real(other)
        if not (self and other):
            return self or other
        return Real(self.code, self.code.builder.fadd(self.value, other.value, flags=self.code.flags))

    def __sub__(self, other: "Real | float") -> "Real":
        return self + -self.code.real(other)

    def __mul__(self, other: "Real | float") -> "Real":
        if other == 1:
            return self
        other = self.code.real(other)
        if not (self and other):
            return Real(self.code)
        return Real(self.code, self.code.builder.fmul(self.value, other.value, flags=self.code.flags))

    def __truediv__(self, other: "Real") -> "Real":
        return Real(self.code, self.code.builder.fdiv(self.vector, other.vector))

    def root(self) -> "Real":
        code = self.code
        name, signature = f"llvm.sqrt.v{code.lanes}f{8 * code.size}", ir.FunctionType(code.vector, [code.vector])
        function = code.module.globals.get(name) or ir.Function(code.module, signature, name)
        return Real(code, code.builder.call(function, [self.vector]))

    @property
    def vector(self) -> Any:
        return self.value if self else ir.Constant(self.code.vector, None)


@dataclass(frozen=True)
class Complex:
    re: Real
    im: Real

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Complex | Real | float") -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im * other)
        return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def real(self) -> "Complex":
        return Complex(self.re, Real(self.re.code))

    def over_i(self) -> "Complex":
        return Complex(self.im, -self.re)


class Code:
    """The body of one kernel, on vectors of `lanes` reals of `size` bytes each."""

    def __init__(self, size: int, lanes: int, fused: bool = True) -> None:
        self.size, self.lanes, self.flags = size, lanes, _FUSE * fused
        self.scalar = ir.DoubleType() if size == 8 else ir.FloatType()
        self.vector = ir.VectorType(self.scalar, lanes)
        self.module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [INDEX.as_pointer(), INDEX, INDEX])
        function = ir.Function(self.module, signature, "kernel")
        function.attributes.add("nounwind")
        self._arguments, self.first, self.last = function.args
        self._entry = ir.IRBuilder(function.append_basic_block())
        self._body = function.append_basic_block()
        self.builder = ir.IRBuilder(self._body)
        self.zero = Complex(Real(self), Real(self))

    def finish(self) -> str:
        self._entry.branch(self._body)
        self.builder.ret_void()
        return str(self.module)

    # Integers and addresses. An address is an integer, and offsets count elements.

    def argument(self, index: Any) -> Any:
        return self.builder.load(self.builder.gep(self._arguments, [self.offset(index)]))

    def offset(self, base: Any, *products: Sequence[Any]) -> Any:
        """base + Σ of the products, for integers that are constants or computed."""
        result = INDEX(base) if isinstance(base, int) else base
        for factors in products:
            term, *rest = (INDEX(factor) if isinstance(factor, int) else factor for factor in factors)
            for factor in rest:
                term = self.builder.mul(term, factor)
            result = self.builder.add(result, term)
        return result

    def read(self, kind: Any, address: Any) -> Any:
        return self.builder.load(self.builder.inttoptr(address, kind.as_pointer()), align=4)

    def write(self, value: Any, address: Any) -> None:
        self.builder.store(value, self.builder.inttoptr(address, value.type.as_pointer()), align=4)

    def prefetch(self, address: Any) -> None:
        """Ask for a line of the cache. Any address will do, since none is ever read."""
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = self.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        self.builder.call(hint, [self.builder.inttoptr(address, pointer), word(0), word(2), word(1)])

    def variable(self, value: Any) -> Any:
        """A place for a value that changes inside a loop."""
        place = self._entry.alloca(value.type)
        self.builder.store(value, place)
        return place

    @contextmanager
    def loop(self, start: Any, stop: Any, stride: int = 1) -> Iterator[Any]:
        """A loop that runs at least once."""
        builder = self.builder
        counter = self.variable(self.offset(start))
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.load(counter)
        yield index
        following = builder.add(index, INDEX(stride))
        builder.store(following, counter)
        builder.cbranch(builder.icmp_signed("<", following, self.offset(stop)), body, after)
        builder.position_at_end(after)

    # Vectors.

    def real(self, value: Real | float) -> Real:
        if isinstance(value, Real):
            return value
        return Real(self, ir.Constant(self.vector, [float(value)] * self.lanes) if value else None)

    def shuffle(self, first: Any, second: Any, picks: Sequence[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
        return self.builder.shuffle_vector(first, second, mask)

    def spread(self, value: Any) -> Any:
        """A vector with `value` in every lane."""
        blank = ir.Constant(ir.VectorType(value.type, self.lanes), ir.Undefined)
        return self.shuffle(self.builder.insert_element(blank, value, ir.IntType(32)(0)), blank, [0] * self.lanes)

    def load_scalar(self, address: Any) -> Real:
        return Real(self, self.spread(self.read(self.scalar, address)))

    def load_real(self, address: Any) -> Real:
        return Real(self, self.read(self.vector, address))

    def _pairing(self) -> tuple[list[int], list[int]]:
        return list(range(0, 2 * self.lanes, 2)), list(range(1, 2 * self.lanes, 2))

    def load_complex(self, address: Any) -> Complex:
        both = self.read(ir.VectorType(self.scalar, 2 * self.lanes), address)
        return Complex(*(Real(self, self.shuffle(both, both, picks)) for picks in self._pairing()))

    def store_complex(self, value: Complex, address: Any) -> None:
        picks = [lane + half for lane in range(self.lanes) for half in (0, self.lanes)]
        self.write(self.shuffle(value.re.vector, value.im.vector, picks), address)

    def widen(self, value: Real) -> Any:
        """The vector in double precision."""
        wide = ir.VectorType(ir.DoubleType(), self.lanes)
        return value.vector if self.size == 8 else self.builder.fpext(value.vector, wide)

    def add_lanes(self, vector: Any) -> Any:
        while (count := vector.type.count) > 1:
            halves = [self.shuffle(vector, vector, range(s, s + count // 2)) for s in (0, count // 2)]
            vector = self.builder.fadd(*halves)
        return self.builder.extract_element(vector, ir.IntType(32)(0))

    def any_above(self, values: Sequence[Real], limit: float) -> Any:
        """Whether any lane of any of the vectors is above `limit`."""
        flags = [self.builder.fcmp_ordered(">", value.vector, self.real(limit).vector) for value in values]
        for flag in flags[1:]:
            flags[0] = self.builder.or_(flags[0], flag)
        bits = ir.IntType(self.lanes)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(flags[0], bits), bits(0))

    def turns(self, angles: Sequence[Real]) -> list[Complex]:
        """exp(−i angle) for each angle, to rounding. Small angles, the usual case, skip the reduction."""
        blank = Real(self).vector
        places = [(self.variable(blank), self.variable(blank)) for _ in angles]
        large = self.any_above([angle * angle for angle in angles], (pi / 4) ** 2)
        with self.builder.if_else(large, likely=False) as branches:
            for branch, method in zip(branches, (self._reduced, self.series), strict=True):
                with branch:
                    for angle, pair in zip(angles, places, strict=True):
                        for value, place in zip(method(angle), pair, strict=True):
                            self.builder.store(value.vector, place)
        return [Complex(*(Real(self, self.builder.load(place)) for place in pair)).conj() for pair in places]

    def series(self, angle: Real) -> tuple[Real, Real]:
        """Cosine and sine, for |angle| ≤ π/4."""
        square = angle * angle
        cosine = sine = Real(self)
        for coefficient in _economised(2, 7 if self.size == 8 else 3):
            cosine = cosine * square + coefficient
        for coefficient in _economised(3, 6 if self.size == 8 else 3):
            sine = sine * square + coefficient
        return cosine * square + 1, sine * (square * angle) + angle

    def _reduced(self, angle: Real) -> tuple[Real, Real]:
        """Cosine and sine of any angle, with an error no larger than the angle's own rounding."""
        builder, bits = self.builder, 8 * self.size
        # Adding this rounds to a whole number, and leaves that number in the lowest bits.
        rounder = 1.5 * 2.0 ** (52 if self.size == 8 else 23)
        shifted = angle * (2 / pi) + rounder
        quarters = shifted - rounder
        # π/2 in pieces short enough that their products with `quarters` are exact.
        head = round(pi / 2 * 2 ** (bits // 3)) / 2 ** (bits // 3)
        for piece in (head, pi / 2 - head, 6.123233995736766e-17)[: 3 if self.size == 8 else 2]:
            angle = angle - quarters * piece
        cosine, sine = self.series(angle)
        integers = ir.VectorType(ir.IntType(bits), self.lanes)

        def whole(value: int) -> Any:
            return ir.Constant(integers, [value] * self.lanes)

        def signed(value: Any, quadrant: Any) -> Real:
            sign = builder.shl(builder.and_(quadrant, whole(2)), whole(bits - 2))
            return Real(self, builder.bitcast(builder.xor(builder.bitcast(value, integers), sign), self.vector))

        quadrant = builder.bitcast(shifted.vector, integers)
        odd = builder.icmp_unsigned("!=", builder.and_(quadrant, whole(1)), whole(0))
        return (
            signed(builder.select(odd, sine.vector, cosine.vector), builder.add(quadrant, whole(1))),
            signed(builder.select(odd, cosine.vector, sine.vector), quadrant),
        )

"""Commuting expressions: the coefficients of operators.

Sums and products are kept in a canonical form, so that like terms cancel. A parameter is a `named`
node, which is never folded into a number: the structure of a Hamiltonian, and so its compiled kernel,
does not depend on parameter values.
"""

import hashlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError

POSITIONS = ("x", "y", "z")
WAVENUMBERS = ("kx", "ky", "kz")
TIMES = ("t", "t_stage")
VARIABLES = (*POSITIONS, *WAVENUMBERS, *TIMES)


class Scalar:
    """An immutable expression, compared by structure.

    op          data                                arguments
    number      its value
    variable    its name: a coordinate or a time
    named       its name                            its definition
    sum         a numerical weight for each term    the terms
    product     a real power for each factor        the factors
    power                                           a base, and an exponent that is no plain number
    call        the name of a primitive function    its argument
    given       (label, array or function, names)   the values of the function's named arguments
    limit                                           an expression, to be taken as its limit where it is 0/0
    """

    __slots__ = ("arguments", "data", "depth", "digest", "is_complex", "names", "op", "size", "slopes")

    def __init__(self, op: str, data: Any, arguments: tuple["Scalar", ...] = (), is_complex: bool = False) -> None:
        self.op, self.data, self.arguments = op, data, arguments
        self.is_complex: bool = is_complex or any(argument.is_complex for argument in arguments)
        if op == "call" and data in ("abs", "real", "imag"):
            self.is_complex = False
        own = [data] if op in ("variable", "named") else []
        # Every variable and parameter that the value depends on.
        self.names: frozenset[str] = frozenset(own).union(*(argument.names for argument in arguments))
        self.depth: int = 1 + max((argument.depth for argument in arguments), default=0)
        self.size: int = 1 + sum(argument.size for argument in arguments)  # of the formula written out
        self.slopes: dict[str, Scalar] = {}  # the derivatives that have been taken
        identity = repr((op, data[0] if op == "given" else data)).encode()
        self.digest: bytes = hashlib.blake2b(
            identity + b"".join(argument.digest for argument in arguments), digest_size=16
        ).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scalar) and self.digest == other.digest

    def __add__(self, other: "Scalar | complex") -> "Scalar":
        return total([self, _scalar(other)])

    def __sub__(self, other: "Scalar | complex") -> "Scalar":
        return self + -_scalar(other)

    def __neg__(self) -> "Scalar":
        return self * -1

    def __mul__(self, other: "Scalar | complex") -> "Scalar":
        other = _scalar(other)
        return self if other == ONE else other if self == ONE else product([self, other])

    def __truediv__(self, other: "Scalar | complex") -> "Scalar":
        return self * _scalar(other) ** -1

    def __pow__(self, exponent: float) -> "Scalar":
        if exponent == 0:
            return ONE
        if self.op == "number":
            with np.errstate(all="ignore"):
                return number(np.power(self.data, exponent))
        weight, rest = split_weight(self)
        if exponent != round(exponent):
            # (x²)^½ is not x, so a fractional power is not shared among factors.
            return Scalar("product", (float(exponent),), (self,))
        powers = {base: power * exponent for base, power in factors(rest)}
        return _weighted({_unweighted(powers): (number(weight) ** exponent).data})

    def __repr__(self) -> str:
        if self.size > 5000:
            return "(a long expression)"
        if self.op == "number":
            return _format_number(self.data)
        if self.op in ("variable", "named"):
            return str(self.data)
        if self.op == "given":
            return str(self.data[0])
        if self.op == "limit":
            return _bracket(self.arguments[0])
        if self.op == "call":
            return f"{self.data}({self.arguments[0]})"
        if self.op == "power":
            return "^".join(map(_bracket, self.arguments))
        if self.op == "product":
            return "*".join(_bracket(base) + ("" if p == 1 else f"^{p:g}") for base, p in factors(self))
        parts = [_format_number(w) if term == ONE else _format_weight(w) + repr(term) for term, w in terms(self)]
        return " + ".join(parts).replace("+ -", "- ")

    def walk(self) -> Iterator["Scalar"]:
        """Each distinct subexpression, this one included."""
        seen, waiting = {self}, [self]
        while waiting:
            node = waiting.pop()
            yield node
            fresh = [argument for argument in dict.fromkeys(node.arguments) if argument not in seen]
            seen.update(fresh)
            waiting.extend(fresh)


def _plain(value: complex) -> complex:
    """A float where possible, and never a negative zero, so that equal numbers have equal digests."""
    value = complex(value)
    if not np.isfinite(value):
        raise InputError("a number is not finite. Look for a division by zero, an overflow, or a negative root.")
    return value.real + 0.0 if value.imag == 0 else complex(value.real + 0.0, value.imag)


@lru_cache(maxsize=256)
def number(value: complex) -> Scalar:
    value = _plain(value)
    return Scalar("number", value, is_complex=isinstance(value, complex))


ZERO, ONE = number(0), number(1)


def variable(name: str) -> Scalar:
    return Scalar("variable", name)


def named(name: str, definition: Scalar) -> Scalar:
    return Scalar("named", name, (definition,))


def limit(scalar: Scalar) -> Scalar:
    return scalar if scalar.op in ("number", "limit") else Scalar("limit", None, (scalar,))


def _scalar(value: Scalar | complex) -> Scalar:
    return value if isinstance(value, Scalar) else number(value)


def terms(scalar: Scalar) -> list[tuple[Scalar, complex]]:
    """(term, weight) pairs whose weighted sum is `scalar`."""
    if scalar.op == "sum":
        return list(zip(scalar.arguments, scalar.data, strict=True))
    return [(ONE, scalar.data)] if scalar.op == "number" else [(scalar, 1.0)]


def factors(scalar: Scalar) -> list[tuple[Scalar, float]]:
    """(base, power) pairs whose product is `scalar`."""
    if scalar.op == "product":
        return list(zip(scalar.arguments, scalar.data, strict=True))
    return [] if scalar == ONE else [(scalar, 1.0)]


def split_weight(scalar: Scalar) -> tuple[complex, Scalar]:
    """A numerical factor and the rest."""
    parts = terms(scalar)
    return (parts[0][1], parts[0][0]) if len(parts) == 1 else (1.0, scalar)


def _weighted(weights: dict[Scalar, complex]) -> Scalar:
    flat: dict[Scalar, complex] = {}
    for outer, scale in weights.items():
        for term, weight in terms(outer):
            flat[term] = flat.get(term, 0) + scale * weight
    kept = sorted((term for term in flat if flat[term] != 0), key=lambda term: term.digest)
    if not kept or kept == [ONE]:
        return number(flat.get(ONE, 0))
    if len(kept) == 1 and flat[kept[0]] == 1:
        return kept[0]
    data = tuple(_plain(flat[term]) for term in kept)
    return Scalar("sum", data, tuple(kept), any(isinstance(weight, complex) for weight in data))


def _unweighted(powers: dict[Scalar, float]) -> Scalar:
    kept = sorted((base for base in powers if powers[base] != 0), key=lambda base: base.digest)
    if not kept:
        return ONE
    if len(kept) == 1 and powers[kept[0]] == 1:
        return kept[0]
    return Scalar("product", tuple(_plain(powers[base]) for base in kept), tuple(kept))


def total(scalars: Iterable[Scalar]) -> Scalar:
    counts: dict[Scalar, complex] = {}
    for scalar in scalars:
        counts[scalar] = counts.get(scalar, 0) + 1
    return scalar if sum(counts.values()) == 1 else _weighted(counts)


def product(scalars: Iterable[Scalar]) -> Scalar:
    scale: complex = 1.0
    powers: dict[Scalar, float] = {}
    for scalar in scalars:
        weight, rest = split_weight(scalar)
        scale *= weight
        for base, power in factors(rest):
            powers[base] = powers.get(base, 0) + power
    return _weighted({_unweighted(powers): scale})


def _format_number(value: complex) -> str:
    if value.imag == 0:
        return f"{value.real:.6g}"
    imaginary = {1: "i", -1: "-i"}.get(value.imag, f"{value.imag:.6g}*i")  # type: ignore[call-overload]
    return imaginary if value.real == 0 else f"({value.real:.6g} + {imaginary})"


def _bracket(scalar: Scalar) -> str:
    return f"({scalar})" if scalar.op in ("sum", "product") else repr(scalar)


def _format_weight(weight: complex) -> str:
    return "" if weight == 1 else "-" if weight == -1 else f"{_format_number(weight)}*"

"""Arithmetic that cannot overflow, and that keeps a bound on its own rounding."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .functions import PRIMITIVES
from .scalars import VARIABLES, Scalar

# Why there is no value: a real function outside its domain; 0/0 or 1/0; the same in the parameters alone.
UNDEFINED, SINGULAR, SINGULAR_EVERYWHERE = 1, 2, 3
_EPS = 2.0**-52
_FAR = 1e300


class Ball(NamedTuple):
    """(mid ± radius) × 2^scale at each point. One that is `flat` has the same value all round the point."""

    mid: Any
    radius: Any
    scale: Any
    fault: Any
    flat: Any

    @property
    def holds_zero(self) -> Any:
        return np.abs(self.mid) <= self.radius

    def floats(self, least: float = -2100, most: float = 2040) -> tuple[Any, Any]:
        """The middle and the radius, with the scale held between two bounds."""
        scale = np.clip(self.scale, least, most)
        first, second = np.exp2(scale // 2), np.exp2(scale - scale // 2)
        return self.mid * first * second, self.radius * first * second


def ball(mid: Any, radius: Any = 0.0, scale: Any = 0.0, fault: Any = 0, flat: Any = False) -> Ball:
    size = np.maximum(np.abs(mid), radius)
    fault = np.where(np.isfinite(size) | (fault > 0), fault, np.where(np.isnan(mid), UNDEFINED, SINGULAR))
    if fault.any():
        mid, radius, size = np.where(fault, 1, mid), np.where(fault, 0, radius), np.where(fault, 1, size)
    shift = np.maximum(np.frexp(size)[1], -1000)
    factor = np.ldexp(1.0, -shift)
    scale = np.where(size == 0, -2 * _FAR, np.clip(scale + shift, -_FAR, _FAR))
    return Ball(mid * factor, radius * factor, scale, fault, flat & (fault == 0))


def enclose(scalar: Scalar, leaves: Mapping[Scalar, Ball], hidden: int = SINGULAR) -> Ball:
    """The expression, given its variables, arrays and functions. A step at 0 hides the faults up to `hidden`."""
    known = dict(leaves)

    def of(node: Scalar) -> Ball:
        if node not in known:
            known[node] = _graded(node, _combine(node, [of(argument) for argument in node.arguments], hidden))
        return known[node]

    return of(scalar)


def _graded(node: Scalar, found: Ball) -> Ball:
    if node.names.isdisjoint(VARIABLES):
        return found._replace(fault=np.where(found.fault == SINGULAR, SINGULAR_EVERYWHERE, found.fault))
    return found


def _combine(node: Scalar, parts: list[Ball], hidden: int) -> Ball:
    if node.op == "number":
        return ball(node.data, flat=True)
    if node.op in ("named", "limit"):
        return parts[0]._replace(flat=parts[0].flat & (node.op == "limit"))
    if node.op == "sum":
        return _sum(parts, node.data)
    if node.op == "call":
        return _call(node.data, parts[0])
    if node.op == "power":
        base, exponent = parts
        if node.arguments[1].is_complex:
            return _exp(_times(exponent, _log(base._replace(mid=base.mid + 0j))))
        found = _power(base, *exponent.floats())
        return ball(*found[:3], np.maximum(found.fault, exponent.fault), found.flat & exponent.flat)
    raised = [
        part if power == 1 else _graded(base, _power(part, power))
        for part, base, power in zip(parts, node.arguments, node.data, strict=True)
    ]
    found = reduce(_times, raised)
    off = reduce(np.logical_or, (part.flat & (part.mid == 0) for part in raised)) & (found.fault <= hidden)
    if not off.any():
        return found
    mid, radius, fault = (np.where(off, 0, value) for value in (found.mid, found.radius, found.fault))
    return ball(mid, radius, found.scale, fault, found.flat | off)


def _sum(parts: list[Ball], weights: tuple[complex, ...]) -> Ball:
    scale = reduce(np.maximum, (part.scale for part in parts))
    mid: Any = 0.0
    radius: Any = 0.0
    for part, weight in zip(parts, weights, strict=True):
        factor = weight * np.exp2(part.scale - scale)
        mid = mid + part.mid * factor
        radius = radius + np.abs(factor) * (
            part.radius + _EPS * (weight not in (1, -1) or len(parts) > 2) * np.abs(part.mid)
        )
    radius = radius + _EPS * np.abs(mid)
    fault, flat = reduce(np.maximum, (p.fault for p in parts)), reduce(np.logical_and, (p.flat for p in parts))
    return ball(mid, radius, scale, fault, flat)


def _times(a: Ball, b: Ball) -> Ball:
    mid = a.mid * b.mid
    radius = np.abs(a.mid) * b.radius + a.radius * (np.abs(b.mid) + b.radius) + _EPS * np.abs(mid)
    return ball(mid, radius, a.scale + b.scale, np.maximum(a.fault, b.fault), a.flat & b.flat)


def _power(base: Ball, power: Any, doubt: Any = 0.0) -> Ball:
    """A real power, which is uncertain by `doubt`."""
    zero, size = base.holds_zero, np.abs(base.mid)
    top = np.where(zero, size + base.radius, size)
    empty, spread = top == 0, base.radius / size
    whole, rest = np.where(empty, 0, power * base.scale), np.where(empty, 0, power * np.log2(top))
    value = np.exp2(whole % 1 + rest % 1)
    change = np.maximum(*(np.abs(np.expm1(power * np.log1p(sign * spread))) for sign in (1, -1)))
    change = change + _EPS * (2 + np.abs(power)) + np.abs((whole + rest) / power) * doubt
    mid = np.where(zero, 0, value * (base.mid / size) ** power)
    radius = value * np.where(zero, ~empty, np.where(power == 0, 0, change))
    pole = np.where(zero & (power < 0), np.where(base.flat, UNDEFINED, SINGULAR), 0)
    scale = np.where(power == 0, 0, whole // 1 + rest // 1)
    return ball(np.where(power == 0, 1, mid), radius, scale, np.maximum(base.fault, pole), base.flat)


def _exp(x: Ball) -> Ball:
    mid, radius = x.floats(most=990)
    top = (np.real(mid) + radius) / np.log(2)
    size = np.exp2(top % 1)
    value = size * np.exp(mid - np.real(mid) - radius)
    radius = 2 * _EPS * (((x.mid != 0) | (x.radius > 0)) + np.abs(mid)) * np.abs(value) - size * np.expm1(-radius)
    return ball(value, radius, top // 1, x.fault, x.flat)


def _log(x: Ball) -> Ball:
    beyond = x.scale - np.clip(x.scale, -900, 900)
    value = np.log(x.floats(-900, 900)[0]) + beyond * np.log(2)
    radius = 2 * _EPS * np.abs(value) - np.log1p(-x.radius / np.abs(x.mid))
    pole = np.where(x.holds_zero, np.where(x.flat, UNDEFINED, SINGULAR), 0)
    return ball(value, radius, 0.0, np.maximum(x.fault, pole), x.flat)


def _call(name: str, x: Ball) -> Ball:
    function = PRIMITIVES[name].values
    if name in ("exp", "log"):
        return _exp(x) if name == "exp" else _log(x)
    if name in ("abs", "conj", "real", "imag"):
        return ball(function(x.mid), *x[1:])
    if name in ("step", "switch"):
        return ball(function(x.mid), 1.0 * (x.holds_zero & (x.radius > 0)), 0.0, x.fault, x.flat | ~x.holds_zero)
    mid, radius = x.floats(-900, 990)
    value, low, high = (function(mid + side * radius) for side in (0, -1, 1))
    value = np.where(np.isnan(value), np.where(np.isnan(low), high, low), value)  # the end of a domain
    change = np.nan_to_num(np.fmax(np.abs(high - value), np.abs(low - value)))
    if name == "floor":
        return ball(value, change, 0.0, x.fault, x.flat | ((change == 0) & (value != mid)))
    lost = (radius > 0.1) & ((change > 1e-3 * np.abs(value)) | (name in ("sin", "cos", "tan")))
    # Those that vanish at 0 are straight there.
    scale = np.minimum(x.scale + 900, 0) * (function(0.0) == 0)
    found = ball(
        value, change + 2 * _EPS * np.abs(value) * (mid != 0), scale, np.maximum(x.fault, lost * SINGULAR), x.flat
    )
    if name in ("sinh", "cosh") and np.any(large := np.abs(np.real(mid)) > 20):
        halves = _sum([_exp(x), _exp(x._replace(mid=-x.mid))], (0.5, 0.5 if name == "cosh" else -0.5))
        return Ball(*(np.where(large, wide, plain) for wide, plain in zip(halves, found, strict=True)))
    return found

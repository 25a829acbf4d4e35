"""The functions that an expression may call."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .couplings import COUPLINGS
from .scalars import ONE, ZERO, Scalar, number


@dataclass(frozen=True)
class Primitive:
    """A function of one argument. One that jumps has no `slope`."""

    values: Callable[[Any], Any]
    slope: Callable[[Scalar], Scalar] | None


def _erf(argument: Any) -> Any:
    from scipy.special import erf

    return erf(argument)


def _sinc(x: Any) -> Any:
    return np.where(x == 0, 1, np.sin(x) / x)[()]


def _sinc_slope(x: Any) -> Any:
    series = x * (-1 / 3 + x**2 * (1 / 30 + x**2 * (-1 / 840 + x**2 / 45360)))
    return np.where(np.abs(x) < 0.1, series, (np.cos(x) - _sinc(x)) / x)[()]


def apply(name: str, argument: Scalar) -> Scalar:
    """A primitive function of an expression."""
    if argument.is_complex and name in ("step", "switch", "floor"):
        raise InputError(f"'{argument}' is complex, so it cannot be compared or rounded. Take its real part.")
    if not argument.is_complex and name in ("conj", "real"):
        return argument
    if argument.op == "number":
        with np.errstate(all="ignore"):
            return number(PRIMITIVES[name].values(argument.data))
    return Scalar("call", name, (argument,))


PRIMITIVES: dict[str, Primitive] = {
    "exp": Primitive(np.exp, lambda x: apply("exp", x)),
    "log": Primitive(np.log, lambda x: x**-1),
    "sin": Primitive(np.sin, lambda x: apply("cos", x)),
    "cos": Primitive(np.cos, lambda x: -apply("sin", x)),
    "tan": Primitive(np.tan, lambda x: apply("cos", x) ** -2),
    "sinh": Primitive(np.sinh, lambda x: apply("cosh", x)),
    "cosh": Primitive(np.cosh, lambda x: apply("sinh", x)),
    "tanh": Primitive(np.tanh, lambda x: ONE - apply("tanh", x) ** 2),
    "asin": Primitive(np.arcsin, lambda x: (ONE - x**2) ** -0.5),
    "acos": Primitive(np.arccos, lambda x: -((ONE - x**2) ** -0.5)),
    "atan": Primitive(np.arctan, lambda x: (ONE + x**2) ** -1),
    "asinh": Primitive(np.arcsinh, lambda x: (ONE + x**2) ** -0.5),
    "acosh": Primitive(np.arccosh, lambda x: (x**2 - 1) ** -0.5),
    "atanh": Primitive(np.arctanh, lambda x: (ONE - x**2) ** -1),
    "erf": Primitive(_erf, lambda x: apply("exp", -(x**2)) * (2 / np.sqrt(np.pi))),
    "sinc": Primitive(_sinc, lambda x: apply("sinc_slope", x)),
    "sinc_slope": Primitive(_sinc_slope, None),
    "step": Primitive(lambda x: np.heaviside(x, 0.5), None),
    # A step between two pieces that meet, so that its jump adds nothing to a derivative.
    "switch": Primitive(lambda x: np.heaviside(x, 0.5), lambda x: ZERO),
    "floor": Primitive(np.floor, None),
    # These four are not analytic; `calculus.derivative` has their rules.
    "abs": Primitive(np.abs, None),
    "conj": Primitive(np.conj, None),
    "real": Primitive(np.real, None),
    "imag": Primitive(np.imag, None),
}


def _choose(test: Scalar, above: Scalar, below: Scalar) -> Scalar:
    """One of two values that agree where `test` is zero. The other, however large, costs no digits."""
    return above * apply("switch", test) + below * apply("switch", -test)


def _square(t: Scalar, start: Scalar, length: Scalar) -> Scalar:
    return apply("step", t - start) - apply("step", t - start - length)


def _ramp(t: Scalar, start: Scalar, length: Scalar) -> Scalar:
    done = (t - start) / length
    return _choose(done - 1, ONE, _choose(done, done, ZERO))


def _blackman(t: Scalar, start: Scalar, length: Scalar) -> Scalar:
    """0.42 − 0.5 cos 2πu + 0.08 cos 4πu for u from 0 to 1, in a form that is exactly zero outside."""
    done = (t - start) / length
    hann = apply("sin", done * np.pi) ** 2
    return hann * (hann * 0.64 + 0.36) * apply("switch", done) * apply("switch", ONE - done)


def _angle(y: Scalar, x: Scalar) -> Scalar:
    if x.is_complex or y.is_complex:
        raise InputError("the arguments of atan2 must be real. Take their real parts.")
    if y == ZERO:
        return apply("step", -x) * np.pi
    return apply("imag", apply("log", x + y * 1j))


def _sech(x: Scalar) -> Scalar:
    return apply("cosh", x) ** -1


# Functions made of primitives. The envelopes peak at 1.
COMPOSITES: dict[str, Callable[..., Scalar]] = {
    "sqrt": lambda x: x**0.5,
    "ln": lambda x: apply("log", x),
    "log10": lambda x: apply("log", x) / np.log(10),
    "sech": _sech,
    "arcsin": lambda x: apply("asin", x),
    "arccos": lambda x: apply("acos", x),
    "arctan": lambda x: apply("atan", x),
    "atan2": _angle,
    "sign": lambda x: apply("step", x) * 2 - 1,
    "heaviside": lambda x: apply("step", x),
    "max": lambda a, b: _choose(a - b, a, b),
    "min": lambda a, b: _choose(a - b, b, a),
    "square": _square,
    "gaussian": lambda t, centre, width: apply("exp", ((t - centre) / width) ** 2 * -0.5),
    "blackman": _blackman,
    "ramp": _ramp,
}


FUNCTIONS = (*(name for name in PRIMITIVES if name not in ("switch", "sinc_slope")), *COMPOSITES, *COUPLINGS)


def call(name: str, arguments: list[Scalar], hbar: float = 1.0) -> Scalar:
    """The function that a user's text names, applied to its arguments."""
    if name not in FUNCTIONS:
        raise InputError(f"unknown function '{name}'. {suggest(name, [*FUNCTIONS, 'dag', 'n'])}")
    if name in COMPOSITES:
        wanted = list(signature(COMPOSITES[name]).parameters)
    else:
        wanted = list(COUPLINGS[name].arguments) if name in COUPLINGS else ["x"]
    if len(arguments) != len(wanted):
        raise InputError(
            f"{name}({', '.join(wanted)}) takes {len(wanted)} argument(s), not {len(arguments)}. "
            "Decimals are written with a point, not a comma."
        )
    if name in COUPLINGS:
        return COUPLINGS[name].formula(hbar, *arguments)
    return apply(name, arguments[0]) if name in PRIMITIVES else COMPOSITES[name](*arguments)

"""Values, derivatives and conjugates of scalar expressions."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError, blame
from .functions import PRIMITIVES, apply
from .given import values_of
from .removable import limits
from .scalars import ONE, ZERO, Scalar, factors, limit, number, product, terms, total


def shift_of(parameter: str) -> str:
    """The variable, if it is given, by which a parameter is moved from its definition."""
    return f"<shift of {parameter}>"


def evaluate(scalar: Scalar, variables: Mapping[str, Any]) -> np.ndarray:
    """The value, broadcast over whichever of `variables` it uses. It may be infinite or NaN.

    A real expression is evaluated in real arithmetic: the root of a negative number is NaN.
    """
    with np.errstate(all="ignore"):
        return np.asarray(_value(scalar, variables, {}))


def evaluate_parts(scalar: Scalar, variables: Mapping[str, Any]) -> dict[Scalar, Any]:
    """The value of each subexpression."""
    known: dict[Scalar, Any] = {}
    with np.errstate(all="ignore"):
        _value(scalar, variables, known)
    return known


def _value(node: Scalar, variables: Mapping[str, Any], known: dict[Scalar, Any]) -> Any:
    if node in known:
        return known[node]
    values = [_value(argument, variables, known) for argument in node.arguments]
    result: Any
    if node.op == "number":
        result = np.asarray(node.data)[()]
    elif node.op == "variable":
        result = np.asarray(variables[node.data], float)
    elif node.op == "named":
        shift = variables.get(shift_of(node.data))
        result = values[0] if shift is None else values[0] + shift
    elif node.op == "power":
        result = values[0] ** values[1]
    elif node.op == "call":
        result = PRIMITIVES[node.data].values(values[0])
    elif node.op == "given":
        result = _given(node, values)
    elif node.op == "limit":
        result = limits(node.arguments[0], known).values
    else:
        if node.op == "sum":
            parts = [v if weight == 1 else v * weight for v, weight in zip(values, node.data, strict=True)]
        else:
            parts = [v if power == 1 else v**power for v, power in zip(values, node.data, strict=True)]
        # Smallest first, so that few operations act on a whole grid.
        result, *rest = sorted(parts, key=np.size)
        for part in rest:
            result = result + part if node.op == "sum" else result * part
    known[node] = result
    return result


def _given(node: Scalar, values: list[Any]) -> np.ndarray:
    label, source, names = node.data
    if not callable(source):
        return source
    with blame(label):
        result = values_of(source, dict(zip(names, values, strict=True)))
    if np.iscomplexobj(result) and not node.is_complex:
        raise InputError("the function is real at first and complex later. Always return complex.", label)
    return result.astype(complex if node.is_complex else float)


def derivative(scalar: Scalar, name: str) -> Scalar:
    """∂scalar/∂name, through every parameter that depends on `name`."""

    def slope(node: Scalar) -> Scalar:
        if name not in node.names:
            return ZERO
        if name not in node.slopes:
            node.slopes[name] = by_rule(node)
        return node.slopes[name]

    def by_rule(node: Scalar) -> Scalar:
        if node.op in ("variable", "named"):
            return ONE if node.data == name else slope(node.arguments[0])
        if node.op == "limit":
            return limit(slope(node.arguments[0]))
        if node.op == "sum":
            return total(slope(term) * weight for term, weight in terms(node) if name in term.names)
        if node.op == "product":
            pairs = factors(node)
            return total(
                product(
                    [number(power), slope(base), base ** (power - 1)]
                    + [other**p for other, p in pairs if other != base]
                )
                for base, power in pairs
                if name in base.names
            )
        if node.op == "power":
            base, exponent = node.arguments
            by_base = Scalar("power", None, (base, exponent - 1)) * exponent * slope(base)
            return by_base + node * apply("log", base) * slope(exponent) if name in exponent.names else by_base
        if node.op == "given":
            raise InputError(
                f"'{name}' is estimated, but enters the Python function '{node}', which cannot be "
                f"differentiated. Write the dependence on '{name}' as an expression."
            )
        return _chain(node, slope(node.arguments[0]), name)

    return slope(scalar)


def _chain(node: Scalar, inner: Scalar, name: str) -> Scalar:
    argument = node.arguments[0]
    if node.data in ("conj", "real", "imag"):
        return apply(node.data, inner)
    if node.data == "abs":
        if argument.is_complex:
            return apply("real", conjugate(argument) * inner) / node
        return (apply("step", argument) * 2 - 1) * inner
    outer = PRIMITIVES[node.data].slope
    if outer is None:
        raise InputError(f"'{name}' is estimated, but moves the jump in '{node}'. Use a smooth edge, such as tanh.")
    return outer(argument) * inner


def conjugate(scalar: Scalar) -> Scalar:
    """The complex conjugate."""
    if not scalar.is_complex:
        return scalar

    @cache
    def mirror(node: Scalar) -> Scalar:
        if not node.is_complex:
            return node
        if node.op in ("number", "sum"):
            return total(mirror(term) * weight.conjugate() for term, weight in terms(node))
        if node.op == "product" and all(p == round(p) or not b.is_complex for b, p in factors(node)):
            return product(mirror(base) ** power for base, power in factors(node))
        if node.op == "limit":
            return limit(mirror(node.arguments[0]))
        if node.op == "call" and node.data == "conj":
            return node.arguments[0]
        if node.op == "call" and node.data in ("exp", "sin", "cos", "sinh", "cosh"):  # no branch cut
            return apply(node.data, mirror(node.arguments[0]))
        return apply("conj", node)

    return mirror(scalar)


def replaced(scalar: Scalar, parts: Mapping[Scalar, Scalar]) -> Scalar:
    """The expression with other subexpressions in place of some, and not simplified."""

    @cache
    def rebuilt(node: Scalar) -> Scalar:
        if node in parts or not node.arguments:
            return parts.get(node, node)
        return Scalar(node.op, node.data, tuple(map(rebuilt, node.arguments)), node.is_complex)

    return rebuilt(scalar)


def substituted(scalar: Scalar, name: str, value: float) -> Scalar:
    """The expression with a number for a variable that stands only in sums and products."""
    if name not in scalar.names:
        return scalar
    if scalar.op == "variable":
        return number(value)
    if scalar.op == "sum":
        return total(substituted(term, name, value) * weight for term, weight in terms(scalar))
    return product(substituted(base, name, value) ** power for base, power in factors(scalar))

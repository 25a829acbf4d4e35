"""What names mean: from a syntax tree to a normal-ordered polynomial."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, blame, suggest
from ..expressions.calculus import evaluate
from ..expressions.dimensions import PURE, Dimension, Measure
from ..expressions.functions import FUNCTIONS, apply, call
from ..expressions.given import WRAP_IT, PythonFunction, check_shape, library_of, numeric
from ..expressions.probes import depends_on_time
from ..expressions.scalars import ONE, POSITIONS, TIMES, VARIABLES, WAVENUMBERS, Scalar, limit, named, number, variable
from ..expressions.syntax import Node, Units, parse
from .polynomials import Polynomial

RESERVED = ("i", "pi", "π", "hbar", "ħ", *VARIABLES)


@dataclass(frozen=True)
class Vocabulary:
    """What a system of units adds to the language."""

    constants: Mapping[str, Measure] = field(default_factory=lambda: {"hbar": Measure(1.0)})
    unit: Units | None = None
    measure: Callable[[Any], tuple[Any, Dimension]] = lambda value: (value, PURE)  # of a Python value
    withheld: Sequence[str] = ()  # constants that only SI has


@contextmanager
def within_limits() -> Iterator[None]:
    """Report input that exhausts the stack, the range of floats or the memory as the mistake that it is."""
    try:
        yield
    except RecursionError:
        raise InputError("expressions and definitions are nested too deep. Simplify them.") from None
    except OverflowError:
        raise InputError("a number overflows. The largest is about 1e308.") from None
    except MemoryError:
        raise InputError("there is too little memory to set it up. Use fewer points or terms.") from None


class Scope:
    """The names of one experiment.

    A component's name stands for the field operator ψ = a/√dV, so polynomials are in the mode
    operators a. Until `place` is called there is no space, and only scalars can be read.
    `sources` keeps parsed text and converted arrays, and may serve each point of one scan.
    """

    def __init__(
        self,
        components: Sequence[str],
        parameters: Mapping[str, Any],
        definitions: Mapping[str, Any],
        vocabulary: Vocabulary | None = None,
        sources: dict[Any, Any] | None = None,
    ) -> None:
        self.components = list(components)
        self.parameters = parameters
        self.definitions = definitions
        self.vocabulary = vocabulary or Vocabulary()
        self.constants = {"pi": math.pi, "e": math.e}
        self.constants |= {name: constant.value for name, constant in self.vocabulary.constants.items()}
        self.taken = {*components, *parameters, *definitions}
        self._sources = {} if sources is None else sources
        self.field_scale = ONE
        self.commutator = 1.0
        self.variables: dict[str, np.ndarray] = {}
        self.clocks: Callable[[], Iterable[Mapping[str, Any]]] = tuple  # times at which a function may be tried
        self.dipolar: Callable[[Sequence[Scalar]], Scalar] | None = None  # it needs the space
        self._meanings: dict[str, Polynomial] = {}
        self._open: list[str] = []
        self.history: list[tuple[str, Polynomial]] = []  # all that has been read, with its key

    def place(self, variables: Mapping[str, np.ndarray], cell_volume: Scalar, commutator: float) -> None:
        """Give the operators their space."""
        self.variables = dict(variables)
        self.field_scale = cell_volume**-0.5
        self.commutator = commutator
        self._meanings.clear()

    def polynomial(self, source: Any, key: str, along: Sequence[str] = POSITIONS, is_field: bool = False) -> Polynomial:
        """The meaning of text, a number, a function, or an array over the variables `along`.

        `is_field` says that it can depend on nothing but position.
        """
        with blame(key), within_limits():
            if isinstance(source, str | Node):
                result = self._build(self.tree(source) if isinstance(source, str) else source)
            elif callable(source):
                result = Polynomial.constant(self._function(source, key, is_field))
            else:
                result = Polynomial.constant(self._array(source, key, along))
            if any(coefficient.depth > limits.DEPTH for coefficient in result.terms.values()):
                raise InputError(
                    f"with its definitions written out, it is nested more than {limits.DEPTH} deep. Simplify it."
                )
            self.history.append((key, result))
            return result

    def tree(self, text: str) -> Node:
        if text not in self._sources:
            self._sources[text] = parse(text, self.vocabulary.unit, self.taken)
        return self._sources[text]

    def dimension_given(self, source: Any) -> Dimension | None:
        """The dimension of a Python value that has been read. A plain zero fits any, and has None."""
        if callable(source):
            return self._sources[id(source)].dimension or PURE
        size, dimension = self.vocabulary.measure(source)
        return None if size is source and not np.any(size) else dimension

    def scalar(self, source: Any, key: str, along: Sequence[str] = POSITIONS, is_field: bool = False) -> Scalar:
        polynomial = self.polynomial(source, key, along, is_field)
        if polynomial.degree:
            raise InputError("it contains an operator, but must be a plain value. Remove the operator.", key)
        return polynomial.coefficient(())

    def real(self, source: Any, key: str) -> tuple[float, Scalar]:
        """A finite real number, and the expression that gave it."""
        scalar = self.scalar(source, key)
        if varying := sorted(scalar.names.intersection(VARIABLES)):
            raise InputError(
                f"it must be one number, but depends on '{varying[0]}'. Only [define], Hamiltonians "
                "and amplitudes can vary.",
                key,
            )
        if not np.isfinite(value := complex(evaluate(scalar, {}))):
            scalar = limit(scalar)
            value = complex(evaluate(scalar, {}))
        if not np.isfinite(value):
            raise InputError(
                "it is not finite. Look for a division by zero, an overflow, or a root of a negative number.", key
            )
        if abs(value.imag) > 1e-12 * abs(value.real):
            raise InputError(f"it must be real, but is {value:.6g}. Put complex values in [define].", key)
        return value.real, apply("real", scalar)

    def lookup(self, name: str) -> Polynomial:
        if name not in self._meanings:
            if name in self._open:
                circle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"the definition is circular: {circle}. Give one of them a value.")
            if len(self._open) >= limits.NESTING:
                raise InputError(f"definitions are nested more than {limits.NESTING} deep. Merge some.")
            self._open.append(name)
            try:
                self._meanings[name] = self._meaning(name)
            finally:
                self._open.pop()
        return self._meanings[name]

    def _meaning(self, name: str) -> Polynomial:
        if name in self.components:
            return Polynomial([(((self.components.index(name), 0, 1),), self.field_scale)])
        if name in self.definitions:
            return self.polynomial(self.definitions[name], f"define.{name}")
        if name in self.parameters:
            scalar = named(name, self.real(self.parameters[name], f"parameters.{name}")[1])
        elif name in VARIABLES:
            scalar = variable(name)
        elif name == "i":
            scalar = number(1j)
        elif name in self.constants:
            scalar = number(self.constants[name])
        else:
            raise InputError(f"unknown name '{name}'. {self._hint(name)}")
        return Polynomial.constant(scalar)

    def _hint(self, name: str) -> str:
        if name in ("dag", "n", *FUNCTIONS):
            return f"The function needs brackets, as in {name}(...). A new name goes in [parameters]."
        hint = suggest(name, [*self.taken, *self.constants, *TIMES, *self.variables])
        if name in self.vocabulary.withheld:
            hint = 'For the physical constant, set units = "SI".'
        elif name in ("j", "I"):
            hint = "The imaginary unit is i."
        elif self.vocabulary.unit and self.vocabulary.unit(name):
            hint = f"A unit follows a value with no sign between, as in 2 {name}, 2 {name}^-1 or 2 [{name}]."
        return f"{hint} A new name goes in [parameters] or [define]."

    def _build(self, node: Node) -> Polynomial:
        if node.kind == "number":
            return Polynomial.constant(number(complex(node.value)))
        if node.kind == "name":
            return self.lookup(str(node.value))
        if node.kind == "call":
            return self._call(node)
        if node.kind == "power":
            return self._power(node)
        if node.kind == "sum":
            parts: list[Polynomial] = []
            for sign, child in zip(str(node.value), node.children, strict=True):
                part = Polynomial.sum(parts).adjoint() if child.kind == "conjugate" else self._build(child)
                parts.append(part if sign == "+" else part.scaled(-1))
            return Polynomial.sum(parts)
        result = self._build(node.children[0])
        for sign, child in zip(str(node.value)[1:], node.children[1:], strict=True):
            if sign == "*":
                result = result.times(self._build(child), self.commutator)
            else:
                result = result.scaled(self._plain(child, node, "divides by") ** -1)
        return result

    def _plain(self, node: Node, within: Node, fault: str) -> Scalar:
        polynomial = self._build(node)
        if polynomial.degree:
            raise InputError(
                f"'{within.text}' {fault} an operator. Only polynomials in the operators are allowed: "
                "expand it as a series."
            )
        return polynomial.coefficient(())

    def _call(self, node: Node) -> Polynomial:
        name = str(node.value)
        if name in ("dag", "n"):
            if len(node.children) != 1:
                raise InputError(f"'{node.text}': {name} takes one argument, as in {name}(a).")
            inner = self._build(node.children[0])
            return inner.adjoint() if name == "dag" else inner.adjoint().times(inner, self.commutator)
        if name == "total" and len(node.children) == 1 and not self.variables:
            return self._build(node.children[0])
        if name in ("total", "convolve"):
            raise InputError(
                f"'{node.text}' can stand only in a Hamiltonian, a kick or an observable. Write total(X), or on a "
                "grid or a lattice convolve(V, X)."
            )
        arguments = [self._plain(child, node, "is a function of") for child in node.children]
        if name == "dipolar":
            if self.dipolar is None:
                raise InputError("dipolar(...) depends on the wavenumbers. Put it in [define].")
            return Polynomial.constant(self.dipolar(arguments))
        if name not in FUNCTIONS and name in (*self.taken, *RESERVED):
            raise InputError(f"'{name}' is not a function. For a product, write {name}*(...).")
        return Polynomial.constant(call(name, arguments, self.constants["hbar"]))

    def _power(self, node: Node) -> Polynomial:
        base = self._build(node.children[0])
        exponent = self._plain(node.children[1], node, "has in its exponent")
        value = exponent.data if exponent.op == "number" and not exponent.is_complex else None
        if not base.degree:
            scalar = base.coefficient(())
            return Polynomial.constant(Scalar("power", None, (scalar, exponent)) if value is None else scalar**value)
        if value is None or value < 0 or value != round(value):
            raise InputError(f"'{node.text}': the power of an operator must be a plain whole number, 0 or more.")
        power = Polynomial.constant(ONE)
        for _ in range(int(min(value, limits.DEGREE + 1))):
            power = power.times(base, self.commutator)
        return power

    def _array(self, source: Any, key: str, along: Sequence[str]) -> Scalar:
        label = (id(source), tuple(along))
        if label not in self._sources:
            array = numeric(self.vocabulary.measure(source)[0])
            if array.ndim == 0:
                return number(array.item())
            # Users give k ascending; transforms have k = 0 first. Holding the source keeps its id its own.
            self._sources[label] = (np.fft.ifftshift(array) if along == WAVENUMBERS else array, source)
        array = self._sources[label][0]
        axes = [name for name in along if name in self.variables]
        check_shape(array.shape, self._shape(axes))
        return Scalar("given", (key, array, ()), tuple(map(variable, axes)), array.dtype.kind == "c")

    def _shape(self, axes: Sequence[str]) -> tuple[int, ...]:
        return np.broadcast_shapes(*(self.variables[name].shape for name in axes))

    def _check_library(self, function: PythonFunction, is_field: bool) -> None:
        """A library calls any argument x. That is taken for a position only where it can be nothing else."""
        names, axes = set(function.names), set(POSITIONS).intersection(self.variables)
        certain = not names or (is_field and names == axes) or ("t" in names and names.isdisjoint(POSITIONS))
        knots = getattr(function.source, "x", None)
        if names == {"x"} <= axes and isinstance(knots, np.ndarray) and knots.size > 1:
            # A table that spans the axis, and starts before any time does, is one over positions.
            x = self.variables["x"]
            certain |= knots.min() <= x.min() < 0 and knots.max() >= x.max()
        if not certain and (library := library_of(function.source)):
            raise InputError(
                f"it is {library} that calls this function's argument '{function.names[0]}', so the name does not "
                f"say whether it is a time or a position. {WRAP_IT}"
            )

    def _first_values(self, trial: Scalar) -> np.ndarray:
        """A function's values at time 0 or, if it has none then, in the first stage in which it has."""
        try:
            return evaluate(trial, {**self.variables, **dict.fromkeys(TIMES, 0.0)})
        except InputError:
            for times in self.clocks() if depends_on_time(trial) else ():
                with suppress(InputError):
                    return evaluate(trial, {**self.variables, **times})
            raise

    def _function(self, source: Callable[..., Any], key: str, is_field: bool) -> Scalar:
        """A Python function, whose arguments are named for coordinates, times or parameters."""
        if id(source) not in self._sources:
            self._sources[id(source)] = PythonFunction(source, VARIABLES, self.vocabulary.measure)
        function = self._sources[id(source)]
        self._check_library(function, is_field)
        if hidden := sorted(function.defaults.intersection(self.parameters)):
            raise InputError(
                f"the function's argument '{hidden[0]}' has a default, which hides the parameter of that "
                "name. Remove the default, or rename the argument."
            )
        arguments = {name: self.scalar(name, key) for name in function.names}
        used = frozenset().union(*(argument.names for argument in arguments.values()))
        if missing := sorted(used.intersection(VARIABLES) - {*self.variables, *TIMES}):
            raise InputError(f"there is no coordinate '{missing[0]}' here. Remove that argument.")
        trial = Scalar("given", (key, function, tuple(arguments)), tuple(arguments.values()), True)
        first = self._first_values(trial)
        if first.ndim and first.shape != self._shape([name for name in used if name in self.variables]):
            # It holds an array of its own, which lies over positions.
            check_shape(first.shape, self._shape(list(self.variables)))
            if used.isdisjoint(WAVENUMBERS):
                arguments |= {name: variable(name) for name in POSITIONS if name in self.variables}
            else:
                raise InputError("the function's values do not follow its wavenumbers. Give a plain array.")
        return Scalar("given", (key, function, tuple(arguments)), tuple(arguments.values()), function.is_complex)

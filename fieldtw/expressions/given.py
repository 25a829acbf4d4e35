"""Arrays and functions that a user gives in Python, in place of an expression."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from inspect import Parameter, isroutine, signature, unwrap
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from .dimensions import Dimension
from .scalars import TIMES

WRAP_IT = "Wrap it in a function of your own: lambda t: f(t) for a time, or lambda x: f(x) for a position."
_NUDGES = (lambda t, by: np.clip(t, t.min() + by, t.max() - by), np.add, np.subtract)
# By name, since a user's own package may be installed beside them.
_LIBRARIES = frozenset(
    {"numpy", "scipy", "pandas", "xarray", "matplotlib", "sympy", "mpmath", "qutip", "jax", "torch", "cupy", "cupyx"}
    | {"sklearn", "skimage", "statsmodels", "astropy", "lmfit", "csaps", "interpax", "pint", "statistics"}
)


def library_of(source: Any) -> str:
    """The library that named a callable's arguments, or nothing if the user did."""
    for _ in range(16):
        source = unwrap(source)
        if isinstance(source, partial):
            source = source.func
        elif hasattr(source, "__func__"):
            source = source.__func__
        elif not isroutine(source):
            source = type(source).__call__
    generated = hasattr(source, "__code__") and source.__code__.co_filename.startswith("<")  # as by lambdify
    package = str(getattr(source, "__module__", "")).partition(".")[0]
    return package if package in _LIBRARIES and not generated else ""


def numeric(source: Any) -> np.ndarray:
    """`source` as a new array of floats or of complex numbers."""
    try:
        array = np.asarray(float(source) if isinstance(source, Real) and type(source) is not bool else source)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" and not (array.ndim and array.dtype.kind == "b"):
        raise InputError(f"expected a number or an expression in quotes, not {source!r:.60}.")
    if np.ma.is_masked(source):
        raise InputError("the array has masked entries. Fill them in.")
    return array.astype(complex if array.dtype.kind == "c" else float)


def check_shape(found: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """An array has one axis for each of the space's, so that it cannot be laid along the wrong one."""
    if len(found) != len(shape) or any(n not in (1, m) for n, m in zip(found, shape, strict=True)):
        raise InputError(
            f"the array has shape {found}, but the space has shape {shape}. Give it one axis for each of "
            "the space's, in the order x, y, z; an axis of length 1 is repeated."
        )


class PythonFunction:
    """A user's function, made to return plain numbers in SI base units."""

    def __init__(
        self, source: Callable[..., Any], variables: Sequence[str], measure: Callable[[Any], tuple[Any, Dimension]]
    ) -> None:
        try:
            declared = list(signature(source).parameters.values())
        except (TypeError, ValueError):
            declared = [Parameter("x", Parameter.POSITIONAL_ONLY)]
        if any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in declared):
            raise InputError(f"the function's arguments have no names. {WRAP_IT}")
        declared = [p for p in declared if p.kind != p.VAR_KEYWORD]
        self.source, self.measure = source, measure
        # An argument with a default keeps it, unless it is named for a variable.
        self.names = tuple(p.name for p in declared if p.default is p.empty or p.name in variables)
        self.defaults = {p.name for p in declared}.difference(self.names)
        self.dimension: Dimension | None = None  # these two are learnt from the values returned
        self.is_complex = False

    def __call__(self, **arguments: Any) -> Any:
        given = self.source(**{name: arguments[name] for name in self.names})
        values, dimension = self.measure(given)
        if self.dimension is None and (values is not given or np.any(values)):
            self.dimension = dimension
        elif self.dimension not in (None, dimension) and np.any(values):
            raise InputError("the function's values change their dimension. Always return the same unit.")
        self.is_complex = self.is_complex or (type(values) is not float and np.iscomplexobj(values))
        return values


def values_of(function: Callable[..., Any], arguments: dict[str, Any]) -> np.ndarray:
    """The function's values over arrays. A time may miss the end of its table by rounding, as 0.1 + 0.2 does 0.3."""
    try:
        return _called(function, arguments)
    except InputError:
        times = {name: np.asarray(value) for name, value in arguments.items() if name in TIMES}
        for nudge in _NUDGES if times else ():
            with suppress(InputError):
                return _called(function, arguments | {name: nudge(t, 1e-13 * t.max()) for name, t in times.items()})
        raise


def _called(function: Callable[..., Any], arguments: dict[str, Any]) -> np.ndarray:
    """A function that takes only single numbers is called point by point."""
    shared = {name: np.asarray(value).view() for name, value in arguments.items()}
    for array in shared.values():
        array.flags.writeable = False  # `x -= 1` must not move the grid
    try:
        try:
            result = np.asarray(function(**{name: array[()] for name, array in shared.items()}))
        except (TypeError, ValueError) as error:
            if not shared or isinstance(error, InputError):
                raise
            points = np.broadcast(*shared.values())
            results = (function(**dict(zip(shared, point, strict=True))) for point in points)
            if np.ndim(first := next(results)):
                raise
            result = np.reshape([first, *results], points.shape)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the function raised {type(error).__name__}: {str(error).rstrip('.')}. It must take NumPy arrays or "
            "numbers, and have a value at every point, all through each stage that uses it."
        ) from error
    if result.dtype.kind not in "biufc":
        raise InputError(f"the function returned {result.tolist()!r:.60}. It must return numbers.")
    return result

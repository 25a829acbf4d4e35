"""Python values as a run file can hold them. Arrays and functions leave a placeholder."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ..errors import InputError
from ..expressions.quantities import is_quantity, magnitude
from ..expressions.units import unit_text

_PLACEHOLDERS = ("<Python array ", "<Python function ", "<Python object ")


def literal(value: Any) -> Any:
    """`value` in the types of TOML."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | str):
        return value
    if is_quantity(value):
        size, dimension = magnitude(value)
        unit = f" [{unit_text(dimension)}]"
        return _array(size, unit) if np.ndim(size) else f"{literal(size)}{unit}"
    if isinstance(value, Mapping):
        return {str(name): literal(entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, complex):
        return f"({value.real!r} + {value.imag!r}j)"
    if isinstance(value, list | tuple) and not _holds_complex(value):
        return [literal(entry) for entry in value]
    if callable(value):
        name = getattr(value, "__name__", type(value).__name__)
        return f"<Python function {name}, digest {_digest(_fingerprint(value, set()))}>"
    with suppress(TypeError, ValueError):
        if np.asarray(value).dtype.kind in "biufc":
            return _array(np.asarray(value), "")
    return f"<Python object {type(value).__name__}>"


def refuse_placeholders(value: Any, key: str) -> None:
    if isinstance(value, str) and value.startswith(_PLACEHOLDERS) and key != "title":
        raise InputError(
            f"{value} stands for a value that was given in Python, and that a run file cannot hold. "
            "Write an expression in its place, or run the original script.",
            key,
        )
    if isinstance(value, Mapping):
        for name, entry in value.items():
            refuse_placeholders(entry, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for index, entry in enumerate(value, 1):
            refuse_placeholders(entry, f"{key}[{index}]")


def _holds_complex(value: Any) -> bool:
    return any(map(_holds_complex, value)) if isinstance(value, list | tuple) else isinstance(value, complex)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _array(array: np.ndarray, unit: str) -> str:
    return f"<Python array {array.shape} of {array.dtype}{unit}, digest {_digest(array.tobytes())}>"


def _fingerprint(value: Any, seen: set[int]) -> bytes:
    """Bytes that change with a function's code, and with the numbers, arrays and functions that it names."""
    parts: list[Any]
    if is_quantity(value):
        parts = [value.magnitude, str(value.units)]
    elif isinstance(value, np.ndarray | np.generic):
        return value.tobytes() if value.dtype.kind in "biufc" else b""
    elif isinstance(value, str | bytes | int | float | complex):
        return repr(value).encode()
    elif id(value) in seen:
        return b""
    elif isinstance(value, CodeType):
        parts = [value.co_code, *value.co_names, *value.co_varnames, *value.co_consts]
    elif isinstance(value, FunctionType):
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        parts += [value.__globals__.get(name) for name in value.__code__.co_names]
        with suppress(ValueError):  # a cell that is not filled yet
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, dict):
        parts = [*value, *value.values()]
    else:
        return type(value).__name__.encode()
    seen.add(id(value))
    return b"|".join(_fingerprint(part, seen) for part in parts)

"""The times that a Python function may hold among its numbers: where to look for a short pulse."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from numbers import Real
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..errors import InputError
from .given import library_of
from .quantities import is_quantity, magnitude

_MOST_OBJECTS = 2000
_MOST_COMBINED = 20
_MOST_TIMES = 2000


def _contents(value: Any) -> Iterable[Any]:
    if is_quantity(value):
        with suppress(InputError):
            return [magnitude(value)[0], value.magnitude]
    elif isinstance(value, CodeType):
        return value.co_consts
    elif isinstance(value, FunctionType):
        if library_of(value):
            return ()
        codes = [value.__code__, *(code for code in value.__code__.co_consts if isinstance(code, CodeType))]
        found = [value.__defaults__, value.__kwdefaults__, value.__code__]
        found += [value.__globals__.get(name) for code in codes for name in code.co_names]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it is not filled yet
                found.append(cell.cell_contents)
        return found
    elif isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    elif isinstance(value, partial):
        return [value.args, value.keywords, value.func]
    elif isinstance(value, list | tuple | dict):
        return value.values() if isinstance(value, dict) else value
    elif hasattr(type(value), "__dict__") and not isinstance(value, ModuleType | type):
        slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
        return [getattr(value, "__dict__", None), slots, vars(type(value)).get("__call__")]
    return ()


def _numbers(sources: Iterable[Any]) -> tuple[list[float], list[np.ndarray]]:
    """The single numbers and the arrays that can be reached from `sources`, the nearest first."""
    waiting, seen = deque(sources), dict[int, Any]()
    singles, arrays = [], []
    while waiting and len(seen) < _MOST_OBJECTS:
        if id(value := waiting.popleft()) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, np.ndarray):
            if value.dtype.kind in "iuf" and value.size == 1:
                singles.append(float(value.flat[0]))
            elif value.dtype.kind in "iuf" and value.ndim == 1:
                arrays.append(np.asarray(value[:: 1 + len(value) // _MOST_TIMES], float))
        elif isinstance(value, Real):
            with suppress(OverflowError):
                singles.append(float(value))
        else:
            waiting.extend(islice(_contents(value), _MOST_OBJECTS))
    return list(dict.fromkeys(singles)), arrays


def candidate_times(sources: Iterable[Any], start: float, duration: float) -> np.ndarray:
    """Times since the stage began: each number, and the sum, difference, product and ratio of each pair."""
    singles, arrays = _numbers(sources)
    few = np.array(singles[:_MOST_COMBINED])
    pairs = [join.outer(few, few).ravel() for join in (np.add, np.subtract, np.multiply, np.divide)]
    numbers = np.concatenate([singles, *pairs, *arrays])
    times = np.stack([numbers - start, numbers], axis=1).ravel()
    return np.array(list(dict.fromkeys(times[(times >= 0) & (times <= duration)].tolist()))[:_MOST_TIMES])

"""A coefficient's course in time, at a spread of points in space."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from .calculus import evaluate
from .scalars import POSITIONS, TIMES, WAVENUMBERS, Scalar, factors

_POINTS = 48
_STRIDES = (0.618034, 0.754878, 0.569840)  # far from every simple fraction, and from each other
_BLOCK = 16384
Evaluator = Callable[[Scalar, Mapping[str, Any]], np.ndarray]


def depends_on_time(scalar: Scalar) -> bool:
    return not scalar.names.isdisjoint(TIMES)


def depends_on_space(scalar: Scalar) -> bool:
    return not scalar.names.isdisjoint(POSITIONS + WAVENUMBERS)


def shapes_in_time(scalar: Scalar, names: Collection[str]) -> bool:
    """Whether some parameters can move or reshape a course in time, and do not just weigh its parts."""

    def holds_both(node: Scalar) -> bool:
        return depends_on_time(node) and not node.names.isdisjoint(names)

    return any(
        node.op not in ("sum", "product") or any(holds_both(b) and (p < 0 or p % 1) for b, p in factors(node))
        for node in filter(holds_both, scalar.walk())
    )


def clock(start: float, elapsed: Any) -> dict[str, Any]:
    """The time variables, `elapsed` into a stage that began at `start`."""
    return {"t": start + elapsed, "t_stage": elapsed}


def history(
    scalar: Scalar, variables: Mapping[str, Any], start: float, times: np.ndarray, how: Evaluator = evaluate
) -> np.ndarray:
    """Values at `times` and at the probed points: (times, points). The points are the same in each call."""
    return np.concatenate(list(history_in_blocks(scalar, variables, start, times, how)))


def history_in_blocks(
    scalar: Scalar, variables: Mapping[str, Any], start: float, times: np.ndarray, how: Evaluator = evaluate
) -> Iterator[np.ndarray]:
    """The rows of `history`, a few at a time."""
    probed = {name: _probe(value) if np.ndim(value) else value for name, value in variables.items()}
    small = _with_probed_arrays(scalar)
    for block in np.array_split(times, len(times) // _BLOCK + 1):
        shape = (len(block), _POINTS if depends_on_space(scalar) else 1)
        try:
            found = np.broadcast_to(how(small, {**probed, **clock(start, block[:, None])}), shape)
        except (InputError, ValueError):  # a Python function that holds an array over the whole space
            rows = [_probe(how(scalar, {**variables, **clock(start, time)})) for time in block]
            found = np.broadcast_to(np.concatenate(rows), shape)
        yield found


def _probe(array: np.ndarray) -> np.ndarray:
    """The entries at the probed points of an array that broadcasts over the space: (1, points)."""
    spread = 0.5 + np.arange(_POINTS)[None, :] * np.array(_STRIDES)[:, None]
    index = tuple((spread[axis] % 1 * n).astype(int) for axis, n in enumerate(array.shape))
    return np.reshape(array[index], (1, -1))


def _with_probed_arrays(scalar: Scalar) -> Scalar:
    @cache
    def cut(node: Scalar) -> Scalar:
        if not depends_on_space(node):
            return node
        if node.op == "given" and not callable(node.data[1]):
            return Scalar("given", (node.data[0], _probe(node.data[1]), ()), node.arguments, node.is_complex)
        return Scalar(node.op, node.data, tuple(map(cut, node.arguments)), node.is_complex)

    arrays = any(node.op == "given" and not callable(node.data[1]) for node in scalar.walk())
    return cut(scalar) if arrays else scalar

"""Steps between pieces that meet, as in (t − s)*step(t − s), and kinks that are none, as in abs(s)^2."""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError
from .calculus import derivative, evaluate_parts, replaced
from .course import Course
from .probes import clock, depends_on_space, depends_on_time
from .removable import nearness_to_zero
from .scalars import ONE, ZERO, Scalar, named
from .timescales import timescales

_NEWTON_STEPS = 6
_MOST_KINKS = 6


def moving_steps(scalar: Scalar, name: str, kinds: tuple[str, ...] = ("step",)) -> list[Scalar]:
    return [node for node in scalar.walk() if node.op == "call" and node.data in kinds and name in node.names]


def _side(steps: list[Scalar], edge: Scalar, above: bool) -> dict[Scalar, Scalar]:
    """The values of the steps at one edge, on one side of it."""
    at_edge = (step for step in steps if step.arguments[0] in (edge, -edge))
    return {step: ONE if (step.arguments[0] == edge) == above else ZERO for step in at_edge}


def joined(scalar: Scalar, name: str, variables: Mapping[str, Any], start: float, duration: float) -> Scalar:
    """With a `switch`, which has a derivative, for each step that `name` moves, if none of them is a jump."""
    if not (steps := moving_steps(scalar, name)):
        return scalar
    scales = timescales([scalar], variables, start, duration)
    beside = np.add.outer(scales.times.searchsorted(scales.breaks), [-2, 2]).ravel()
    times = np.r_[scales.times.take(beside, mode="clip"), scales.peaks, np.linspace(0, duration, 17)]
    try:
        meet = all(_meets(scalar, step, name, _samples(scalar, variables, start, times)) for step in steps)
    except InputError:  # the edge has no derivative
        return scalar
    # The outer ones come first, so that those within them are still there to be found.
    steps.sort(key=lambda step: -step.depth)
    switches = [{step: Scalar("call", "switch", step.arguments)} for step in steps]
    return reduce(replaced, switches, scalar) if meet else scalar


def _samples(scalar: Scalar, variables: Mapping[str, Any], start: float, times: np.ndarray) -> Iterator[dict[str, Any]]:
    if not depends_on_space(scalar):
        yield {**variables, **clock(start, times)}
        return
    points = np.broadcast(*variables.values()).size
    for time in times[: max(4, min(200, 10**6 // points)) if depends_on_time(scalar) else 1]:
        yield {**variables, **clock(start, time)}


def _meets(scalar: Scalar, step: Scalar, name: str, samples: Iterator[dict[str, Any]]) -> bool:
    """Whether the jump is zero when the parameter is moved to put the edge on each point in turn."""
    edge, steps = step.arguments[0], moving_steps(scalar, name)
    root = parameter = next(node for node in edge.walk() if node.op == "named" and node.data == name)
    slope = derivative(edge, name)
    for _ in range(_NEWTON_STEPS if name in slope.names else 1):
        root = root - replaced(edge / slope, {parameter: root})
    root = named("<root>", root)
    jump = replaced(scalar, _side(steps, edge, True)) - replaced(scalar, _side(steps, edge, False))
    others = [other.arguments[0] for other in moving_steps(jump, name)]
    parts = [replaced(part, {parameter: root}) for part in (edge, jump, *others)]
    zero = unclear = 0
    for variables in samples:
        with np.errstate(all="ignore"):
            found = [nearness_to_zero(part, evaluate_parts(part, variables)) for part in (root, *parts)]
        sharp, miss, size, *rest = np.broadcast_arrays(*found)
        on_edge = (miss <= 1) & ((sharp > 1e9) | (name not in slope.names))
        # Another step on the same edge may hide the jump.
        hidden = reduce(np.logical_or, (other <= 1 for other in rest), np.isnan(size))
        if (on_edge & (size > 1)).any():
            return False
        zero, unclear = zero + (on_edge & ~hidden & (size > 0)).sum(), unclear + (on_edge & hidden).sum()
    return bool(zero > 2 * unclear)


def kink(scalar: Scalar, name: str, course: Course) -> Scalar | None:
    """An argument of abs, min or max that is zero throughout, if the derivative differs between its sides."""
    slope = derivative(scalar, name)
    steps, edges = moving_steps(slope, name, ("step", "switch")), list[Scalar]()
    for edge in dict.fromkeys(step.arguments[0] for step in steps):
        if -edge not in edges and not any(values.any() for values in course.values(edge)):
            edges.append(edge)
    if len(edges) > _MOST_KINKS:
        return edges[0]
    for sides in product((True, False), repeat=len(edges)) if edges else ():
        chosen = {k: v for edge, above in zip(edges, sides, strict=True) for k, v in _side(steps, edge, above).items()}
        if not course.size(replaced(slope, chosen) - slope) <= 1e-12 * course.size(slope):
            return edges[0]
    return None

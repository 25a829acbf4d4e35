"""Terms with a feature narrower than a cell, whose effect then depends on where the grid's points fall."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError
from ..expressions.calculus import derivative, evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import Scalar, factors, terms
from ..model.problem import Problem
from ..statistics.quartets import squared
from .check import Check, Evidence, Finding
from .edge_atoms import LEAST_POINTS, edge_width
from .following import MeanPath

_OFFSETS = (0, 1 / 3, 2 / 3)  # in cells
_INDIRECT = 0.25  # a term that is not estimated moves the QFI less than the generator does


def _may_be_narrow(scalar: Scalar, axis: str) -> bool:
    """A polynomial has no small scale, and an array has no values between the points."""
    nodes = [node for node in scalar.walk() if axis in node.names]
    if any(node.op == "given" and not callable(node.data[1]) for node in nodes):
        return False
    return any(node.op in ("call", "power", "given") or any(p < 0 or p % 1 for _, p in factors(node)) for node in nodes)


def _candidates(problem: Problem, axis: str) -> Iterator[tuple[Scalar, bool, dict[str, Any], str]]:
    """(a term, whether it is a generator, the variables at some time, its stage)."""
    seen = set()
    for stage, scales in zip(problem.stages, problem.timescales, strict=True):
        coefficients = stage.coefficients if stage.span else []
        slopes = [(derivative(c, name), True) for c in coefficients for name in problem.estimated]
        for scalar, generates in slopes + [(term, False) for c in coefficients for term, _ in terms(c)]:
            moving = depends_on_time(scalar)
            if (moving or (scalar, generates) not in seen) and _may_be_narrow(scalar, axis):
                seen.add((scalar, generates))
                for time in [stage.span / 2, *scales.peaks[: 3 * moving], *[stage.span] * bool(stage.course)]:
                    yield scalar, generates, {**problem.variables(), **stage.clock(time)}, stage.key


def _shifted(density: np.ndarray, axis: int, cells: float) -> np.ndarray:
    points = density.shape[axis]
    phases = np.exp(2j * np.pi * cells * np.fft.rfftfreq(points))
    waves = np.fft.rfft(np.moveaxis(density, axis, -1)) * phases
    return np.moveaxis(np.fft.irfft(waves, points), -1, axis)


def _spread(values: list[np.ndarray], weights: list[Any]) -> float:
    """How far the variance of a term differs between the grids, over its mean."""
    variances = [float(np.sum(w * squared(v - np.sum(w * v)))) for v, w in zip(values, weights, strict=True)]
    floor = 1e-6 * max(float(squared(v).max()) for v in values)
    return float(np.ptp(variances) / (np.mean(variances) + floor)) if floor > 0 else 0.0


def _peaks_at_an_end(values: np.ndarray, axis: int) -> bool:
    """A wall that rises out of the box differs between the grids just by where it is cut off."""
    height = np.moveaxis(np.abs(values - values.mean()), axis, 0)
    width = edge_width(len(height)) + 1
    return bool(height[width:-width].max() < 0.9 * height.max())


def _narrow_terms(problem: Problem, density: np.ndarray) -> list[tuple[float, str]]:
    """For each axis, the most that a term's variance changes as the grid moves within a cell, and its stage.

    A generator is weighted with `density`, that of the atoms over the run. Any other term counts everywhere.
    """
    space, found = problem.space, [(0.0, "")] * len(problem.space.axes)
    density = density / density.sum() if density.any() else np.full(space.shape, 1 / space.points)
    for axis, name in enumerate(space.axes):
        clouds: list[np.ndarray] = []
        grids = [space.positions[name] + part * space.spacings[axis] for part in _OFFSETS]
        for scalar, generates, variables, key in (
            _candidates(problem, name) if space.shape[axis] >= LEAST_POINTS else ()
        ):
            with suppress(InputError), np.errstate(all="ignore"):  # a function need have no values off the grid
                values = [np.broadcast_to(evaluate(scalar, {**variables, name: x}), space.shape) for x in grids]
                if generates:
                    clouds = clouds or [_shifted(density, axis, part) for part in _OFFSETS]
                    spread = _spread(values, clouds)
                elif any(_peaks_at_an_end(v, axis) for v in values):
                    continue
                else:
                    spread = _INDIRECT * _spread(values, [1 / space.points] * len(values))
                if spread > found[axis][0]:
                    found[axis] = spread, key
    return found


class NarrowTerm(Check):
    figures: ClassVar = {"narrow_term": "relative change of a term's variance as the grid moves within a cell"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        return {"narrow": _narrow_terms(path.problem, path.density) if path.space.continuous else []}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for (spread, key), name in zip(evidence.survey["narrow"], evidence.layout.space.axes, strict=False):
            message = (
                f"A term that acts in {key} has a feature too narrow for the grid along {name}, so the result depends "
                f"on where the points fall. Raise system.grid.{name}.points, or make the feature wider."
            )
            if spread:
                yield Finding("narrow_term", spread, spread > 0.05, message)

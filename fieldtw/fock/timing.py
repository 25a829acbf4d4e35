"""The times within a stage that no step may cross."""

from dataclasses import dataclass

import numpy as np

from ..expressions.calculus import derivative, evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import POSITIONS, WAVENUMBERS, Scalar, named, number
from ..expressions.timescales import timescales
from ..model.problem import Problem, ResolvedStage

# The most that any part of a coefficient may change between knots, as a fraction of its range.
_CHANGE = 0.4


@dataclass(frozen=True)
class Timing:
    """All times are since the stage began."""

    times: np.ndarray  # dense wherever something happens
    shares: np.ndarray  # the fraction of the stage that each of them stands for
    breaks: np.ndarray  # jumps and kinks
    knots: np.ndarray  # the breaks, and times on the flanks of every pulse


def at_each_point(scalar: Scalar, problem: Problem, in_limit: bool = False) -> list[Scalar]:
    """The expression at each point or wave of the space, as a function of time alone."""
    space = problem.space
    if scalar.names.isdisjoint(POSITIONS + WAVENUMBERS):
        return [scalar] * space.points
    # A limit is taken along a coordinate, which must therefore keep its name.
    if not depends_on_time(scalar) and (not in_limit or scalar.op in ("variable", "given")):
        values = np.broadcast_to(evaluate(scalar, problem.variables()), space.shape)
        found = [number(value) for value in values.ravel().tolist()]
        return [named(scalar.data, value) for value in found] if in_limit and scalar.op == "variable" else found
    arguments = [at_each_point(argument, problem, in_limit or scalar.op == "limit") for argument in scalar.arguments]
    return [Scalar(scalar.op, scalar.data, row, scalar.is_complex) for row in zip(*arguments, strict=True)]


def survey(stage: ResolvedStage, problem: Problem) -> Timing:
    """Each point is surveyed alone, so that an edge or a pulse that moves through space is seen there."""
    coefficients = stage.coefficients + [derivative(c, name) for name in problem.estimated for c in stage.coefficients]
    parts = [
        node
        for coefficient in dict.fromkeys(coefficients)
        if depends_on_time(coefficient)
        for local in dict.fromkeys(at_each_point(coefficient, problem))
        for node in local.walk()
    ]
    if not parts or stage.duration == 0:
        return Timing(np.zeros(1), np.ones(1), np.zeros(0), np.zeros(0))
    scales = timescales(parts, problem.variables(), stage.start, stage.duration)
    gaps = np.diff(scales.times)
    change = np.floor(np.cumsum(scales.rates * gaps) / _CHANGE)
    flanks = scales.times[1:][np.diff(change, prepend=0) > 0]
    shares = (np.r_[0, gaps] + np.r_[gaps, 0]) / (2 * stage.duration)
    return Timing(scales.times, shares, scales.breaks, np.union1d(flanks, scales.breaks))

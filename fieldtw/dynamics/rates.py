"""Bounds on how fast the terms of a stage can move the field."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..expressions.calculus import derivative, evaluate
from ..expressions.probes import depends_on_space, depends_on_time, history
from ..expressions.scalars import Scalar
from ..model.problem import Problem
from .coefficients import products

_WALL_POINTS = 3  # atoms tunnel through a thinner flank


@dataclass(frozen=True)
class Rates:
    """Arrays have an entry for each interval of the stage's `Timescales`, so a pulse counts only while it is on."""

    potential: Any = 0.0  # the largest linear phase
    detuning: Any = 0.0  # the largest linear phase that a coupling sees
    coupling: Any = 0.0  # of the linear terms that move atoms between components
    pairs: Any = 0.0  # of the other quadratic terms
    nonlinear: Any = 0.0  # at the peak of the initial density
    waves: Any = 0.0  # the highest frequency of a wave, less the lowest
    wall: Any = 0.0  # the most that the potential changes within a few points, where atoms can come
    exact: int = 0  # parts whose substeps are exact
    stepped: int = 0  # parts that take Runge-Kutta steps

    def __add__(self, other: "Rates") -> "Rates":
        return Rates(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})


class Bounds:
    """Sizes of coefficients over one stage. `lengths` are those of the intervals of its `Timescales`."""

    def __init__(self, problem: Problem, index: int) -> None:
        self.stage, self.scales = problem.stages[index], problem.timescales[index]
        self.problem, self.variables, times = problem, problem.variables(), self.scales.times
        self.lengths = np.ones(1) if self.stage.is_kick else times[1:] - times[:-1]

    def values(self, scalar: Scalar) -> np.ndarray:
        """A coefficient's values, flattened, over the space and the times of the stage."""
        times, moving = self.scales.times, depends_on_time(scalar)
        whole = np.r_[times[[0, -1]], self.scales.peaks] if moving else times[:1]
        shots = self.problem.extremes(scalar)
        found = [evaluate(scalar, {**shot, **self.stage.clock(time)}).ravel() for shot in shots for time in whole]
        if moving:
            found += [history(scalar, shot, self.stage.start, times).ravel() for shot in shots]
        return np.concatenate(found)

    def size(self, scalar: Scalar) -> np.ndarray:
        """A bound on |scalar| in each interval."""
        found = np.zeros(len(self.scales.rates))
        if not depends_on_time(scalar):
            return found + self.problem.size(scalar)
        for uniform, spatial in products(scalar):
            shots = self.problem.extremes(uniform)
            sampled = np.abs([history(uniform, shot, self.stage.start, self.scales.times)[:, 0] for shot in shots]).max(
                0
            )
            # Neighbours count too, since a fast drive may be sampled at its zeros.
            envelope = sliding_window_view(np.pad(sampled, 2), 6).max(axis=1)
            found += envelope * np.abs(self.values(spatial)).max()
        return found

    def wall(self, potential: Scalar, density: np.ndarray) -> float:
        """See `Rates`. Atoms can climb from the top of the initial cloud by the energy of the fastest wave."""
        dispersion, shape, found = self.stage.diagonal_in("momentum"), self.problem.space.shape, 0.0
        if not dispersion or not depends_on_space(potential):
            return found
        climb = max(np.ptp(self.values(wave).real) for wave in dispersion.terms.values())
        moving = np.r_[np.linspace(self.scales.times[0], self.scales.times[-1], 7), self.scales.peaks]
        for time in moving if depends_on_time(potential) else [0.0]:
            values = np.broadcast_to(evaluate(potential, {**self.variables, **self.stage.clock(time)}).real, shape)
            top = values[density >= 1e-2 * density.max()].max() if density.any() else values.min()
            for axis, apart in itertools.product(range(len(shape)), range(1, _WALL_POINTS + 1)):
                line = np.moveaxis(values, axis, 0)
                near, far = line[:-apart], line[apart:]
                found = np.max(np.abs(far - near), where=np.minimum(near, far) <= top + climb, initial=found)
        return float(found)


def parameter_scales(problem: Problem) -> dict[str, float]:
    """For each estimated and then each fluctuating parameter, the size of ∫ ∂H/∂ω dt, by which kernels divide it."""
    scales = dict.fromkeys(problem.differentiated, 0.0)
    for index, stage in enumerate(problem.stages):
        bounds = Bounds(problem, index)
        for name in scales:
            slopes = {derivative(coefficient, name) for coefficient in stage.coefficients}
            scales[name] = max([scales[name], *(float(bounds.size(slope) @ bounds.lengths) for slope in slopes)])
    return {name: scale or 1.0 for name, scale in scales.items()}

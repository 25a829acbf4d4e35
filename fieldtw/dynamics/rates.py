"""Bounds on how fast the terms of a stage can move the field."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..algebra.calculus import derivative, evaluate
from ..algebra.operators import atoms_added, degree, is_density
from ..algebra.scalars import ZERO, Scalar
from ..algebra.timescales import depends_on_time, history
from ..experiment.problem import Problem
from .coefficients import products


@dataclass(frozen=True)
class Rates:
    """Arrays have an entry for each interval of the stage's `Timescales`, so a pulse counts only while it is on."""

    waves: float  # the highest frequency of a wave, less the lowest
    potential: np.ndarray  # the largest linear phase
    detuning: np.ndarray  # the largest linear phase that a coupling sees
    coupling: np.ndarray  # of the linear terms that move atoms between components
    pairs: np.ndarray  # of the other quadratic terms
    nonlinear: np.ndarray  # at the peak of the initial density


class Bounds:
    """Sizes of coefficients over one stage. `lengths` are those of the intervals of its `Timescales`."""

    def __init__(self, problem: Problem, index: int) -> None:
        self.period, self.scales = problem.periods[index], problem.timescales[index]
        self.problem, self.variables, times = problem, problem.variables(), self.scales.times
        self.lengths = np.ones(1) if self.period.is_kick else times[1:] - times[:-1]

    def values(self, scalar: Scalar) -> np.ndarray:
        """A coefficient's values, flattened, over the space and the times of the stage."""
        times, moving = self.scales.times, depends_on_time(scalar)
        whole = np.r_[times[[0, -1]], self.scales.peaks] if moving else times[:1]
        found = [evaluate(scalar, {**self.variables, **self.period.clock(time)}).ravel() for time in whole]
        if moving:
            found.append(history(scalar, self.variables, self.period.start, times).ravel())
        return np.concatenate(found)

    def size(self, scalar: Scalar) -> np.ndarray:
        """A bound on |scalar| in each interval."""
        found = np.zeros(len(self.scales.rates))
        if not depends_on_time(scalar):
            return found + self.problem.size(scalar)
        for uniform, spatial in products(scalar):
            sampled = np.abs(history(uniform, self.variables, self.period.start, self.scales.times))[:, 0]
            # Neighbours count too, since a fast drive may be sampled at its zeros.
            envelope = sliding_window_view(np.pad(sampled, 2), 6).max(axis=1)
            found += envelope * np.abs(self.values(spatial)).max()
        return found


def rates(problem: Problem, index: int, mean: np.ndarray) -> Rates:
    period, space, bounds = problem.periods[index], problem.space, Bounds(problem, index)
    symbol = period.local.weyl().where(bool)
    amplitude = float(np.sqrt((np.abs(mean) ** 2).sum(axis=0).max() + space.commutator))
    phases = [symbol.coefficient(((c, 1, 1),)) for c in range(len(mean))]
    nothing = bounds.size(ZERO)
    detuning, by_kind = nothing, [dict[int, np.ndarray]() for _ in range(3)]
    for monomial, coefficient in symbol.terms.items():
        order = degree(monomial)
        if not is_density(monomial):
            detuning = np.maximum(
                detuning, bounds.size(sum((phases[c] * (m - n) for c, m, n in monomial), ZERO))
            )
        if order > 2 or (order == 2 and not is_density(monomial)):
            kind = by_kind[2 if order > 2 else int(atoms_added(monomial) != 0)]
            size = bounds.size(coefficient) * amplitude ** (order - 2)
            for c, m, _ in monomial:
                # The components share the peak density, so nonlinear terms add only in quadrature.
                kind[c] = (np.hypot if order > 2 else np.add)(kind.get(c, nothing), m * size)
    frequencies = [
        np.broadcast_to(evaluate(wave, space.variables), space.shape)[space.kept]
        if space.kept is not None and not depends_on_time(wave)
        else bounds.values(wave)
        for wave in set(period.waves)
    ]
    coupling, pairs, nonlinear = (reduce(np.maximum, kind.values(), nothing) for kind in by_kind)
    potential = reduce(np.maximum, map(bounds.size, phases))
    return Rates(
        float(np.ptp(np.concatenate(frequencies).real)), potential, detuning, coupling, pairs, nonlinear
    )


def pair_phase(problem: Problem, mean: np.ndarray) -> float:
    """The phase that one atom gives another over the run. Revivals come when it is of order 1.

    Where the atoms move, two share a point only as often as the initial cloud's shape allows.
    """
    occupation = (np.abs(mean) ** 2).sum(axis=0) + 1e-100
    together, total = float(np.sum((occupation / occupation.sum()) ** 2)), 0.0
    for index, period in enumerate(problem.periods):
        bounds, peak = Bounds(problem, index), float(occupation.max()) + 1
        sizes = [
            max(max(m, n) for _, m, n in monomial)
            * peak ** (degree(monomial) / 2 - 2)
            * bounds.size(coefficient)
            for monomial, coefficient in period.local.terms.items()
            if degree(monomial) >= 4
        ]
        if sizes:
            moving = any(wave != ZERO for wave in period.waves)
            total += float(np.max(sizes, axis=0) @ bounds.lengths) * (together if moving else 1)
    return total


def parameter_scales(problem: Problem) -> dict[str, float]:
    """For each estimated parameter, the size of ∫ ∂H/∂ω dt over a stage, by which kernels divide it."""
    scales = dict.fromkeys(problem.estimated, 0.0)
    for index, period in enumerate(problem.periods):
        bounds = Bounds(problem, index)
        for name in scales:
            slopes = {derivative(coefficient, name) for coefficient in period.coefficients}
            scales[name] = max(
                [scales[name], *(float(bounds.size(slope) @ bounds.lengths) for slope in slopes)]
            )
    return {name: scale or 1.0 for name, scale in scales.items()}

"""Whether single precision can resolve what a run reports.

A variance is found from differences between trajectories. Where the mean is many millions of times the
spread, rounding is a noise of its own, and adds to the variance without showing in the error bar.
"""

from dataclasses import replace

import numpy as np

from ..dynamics.evolution import BlowUp, Dynamics, Evolution
from ..dynamics.schedule import Choice, Schedule
from ..dynamics.shots import Shots
from ..estimators.forward import Generators, Observations, sweep
from ..model.layout import RESOLUTION
from ..states.wigner import WignerState
from ..statistics.quartets import information
from .pilot import MOMENTS_SLACK, Map

_MARGIN = 0.1  # since a single quartet may have to serve


def _records(evolution: Evolution, state: WignerState, noise: np.ndarray) -> list[np.ndarray]:
    """The generators and the observables, each (rows, times, quantities)."""
    rows = 4 * len(noise)
    generators, observations = Generators(evolution.problem, rows), Observations(evolution.problem, rows)
    sweep(evolution, state, noise, generators, [observations], shots=Shots.of_pilot(evolution.problem, len(noise)))
    return [generators.by_sample, observations.values]


def _variances(values: np.ndarray) -> np.ndarray:
    return np.einsum("q...pp->...p", information(values)) / len(values)


def _relative(error: np.ndarray, variance: np.ndarray, double: np.ndarray) -> float:
    """Against the variance itself, or a hundredth of its peak."""
    size = np.maximum(variance, 0.01 * variance.max(axis=0)) + (1e-12 * np.abs(double).max(axis=(0, 1))) ** 2
    return float(np.max(error / np.where(size > 0, size, np.inf), initial=0))


def _of_generators(single: np.ndarray, double: np.ndarray) -> float:
    return _relative(_variances(single - double), _variances(double), double)


def _of_observables(single: np.ndarray, double: np.ndarray) -> float:
    """A spread below the RESOLUTION is reported as zero: right for a conserved number, and else a loss."""
    true, found, squares = _variances(double), _variances(single), double.mean(axis=0) ** 2
    least = RESOLUTION["single"] ** 2 * squares
    added = _variances(single - double) * (found > _MARGIN * least)
    lost = true * (true > RESOLUTION["double"] ** 2 * squares) * (_MARGIN * found < least)
    return _relative(np.maximum(added, lost), true, double)


def choose_precision(
    choice: Choice,
    pair: tuple[Dynamics, Dynamics],
    schedule: Schedule,
    state: WignerState,
    noise: np.ndarray,
    spread: Map,
) -> Choice:
    """Run the same noise on the `pair` of dynamics, in single and in double precision."""
    try:
        single, double = spread(lambda dynamics: _records(Evolution(dynamics, schedule), state, noise), pair)
    except BlowUp:
        return choice  # the run itself will report it
    of_qfi, of_moments = _of_generators(single[0], double[0]), _of_observables(single[1], double[1])
    slack = MOMENTS_SLACK if pair[0].problem.estimated else 1
    needs_double = max(of_qfi, of_moments / slack) > _MARGIN * pair[0].problem.experiment.run.tolerance
    return replace(choice, rounding=max(of_qfi, of_moments), needs_double=needs_double)

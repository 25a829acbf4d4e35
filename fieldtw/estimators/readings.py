"""The quantities whose variances a run reports: each parameter's generator, and then each observable."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..dynamics.evolution import BlowUp, Evolution
from ..dynamics.shots import Shots
from ..model.bases import SplitSymbol
from ..model.observable import Observable, ObservableSymbol
from ..model.problem import Problem
from ..states.wigner import WignerState
from ..statistics.quartets import FAINT, contrasts, whole_quartets


def observable_symbol(problem: Problem, observable: Observable, sample: int, wigner: bool = True) -> SplitSymbol:
    variables = {**problem.variables(), "t": problem.sample_times[sample].time}
    return ObservableSymbol(observable, problem.space, problem.waves_at(sample), variables, wigner)


def readings(
    evolution: Evolution, fields: np.ndarray, quantities: Sequence[int], wigner: bool, shots: Shots | None = None
) -> np.ndarray:
    """The value of some quantities on the trajectories from `fields`: (rows, times, quantities)."""
    problem = evolution.problem
    parameters, observables = len(problem.estimated), list(problem.observables.values())
    observed = {j: observables[j - parameters] for j in quantities if j >= parameters}
    steady = {j: observable_symbol(problem, o, 0, wigner) for j, o in observed.items() if "t" not in o.names}
    found = np.zeros((len(fields), len(problem.sample_times), parameters + len(observables)))
    for rows in evolution.groups(len(fields), 0):
        trajectories = evolution.start(fields[rows], (), "row", shots=shots and shots[rows])
        for sample, legs in enumerate(evolution.legs):
            for leg in legs:
                trajectories.advance(leg)
            found[rows, sample, :parameters] = trajectories.take_generator()
            for j, observable in observed.items():
                symbol = steady.get(j) or observable_symbol(problem, observable, sample, wigner)
                found[rows, sample, j] = symbol.total(trajectories.field)
    found[..., :parameters] = found[..., :parameters].cumsum(axis=1)
    return found[..., list(quantities)]


def faint_contrasts(
    mean_field: Evolution, state: WignerState, noise: np.ndarray, quantities: Sequence[int], shots: Shots | None = None
) -> list[np.ndarray]:
    """The contrasts that the linearised theory gives for each quartet. A blow-up leaves them zero."""
    values = np.zeros((4 * len(noise), len(mean_field.legs), len(quantities)))
    with suppress(BlowUp):
        faint = shots and shots.scaled(FAINT)
        values = readings(mean_field, state.field(FAINT * whole_quartets(noise), faint), quantities, False, faint)
    return [part / FAINT**order for part, order in zip(contrasts(values), (1, 1, 2), strict=True)]


def tangents_at(
    problem: Problem, field: np.ndarray, sample: int, quantities: Sequence[int], wigner: bool
) -> list[int | np.ndarray]:
    """What a backward sweep starts from: a parameter's index, or −i ∂S/∂conj(α) for an observable S."""
    parameters, observables = len(problem.estimated), list(problem.observables.values())
    return [
        j
        if j < parameters
        else -1j * observable_symbol(problem, observables[j - parameters], sample, wigner).gradient(field)
        for j in quantities
    ]

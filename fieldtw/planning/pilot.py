"""Choosing the step: a few trajectories are run at two steps, until their difference meets the tolerance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log2
from typing import Any

import numpy as np

from ..dynamics.evolution import BlowUp, Dynamics, Evolution
from ..dynamics.schedule import Choice, Schedule, coarsest, refined
from ..dynamics.shots import Shots
from ..estimators.batch import Batch, Sweeps
from ..estimators.controls import Controls
from ..estimators.forward import Generators, Observations, Occupations, sweep
from ..estimators.phases import exchanged, over_phases, rounding
from ..estimators.qfi import ESTIMATORS
from ..states.wigner import WignerState
from ..statistics.quartets import diagonal, information, quartet_means

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_MARGIN = 0.5  # of the tolerance, since a few trajectories only estimate the error
MOMENTS_SLACK = 10  # beside a QFI, densities and observables are held to this many tolerances
_LARGEST_LEAP = 8
_SCATTER = 3  # standard errors
_ROUNDING_SLACK = 1e10  # so that rounding stays below any tolerance
_COST_OF_ORDER_4 = 6  # in steps of order 2


@dataclass(frozen=True)
class _Outcome:
    qfi: np.ndarray  # (quartets, times, parameters)
    rounding: np.ndarray  # below which a QFI is not resolved
    occupation: np.ndarray  # of each quartet, as are the means
    means: np.ndarray
    variances: np.ndarray


def _try(
    dynamics: Dynamics, schedule: Schedule, state: WignerState, noise: np.ndarray, shots: Shots
) -> _Outcome | None:
    problem, rows = dynamics.problem, 4 * len(noise)
    generators = Generators(problem, rows)
    occupations, observations = Occupations(problem, rows), Observations(problem, rows)
    evolution = Evolution(dynamics, schedule)
    try:
        sweep(evolution, state, noise, generators, [occupations, observations], shots=shots)
        others, count = exchanged(evolution, state, noise), len(problem.estimated)
        qfi, variances = (
            diagonal(information(values) + over_phases(values, others, part))
            for values, part in ((generators.by_sample, slice(count)), (observations.values, slice(count, None)))
        )
        if problem.estimated and (estimator := ESTIMATORS[problem.experiment.qfi.estimator]).rewinds:
            # The way back has step errors of its own, so both estimators are held to the tolerance.
            batch = Batch(Sweeps(evolution, state, partial(Controls.none, problem)), noise, shots=shots)
            samples = estimator.samples(batch)["step"][:, 0]
            qfi = np.concatenate([qfi, np.einsum("...pp->...p", samples).repeat(2, axis=0)], axis=1)
    except BlowUp:
        return None
    return _Outcome(
        qfi,
        (1e-9 * np.abs(generators.by_sample).max(axis=(0, 1)) + 1e-6 * dynamics.scales) ** 2,
        occupations.values.reshape(len(noise), len(problem.sample_times), -1),
        quartet_means(observations.values),
        np.abs(variances.sum(axis=0)) / rows + rounding(problem) * _ROUNDING_SLACK,
    )


def _averaged(outcomes: list[_Outcome | None]) -> _Outcome | None:
    if len(outcomes) == 1 or not all(outcomes):
        return outcomes[0] if all(outcomes) else None
    return _Outcome(*(np.mean(parts, axis=0) for parts in zip(*(vars(o).values() for o in outcomes), strict=True)))


def _moved(coarse: np.ndarray, fine: np.ndarray, lossy: bool) -> np.ndarray:
    """How far a mean over the quartets has moved.

    Where a loss is strong, or a wave fast, the vacuum that it lets in differs between the two runs. That is no
    error of the step, so only what stands clear of it counts.
    """
    change = coarse - fine
    scatter = _SCATTER * change.std(axis=0, ddof=1) / np.sqrt(len(change)) if lossy else 0
    return np.maximum(np.abs(change.mean(axis=0)) - scatter, 0)


def _ratio(difference: np.ndarray, size: np.ndarray) -> float:
    return float(np.max(np.abs(difference) / np.where(size > 0, size, np.inf), initial=0))


def _difference(coarse: _Outcome, fine: _Outcome, vacuum: float, lossy: bool) -> float:
    """The largest relative change in anything that the run reports."""
    change, qfi = coarse.qfi - fine.qfi, fine.qfi.mean(axis=0)
    uncertain = np.abs(change.mean(axis=0)) + change.std(axis=0) / np.sqrt(len(change))
    # A time at which the QFI is tiny is held to a hundredth of its peak.
    of_qfi = _ratio(uncertain, np.maximum(qfi, 0.01 * qfi.max(axis=0)) + fine.rounding)
    reach = np.abs(fine.means.mean(axis=0)).max(axis=0) + np.sqrt(fine.variances.max(axis=0))
    atoms = (fine.occupation.mean(axis=0) + vacuum).sum(axis=1)
    of_moments = max(
        _ratio(_moved(coarse.occupation, fine.occupation, lossy).sum(axis=1), atoms),
        _ratio(_moved(coarse.means, fine.means, lossy), reach),
        _ratio(coarse.variances - fine.variances, fine.variances + (1e-4 * reach) ** 2),
    )
    return max(of_qfi, of_moments / MOMENTS_SLACK) if qfi.size else of_moments


def choose_steps(dynamics: Dynamics, state: WignerState, noise: np.ndarray, spread: Map = map) -> Choice:
    """Without `run.order`, order 2 serves unless it needs so many steps that order 4 is cheaper."""
    problem, run = dynamics.problem, dynamics.problem.experiment.run
    lossy = problem.is_lossy  # a stage with loss is of order 2, and sets the pace
    choice, previous, stalled, failures = Choice(2 if lossy else run.order or 2), (np.inf, 1.0), None, 0
    first = coarsest(problem, state.envelope, choice.order)
    shots = Shots.of_pilot(problem, len(noise))
    while any(stepping.free for stepping in first):
        schedule = refined(first, choice.refinement, free_only=True)
        halves = shots.halved([stepping.steps for stepping in schedule])
        trials = [*((refined(schedule, 2, free_only=True), half) for half in halves), (schedule, shots)]
        *finer, coarse = spread(lambda trial: _try(dynamics, trial[0], state, noise, trial[1]), trials)
        fine = _averaged(finer)
        if fine is None or coarse is None:
            if (failures := failures + 1) == 3:
                break  # the run itself will report the blow-up
            choice = replace(choice, refinement=4 * choice.refinement)
            continue
        error = _difference(coarse, fine, problem.space.commutator / 2, lossy) / (1 - 2.0**-choice.order)
        needed = (error / (_MARGIN * run.tolerance)) ** (1 / choice.order)
        if needed <= 1:
            break
        if run.order is None and not lossy and choice.order == 2 and choice.refinement * needed > _COST_OF_ORDER_4:
            choice, previous, first = Choice(4), (np.inf, 1.0), coarsest(problem, state.envelope, 4)
            continue
        # Factors come from a coarse ladder, so that rounding does not change the choice.
        leap = 2 ** (ceil(4 * log2(min(needed, _LARGEST_LEAP))) / 4)
        if leap <= 2:
            return replace(choice, refinement=choice.refinement * leap)
        if error > previous[0] / 2:
            if stalled is not None:
                return replace(choice, refinement=stalled, converged=False)
            stalled, leap = previous[1] if choice.order == 4 else choice.refinement, min(leap, 4)
        previous = error, choice.refinement
        choice = replace(choice, refinement=choice.refinement * leap)
    return choice

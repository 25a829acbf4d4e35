"""The shot-noise limit: the QFI of the same atoms and sequence, with no interactions, squeezing, heat or loss."""

from dataclasses import replace
from threading import Event

import numpy as np

from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.expansion import with_room
from ..dynamics.schedule import Choice, chosen
from ..errors import InputError
from ..model.layout import Layout
from ..model.problem import Problem, ResolvedStage
from ..operators.polynomials import Monomial, atoms_added, degree
from ..states.wigner import WignerState
from ..statistics.quartets import flat, squared
from ..statistics.sums import Kept, Sums
from .batch import Batch
from .estimates import Estimates
from .measurement import Measurement, Value, Values
from .once import once


def final_state(evolution: Evolution, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where one field ends, and its derivative by each parameter."""
    parameters = range(len(evolution.problem.estimated))
    trajectory = evolution.start(field[None], parameters)
    trajectory.advance_to(len(evolution.legs) - 1)
    return trajectory.field[0].copy(), np.concatenate([trajectory.tangent(p) for p in parameters])


def _keeps_coherent(monomial: Monomial) -> bool:
    return degree(monomial) < 2 or (degree(monomial) == 2 and not atoms_added(monomial))


def _free(stage: ResolvedStage) -> ResolvedStage:
    terms = (term.where(_keeps_coherent) for term in stage.terms if term.reversible)
    return replace(stage, terms=tuple(term for term in terms if term.polynomial))


def _information(evolution: Evolution, start: np.ndarray, fixed_number: bool) -> np.ndarray:
    parameters, found = range(len(evolution.problem.estimated)), []
    trajectory = evolution.start(start[None], parameters)
    for sample in range(len(evolution.legs)):
        trajectory.advance_to(sample, sample)
        field, tangents = trajectory.field.ravel(), flat(np.concatenate([trajectory.tangent(p) for p in parameters]))
        whole = squared(tangents).sum(axis=1)
        if fixed_number:
            tangents = tangents - np.outer(tangents @ field.conj(), field) / squared(field).sum()
        across = squared(tangents).sum(axis=1)
        found.append(4 * across * (across > 1e-16 * whole))
    return np.array(found)


def shot_noise(problem: Problem, state: WignerState, halt: Event | None = None) -> np.ndarray:
    """For each sampled time and parameter."""
    problem = problem.laboratory or problem
    free = replace(problem, stages=tuple(map(_free, problem.stages)), fluctuations={})
    if not any(stage.depends_on(*problem.estimated) for stage in free.stages):
        return np.zeros((len(problem.sample_times), len(problem.estimated)))
    try:
        free, mean = with_room(free, state.mean, halt)
    except InputError:  # without its interactions the cloud expands otherwise, and may not fit the grid
        return np.full((len(problem.sample_times), len(problem.estimated)), np.nan)
    evolution = Evolution(Dynamics(free, "double", False, halt), chosen(free, mean, Choice(4)))
    if not problem.counts:
        return _information(evolution, mean, bool(state.atoms))
    # With no relative phase, the atoms of each component learn on their own.
    alone = (np.moveaxis(np.moveaxis(mean, 0, -1) * row, -1, 0) for row in np.eye(len(problem.counts)))
    return np.sum([_information(evolution, field, True) for field in alone if field.any()], axis=0)


def shot_noise_values(layout: Layout, limit: np.ndarray) -> Values:
    """Older results hold only the final `limit`, with no axis for the time."""
    words, unit = "QFI of the same atoms and sequence without interactions, squeezing or loss", layout.unit(-2)
    found = {"readout_shot_noise": Value(f"final {words}", unit, ("parameter",), np.atleast_2d(limit)[-1])}
    return found | ({"qfi_shot_noise": Value(words, unit, ("time", "parameter"), limit)} if limit.ndim == 2 else {})


def _kept(batch: Batch) -> Kept:
    """Sums must be finite, so a limit that could not be found is kept as −1."""
    return Kept(1, np.nan_to_num(shot_noise(batch.problem, batch.state, batch.evolution.dynamics.halt), nan=-1))


class ShotNoise(Measurement):
    def applies(self, problem: Problem) -> bool:
        return bool(problem.estimated and (problem.observables or problem.detector.camera))

    def sums(self, batch: Batch, recorder: None) -> Sums:
        return {"shot_noise_in_time": once(batch, _kept)}

    def values(self, estimates: Estimates) -> Values:
        kept = estimates.sums.get("shot_noise_in_time") or estimates.sums.get("shot_noise")
        return shot_noise_values(estimates.layout, np.where(kept.data < 0, np.nan, kept.data)) if kept else {}

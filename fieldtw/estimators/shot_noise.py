"""The shot-noise limit: the QFI of the same atoms and sequence, with no interactions, squeezing, heat or loss."""

from contextlib import suppress
from dataclasses import replace
from threading import Event

import numpy as np

from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.expansion import with_room
from ..dynamics.schedule import Choice, chosen
from ..errors import InputError
from ..expressions.calculus import derivative
from ..model.layout import Layout
from ..model.problem import Problem, ResolvedStage
from ..operators.polynomials import Monomial, atoms_added, degree
from ..spaces.space import Space
from ..states.wigner import WignerState
from ..statistics.quartets import flat, squared
from ..statistics.sums import Kept, Sums
from .batch import Batch
from .estimates import Estimates
from .measurement import Measurement, Value, Values
from .once import once

_EDGE, _FASTEST = 1e-3, 0.02  # the parts of the information that may lie at the edge of the box, and of the waves
_MOST_WIDENING = 32  # in volume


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


def _at_edges(space: Space, values: np.ndarray) -> np.ndarray:
    """The squared size of each row, in the outer eighth of each axis of a grid: (rows, box or waves, axes)."""
    found = np.zeros((len(values), 2, len(space.axes)))
    for kind, own in enumerate((values, space.to_waves(values)) if space.continuous else ()):
        for j, n in enumerate(space.shape):
            along = np.moveaxis(squared(own), 2 + j, 1).reshape(len(own), n, -1).sum(axis=2)
            along = np.fft.fftshift(along, axes=1) if kind else along
            width = -(-n // 16) * (n >= 8)
            found[:, kind, j] = along[:, :width].sum(axis=1) + along[:, n - width :].sum(axis=1)
    return found


def _information(evolution: Evolution, start: np.ndarray, fixed_number: bool) -> tuple[np.ndarray, np.ndarray]:
    """Also the largest part of it that lies at the edges, against its peak."""
    parameters, found, edges = range(len(evolution.problem.estimated)), [], []
    trajectory = evolution.start(start[None], parameters)
    for sample in range(len(evolution.legs)):
        trajectory.advance_to(sample, sample)
        field, tangents = trajectory.field.ravel(), flat(np.concatenate([trajectory.tangent(p) for p in parameters]))
        whole = squared(tangents).sum(axis=1)
        if fixed_number:
            tangents = tangents - np.outer(tangents @ field.conj(), field) / squared(field).sum()
        across = squared(tangents).sum(axis=1)
        found.append(4 * across * (across > 1e-16 * whole))
        edges.append(4 * _at_edges(evolution.problem.space, tangents.reshape(-1, *start.shape)))
    peak = np.max(found, axis=0)
    return np.array(found), np.max(edges / np.where(peak > 0, peak, np.inf)[:, None, None], axis=(0, 1))


def _open_axes(free: Problem, mean: np.ndarray) -> np.ndarray:
    """Those along which the cloud starts clear of the edges, and on which it would matter if it wrapped round."""
    sensed = {
        name
        for stage in free.stages
        for coefficient in stage.coefficients
        for parameter in free.estimated
        for name in derivative(coefficient, parameter).names
    }
    clear = _at_edges(free.space, mean[None])[0, 0] < _EDGE * squared(mean).sum()
    return clear & np.isin(free.space.axes, [*sensed, *(axis for axis in free.expands if "k" + axis in sensed)])


def _in_box(free: Problem, state: WignerState, margin: np.ndarray, halt: Event | None) -> tuple[np.ndarray, np.ndarray]:
    free, mean = with_room(free, state.mean, margin, halt)
    evolution = Evolution(Dynamics(free, "double", False, halt), chosen(free, mean, Choice(4)))
    if not free.counts:
        return _information(evolution, mean, bool(state.atoms))
    # With no relative phase, the atoms of each component learn on their own.
    alone = (np.moveaxis(np.moveaxis(mean, 0, -1) * row, -1, 0) for row in np.eye(len(free.counts)))
    found, edges = zip(*(_information(evolution, field, True) for field in alone if field.any()), strict=True)
    return np.sum(found, axis=0), np.max(edges, axis=0)


def shot_noise(problem: Problem, state: WignerState, halt: Event | None = None) -> np.ndarray:
    """For each sampled time and parameter. NaN if no grid was found that holds it.

    Without its interactions the cloud moves otherwise, so the box is doubled until it stays clear of the edges.
    """
    problem = problem.laboratory or problem
    free = replace(problem, stages=tuple(map(_free, problem.stages)), fluctuations={})
    nothing = np.zeros((len(problem.sample_times), len(problem.estimated)))
    if not any(stage.depends_on(*problem.estimated) for stage in free.stages):
        return nothing
    watched, shape = _open_axes(free, state.mean), np.array(free.space.shape, int)
    margin = 0 * shape
    with suppress(InputError):
        while np.prod(1 + 2 * margin / shape) <= _MOST_WIDENING:
            found, (box, waves) = _in_box(free, state, margin, halt)
            if not (cramped := watched & (box > _EDGE)).any():
                return nothing * np.nan if np.any(watched & (waves > _FASTEST)) else found
            margin += cramped * (margin + shape // 2)
    return nothing * np.nan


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

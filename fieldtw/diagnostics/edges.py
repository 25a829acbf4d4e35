"""Atoms that reach or pass the edge of the box or of the momentum grid, where they wrap round."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from ..dynamics.evolution import BlowUp
from ..errors import InputError
from ..estimators.batch import Batch
from ..estimators.recording import Recorder
from ..expressions.calculus import derivative, evaluate
from ..expressions.scalars import Scalar
from ..model.problem import Problem, ResolvedStage
from ..states.wigner import WignerState, overlap
from ..statistics.quartets import add_to_quartets, squared
from ..statistics.sums import Moments, Sums
from .absorbers import Absorbers
from .check import Check, Evidence, Finding
from .crossings import wave_phases
from .edge_atoms import COMPONENT_SLACK, EDGE_ATOMS, LEAST_POINTS, by_component, edge_atoms, edge_width, fractions
from .following import MeanPath, pieces


def _seam(problem: Problem, axis: int, state: WignerState) -> str:
    """What does not join up: "wave: KEY" for a plane wave, "wave: " for a jump in the state, "other", or nothing."""
    space, name = problem.space, problem.space.axes[axis]
    start, length = space.starts[axis], space.spacings[axis] * space.shape[axis]
    near = np.array([start, start + 0.37 * space.spacings[axis]])
    near = near.reshape([-1 if other == axis else 1 for other in range(len(space.shape))])

    def breaks(scalar: Scalar, stage: ResolvedStage) -> bool:
        if name not in scalar.names or any(n.op == "given" and not callable(n.data[1]) for n in scalar.walk()):
            return False
        variables = {**problem.variables(), **stage.clock(0.43 * stage.span)}
        try:
            ends = [evaluate(scalar, {**variables, name: near + shift}) for shift in (0, length)]
        except InputError:  # a user's function need have no values off the grid
            return True
        return bool(np.abs(ends[0] - ends[1]).max() > 1e-3 * np.abs(evaluate(scalar, variables)).max())

    found = ""
    for stage in problem.stages:
        slopes = [derivative(c, p) for c in stage.coefficients for p in problem.estimated]
        for scalar in stage.coefficients + slopes if stage.span else ():
            if breaks(scalar, stage):
                waves = [n for n in scalar.walk() if n.op == "call" and (n.data in ("sin", "cos") or n.is_complex)]
                if any(breaks(wave, stage) for wave in waves):
                    return f"wave: {stage.key}"
                found = "other"
    if space.shape[axis] >= 12:
        # A break in the amplitude stands out in its high differences across the ends.
        amplitude = np.moveaxis(state.mean, 1 + axis, 0)
        inside = np.abs(np.diff(amplitude, 6, axis=0)).max()
        across = np.abs(np.diff(np.concatenate([amplitude[-6:], amplitude[:6]]), 6, axis=0)).max()
        if across > 2 * inside + 1e-2 * np.abs(amplitude).max():
            level = np.abs(amplitude[[0, -1]]).max() > 0.5 * np.abs(amplitude).max()
            turning = np.abs((amplitude[1].conj() * amplitude[0]).imag).max() > 1e-6 * np.abs(amplitude).max() ** 2
            wavy = turning or any(name in phase.names for shape in problem.shapes for phase in wave_phases(shape))
            return "other" if found or not level else "wave: state.amplitude" if wavy else "wave: "
    return found


def _informed_edges(path: MeanPath) -> np.ndarray:
    """(2, axes): the largest part of the mean field's QFI that is at each edge. Few atoms can hold much of it."""
    found, most, problem = np.zeros((len(path.problem.estimated), *path.worst.shape[1:])), 1e-300, path.problem
    if len(found) and path.worst[0].max() > 1e-9:
        trajectory = path.evolution.start(path.state.mean[None], range(len(found)))
        with suppress(BlowUp):
            for leg in path.evolution.between(0, len(problem.sample_times)):
                for piece in pieces(path.evolution, leg):
                    trajectory.advance(piece)
                    field, moved = trajectory.field, trajectory.memory.values[1:, 0]
                    moved = moved - field * overlap(field, moved) / (squared(field).sum() + 1e-300)
                    most = np.maximum(most, by_component(squared(moved)).sum(axis=1))
                    counts = edge_atoms(path.space, moved, 0.0) * path.absorbers.at_edges(piece.stage)
                    found = np.maximum(found, counts.sum(axis=1))
    return (found.T / np.maximum(most, 1e-6)).T.max(axis=0, initial=0)


def _with_laboratory_momenta(path: MeanPath) -> np.ndarray:
    """`path.worst`, also in the waves by which momenta are read on a grid that expands."""
    problem, worst = path.problem, path.worst.copy()
    if problem.expands and problem.momentum_samples:
        trajectory = path.evolution.start(path.state.typical[None])
        with suppress(BlowUp):
            for sample in range(len(problem.sample_times)):
                trajectory.advance_to(sample, sample)
                if sample in problem.momentum_samples:
                    counts = edge_atoms(problem.waves_at(sample), trajectory.field, 0.0)
                    worst[:, 1] = np.maximum(
                        worst[:, 1], fractions(counts, by_component(squared(trajectory.field)))[0, :, 1]
                    )
    return worst


def _chosen_edge(path: MeanPath) -> float:
    """The part of the atoms that may lie at a cutoff: a few times what the heat puts there, as the user chose."""
    state = path.state
    if state.thermal is None or path.space.cutoff is None:
        return 0.0
    at_edge = edge_atoms(path.space, state.cloud, 0.0)[:, :, 1].sum(axis=1).max()
    return float(3 * at_edge / (squared(state.envelope).sum() + 1e-300))


def is_ring(survey: Mapping[str, Any], axis: int) -> bool:
    """Whether atoms may cross the ends of an axis: all joins up there, and the cloud fills it or rotates."""
    return not survey["seams"][axis] and (survey["filled"][axis] or survey["rotation"])


def _edge_weights(problem: Problem) -> np.ndarray:
    absorbers = Absorbers(problem)
    return np.array([absorbers.at_edges(sample.stage) for sample in problem.sample_times])


class _Watch(Recorder):
    def __init__(self, problem: Problem, rows: int) -> None:
        super().__init__(problem)
        self.edges = np.zeros((rows // 4, len(problem.sample_times), 2, len(problem.space.shape)))
        self.weights = _edge_weights(problem) if problem.is_lossy else None

    def record(self, times: slice, rows: slice, block: np.ndarray) -> None:
        counts = edge_atoms(self.problem.space, block, 0.5)
        counts = counts if self.weights is None else counts * self.weights[times]
        add_to_quartets(self.edges[:, times], rows, counts.sum(axis=2))


class Edges(Check):
    figures: ClassVar = {
        "plane_wave": "1 if a plane wave does not fit a box that the cloud fills",
        "box_edge": "largest fraction of the atoms at the edge of the box",
        "momentum_edge": "largest fraction of the atoms at the edge of the momentum grid",
    }

    def applies(self, problem: Problem) -> bool:
        return problem.space.continuous

    def survey(self, path: MeanPath) -> dict[str, Any]:
        problem, shape = path.problem, path.space.shape
        if not self.applies(problem):
            return {"edges": []}
        at_ends = np.maximum(path.at_start[0, 0], COMPONENT_SLACK * path.at_start[1:, 0].max(axis=0))
        worst = _with_laboratory_momenta(path)
        return {
            "edges": worst[0].tolist(),
            "component_edges": worst[1:].tolist(),
            "informed_edges": _informed_edges(path).tolist(),
            "chosen_edge": _chosen_edge(path),
            "filled": [bool(at_ends[axis] > 0.02 * edge_width(n) / n) for axis, n in enumerate(shape)],
            "seams": [_seam(problem, axis, path.state) for axis in range(len(shape))],
            # An estimated parameter in the kinetic energy is taken for a rotation.
            "rotation": any(s.diagonal_in("momentum").names.intersection(problem.estimated) for s in problem.stages),
        }

    def recorder(self, batch: Batch) -> Recorder:
        return _Watch(batch.problem, batch.rows)

    def sums(self, batch: Batch, recorder: _Watch) -> Sums:
        return {"edges": Moments.of(recorder.edges)}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        layout, survey, seen = evidence.layout, evidence.survey, 0.0
        if not survey["edges"]:
            return
        if evidence.estimates:
            # From the noisy trajectories, only what stands well clear of the sampling error counts.
            edges, atoms = evidence.estimates.sums["edges"], evidence.values["atoms"].value.sum(axis=1)
            sure = edges.mean - (5 + 200 / edges.count**2) * np.nan_to_num(edges.error, nan=1e100)
            seen = (sure / np.maximum(atoms, 1)[:, None, None]).max(axis=0)
        figures = np.array([np.maximum(survey["edges"], seen), *survey["component_edges"]])
        informed = np.array(survey.get("informed_edges", 0 * figures[0]))
        figures = np.concatenate([figures, informed[None] / COMPONENT_SLACK])
        box, waves = figures.max(axis=0)
        allowed = EDGE_ATOMS + survey.get("chosen_edge", 0.0)

        def some(edge: int, axis: int) -> str:
            figure = figures[:, edge, axis]
            if figure[0] > EDGE_ATOMS or not figure.argmax():
                return f"{figure[0]:.3%} of the atoms"
            if figure.argmax() == len(figure) - 1:
                return f"Atoms that hold {informed[edge, axis]:.1%} of the mean field's QFI"
            return f"{COMPONENT_SLACK * figure.max():.1%} of the atoms in {layout.components[figure.argmax() - 1]}"

        for axis, name in enumerate(layout.space.axes):
            key, seam = f"system.grid.{name}", survey["seams"][axis]
            continuum = layout.space.shape[axis] >= LEAST_POINTS
            misfit = survey["filled"][axis] and seam.startswith("wave")
            message = (
                f"A plane wave in {seam.removeprefix('wave: ')} does not fit the periodic box along {name}, which "
                f"the cloud fills. Make {key}.range a whole number of its wavelengths."
            )
            if seam == "wave: ":
                message = (
                    f"state.amplitude jumps at the edge of the periodic box along {name}, which the cloud fills. Make "
                    "its two ends meet, as with a second soliton, or hold the cloud in a trap."
                )
            yield Finding("plane_wave", float(misfit), misfit, message)
            figure = 0.0 if is_ring(survey, axis) else box[axis]
            message = (
                f"{some(0, axis)} reach or pass the edge of the box along {name}, where they wrap around. "
                f"Widen {key}.range, and add points to match. For a released cloud, see stage.expand."
            )
            yield Finding("box_edge", figure, figure > EDGE_ATOMS and continuum and not misfit, message)
            more = f"Raise system.cutoff, and {key}.points with it" if layout.space.cutoff else f"Raise {key}.points"
            message = f"{some(1, axis)} reach or pass the edge of the momentum grid along k{name}. {more}."
            yield Finding("momentum_edge", waves[axis], waves[axis] > allowed and continuum, message)

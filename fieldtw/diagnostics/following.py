"""The noise-free trajectory, advanced in pieces so that the edges can be looked at on the way."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from ..dynamics.evolution import BlowUp, Evolution, Leg, Trajectories
from ..estimators.recording import BLOCK_BYTES
from ..states.wigner import WignerState
from ..statistics.quartets import squared
from .absorbers import Absorbers
from .crossings import MARGIN, Crossings
from .edge_atoms import EDGE_ATOMS, LEAST_POINTS, by_component, edge_atoms, fractions

_LOOKS = 16  # in each stage, and one at each sampled time
_CLOSE_LOOKS = 256  # where a crossing between two looks would not show
_BLOCK_STEPS = 32  # shorter pieces are gathered, and looked at together


def pieces(evolution: Evolution, leg: Leg, looks: int = _LOOKS) -> list[Leg]:
    """A leg cut so that its stage has about that many pieces. A kick is cut only for more than the usual."""
    stage, stepping = evolution.problem.stages[leg.stage], evolution.schedule[leg.stage]
    # Free flight is exact in any number of steps, and so is a phase.
    factor = -(-looks // stepping.steps) if stepping.exact and (stage.moves_atoms or looks > _LOOKS) else 1
    size = -(-stepping.steps * factor // looks)
    short = factor == 1 and len(leg.stretches) == 1 and leg.stretches[0].steps <= size
    return [leg] if short or (stage.is_kick and looks == _LOOKS) else list(leg.pieces(size, factor))


class MeanPath:
    """Give `advance` every leg of one trajectory in turn."""

    def __init__(self, mean_field: Evolution, state: WignerState) -> None:
        self.evolution, self.space = mean_field, mean_field.problem.space
        self.problem, self.state = mean_field.problem, state
        self.at_start: np.ndarray = np.zeros(0)
        self.crossings, self.absorbers = None, Absorbers(self.problem)
        self._density = np.zeros(self.space.shape)
        # The pieces that wait for their looks, their steps, and the fields before and after each.
        self._waiting: list[Leg] = []
        self._steps = 0
        self._fields: list[np.ndarray] = []
        if self.space.continuous:
            self.at_start = self._look(state.typical[None], -1)[0]
            clear = (self.at_start <= EDGE_ATOMS).all(axis=0) & (np.array(self.space.shape) >= LEAST_POINTS)
            self.crossings = Crossings(mean_field, clear, self.absorbers)
        self._worst = self.at_start

    @property
    def worst(self) -> np.ndarray:
        """(1 + components, 2, axes): the largest `fractions` at or past the edge of the box, and of the waves."""
        self._catch_up()
        return self._worst

    @property
    def density(self) -> np.ndarray:
        """Summed over the looks."""
        self._catch_up()
        return self._density

    def follow(self) -> None:
        """Advance a trajectory of its own, to the end or to a blow-up."""
        trajectory = self.evolution.start(self.state.typical[None])
        with suppress(BlowUp):
            for leg in (leg for legs in self.evolution.legs for leg in legs):
                self.advance(trajectory, leg)

    def advance(self, trajectory: Trajectories, leg: Leg) -> None:
        if self.crossings is None:
            trajectory.advance(leg)
            return
        for piece in pieces(self.evolution, leg, _CLOSE_LOOKS if self.crossings.blind[leg.stage] else _LOOKS):
            if self._waiting and not self.crossings.alike(self._waiting[0], piece):
                self._catch_up()
            if not self._waiting:
                self._fields = [trajectory.field.copy()]
            trajectory.advance(piece)
            self._waiting.append(piece)
            self._steps += piece.stretches[0].steps
            field = trajectory.field
            full = self._steps >= _BLOCK_STEPS or len(self._fields) * field.nbytes >= BLOCK_BYTES
            self._fields.append(field if full else field.copy())
            if full:
                self._catch_up()

    def _look(self, fields: np.ndarray, stage: int) -> np.ndarray:
        density = squared(fields)
        self._density += density.sum(axis=(0, 1))
        counts = edge_atoms(self.space, fields, 0.0) * self.absorbers.at_edges(stage)
        return fractions(counts, np.maximum(by_component(density), self.absorbers.least_atoms))

    def _catch_up(self) -> None:
        """Pieces in which nothing nears an edge are done with together. Any others are judged one by one."""
        waiting, fields, crossings = self._waiting, self._fields, self.crossings
        self._waiting, self._fields, self._steps = [], [], 0
        if not waiting or crossings is None:
            return
        after = np.concatenate(fields[1:]) if len(waiting) > 1 else fields[1]
        looks = self._look(after, waiting[0].stage)
        crossings.clear &= (self._worst <= EDGE_ATOMS).all(axis=0)
        if len(waiting) > 1 and (looks[:, :, crossings.clear] <= EDGE_ATOMS).all():
            passed = crossings.passed(fields[0], after, waiting)
            if passed.max() <= MARGIN * EDGE_ATOMS:
                self._worst = np.max([self._worst, passed, looks.max(axis=0)], axis=0)
                return
        for piece, look, ends in zip(waiting, looks, pairwise(fields), strict=True):
            self._worst = np.maximum(self._worst, look)
            crossings.clear &= (self._worst <= EDGE_ATOMS).all(axis=0)
            self._worst = np.maximum(self._worst, crossings.passed(*ends, [piece]))

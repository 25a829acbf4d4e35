"""The forward sweep of a batch, and what is read off it at each sampled time."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..algebra.symbols import Symbol
from ..checks.drift import Drift
from ..dynamics.evolution import SHORT_LEG, BlowUp, Evolution, Leg, Trajectories
from ..dynamics.gathering import Gathering
from ..experiment.problem import Problem
from ..states.wigner import WignerState
from .quartets import add_to_quartets, records, turned
from .readings import observable_symbol


class Recorder(Protocol):
    def sample(self, moment: int, rows: slice, trajectories: Trajectories) -> None: ...


class Generators:
    """g of each row, gained in each interval between samples and in each stage."""

    def __init__(self, problem: Problem, rows: int, by_mode: bool = False) -> None:
        parameters, moments = len(problem.estimated), len(problem.moments)
        self.by_interval = records(rows, (moments, parameters))
        self.by_stage = records(rows, (len(problem.periods), parameters))
        self.by_mode = np.zeros((rows, moments, parameters, *problem.field_shape)) if by_mode else None

    def gain(self, moment: int, leg: Leg, rows: slice, gained: np.ndarray) -> None:
        if self.by_mode is not None:
            self.by_mode[rows, moment] += gained
            gained = gained.reshape(*gained.shape[:2], -1).sum(axis=2)
        self.by_interval[rows, moment] += gained
        self.by_stage[rows, leg.period] += gained

    @property
    def by_moment(self) -> np.ndarray:
        if self.by_interval.shape[1] > 32:
            return self.by_interval.cumsum(axis=1)
        total = self.by_interval.copy("K")
        for moment in range(1, total.shape[1]):  # faster than cumsum along a short axis
            total[:, moment] += total[:, moment - 1]
        return total


class Occupations(Gathering):
    """|α|² less the vacuum's, averaged over each quartet."""

    def __init__(self, problem: Problem, rows: int) -> None:
        super().__init__(problem)
        self.values = records(rows // 4, (len(problem.moments), *problem.field_shape))
        self.values -= problem.space.commutator / 2

    def record(self, moments: slice, rows: slice, block: np.ndarray) -> None:
        add_to_quartets(self.values[:, moments], rows, block.real**2 + block.imag**2)


class Observations(Gathering):
    """The Weyl symbol of each observable on each row, and its derivative by each parameter."""

    def __init__(self, problem: Problem, rows: int) -> None:
        super().__init__(problem)
        self.problem = problem
        self._scales: list[np.float64] = []
        moments, count = len(problem.moments), len(problem.observables)
        self.values = records(rows, (moments, count))
        self.slopes = records(rows, (moments, len(problem.estimated), count))
        self.symbols = [
            None if "t" in o.names else observable_symbol(problem, o, 0) for o in problem.observables.values()
        ]

    def sample(self, moment: int, rows: slice, trajectories: Trajectories) -> None:
        if self.symbols:
            self._scales = trajectories.tangent_scales
            super().sample(moment, rows, trajectories)

    def read(self, trajectories: Trajectories) -> np.ndarray:
        return trajectories.memory.values[:, : trajectories.rows].swapaxes(0, 1)

    def record(self, moments: slice, rows: slice, block: np.ndarray) -> None:
        for j, observable in enumerate(self.problem.observables.values()):
            if symbol := self.symbols[j]:
                self._observe(j, symbol, moments, rows, block)
                continue
            for index, moment in enumerate(range(moments.start, moments.stop)):
                symbol = observable_symbol(self.problem, observable, moment)
                self._observe(j, symbol, slice(moment, moment + 1), rows, block[:, index : index + 1])

    def _observe(self, j: int, symbol: Symbol, moments: slice, rows: slice, block: np.ndarray) -> None:
        field, *tangents = block.reshape(-1, *block.shape[2:]).swapaxes(0, 1).astype(complex, copy=False)
        self.values[rows, moments, j] = symbol.total(field).reshape(len(block), -1)
        gradient = symbol.gradient(field).reshape(len(field), -1) if tangents else field
        for p, tangent in enumerate(tangents):
            slopes = 2 * self._scales[p] * np.vecdot(gradient, tangent.reshape(len(field), -1)).real
            self.slopes[rows, moments, p, j] = slopes.reshape(len(block), -1)


class FinalFields:
    def __init__(self, problem: Problem, rows: int) -> None:
        self.last = len(problem.moments) - 1
        self.values = np.empty((rows, *problem.field_shape), complex)

    def sample(self, moment: int, rows: slice, trajectories: Trajectories) -> None:
        if moment == self.last:
            self.values[rows] = trajectories.field


def sweep(
    evolution: Evolution,
    state: WignerState,
    noise: np.ndarray,
    generators: Generators,
    recorders: Sequence[Recorder] = (),
    slopes: bool = False,
    drift: Drift | None = None,
) -> None:
    """Evolve the quartets of `noise` to the end. With `slopes`, ∂α/∂ω goes along. `drift` follows the first row."""
    problem = evolution.problem
    tangents = range(len(problem.estimated) * slopes)
    tally = "row" if generators.by_mode is None else "component"
    encodes = [period.depends_on(*problem.estimated) for period in problem.periods]
    for rows in evolution.groups(4 * len(noise), len(tangents)):
        trajectories = evolution.start(state.field(turned(noise, rows)), (), tally)
        follow = drift.follow if drift and rows.start == 0 else lambda stage, field: None
        follow(-1, trajectories.field[0])
        try:
            for moment, legs in enumerate(evolution.legs):
                for leg in legs:
                    if tangents and encodes[leg.period] and not trajectories.tangent_scales:
                        trajectories = evolution.start(trajectories.field, tangents, tally)
                    trajectories.advance(leg)
                    generators.gain(moment, leg, rows, trajectories.take_generator())
                    follow(leg.period, trajectories.field[0])
                for recorder in recorders:
                    recorder.sample(moment, rows, trajectories)
        except BlowUp:
            # Again, one step at a time, so that the error gives the time at which it happened.
            trajectories = evolution.start(state.field(turned(noise, rows)))
            for earlier in [other for legs in evolution.legs for other in legs]:
                short = sum(stretch.steps for stretch in earlier.stretches) < SHORT_LEG
                trajectories.advance(earlier, at_once=1 if earlier is leg or short else 256)
                if earlier is leg:
                    break
            raise

"""The forward sweep of a batch, and what is read off it at each sampled time."""

from collections.abc import Sequence

import numpy as np

from ..dynamics.evolution import SHORT_LEG, BlowUp, Evolution, Leg, Trajectories
from ..dynamics.shots import Shots
from ..model.bases import SplitSymbol
from ..model.problem import Problem
from ..states.wigner import WignerState
from ..statistics.quartets import add_to_quartets, records, squared, turned
from .readings import observable_symbol
from .recording import Recorder


class Generators:
    """g of each row, gained in each interval between samples and in each stage."""

    def __init__(self, problem: Problem, rows: int, by_mode: bool = False) -> None:
        parameters, times = len(problem.estimated), len(problem.sample_times)
        self.by_interval = records(rows, (times, parameters))
        self.by_stage = records(rows, (len(problem.stages), parameters))
        self.by_mode = np.zeros((rows, times, parameters, *problem.field_shape)) if by_mode else None
        self._technical = records(rows, (times, len(problem.fluctuations)))

    def gain(self, sample: int, leg: Leg, rows: slice, gained: np.ndarray, technical: np.ndarray) -> None:
        if technical.size:
            self._technical[rows, sample] += technical.reshape(*technical.shape[:2], -1).sum(axis=2)
        if self.by_mode is not None:
            self.by_mode[rows, sample] += gained
            gained = gained.reshape(*gained.shape[:2], -1).sum(axis=2)
        self.by_interval[rows, sample] += gained
        self.by_stage[rows, leg.stage] += gained

    @property
    def technical(self) -> np.ndarray:
        """∫ ∂H/∂λ dt up to each sampled time: (rows, times, fluctuating parameters)."""
        return self._technical.cumsum(axis=1)

    @property
    def by_sample(self) -> np.ndarray:
        if self.by_interval.shape[1] > 32:
            return self.by_interval.cumsum(axis=1)
        total = self.by_interval.copy("K")
        for sample in range(1, total.shape[1]):  # faster than cumsum along a short axis
            total[:, sample] += total[:, sample - 1]
        return total


class Occupations(Recorder):
    """|α|² less the vacuum's, averaged over each quartet."""

    def __init__(self, problem: Problem, rows: int) -> None:
        super().__init__(problem)
        self.values = records(rows // 4, (len(problem.sample_times), *problem.field_shape))
        self.values -= problem.space.commutator / 2

    def record(self, times: slice, rows: slice, block: np.ndarray) -> None:
        add_to_quartets(self.values[:, times], rows, squared(block))


class Observations(Recorder):
    """The Weyl symbol of each observable on each row, and its derivative by each parameter."""

    def __init__(self, problem: Problem, rows: int) -> None:
        super().__init__(problem)
        self._scales: list[np.float64] = []
        times, count = len(problem.sample_times), len(problem.observables)
        self.values = records(rows, (times, count))
        self.slopes = records(rows, (times, len(problem.estimated), count))
        self.symbols = [
            None if "t" in o.names else observable_symbol(problem, o, 0) for o in problem.observables.values()
        ]

    def at_sample(self, sample: int, rows: slice, trajectories: Trajectories) -> None:
        if self.symbols:
            self._scales = trajectories.tangent_scales
            super().at_sample(sample, rows, trajectories)

    def read(self, trajectories: Trajectories) -> np.ndarray:
        return trajectories.memory.values[:, : trajectories.rows].swapaxes(0, 1)

    def record(self, times: slice, rows: slice, block: np.ndarray) -> None:
        for j, observable in enumerate(self.problem.observables.values()):
            if symbol := self.symbols[j]:
                self._observe(j, symbol, times, rows, block)
                continue
            for index, sample in enumerate(range(times.start, times.stop)):
                symbol = observable_symbol(self.problem, observable, sample)
                self._observe(j, symbol, slice(sample, sample + 1), rows, block[:, index : index + 1])

    def _observe(self, j: int, symbol: SplitSymbol, times: slice, rows: slice, block: np.ndarray) -> None:
        field, *tangents = block.reshape(-1, *block.shape[2:]).swapaxes(0, 1).astype(complex, copy=False)
        self.values[rows, times, j] = symbol.total(field).reshape(len(block), -1)
        gradient = symbol.gradient(field).reshape(len(field), -1) if tangents else field
        for p, tangent in enumerate(tangents):
            slopes = 2 * self._scales[p] * np.vecdot(gradient, tangent.reshape(len(field), -1)).real
            self.slopes[rows, times, p, j] = slopes.reshape(len(block), -1)


class FinalFields(Recorder):
    def __init__(self, problem: Problem, rows: int) -> None:
        super().__init__(problem)
        self.values = np.empty((rows, *problem.field_shape), complex)

    def at_sample(self, sample: int, rows: slice, trajectories: Trajectories) -> None:
        if sample == self.last:
            self.values[rows] = trajectories.field


def sweep(
    evolution: Evolution,
    state: WignerState,
    noise: np.ndarray,
    generators: Generators,
    recorders: Sequence[Recorder] = (),
    slopes: bool = False,
    shots: Shots | None = None,
) -> None:
    """Evolve the quartets of `noise` to the end. With `slopes`, ∂α/∂ω goes along."""
    problem = evolution.problem
    tangents = range(len(problem.estimated) * slopes)
    tally = "row" if generators.by_mode is None else "component"
    encodes = [stage.depends_on(*problem.estimated) for stage in problem.stages]
    for rows in evolution.groups(4 * len(noise), len(tangents)):
        own = shots and shots[rows]
        trajectories = evolution.start(state.field(turned(noise, rows), own), (), tally, shots=own)
        for recorder in recorders:
            recorder.follow(-1, rows, trajectories)
        try:
            for sample, legs in enumerate(evolution.legs):
                for leg in legs:
                    if tangents and encodes[leg.stage] and not trajectories.tangent_scales:
                        environment = trajectories.environment
                        trajectories = evolution.start(trajectories.field, tangents, tally, shots=own)
                        trajectories.environment = environment
                    trajectories.advance(leg)
                    generators.gain(sample, leg, rows, *trajectories.take_generators())
                    for recorder in recorders:
                        recorder.follow(leg.stage, rows, trajectories)
                for recorder in recorders:
                    recorder.at_sample(sample, rows, trajectories)
        except BlowUp:
            # Again, one step at a time, so that the error gives the time at which it happened.
            trajectories = evolution.start(state.field(turned(noise, rows), own), shots=own)
            for earlier in [other for legs in evolution.legs for other in legs]:
                short = sum(stretch.steps for stretch in earlier.stretches) < SHORT_LEG
                trajectories.advance(earlier, at_once=1 if earlier is leg or short else 256)
                if earlier is leg:
                    break
            raise

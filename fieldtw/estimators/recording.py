"""What is read off the trajectories during a forward sweep."""

import numpy as np

from ..dynamics.evolution import Trajectories
from ..model.problem import Problem

BLOCK_BYTES = 2**18


class Recorder:
    """It is given each sampled time of some rows in turn. Its records are whole after the last.

    Small fields are gathered into blocks, since each call of NumPy costs more than their sums.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.last = problem, len(problem.sample_times) - 1
        self._held: list[np.ndarray] = []

    def read(self, trajectories: Trajectories) -> np.ndarray:
        return trajectories.field

    def record(self, times: slice, rows: slice, block: np.ndarray) -> None:
        """`block` is (rows, times, ...): what `read` gave at each."""

    def follow(self, stage: int, rows: slice, trajectories: Trajectories) -> None:
        """At the start, as of stage −1, and after each leg."""

    def at_sample(self, sample: int, rows: slice, trajectories: Trajectories) -> None:
        values = self.read(trajectories)
        if self._held and self._held[0].shape != values.shape:
            self._hand_over(sample, rows)
        waits = sample < self.last and (len(self._held) + 2) * values.nbytes <= BLOCK_BYTES
        self._held.append(values.copy() if waits else values)
        if not waits:
            self._hand_over(sample + 1, rows)

    def _hand_over(self, stop: int, rows: slice) -> None:
        held, self._held = self._held, []
        block = np.array(held) if len(held) > 1 else held[0][None]
        self.record(slice(stop - len(held), stop), rows, block.swapaxes(0, 1))

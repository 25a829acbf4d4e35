"""Reading small fields at many sampled times in one go, since each call of NumPy costs more than their sums."""

from abc import ABC, abstractmethod

import numpy as np

from ..experiment.problem import Problem
from .evolution import Trajectories

BLOCK_BYTES = 2**18


class Gathering(ABC):
    """A recorder that is given each moment of some rows in turn. Its records are whole after the last."""

    def __init__(self, problem: Problem) -> None:
        self.last = len(problem.moments) - 1
        self._held: list[np.ndarray] = []

    def read(self, trajectories: Trajectories) -> np.ndarray:
        return trajectories.field

    @abstractmethod
    def record(self, moments: slice, rows: slice, block: np.ndarray) -> None:
        """`block` is (rows, moments, ...): what `read` gave at each."""

    def sample(self, moment: int, rows: slice, trajectories: Trajectories) -> None:
        values = self.read(trajectories)
        if self._held and self._held[0].shape != values.shape:
            self._hand_over(moment, rows)
        waits = moment < self.last and (len(self._held) + 2) * values.nbytes <= BLOCK_BYTES
        self._held.append(values.copy() if waits else values)
        if not waits:
            self._hand_over(moment + 1, rows)

    def _hand_over(self, stop: int, rows: slice) -> None:
        held, self._held = self._held, []
        block = np.array(held) if len(held) > 1 else held[0][None]
        self.record(slice(stop - len(held), stop), rows, block.swapaxes(0, 1))

"""What differs between trajectories besides their initial field: technical noise, and the noise of the loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.problem import Problem
from ..statistics.noise import PILOT, RUN, bath_key, technical_noise
from ..statistics.quartets import whole_quartets


@dataclass(frozen=True, eq=False)
class Shots:
    """Some rows of a run. Row 4q + t has i^t times the noise of quartet q."""

    technical: np.ndarray  # ζ, as (rows, fluctuating parameters): each is its stated value + 2σ Re ζ
    key: tuple[int, int] | None = None  # of the bath's noise, if there is any
    first: int = 0  # the number of the first row
    strength: float = 1.0  # of the bath's noise, over the vacuum's
    path: tuple[int, ...] = ()  # the steps of each stage for which that noise is drawn, if these are halved
    mirrored: bool = False  # whether the two halves of each such step have changed places

    @classmethod
    def given(cls, technical: np.ndarray) -> "Shots":
        """Rows with chosen ζ, and a silent bath."""
        return cls(np.asarray(technical, complex))

    @classmethod
    def drawn(cls, problem: Problem, seed: int, first: int, count: int, stream: int = RUN) -> "Shots":
        """Those of `count` quartets, from the one numbered `first`."""
        technical = whole_quartets(technical_noise(len(problem.fluctuations), seed, stream, first, count))
        return cls(technical, bath_key(seed, stream) if problem.is_lossy else None, 4 * first)

    @classmethod
    def of_pilot(cls, problem: Problem, count: int) -> "Shots":
        return cls.drawn(problem, 0, 0, count, PILOT)

    def __len__(self) -> int:
        return len(self.technical)

    def __getitem__(self, rows: slice) -> "Shots":
        start, _, stride = rows.indices(len(self))
        if stride != 1 and self.key:
            raise ValueError("the noise of a loss is addressed by consecutive rows")
        return replace(self, technical=self.technical[rows], first=self.first + start)

    def scaled(self, factor: float) -> "Shots":
        """With all the noise multiplied by `factor`."""
        return replace(self, technical=factor * self.technical, strength=factor * self.strength)

    def halved(self, steps: Sequence[int]) -> list["Shots"]:
        """The same shots for a run in which some stages have twice these `steps`. Average over the list.

        A step's noise b becomes (b ± b′)/√2. Each trajectory moves with b′ at first order in the step, which
        would hide the error of a mean, of second order. Over both signs of b′ that cancels.
        """
        return [replace(self, path=tuple(steps), mirrored=bool(m)) for m in range(2)] if self.key else [self]

"""What every estimator, readout, split and check supplies. `planning/registry.py` lists them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..statistics import jackknife
from ..statistics.sums import Sums
from .batch import Batch
from .estimates import Estimates


@dataclass(frozen=True)
class Value:
    """A variable of the result. `dims` may hold "space" or "waves", for all the axes of either."""

    long_name: str
    unit: str
    dims: tuple[str, ...]
    value: Any
    error: Any = None
    is_gain: bool = False  # since the sample before
    replicates: Any = None

    @classmethod
    def of(cls, long_name: str, unit: str, dims: tuple[str, ...], replicates: np.ndarray) -> "Value":
        return cls(long_name, unit, dims, *jackknife.summarise(replicates), replicates=replicates)


Values = dict[str, Value]


class Measurement:
    def applies(self, problem: Problem) -> bool:
        return True

    def recorder(self, batch: Batch) -> Any:
        """A Recorder for the forward sweep, if it needs one."""

    def sums(self, batch: Batch, recorder: Any) -> Sums:
        return {}

    def values(self, estimates: Estimates) -> Values:
        """Its variables, or none if its sums are absent."""
        return {}

    def derived(self, estimates: Estimates, values: Values) -> Values:
        """Those that follow from the variables of the measurements before it."""
        return {}

    def memory(self, problem: Problem) -> tuple[int, int]:
        """The bytes for each quartet of a batch, and those of its sums."""
        return 0, 0

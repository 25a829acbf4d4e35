"""What a kind of term needs to take part in a split step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..expressions.scalars import Scalar
from ..model.problem import ResolvedStage
from ..model.terms import Term
from .buffers import Buffer
from .lines import Lines
from .rates import Bounds, Rates
from .splitting import Halves

Action = Callable[[int, int], None]  # takes the substeps from `first` up to `last`


@dataclass(frozen=True)
class Setting:
    """What the propagators of one problem share."""

    layout: Lines
    scales: Mapping[str, float]  # of each estimated or fluctuating parameter; see `parameter_scales`
    variables: Mapping[str, Any]
    table: Callable[[Scalar, float], np.ndarray]  # the factors by which a steady wave turns in some time
    spreads: Mapping[str, float]  # the rms of each fluctuating parameter
    components: int
    shared: dict[Any, Any] = field(default_factory=dict)  # what the stages that have the same terms compute once


class Propagator(ABC):
    """It moves the fields of a buffer and their tangents, and adds to their generators.

    Going backward, it undoes its substeps. If its term is not `reversible`, the fields are instead set back
    before each substep, and it takes only the tangents back: by −i J† i, where J is its forward map for them.
    """

    merges = False  # whether it may be the first, and take one substep at a time, whose halves are at different times

    def __init__(self, term: Term, stage: ResolvedStage, setting: Setting) -> None:
        self.term, self.stage, self.setting = term, stage, setting

    @staticmethod
    @abstractmethod
    def rates(term: Any, bounds: Bounds, mean: np.ndarray) -> Rates:
        """How fast the term can move a field like `mean`."""

    @abstractmethod
    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        """`repeats` is the number of Runge-Kutta steps in each substep."""

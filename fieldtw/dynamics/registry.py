"""The propagator of each kind of term."""

from typing import Any

import numpy as np

from ..expressions.scalars import ZERO
from ..model.problem import Problem
from ..model.terms import Dispersion, Dissipator, Local, LongRange, OpenHopping, PartlyInWaves, Term
from .dispersion import Kinetic
from .hopping import BesselHopping
from .local import Pointwise
from .long_range import Convolution
from .loss import Midpoint
from .mixed import AlongAxes
from .propagator import Propagator
from .rates import Bounds, Rates

PROPAGATORS: dict[type[Term], type[Propagator]] = {
    Dispersion: Kinetic,
    OpenHopping: BesselHopping,
    PartlyInWaves: AlongAxes,
    Local: Pointwise,
    LongRange: Convolution,
    Dissipator: Midpoint,
}


def rates(problem: Problem, index: int, mean: np.ndarray) -> Rates:
    """Of all the terms of a stage together."""
    bounds = Bounds(problem, index)
    each = (PROPAGATORS[type(term)].rates(term, bounds, mean) for term in bounds.stage.acting)
    return sum(each, Rates(*list[Any]([bounds.size(ZERO)] * 5)))

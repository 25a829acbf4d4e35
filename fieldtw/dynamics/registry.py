"""The propagator of each kind of term."""

from typing import Any

import numpy as np

from ..expressions.scalars import ZERO
from ..model.problem import Problem
from ..model.terms import Dispersion, Dissipator, Local, OpenHopping, Term
from .dispersion import Kinetic
from .hopping import BesselHopping
from .local import Pointwise
from .loss import Midpoint
from .propagator import Propagator
from .rates import Bounds, Rates

PROPAGATORS: dict[type[Term], type[Propagator]] = {
    Dispersion: Kinetic,
    OpenHopping: BesselHopping,
    Local: Pointwise,
    Dissipator: Midpoint,
}


def rates(problem: Problem, index: int, mean: np.ndarray) -> Rates:
    """Of all the terms of a stage together."""
    bounds = Bounds(problem, index)
    each = (PROPAGATORS[type(term)].rates(term, bounds, mean) for term in bounds.stage.acting)
    return sum(each, Rates(*list[Any]([bounds.size(ZERO)] * 5)))

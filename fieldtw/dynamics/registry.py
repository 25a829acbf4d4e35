"""The propagator of each kind of term."""

from typing import Any

import numpy as np

from ..expressions.scalars import TIMES, ZERO
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Dispersion, Dissipator, Local, LongRange, OpenHopping, PartlyInWaves, Term
from .dispersion import Kinetic
from .hopping import BesselHopping
from .local import Pointwise
from .long_range import Convolution
from .loss import Midpoint
from .mixed import ThroughWaves
from .propagator import Propagator, Setting
from .rates import Bounds, Rates

PROPAGATORS: dict[type[Term], type[Propagator]] = {
    Dispersion: Kinetic,
    OpenHopping: BesselHopping,
    PartlyInWaves: ThroughWaves,
    Local: Pointwise,
    LongRange: Convolution,
    Dissipator: Midpoint,
}


def propagators(stage: ResolvedStage, setting: Setting) -> list[Propagator]:
    """From the outside in. Terms that can share transforms, or a phase, share a propagator."""
    waves = [term for term in stage.acting if type(term) in (Dispersion, PartlyInWaves)]
    if all(type(t) is Dispersion and t.polynomial.names.isdisjoint([*TIMES, *setting.scales]) for t in waves):
        waves = []
    found: list[Propagator] = [ThroughWaves(waves[0], stage, setting, waves[1:])] if waves else []
    return found + [PROPAGATORS[type(term)](term, stage, setting) for term in stage.acting if term not in waves]


def rates(problem: Problem, index: int, mean: np.ndarray) -> Rates:
    """Of all the terms of a stage together."""
    bounds = Bounds(problem, index)
    each = (PROPAGATORS[type(term)].rates(term, bounds, mean) for term in bounds.stage.acting)
    return sum(each, Rates(*list[Any]([bounds.size(ZERO)] * 5)))

"""The propagator of each kind of term."""

from typing import Any

import numpy as np

from ..expressions.scalars import TIMES, ZERO
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Dispersion, Dissipator, Local, LongRange, OpenHopping, PartlyInWaves, Term
from ..operators.polynomials import is_density
from .dispersion import Kinetic
from .hopping import BesselHopping
from .linear import LARGEST_TABLE, LENGTHS
from .local import Pointwise
from .long_range import Convolution
from .loss import Midpoint
from .mixed import ThroughWaves
from .partners import Sides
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
    rest = [term for term in stage.acting if term not in waves]
    phases = [t for t in rest if type(t) is Local and all(map(is_density, t.polynomial.terms))]
    joins = setting.layout.space.cutoff is None and any(type(t) is LongRange and t.is_phase for t in rest)
    for term in rest:
        if type(term) is LongRange and joins:
            found.append(Convolution(term, stage, setting, *phases))
        elif not (joins and term in phases):
            found.append(PROPAGATORS[type(term)](term, stage, setting))
    return found


def working_memory(problem: Problem) -> tuple[int, int]:
    """Bytes that terms with wavenumbers and two-point terms add: for their tables, and for each layer of a buffer."""
    line, components, tables, layer = 16 * problem.space.points, len(problem.components), 0, 0
    for term in {term for stage in problem.stages for term in stage.acting}:
        if term.basis == "mixed":
            size = line * (components if all(map(is_density, term.polynomial.terms)) else 2 * components**2)
            tables += size * (LENGTHS if size <= 2 * components * LARGEST_TABLE else 1)
        elif isinstance(term, LongRange):
            sides = {side for each in term.products for *pair, _ in Sides.of(each) for side in pair}
            tables += line * len(sides) ** 2 // 2 * (1 + len(problem.differentiated))
            layer += line * (2 * len(sides) + 2 * components * (not term.is_phase))
    return tables, layer


def rates(problem: Problem, index: int, mean: np.ndarray) -> Rates:
    """Of all the terms of a stage together."""
    bounds = Bounds(problem, index)
    each = (PROPAGATORS[type(term)].rates(term, bounds, mean) for term in bounds.stage.acting)
    return sum(each, Rates(*list[Any]([bounds.size(ZERO)] * 5)))

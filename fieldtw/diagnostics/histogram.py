"""Whether the trajectories' histogram is as sharp as the detector's."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..estimators.distribution import Sampled, sampled
from .check import Check, Evidence, Finding

_FEWEST_NODES = 2.0  # in the rms width of a peak; fewer lose over 4% of its information
_GRAIN = 0.02


def _remedy(own: Sampled) -> str:
    return f"Use `fieldtw exact` on a small system, or raise readout.noise.{own.name}."


def _single_atoms(own: Sampled) -> Finding:
    vacuum, name = float(own.vacuum.max()), own.name
    figure = max(0.0, 1 - own.detector / vacuum) if vacuum > 0 else 0.0
    message = (
        f"The detector's noise on {name}, {own.detector**0.5:.3g}, is below the {abs(vacuum) ** 0.5:.3g} that the "
        f"vacuum puts into the trajectories. So {name}_histogram is too smooth, and {name}_fisher misses whatever "
        f"hangs on single atoms, such as parity. {_remedy(own)}"
    )
    return Finding("single_atoms", figure, figure > 1e-6, message)


def _grain(own: Sampled, evidence: Evidence) -> Finding:
    """The vacuum blurs a count as a Gaussian would only on scales well above one atom."""
    figure, name = 0.0, own.name
    for sample, _, fall in own.excesses(evidence.values[f"{name}_variance"].value):
        fisher = evidence.values[f"{name}_fisher"].value[sample]
        parts = fall * abs(own.vacuum[sample]) / evidence.layout.space.modes / np.where(fisher > 0, fisher, np.inf)
        figure = max(figure, float(np.nan_to_num(parts).max()))
    message = (
        f"{name}_fisher draws on detail as fine as a few atoms, which truncated Wigner does not resolve. It may be "
        f"too high, by {figure:.0%} or twice that. {_remedy(own)}"
    )
    return Finding("histogram_grain", figure, figure > _GRAIN, message)


def _range(own: Sampled, evidence: Evidence) -> Finding:
    chances, figure, name = own.seen(-1)[1].mean[0], 0.0, own.name
    if own.detector < own.vacuum[-1] + own.sharing[-1] and own.sharing[-1] > 0.1 * own.vacuum[-1]:
        # For a Gaussian peak this is the spacing over the rms width.
        figure = float(np.sqrt(2 * np.sum(np.diff(chances) ** 2) / np.sum(chances**2)))
    message = f"The histogram of {name} has peaks too narrow for its range, and loses their detail. {_remedy(own)}"
    varies = evidence.values[f"{name}_variance"].value[-1] > 0
    return Finding("histogram_range", figure, varies and figure > 1 / _FEWEST_NODES, message)


class HistogramDetail(Check):
    figures: ClassVar = {
        "single_atoms": "the part of the vacuum's variance in a histogram that the detector's noise does not cover",
        "histogram_grain": "the part of a histogram's information that a blur by one point's vacuum would take",
        "histogram_range": "the spacing of a histogram's nodes, over the width of its peaks",
    }
    early = False

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for own in sampled(evidence.estimates):
            yield from (_single_atoms(own), _grain(own, evidence), _range(own, evidence))

"""Whether the trajectories' histogram is as sharp as the detector's."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..estimators.distribution import sampled
from .check import Check, Evidence, Finding

_FEWEST_NODES = 2.0  # in the rms width of a peak; fewer lose over 4% of its information


class HistogramDetail(Check):
    figures: ClassVar = {
        "single_atoms": "the part of the vacuum's variance in a histogram that the detector's noise does not cover",
        "histogram_range": "the spacing of a histogram's nodes, over the width of its peaks",
    }
    early = False

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for own in sampled(evidence.estimates):
            vacuum, name = float(own.vacuum.max()), own.name
            figure = max(0.0, 1 - own.detector / vacuum) if vacuum > 0 else 0.0
            message = (
                f"The detector's noise on {name}, {own.detector**0.5:.3g}, is below the {abs(vacuum) ** 0.5:.3g} that "
                f"the vacuum puts into the trajectories. So {name}_histogram is too smooth, and {name}_fisher is only "
                "a lower bound: it misses whatever hangs on single atoms, such as parity. Use `fieldtw exact` on a "
                f"small system, or raise readout.noise.{name}."
            )
            yield Finding("single_atoms", figure, figure > 1e-6, message)
            chances, figure = own.seen(-1)[1].mean[0], 0.0
            if own.detector < own.vacuum[-1] + own.sharing[-1] and own.sharing[-1] > 0.1 * own.vacuum[-1]:
                # For a Gaussian peak this is the spacing over the rms width.
                figure = float(np.sqrt(2 * np.sum(np.diff(chances) ** 2) / np.sum(chances**2)))
            message = (
                f"The final histogram of {name} has peaks too narrow for its range, so {name}_fisher is only a lower "
                f"bound. Use `fieldtw exact` on a small system, or raise readout.noise.{name}."
            )
            varies = evidence.values[f"{name}_variance"].value[-1] > 0
            yield Finding("histogram_range", figure, varies and figure > 1 / _FEWEST_NODES, message)

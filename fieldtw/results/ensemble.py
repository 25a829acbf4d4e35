"""The state of a run, from which its result follows and from which it can go on. It holds only data."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..estimators.estimates import Estimates
from ..estimators.qfi import ESTIMATORS
from ..model.layout import RESOLUTION, Layout
from ..planning.plan import Plan
from ..statistics.sums import Sums


@dataclass(frozen=True)
class Accumulator:
    """One scan point: its plan, and the sums so far."""

    plan: Plan
    quartets: int = 0
    sums: Sums = field(default_factory=dict)

    def estimates(self, layout: Layout) -> Estimates:
        plan = self.plan
        return Estimates(
            replace(layout, rounding=RESOLUTION["double"]) if plan.choice.needs_double else layout,
            *(
                self.sums,
                ESTIMATORS[layout.estimator].reports_pairs,
                plan.leak,
                np.array(plan.scales),
                plan.choice.order,
            ),
            *(plan.survey["fixed_atoms"], plan.survey["collision_phase"], quartets_per_sample(layout, self)),
            not plan.survey.get("mixed"),
        )


def quartets_per_sample(layout: Layout, accumulator: Accumulator | None) -> int:
    return 2 if accumulator and accumulator.plan.leak and accumulator.plan.leak.paired else layout.quartets_per_sample


@dataclass
class Ensemble:
    layout: Layout
    run_file: str
    seeds: list[int]
    signatures: list[dict[str, float]]  # of each point's numbers, which catch a changed array or function
    accumulators: list[Accumulator | None]
    complete: bool = False
    notes: list[str] = field(default_factory=list)  # warnings about the run as a whole
    blow_up: str = ""  # what ended the run, if a trajectory stopped being finite

    @property
    def quartets(self) -> int:
        """At all the scan points together."""
        return sum(accumulator.quartets for accumulator in self.accumulators if accumulator)

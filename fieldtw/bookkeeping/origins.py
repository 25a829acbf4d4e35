"""Where and when the parameter was written: the share 2 E[Δ_part Δ] of each stage, and of each mode."""

import numpy as np

from ..estimators.batch import Batch
from ..estimators.estimates import Estimates
from ..estimators.measurement import Measurement, Value, Values
from ..model.problem import Problem
from ..statistics import jackknife
from ..statistics.quartets import contrasts, diagonal
from ..statistics.sums import BINS, Sums

_VIEWS = {
    "qfi_by_stage": ("in each stage", ("stage", "parameter")),
    "qfi_written": ("at each point since the sample before", ("time", "parameter", "component", "space")),
}


class SharesByOrigin(Measurement):
    def applies(self, problem: Problem) -> bool:
        return not {"stage", "written"}.isdisjoint(problem.experiment.qfi.split)

    def recorder(self, batch: Batch) -> None:
        batch.by_mode = "written" in batch.problem.experiment.qfi.split

    def sums(self, batch: Batch, recorder: None) -> Sums:
        generators, found = batch.sweep(), {}
        whole = np.array(contrasts(generators.by_interval.sum(axis=1, keepdims=True)))
        by_stage = generators.by_stage if "stage" in batch.problem.experiment.qfi.split else None
        for name, part in zip(_VIEWS, (by_stage, generators.by_mode), strict=True):
            if part is not None:
                found[name] = (np.array(contrasts(part)) * whole.reshape(*whole.shape, *[1] * (part.ndim - 3))).sum(
                    axis=0
                ) / 2
        return batch.binned(**found)

    def values(self, estimates: Estimates) -> Values:
        """Each part has the control of the whole, and its factor for N atoms, so that they add up to it."""
        sums, layout, found = estimates.sums, estimates.layout, {}
        for name, (where, dims) in ((name, view) for name, view in _VIEWS.items() if name in sums):
            shape = (-1, 1, len(layout.parameters), *[1] * (sums[name].data.ndim - 3))
            control = sums["quarter_turn_control"]
            parts = jackknife.controlled(sums[name], control.holding(diagonal(control.data[:, -1]).reshape(shape)))
            bare = diagonal(jackknife.controlled(sums["quarter_turn"], control)[:, -1])
            parts *= (diagonal(estimates.turn[:, -1]) / np.where(bare == 0, 1, bare)).reshape(shape)
            words = f"share of the QFI written {where}"
            found[name] = Value(words, layout.unit(-2), dims, *jackknife.summarise(parts), is_gain="time" in dims)
        return found

    def memory(self, problem: Problem) -> tuple[int, int]:
        written = problem.amplitude.nbytes // 2 * len(problem.sample_times) * len(problem.estimated)
        return (12 * written, BINS * written) if "written" in problem.experiment.qfi.split else (0, 0)

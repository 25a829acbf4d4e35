"""One scan point, ready to turn any range of quartets into sums."""

from functools import partial

from ..estimators.batch import Batch
from ..planning.plan import Plan, Planner
from ..planning.registry import estimator_of, measurements
from ..statistics.noise import quartet_noise, quartets_per_batch
from ..statistics.sums import Bins, Sum

_CHECKED_BATCHES = 32  # besides the first few quartets, one batch in this many is repeated at half the step


class Job:
    """Without a `plan`, this makes one, which may be `like` that for other parameter values."""

    def __init__(self, planner: Planner, plan: Plan | None, like: Plan | None = None) -> None:
        problem = planner.problem
        self.plan, self.sweeps = planner.follow(plan) if plan else planner.make(like)
        self.estimator = estimator_of(problem.experiment.qfi.estimator, problem.is_mixed)
        self.measurements = [each for each in measurements(problem.experiment.qfi.estimator) if each.applies(problem)]
        checked = problem.experiment.run.check_steps and problem.estimated
        self.halved = planner.start(partial(planner.halved, self.plan, self.sweeps)) if checked else None

    def sums(self, seed: int, first: int, count: int) -> dict[str, Sum]:
        """Of the quartets from `first`, which lie within one batch."""
        batch = Batch(self.sweeps, quartet_noise(self.sweeps.state, seed, first, count), seed, first)
        sums = dict[str, Sum]()
        recorders = [measurement.recorder(batch) for measurement in self.measurements]
        batch.recorders = [recorder for recorder in recorders if recorder]
        batch.sweep()
        for measurement in self.measurements:
            sums |= measurement.sums(batch, recorders.pop(0))
        size = quartets_per_batch(batch.state.mean.size)
        checked = count if (first // size + 1) % _CHECKED_BATCHES == 0 else min(count, max(4, size // 4) - first)
        if self.halved is not None and checked > 0:
            samples = {name: part[: checked * len(part) // count] for name, part in batch.samples.items()}
            noise, halves = batch.noise[:checked], batch.shots[: 4 * checked].halved(self.plan.steps)
            again = [samples]
            if (finer := self.halved.result()) is not self.sweeps:
                del batch
                again = [self.estimator.samples(Batch(finer, noise, seed, first, shots)) for shots in halves]
            for name, part in samples.items():
                change = part - sum(each[name] for each in again) / len(again)
                sums[name] = Bins.of(change, 2 if name == "step_pairs" or self.sweeps.evolution.problem.counts else 1)
        return sums

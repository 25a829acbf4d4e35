"""Handing out batches, and adding up their sums in order, so that the answer does not depend on the workers."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np

from ..dynamics.evolution import BlowUp
from ..model.description import Run
from ..model.layout import Layout
from ..planning.registry import estimator_of
from ..results.ensemble import Accumulator, Ensemble, quartets_per_sample
from ..statistics.noise import quartets_per_batch
from ..statistics.quartets import diagonal
from ..statistics.sums import Sums, merged
from .workers import Workers, WorkersLost

# An error bar from fewer samples could be small by luck.
LEAST_SAMPLES_TO_STOP = 32
_PULSE_SECONDS = 0.5

Report = Callable[[int, int], None]  # (trajectories done, the most that there will be)


def quartets_wanted(layout: Layout, run: Run, accumulator: Accumulator | None = None) -> int:
    per_sample = quartets_per_sample(layout, accumulator)
    return -(-run.trajectories // (4 * per_sample)) * per_sample


def meets_target(layout: Layout, accumulator: Accumulator, run: Run) -> bool:
    if run.target_error is None or accumulator.quartets < LEAST_SAMPLES_TO_STOP * quartets_per_sample(
        layout, accumulator
    ):
        return False
    with np.errstate(all="ignore"):
        estimates = accumulator.estimates(layout)
        value, error = (
            diagonal(part[-1]) for part in estimator_of(layout.estimator, estimates.is_mixed).matrix(estimates)
        )
    return bool(np.all(error <= run.target_error * np.abs(value)))


def sample(ensemble: Ensemble, workers: Workers, run: Run, report: Report) -> None:
    """Bring every scan point up to the trajectories, or the error, that `run` asks for.

    The ensemble is whole at every instant, so it can be saved whatever interrupts this. `report` is called
    after each batch, and now and then while one is awaited.
    """
    _Sampler(ensemble, workers, run, report).finish()


@dataclass(frozen=True)
class _Batch:
    point: int
    first: int
    count: int
    future: Future[Sums]


class _Sampler:
    def __init__(self, ensemble: Ensemble, workers: Workers, run: Run, report: Report) -> None:
        self.layout, self.accumulators = ensemble.layout, ensemble.accumulators
        self.workers, self.run, self.report = workers, run, report
        self.size = quartets_per_batch(self.layout.space.points * len(self.layout.components))
        self.left = [self._left(accumulator) for accumulator in self.accumulators]
        self.pending: deque[_Batch] = deque()

    def _wanted(self, accumulator: Accumulator | None) -> int:
        return quartets_wanted(self.layout, self.run, accumulator)

    def _left(self, accumulator: Accumulator | None) -> int:
        """The most quartets that a point still needs."""
        if accumulator is None:
            return self._wanted(accumulator)
        # The target is only looked at after whole batches, so a resumed run stops where an unbroken one does.
        if accumulator.quartets % self.size == 0 and meets_target(self.layout, accumulator, self.run):
            return 0
        return max(0, self._wanted(accumulator) - accumulator.quartets)

    def finish(self) -> None:
        pending = self.pending
        try:
            for batch in self._batches():
                pending.append(batch)
                del batch
                while pending and (len(pending) >= self.workers.window() or pending[0].future.done()):
                    self._collect()
            while pending:
                self._collect()
        except (CancelledError, BrokenExecutor) as error:
            self._salvage()
            raise WorkersLost(
                f"the executor lost a worker or cancelled the work ({error!r}). If its memory ran out, use "
                "fewer workers."
            ) from error
        except BaseException:
            self._salvage()
            raise
        finally:
            for batch in pending:
                batch.future.cancel()

    def _batches(self) -> Iterator[_Batch]:
        for point, stored in enumerate(self.accumulators):
            if not self.left[point]:
                continue
            try:
                with self._naming(point):
                    plan, submit = self.workers.open(point, stored.plan if stored else None, self._wait)
            except Exception:
                while self.pending:  # the earlier points are not at fault
                    self._collect()
                raise
            accumulator = replace(stored, plan=plan) if stored else Accumulator(plan)
            self.accumulators[point], first = accumulator, accumulator.quartets
            self.left[point], wanted = self._left(accumulator), self._wanted(accumulator)
            while first < wanted and self.left[point]:
                count = min(self.size - first % self.size, wanted - first)
                yield _Batch(point, first, count, submit(first, count))
                first += count

    @contextmanager
    def _naming(self, point: int) -> Iterator[None]:
        """Say at which scan point a blow-up came."""
        try:
            yield
        except BlowUp as error:
            if not (scan := self.layout.scan):
                raise
            values = next(islice(product(*scan.values()), point, None))
            where = ", ".join(f"{name} = {value:g}" for name, value in zip(scan, values, strict=True))
            raise BlowUp(f"at {where}, {error}") from None

    def _pulse(self) -> None:
        total = sum(map(self._wanted, self.accumulators))
        self.report(4 * (total - sum(self.left)), 4 * total)

    def _wait(self, future: Future[Any]) -> Any:
        while not future.done():
            try:
                future.exception(_PULSE_SECONDS)
            except TimeoutError:
                self.workers.check()
                self._pulse()
        return future.result()

    def _collect(self) -> None:
        batch = self.pending[0]
        if self.left[batch.point]:
            with self._naming(batch.point):
                self._add(batch, self._wait(batch.future))
        self.pending.popleft().future.cancel()
        self._pulse()

    def _add(self, batch: _Batch, sums: Sums) -> None:
        """Only the next batch of a point is taken: with a gap, a resumed run would repeat trajectories."""
        accumulator = self.accumulators[batch.point]
        if accumulator is None or accumulator.quartets != batch.first or not self.left[batch.point]:
            return
        with np.errstate(all="ignore"):
            sums = merged(accumulator.sums, sums)
        # In the order of a stored array, so that the file gives back the same result to the last bit.
        sums = {name: replace(part, data=np.ascontiguousarray(part.data)) for name, part in sums.items()}
        for name, part in sums.items():
            if not np.isfinite(part.data).all():
                raise BlowUp(
                    f"the trajectories grew so large by t = {self.layout.times[batch.point][-1]:.6g} that "
                    f"their sums ('{name}') overflow. Shorten the stage in which they grow, or add the term "
                    "that saturates the growth."
                )
        accumulator = replace(accumulator, quartets=batch.first + batch.count, sums=sums)
        self.accumulators[batch.point], self.left[batch.point] = accumulator, self._left(accumulator)

    def _salvage(self) -> None:
        """Take in the batches that are already finished, when a run ends early."""
        for batch in self.pending:
            future = batch.future
            if future.done() and not future.cancelled() and future.exception() is None:
                with suppress(BlowUp):  # a resumed run meets it again
                    self._add(batch, future.result())

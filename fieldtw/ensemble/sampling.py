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
from ..errors import RunError
from ..estimators.quartets import diagonal
from ..estimators.sums import Sums, merged
from ..estimators.variances import qfi_matrix
from ..experiment.description import Run
from .ledger import Account, Layout, Ledger, quartets_per_sample
from .noise import quartets_per_batch
from .workers import Workers

# An error bar from fewer samples could be small by luck.
LEAST_SAMPLES_TO_STOP = 32
_PULSE_SECONDS = 0.5

Report = Callable[[int, int], None]  # (trajectories done, the most that there will be)


def quartets_wanted(layout: Layout, run: Run, account: Account | None = None) -> int:
    per_sample = quartets_per_sample(layout, account)
    return -(-run.trajectories // (4 * per_sample)) * per_sample


def meets_target(layout: Layout, account: Account, run: Run) -> bool:
    if run.target_error is None or account.quartets < LEAST_SAMPLES_TO_STOP * quartets_per_sample(
        layout, account
    ):
        return False
    with np.errstate(all="ignore"):
        value, error = (diagonal(part[-1]) for part in qfi_matrix(layout, account))
    return bool(np.all(error <= run.target_error * np.abs(value)))


def sample(ledger: Ledger, workers: Workers, run: Run, report: Report) -> None:
    """Bring every scan point up to the trajectories, or the error, that `run` asks for.

    The ledger is whole at every instant, so it can be saved whatever interrupts this. `report` is called
    after each batch, and now and then while one is awaited.
    """
    _Sampler(ledger, workers, run, report).finish()


@dataclass(frozen=True)
class _Batch:
    point: int
    first: int
    count: int
    future: Future[Sums]


class _Sampler:
    def __init__(self, ledger: Ledger, workers: Workers, run: Run, report: Report) -> None:
        self.layout, self.accounts = ledger.layout, ledger.accounts
        self.workers, self.run, self.report = workers, run, report
        self.size = quartets_per_batch(self.layout.space.points * len(self.layout.components))
        self.left = [self._left(account) for account in self.accounts]
        self.pending: deque[_Batch] = deque()

    def _wanted(self, account: Account | None) -> int:
        return quartets_wanted(self.layout, self.run, account)

    def _left(self, account: Account | None) -> int:
        """The most quartets that a point still needs."""
        if account is None:
            return self._wanted(account)
        # The target is only looked at after whole batches, so a resumed run stops where an unbroken one does.
        if account.quartets % self.size == 0 and meets_target(self.layout, account, self.run):
            return 0
        return max(0, self._wanted(account) - account.quartets)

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
            raise RunError(
                f"the executor lost a worker or cancelled the work ({error!r}). If its memory ran out, use "
                "fewer workers. Go on with --resume."
            ) from error
        except BaseException:
            self._salvage()
            raise
        finally:
            for batch in pending:
                batch.future.cancel()

    def _batches(self) -> Iterator[_Batch]:
        for point, stored in enumerate(self.accounts):
            if not self.left[point]:
                continue
            try:
                with self._naming(point):
                    account, submit = self.workers.open(point, stored, self._wait)
            except Exception:
                while self.pending:  # the earlier points are not at fault
                    self._collect()
                raise
            self.accounts[point], first = account, account.quartets
            self.left[point], wanted = self._left(account), self._wanted(account)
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
        total = sum(map(self._wanted, self.accounts))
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
        account = self.accounts[batch.point]
        if account is None or account.quartets != batch.first or not self.left[batch.point]:
            return
        with np.errstate(all="ignore"):
            sums = merged(account.sums, sums)
        # In the order of a stored array, so that the file gives back the same result to the last bit.
        sums = {name: replace(part, data=np.ascontiguousarray(part.data)) for name, part in sums.items()}
        for name, part in sums.items():
            if not np.isfinite(part.data).all():
                raise BlowUp(
                    f"the trajectories grew so large by t = {self.layout.times[batch.point][-1]:.6g} that "
                    f"their sums ('{name}') overflow. Shorten the stage in which they grow, or add the term "
                    "that saturates the growth."
                )
        account = replace(account, quartets=batch.first + batch.count, sums=sums)
        self.accounts[batch.point], self.left[batch.point] = account, self._left(account)

    def _salvage(self) -> None:
        """Take in the batches that are already finished, when a run ends early."""
        for batch in self.pending:
            future = batch.future
            if future.done() and not future.cancelled() and future.exception() is None:
                with suppress(BlowUp):  # a resumed run meets it again
                    self._add(batch, future.result())

"""What the sampler needs of its workers, and this machine's threads as the usual ones."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import limits
from ..errors import RunError
from ..locks import ProcessLock
from ..model.problem import Problem
from ..planning.plan import Plan, Planner
from ..statistics.sums import Sums
from .job import Job

Submit = Callable[[int, int], Future[Sums]]  # (first quartet, count)
Wait = Callable[[Future[Any]], Any]  # gives a future's result, and keeps the checkpoints going meanwhile
_LOCK, _LIMITS = ProcessLock(), list[Any]()


class WorkersLost(RunError):
    """Nothing is wrong with the run itself, so it can go on from a checkpoint, if it has one."""


class WorkersDiffer(RunError):
    """A worker has other code or data than the client."""


def usable_cores() -> int:
    """The fewest that the affinity, the control groups and a queue allow."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([own, *limits.cgroup_cores(), *limits.queue_cores()])


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def limit_blas() -> Any:
    """Each batch has a core of its own, so threads within BLAS would only get in the way."""
    return _libraries().limit(limits=1)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Of runs that overlap, the last to end gives BLAS the threads that the first found."""
    with _LOCK:
        _LIMITS.append(limit_blas())
    try:
        yield
    finally:
        with _LOCK:
            _LIMITS.pop().restore_original_limits()


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call without NumPy's warnings. An overflow is reported once, as a blow-up."""
    with np.errstate(all="ignore"):
        return function(*arguments)


class Workers(Protocol):
    def window(self) -> int:
        """How many batches to keep under way."""
        ...

    def open(self, point: int, plan: Plan | None, wait: Wait) -> tuple[Plan, Submit]:
        """Prepare a scan point. Points are opened in ascending order."""
        ...

    def check(self) -> None:
        """Raise RunError if the batches under way can no longer come back."""
        ...


class Threads:
    def __init__(
        self, problems: Sequence[Problem], seed: int, pool: ThreadPoolExecutor, count: int, like: Plan | None
    ) -> None:
        self.problems, self.seed, self.pool, self.count = problems, seed, pool, count
        self.halt, self.like = threading.Event(), like

    def window(self) -> int:
        # Finished batches wait in memory, so large ones get no slack.
        return self.count + 1 if self.problems[0].space.points > 2**18 else 3 * self.count

    def open(self, point: int, plan: Plan | None, wait: Wait) -> tuple[Plan, Submit]:
        def spread(function: Callable[[Any], Any], items: Any) -> Iterator[Any]:
            futures = [self.pool.submit(quietly, function, item) for item in items][::-1]
            return (wait(futures.pop()) for _ in range(len(futures)))

        planner = quietly(
            Planner, self.problems[point], self.halt, spread, lambda work: self.pool.submit(quietly, work)
        )
        job = quietly(Job, planner, plan, self.like)
        return job.plan, partial(self.pool.submit, quietly, job.sums, self.seed)

    def check(self) -> None:
        """Threads are never lost."""


@contextmanager
def threads(
    problems: Sequence[Problem], seed: int, count: int, lent: ThreadPoolExecutor | None = None, like: Plan | None = None
) -> Iterator[Threads]:
    """`count` threads, of a pool that is `lent` or else of a new one."""
    pool = lent or ThreadPoolExecutor(count, thread_name_prefix="fieldtw")
    workers = Threads(problems, seed, pool, count, like)
    try:
        with serial_blas():
            yield workers
    finally:
        workers.halt.set()
        if lent is None:
            pool.shutdown(cancel_futures=True)

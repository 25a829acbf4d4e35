"""Batches on an executor whose workers are other processes, and so rebuild each job for themselves."""

import os
import pickle
import secrets
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from multiprocessing import active_children
from multiprocessing.process import BaseProcess
from typing import Any

from ..errors import InputError
from ..model.experiment import Experiment
from ..model.resolve import resolve, scan_points
from ..planning.plan import Plan, Planner
from ..results.ensemble import Ensemble
from ..statistics.sums import Sums
from .build import BUILD
from .cluster import Cluster, connected
from .job import Job
from .joining import changed_values, signature
from .workers import Submit, Wait, WorkersDiffer, limit_blas, quietly, serial_blas, usable_cores

_JOBS_KEPT = 2
_SAME_BUILD = "Install the same everywhere, and restart the workers."
# A task names nothing of fieldtw until it runs. A process that cannot import it would otherwise die on receipt.
_TASK = f"getattr(__import__('importlib').import_module('{__name__}'), name)(*arguments)"


class _Jobs:
    """A worker's latest jobs. What is unpickled comes from the client that started the run, never from a file."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.jobs, self.lock = OrderedDict[tuple[str, int], Job](), threading.Lock()

    def get(self, version: str, recipe: bytes, order: bytes) -> Job:
        if version != BUILD:
            raise WorkersDiffer(f"a worker has fieldtw {BUILD}, but the client has {version}. {_SAME_BUILD}")
        run, point, expected, plan, like = pickle.loads(order)
        with self.lock:
            job = self.jobs.pop((run, point), None)
            if job is None or (plan is not None and job.plan.choice != plan.choice):
                experiment = pickle.loads(recipe)
                problem = resolve(experiment, next(islice(scan_points(experiment), point, None)))
                # A function travels by name, and may find other data or other code on a worker.
                if changed := changed_values(expected, signature(problem)):
                    raise WorkersDiffer(
                        f"{changed[0]} has other values on a worker than on the client. Restart the workers "
                        "with the same code and data."
                    )
                limit_blas()
                job = quietly(Job, quietly(Planner, problem), plan, like)
            self.jobs[run, point] = job
            while len(self.jobs) > _JOBS_KEPT:
                self.jobs.popitem(last=False)
            return job


_JOBS = _Jobs()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_JOBS.forget)


def plan_point(version: str, recipe: bytes, order: bytes) -> Plan:
    return _JOBS.get(version, recipe, order).plan


def batch_sums(version: str, recipe: bytes, order: bytes, seed: int, first: int, count: int) -> Sums:
    return quietly(_JOBS.get(version, recipe, order).sums, seed, first, count)


def _pickled(experiment: Experiment) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return dumps(experiment)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"the experiment cannot be sent to workers ({error}). Define its functions at the top of a "
            "module, or install cloudpickle.",
            "executor",
        ) from error


class _WatchedPool:
    """A process pool, which by itself waits for ever if a process dies halfway through sending its answer.

    A pool does not tell which of this process's children are its own, and the death of any other must not end
    the run. Its own are those that `submit` starts, and those older ones that answer a call for their id.
    """

    def __init__(self, pool: ProcessPoolExecutor) -> None:
        self.pool, self.own = pool, list[BaseProcess]()
        self.older = {child.pid: child for child in active_children()}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        before = set(active_children())
        if before.intersection(self.older.copy().values()):
            self.pool.submit(os.getpid).add_done_callback(self._heard)
        future = self.pool.submit(function, *arguments)
        self.own.extend(set(active_children()) - before)
        return future

    def _heard(self, call: Future[int]) -> None:
        if not call.cancelled() and not call.exception() and (child := self.older.pop(call.result(), None)):
            self.own.append(child)

    def check(self) -> None:
        for process in self.own:
            if process.exitcode:
                raise BrokenExecutor(f"a process ended with status {process.exitcode}")


class Remote:
    """A Dask cluster, or any `concurrent.futures` executor."""

    def __init__(self, experiment: Experiment, ensemble: Ensemble, executor: Any, like: Plan | None) -> None:
        self.ensemble, self.executor, self.run = ensemble, executor, secrets.token_hex(16)
        self.cluster = executor if isinstance(executor, Cluster) else None
        self.count, self.like = experiment.run.workers or usable_cores(), like
        recipe = _pickled(experiment)
        self.head = (BUILD, self.cluster.share(recipe) if self.cluster else recipe)
        self.unopened = deque(point for point, stored in enumerate(ensemble.accumulators) if stored is None)
        self.opening: dict[int, Future[Plan]] = {}

    def _threads(self) -> int:
        return self.cluster.threads() if self.cluster else self.count

    def window(self) -> int:
        return 4 * self._threads()

    def check(self) -> None:
        if isinstance(self.executor, Cluster | _WatchedPool):
            self.executor.check()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self.executor.submit(eval, _TASK, {"name": function.__name__, "arguments": (*self.head, *arguments)})

    def _order(self, point: int, plan: Plan | None) -> bytes:
        return pickle.dumps((self.run, point, self.ensemble.signatures[point], plan, self.like))

    def open(self, point: int, plan: Plan | None, wait: Wait) -> tuple[Plan, Submit]:
        while self.unopened and len(self.opening) < self._threads():
            ahead = self.unopened.popleft()
            self.opening[ahead] = self._submit(plan_point, self._order(ahead, None))
        if plan is None:
            plan = wait(self.opening[point])
            del self.opening[point]
        elif plan.leak is None:  # a worker finds what format version 1 lacks
            plan = wait(self._submit(plan_point, self._order(point, plan)))
        order = self._order(point, plan)
        return plan, partial(self._submit, batch_sums, order, self.ensemble.seeds[0])


@contextmanager
def remote(experiment: Experiment, ensemble: Ensemble, executor: Any, like: Plan | None = None) -> Iterator[Remote]:
    with ExitStack() as stack:
        if isinstance(executor, str):
            executor = stack.enter_context(connected(executor))
        if hasattr(executor, "get_executor"):
            executor = stack.enter_context(Cluster(executor))
        if isinstance(executor, ProcessPoolExecutor):
            executor = _WatchedPool(executor)
        if not hasattr(executor, "submit"):
            raise InputError("expected a Dask client, its scheduler's address, or an executor.", "executor")
        stack.enter_context(serial_blas())  # workers within this process leave BLAS as they found it
        workers = Remote(experiment, ensemble, executor, like)
        try:
            yield workers
        except ImportError as error:
            failure = WorkersDiffer(
                f"a worker lacks a module ({error}): it has another build than the client's fieldtw {BUILD}, "
                f"or lacks what the experiment's functions need. {_SAME_BUILD}"
            )
            failure.result = getattr(error, "result", None)
            raise failure from error
        finally:
            for future in workers.opening.values():
                future.cancel()

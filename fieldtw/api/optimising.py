"""The best values of a few parameters: a search with one noise, then an ordinary run with another."""

import secrets
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import xarray as xr

from ..errors import FieldtwWarning, InputError, Interrupted, RunError
from ..execution.cluster import connected
from ..execution.signals import Signals
from ..execution.workers import usable_cores
from ..model.experiment import Experiment
from ..model.optimise import Optimise
from ..model.resolve import resolve_scan
from ..planning.memory import affordable_workers
from ..results import files, netcdf
from ..results.optimum import NAMES, figure
from ..results.output import Output, claimed, keep
from ..statistics.search import find_least
from .running import Source, as_experiment, run
from .searching import Runner, Search, run_like
from .terminal import tell

_LOG_SECONDS = 2.0


class _Spent(Exception):
    """The search has tried as many points as it may."""


def optimise(
    experiment: Source,
    output: Output = None,
    *,
    force: bool = False,
    resume: bool = False,
    executor: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The result at the best point within the bounds of [optimise], from fresh noise, with the points tried.

    The arguments are those of `run`.
    """
    experiment = as_experiment(experiment)
    if resume and (force or output is None):
        raise InputError("it needs an output file, and cannot be combined with --force.", "--resume")
    seed = secrets.randbits(48) if experiment.run.seed is None else experiment.run.seed
    search = Search(experiment, _settings(experiment), seed)
    local = executor is None or isinstance(executor, ThreadPoolExecutor)
    count = affordable_workers(resolve_scan(experiment), (experiment.run.workers or usable_cores()) if local else 1)
    with claimed(output, force or resume, resumable=True) as path, ExitStack() as stack:
        stored = netcdf.read(path) if resume and path and path.exists() else None
        if stored is not None:
            search.resume(stored, str(path))
        if executor is None:
            executor = ThreadPoolExecutor(count, thread_name_prefix="fieldtw")
            stack.callback(executor.shutdown, cancel_futures=True)
        elif isinstance(executor, str):
            executor = stack.enter_context(connected(executor))
        side = path and files.companion(path, "best.nc")  # the checkpoint of the last run
        if side and stored is not None and "sums_data" in stored and not side.exists():
            netcdf.save(stored, side)
        settled = _Walk(search, partial(run_like, executor, count), path, side, progress).finish()
        final = _run_best(search, side, executor, progress)
        with Signals() as signals:
            signals.hold()
            doubts = list(search.doubts(final, settled))
            result = search.described(final, doubts)
            keep(result, path)
            if side:
                side.unlink(missing_ok=True)
            signals.check(result)
    for line in doubts:
        warnings.warn(line, FieldtwWarning, stacklevel=2)
    return result


optimize = optimise


def _settings(experiment: Experiment) -> Optimise:
    if experiment.optimise is None:
        raise InputError('the table is missing. Add it, with maximise = "qfi" and vary = { T = [0, 2] }.', "optimise")
    if experiment.scan:
        raise InputError("a scan cannot be optimised. Give each scanned parameter one value, with --set.", "scan")
    if experiment.run.target_error is not None and not experiment.qfi.parameters:
        raise InputError("it is an error of the QFI, but qfi.parameters is empty. Remove it.", "run.target_error")
    for name in experiment.observe:
        if name.removesuffix("_error") in NAMES:
            raise InputError(f"an optimised result has a use for the name '{name}'. Choose another.", f"observe.{name}")
    return experiment.optimise


class _Walk:
    """Leads a search to its end, with progress and checkpoints. Whatever ends it, the points tried are saved."""

    def __init__(self, search: Search, runner: Runner, path: Path | None, side: Path | None, progress: bool) -> None:
        self.search, self.runner, self.path, self.side, self.progress = search, runner, path, side, progress
        self.signals, self.known = Signals(), len(search.trials)
        self.saved, self.shown = monotonic(), -np.inf

    def finish(self) -> bool:
        """Whether the search has settled."""
        search, settled = self.search, True
        with self.signals:
            try:
                if not search.trials:
                    self._say(f"Searching for the best {search.settings.variable}, in at most {search.limit} points.")
                    search.rehearse(self.runner)
                try:
                    find_least(self._cost, search.region.fractions(search.region.start))
                except _Spent:
                    settled = False
                self.signals.hold()
            except BaseException as error:
                self.signals.hold()
                found = self._save()
                if isinstance(error, KeyboardInterrupt):
                    raise Interrupted(found, getattr(error, "signal", 2)) from None
                error.result = found  # type: ignore[attr-defined]
                raise
            self.signals.check(self._save())
        return settled

    def _cost(self, fractions: np.ndarray) -> float:
        search = self.search
        if (point := search.region.point(fractions.round(12))) not in search.trials:
            if len(search.trials) >= search.limit:
                raise _Spent
            outcome = search.attempt(point, self.runner)
            with self.signals.deferred():
                search.record(point, *outcome)
                if monotonic() >= self.saved + search.experiment.run.checkpoint_seconds:
                    self._save()
            if monotonic() > self.shown + _LOG_SECONDS:
                best, self.shown = search.best(), monotonic()
                words = f"{figure(search.trials[best])} at {search.region.describe(best)}" if best else "none"
                self._say(f"Point {len(search.trials)}: the best so far is {words}")
        return search.cost(point)

    def _say(self, line: str) -> None:
        if self.progress:
            tell(line)

    def _save(self) -> xr.Dataset | None:
        """A checkpoint that fails does not end the search: the next may succeed."""
        found = self.search.partial()
        if found is not None and self.path and self.side and len(self.search.trials) > self.known:
            try:
                self.side.unlink(missing_ok=True)  # it may be of another point
                netcdf.save(found, self.path)
            except (RunError, OSError) as error:
                warnings.warn(f"The points tried were not saved: {error}", FieldtwWarning, stacklevel=2)
        self.saved = monotonic()
        return found


def _run_best(search: Search, side: Path | None, executor: Any, progress: bool) -> xr.Dataset:
    if (best := search.best()) is None:
        point, trial = next(iter(search.trials.items()))
        raise RunError(
            f"all {len(search.trials)} points failed. Mend the run, or change the bounds. "
            f"At {search.region.describe(point)}: {trial.warnings}"
        )
    experiment, where = search.region.at(search.experiment, best), search.region.describe(best)
    if progress:
        tell(f"After {len(search.trials)} points, the best is {where}. Running it with fresh noise.")
    experiment = replace(experiment, run=replace(experiment.run, seed=search.seed))
    try:
        return run(experiment, side, resume=bool(side), executor=executor, progress=progress)
    except (Interrupted, RunError) as error:
        if isinstance(error, RunError):
            error.args = (f"at the best point, {where}: {error}",)
        error.result = search.partial()
        raise

"""The way from an Experiment to a Dataset: resolve it, sample it into a ensemble, and read the ensemble out."""

import os
import secrets
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..diagnostics.registry import figures
from ..dynamics.evolution import BlowUp
from ..errors import FieldtwWarning, InputError, Interrupted, RunError
from ..estimators.phases import check_sampled
from ..execution.checkpoints import Checkpoints
from ..execution.joining import continued, joined, require_sound, signature
from ..execution.remote import remote
from ..execution.sampling import meets_target, sample
from ..execution.signals import Signals
from ..execution.workers import Workers, WorkersLost, threads, usable_cores
from ..model import validators
from ..model.description import Run
from ..model.experiment import Experiment
from ..model.problem import Problem
from ..model.resolve import resolve_scan
from ..model.runfile import load
from ..model.tables import to_text
from ..planning.memory import affordable_workers
from ..planning.registry import layout_of
from ..results import netcdf
from ..results.dataset import check_storable, result_of
from ..results.ensemble import Ensemble
from ..results.output import Output, claimed, keep, warn_about
from ..results.packing import unpack
from .early import EarlyWarnings
from .progress import progress_bar

Source = Experiment | str | os.PathLike[str]


def as_experiment(source: Source) -> Experiment:
    if not isinstance(source, Experiment | str | os.PathLike):
        raise InputError(f"expected an Experiment, a run file or a model's name, not {source!r:.60}.")
    experiment = source if isinstance(source, Experiment) else load(source)
    check_storable(experiment)
    ignore = [validators.choice(name, "run.ignore", list(figures())) for name in experiment.run.ignore]
    return replace(experiment, run=replace(experiment.run, ignore=ignore))


def run(
    experiment: Source,
    output: Output = None,
    *,
    force: bool = False,
    resume: bool = False,
    executor: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run an experiment, a run file or a built-in model by truncated Wigner trajectories.

    With `output`, the result is also written there, and so is a checkpoint every `run.checkpoint_seconds`.
    `force` overwrites an existing file; `resume` goes on from it. `executor` is a Dask client, the address
    of a Dask scheduler, or any `concurrent.futures` executor; without one, this machine's threads serve.
    """
    experiment = as_experiment(experiment)
    settings = experiment.run
    if resume and (force or output is None):
        raise InputError("it needs an output file, and cannot be combined with --force.", "--resume")
    if settings.target_error is not None and not experiment.qfi.parameters:
        raise InputError("it is an error of the QFI, but qfi.parameters is empty. Remove it.", "run.target_error")
    problems = resolve_scan(experiment)
    check_sampled(problems)
    count = affordable_workers(problems, _threads_wanted(settings, executor))
    with claimed(output, force or resume, resumable=True) as path:
        ensemble = _open_ensemble(problems, path if resume and path and path.exists() else None)
        if ensemble.layout.estimator != experiment.qfi.estimator:  # a resumed run keeps the one it began with
            experiment = replace(experiment, qfi=replace(experiment.qfi, estimator=ensemble.layout.estimator))
            problems = resolve_scan(experiment)
        team: AbstractContextManager[Workers] = (
            threads(problems, ensemble.seeds[0], count, executor)
            if executor is None or isinstance(executor, ThreadPoolExecutor)
            else remote(experiment, ensemble, executor)
        )
        with Signals() as signals:
            with team as workers:
                _sample_or_rescue(ensemble, workers, problems, path, signals, progress)
                result = result_of(_closed(ensemble, settings))
                keep(result, path)
            signals.check(result)
    return warn_about(result)


def merge(
    results: Sequence[xr.Dataset | str | os.PathLike[str]], output: Output = None, *, force: bool = False
) -> xr.Dataset:
    """One result from runs, or their files, that differ only in their seeds."""
    if isinstance(results, str | xr.Dataset | os.PathLike) or not (results := list(results)):
        raise InputError("give a list of results, or of their files.", "merge")
    with claimed(output, force) as path:
        total = None
        for number, result in enumerate(results, 1):
            name = f"result {number}" if isinstance(result, xr.Dataset) else str(result)
            ensemble = unpack(result if isinstance(result, xr.Dataset) else netcdf.read(result), name)
            require_sound(ensemble, name)
            total = ensemble if total is None else joined(total, ensemble, name)
        assert total is not None
        merged = result_of(total)
        keep(merged, path)
    return warn_about(merged)


def _threads_wanted(settings: Run, executor: Any) -> int:
    """How many batches this machine's memory should hold at once."""
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return settings.workers or usable_cores()
    return 1


def _open_ensemble(problems: Sequence[Problem], stored: Path | None) -> Ensemble:
    experiment = problems[0].experiment
    seed = experiment.run.seed
    signatures = [signature(problem) for problem in problems]
    drawn = secrets.randbits(48) if seed is None else seed
    ensemble = Ensemble(layout_of(problems), to_text(experiment), [drawn], signatures, [None] * len(problems))
    if stored is not None:
        ensemble = continued(unpack(netcdf.read(stored), str(stored)), ensemble, seed, str(stored))
    ensemble.run_file = to_text(
        replace(
            experiment,
            qfi=replace(experiment.qfi, estimator=ensemble.layout.estimator),
            run=replace(experiment.run, seed=ensemble.seeds[0]),
        )
    )
    return ensemble


def _sample_or_rescue(
    ensemble: Ensemble,
    workers: Workers,
    problems: Sequence[Problem],
    path: Path | None,
    signals: Signals,
    progress: bool,
) -> None:
    """Fill the ensemble. Whatever ends that early, what was done is saved, and goes with the exception."""
    settings, early = problems[0].experiment.run, EarlyWarnings(ensemble, problems)

    def save() -> None:
        if path is not None:
            netcdf.save(result_of(ensemble), path)

    def report(done: int, total: int) -> None:
        show(done, total)
        if progress and done < total:
            early.tick()
        if done < total:
            checkpoints.tick()
        signals.check()

    checkpoints, before = Checkpoints(ensemble, save, settings.checkpoint_seconds, signals), ensemble.quartets
    try:
        with progress_bar(progress) as show:
            sample(ensemble, workers, settings, report)
        signals.hold()
    except BaseException as error:
        signals.hold()
        partial = _rescue(ensemble, error, path if ensemble.quartets > before or isinstance(error, BlowUp) else None)
        if isinstance(error, KeyboardInterrupt):
            raise Interrupted(partial, getattr(error, "signal", 2)) from None
        if isinstance(error, WorkersLost) and path is not None:
            error.args = (f"{error} Go on with --resume.",)
        error.result = partial  # type: ignore[attr-defined]
        raise


def _rescue(ensemble: Ensemble, error: BaseException, path: Path | None) -> xr.Dataset | None:
    if not ensemble.quartets:
        return None
    if isinstance(error, BlowUp):
        ensemble.blow_up = str(error)
    elif isinstance(error, Exception):
        ensemble.notes.append(f"The run failed: {' '.join(str(error).split())}")
    partial = result_of(ensemble)
    try:
        keep(partial, path)
    except RunError as failure:
        warnings.warn(f"The partial result was not saved: {failure}", FieldtwWarning, stacklevel=4)
    return partial


def _closed(ensemble: Ensemble, settings: Run) -> Ensemble:
    missed = settings.target_error is not None and not all(
        accumulator and meets_target(ensemble.layout, accumulator, settings) for accumulator in ensemble.accumulators
    )
    note = "run.target_error was not met within the cap. Raise run.trajectories."
    return replace(ensemble, complete=True, notes=[note] * missed)

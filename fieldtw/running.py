"""The way from an Experiment to a Dataset: resolve it, sample it into a ledger, and read the ledger out."""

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

from .dynamics.evolution import BlowUp
from .ensemble.checkpoints import Checkpoints
from .ensemble.joining import continued, joined, require_sound, signature
from .ensemble.ledger import Layout, Ledger
from .ensemble.memory import affordable_workers
from .ensemble.remote import remote
from .ensemble.sampling import meets_target, sample
from .ensemble.signals import Signals
from .ensemble.workers import Workers, threads, usable_cores
from .errors import FieldtwWarning, InputError, Interrupted, RunError
from .experiment.description import Experiment, Run
from .experiment.problem import Problem
from .experiment.resolve import resolve_scan
from .experiment.tables import to_text
from .interface.early import EarlyWarnings
from .interface.progress import progress_bar
from .interface.runfile import load
from .results import netcdf
from .results.dataset import check_storable, result_of
from .results.output import Output, claimed, keep, warn_about
from .results.packing import unpack

Source = Experiment | str | os.PathLike[str]


def as_experiment(source: Source) -> Experiment:
    if not isinstance(source, Experiment | str | os.PathLike):
        raise InputError(f"expected an Experiment, a run file or a model's name, not {source!r:.60}.")
    experiment = source if isinstance(source, Experiment) else load(source)
    check_storable(experiment)
    return experiment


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
        raise InputError(
            "it is an error of the QFI, but qfi.parameters is empty. Remove it.", "run.target_error"
        )
    problems = resolve_scan(experiment)
    count = affordable_workers(problems, _threads_wanted(settings, executor))
    with claimed(output, force or resume) as path:
        ledger = _open_ledger(problems, path if resume and path and path.exists() else None)
        if ledger.layout.estimator != experiment.qfi.estimator:  # a resumed run keeps the one it began with
            experiment = replace(experiment, qfi=replace(experiment.qfi, estimator=ledger.layout.estimator))
            problems = resolve_scan(experiment)
        team: AbstractContextManager[Workers] = (
            threads(problems, ledger.seeds[0], count, executor)
            if executor is None or isinstance(executor, ThreadPoolExecutor)
            else remote(experiment, ledger, executor)
        )
        with Signals() as signals:
            with team as workers:
                _sample_or_rescue(ledger, workers, problems, path, signals, progress)
                result = result_of(_closed(ledger, settings))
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
            ledger = unpack(result if isinstance(result, xr.Dataset) else netcdf.read(result), name)
            require_sound(ledger, name)
            total = ledger if total is None else joined(total, ledger, name)
        assert total is not None
        merged = result_of(total)
        keep(merged, path)
    return warn_about(merged)


def _threads_wanted(settings: Run, executor: Any) -> int:
    """How many batches this machine's memory should hold at once."""
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return settings.workers or usable_cores()
    return 1


def _open_ledger(problems: Sequence[Problem], stored: Path | None) -> Ledger:
    experiment = problems[0].experiment
    seed = experiment.run.seed
    signatures = [signature(problem) for problem in problems]
    drawn = secrets.randbits(48) if seed is None else seed
    ledger = Ledger(Layout.of(problems), to_text(experiment), [drawn], signatures, [None] * len(problems))
    if stored is not None:
        ledger = continued(unpack(netcdf.read(stored), str(stored)), ledger, seed, str(stored))
    ledger.run_file = to_text(
        replace(
            experiment,
            qfi=replace(experiment.qfi, estimator=ledger.layout.estimator),
            run=replace(experiment.run, seed=ledger.seeds[0]),
        )
    )
    return ledger


def _sample_or_rescue(
    ledger: Ledger,
    workers: Workers,
    problems: Sequence[Problem],
    path: Path | None,
    signals: Signals,
    progress: bool,
) -> None:
    """Fill the ledger. Whatever ends that early, what was done is saved, and goes with the exception."""
    settings, early = problems[0].experiment.run, EarlyWarnings(ledger, problems)

    def save() -> None:
        if path is not None:
            netcdf.save(result_of(ledger), path)

    def report(done: int, total: int) -> None:
        show(done, total)
        if progress and done < total:
            early.tick()
        if done < total:
            checkpoints.tick()
        signals.check()

    checkpoints, before = Checkpoints(ledger, save, settings.checkpoint_seconds, signals), ledger.quartets
    try:
        with progress_bar(progress) as show:
            sample(ledger, workers, settings, report)
        signals.hold()
    except BaseException as error:
        signals.hold()
        partial = _rescue(
            ledger, error, path if ledger.quartets > before or isinstance(error, BlowUp) else None
        )
        if isinstance(error, KeyboardInterrupt):
            raise Interrupted(partial, getattr(error, "signal", 2)) from None
        error.result = partial  # type: ignore[attr-defined]
        raise


def _rescue(ledger: Ledger, error: BaseException, path: Path | None) -> xr.Dataset | None:
    if not ledger.quartets:
        return None
    if isinstance(error, BlowUp):
        ledger.blow_up = str(error)
    elif isinstance(error, Exception):
        ledger.notes.append(f"The run failed: {' '.join(str(error).split())}")
    partial = result_of(ledger)
    try:
        keep(partial, path)
    except RunError as failure:
        warnings.warn(f"The partial result was not saved: {failure}", FieldtwWarning, stacklevel=4)
    return partial


def _closed(ledger: Ledger, settings: Run) -> Ledger:
    missed = settings.target_error is not None and not all(
        account and meets_target(ledger.layout, account, settings) for account in ledger.accounts
    )
    note = "run.target_error was not met within the cap. Raise run.trajectories, and --resume."
    return replace(ledger, complete=True, notes=[note] * missed)

"""Whether the grid matters: the same run on a finer grid, and in a larger box."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len

from ..diagnostics.edges import is_ring
from ..errors import InputError, Interrupted, RunError
from ..execution.signals import Signals
from ..model.experiment import Experiment
from ..model.problem import Problem
from ..model.resolve import resolve_scan
from ..planning.memory import affordable_workers
from ..results.output import Output, claimed, keep
from ..results.packing import unpack
from .running import Source, as_experiment, run

_GROWTH = 1.5


def _more(points: int) -> int:
    return next_fast_len(ceil(_GROWTH * points))


def _quantity(value: float, unit: str) -> float | str:
    return value if unit == "1" else f"{value!r} {unit}"


def _finer(problem: Problem) -> Experiment:
    space = problem.space
    changes: dict[str, Any] = {
        f"system.grid.{name}.points": _more(n) for name, n in zip(space.axes, space.shape, strict=True)
    }
    if space.cutoff is not None:
        changes["system.cutoff"] = f"{_GROWTH}*{space.cutoff!r}" + (" m^-1" if problem.units.length != "1" else "")
    growth = max(_more(n) / n for n in space.shape)
    for number, stage in enumerate(problem.stages, 1):
        if stage.steps is not None:  # the fastest wave turns as the square of its wavenumber
            changes[f"stage.{number}.steps"] = ceil(stage.steps * growth**2)
    return problem.experiment.set(changes)


def _larger(problem: Problem, rings: list[bool]) -> Experiment:
    space = problem.space
    changes: dict[str, Any] = {}
    for name, n, start, spacing, ring in zip(space.axes, space.shape, space.starts, space.spacings, rings, strict=True):
        if not ring:
            start -= (_more(n) - n) // 2 * spacing
            ends = [_quantity(end, problem.units.length) for end in (start, start + _more(n) * spacing)]
            changes[f"system.grid.{name}"] = {"points": _more(n), "range": ends}
    return problem.experiment.set(changes)


def converge(
    experiment: Source, output: Output = None, *, force: bool = False, executor: Any = None, progress: bool = False
) -> xr.Dataset:
    """The final QFI as given, with half as many points again in the same box, and in a box that much longer.

    `qfi_change` is the relative change from the first. The length of a ring is physics, and is kept.
    With `output`, the comparison so far is written there after each of the runs.
    """
    experiment = as_experiment(experiment)
    if experiment.system.grid is None or not experiment.qfi.parameters:
        raise InputError("only the QFI of a system on a grid can be converged. Give system.grid and qfi.parameters.")
    experiment = replace(experiment, qfi=replace(experiment.qfi, split=(), modes={}, groups={}))
    experiment = experiment.set({"observe": None, "readout": None, "run.keep": 0})
    problem = resolve_scan(experiment)[0]
    waiting = {"as given": experiment, "finer grid": _finer(problem)}
    try:
        affordable_workers(resolve_scan(waiting["finer grid"]), 1)
    except InputError as error:
        remedy = " Give arrays as functions, which fit any grid." * ("shape" in error.message)
        raise InputError(f"on a finer grid, {error.message}{remedy}", error.key) from None
    results: dict[str, xr.Dataset] = {}
    found = None
    with claimed(output, force) as path:
        while waiting:
            variant = next(iter(waiting))
            stopped = None
            try:
                results[variant] = run(waiting.pop(variant), executor=executor, progress=progress)
            except Interrupted as error:
                if error.result is None or error.result.attrs["status"] != "complete":
                    error.result = found
                    raise
                results[variant], stopped = error.result, error
            except (RunError, InputError) as error:
                error.result = found  # type: ignore[union-attr]
                raise
            with Signals() as signals:
                signals.hold()
                if len(results) == 1 and not all(rings := _rings(results[variant])):
                    waiting["larger box"] = _larger(problem, rings)
                found = _compared(results, list(waiting))
                keep(found, path)
                signals.check(found)
            if stopped:
                raise Interrupted(found, stopped.signal)
    assert found is not None
    return found


def _rings(result: xr.Dataset) -> list[bool]:
    accumulator = unpack(result, "result").accumulators[0]
    assert accumulator is not None
    return [is_ring(accumulator.plan.survey, axis) for axis in range(len(accumulator.plan.survey["seams"]))]


def _compared(results: dict[str, xr.Dataset], waiting: list[str]) -> xr.Dataset:
    finals = [result[["qfi", "qfi_error"]].isel(time=-1, drop=True) for result in results.values()]
    found = xr.concat(
        finals,
        xr.Variable("variant", list(results), {"long_name": "variant of the grid", "units": "1"}),
        coords="minimal",
        compat="override",
        combine_attrs="override",
    )
    first = found.isel(variant=0, drop=True)
    spread = np.sqrt(found["qfi_error"] ** 2 + first["qfi_error"] ** 2) * (found["variant"] != "as given")
    for name, value, words in (
        ("qfi_change", found["qfi"] - first["qfi"], ""),
        ("qfi_change_error", spread, "standard error of: "),
    ):
        found[name] = (value / first["qfi"]).assign_attrs(long_name=f"{words}relative change of the QFI", units="1")
    lines = [f"This comparison is partial: it lacks the {' and the '.join(waiting)}."] * bool(waiting)
    lines += [f"{v}: {w}" for v, result in results.items() for w in result.attrs["warnings"].splitlines()]
    return found.assign_attrs(warnings="\n".join(lines), status="partial" if waiting else "complete")

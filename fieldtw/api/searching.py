"""A search under way: runs at one point after another, with the same noise and one plan."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, RunError, blame
from ..execution.joining import require_same_physics, signature
from ..execution.remote import remote
from ..execution.sampling import sample
from ..execution.workers import Workers, WorkersDiffer, WorkersLost, threads
from ..model.description import Stage
from ..model.experiment import Experiment
from ..model.optimise import Optimise
from ..model.region import Region
from ..model.resolve import resolve, resolve_scan
from ..model.tables import to_text
from ..planning.plan import Plan
from ..planning.registry import layout_of
from ..results.dataset import result_of
from ..results.ensemble import Ensemble
from ..results.optimum import Trial, Trials, figure, objective, stored_trials, with_trials
from ..results.schema import PLAN

Runner = Callable[[Experiment, Plan | None], tuple[xr.Dataset, Plan]]
_POINTS = 250  # for each varied parameter
_NEAR = 1e-3  # of the range, from a bound
_ERRORS = 4  # between the search's value and the fresh one
_PLANNED = ("qfi_pairs", "qfi_exact", "qfi_step", "check_")  # variables that a rehearsal may lack


def _raise_if_of_workers(error: Exception) -> None:
    """Such a failure says nothing about the point."""
    if isinstance(error, WorkersLost | WorkersDiffer) or getattr(error, "key", None) == "executor":
        raise error


class Search:
    """`result` is that of the best point so far, and `seed` is kept for the run that follows the search."""

    def __init__(self, experiment: Experiment, settings: Optimise, seed: int) -> None:
        self.experiment, self.settings, self.seed = experiment, settings, seed
        self.region, self.trials = Region.of(experiment), Trials()
        self.limit = settings.points or _POINTS * len(settings.vary)
        whole = experiment.run.trajectories
        self.trajectories = settings.trajectories or min(whole, max(1024, whole // 8))
        self.plan: Plan | None = None
        self.result: xr.Dataset | None = None

    def cost(self, point: tuple[float, ...]) -> float:
        return self.trials[point].value * (-1 if self.settings.goal == "maximise" else 1)

    def best(self, clean: bool = False) -> tuple[float, ...] | None:
        points = (p for p, trial in self.trials.items() if np.isfinite(trial.value) and not (clean and trial.warnings))
        return min(points, key=self.cost, default=None)

    def lean(self) -> Experiment:
        """The experiment as the search runs it: with noise of its own, and without what is not sought."""
        experiment, variable = self.experiment, self.settings.variable.strip()
        qfi = experiment.qfi if variable.startswith("qfi_") else replace(experiment.qfi, split=(), modes={}, groups={})
        seed = int(np.random.SeedSequence(self.seed).generate_state(1, np.uint64)[0]) >> 1
        run = replace(experiment.run, seed=seed, trajectories=self.trajectories, target_error=None, keep=0)
        return replace(experiment, qfi=qfi, run=replace(run, check_exact=variable.startswith("qfi_exact")))

    def _objective(self, result: xr.Dataset) -> Trial:
        with blame(f"optimise.{self.settings.goal}"):
            return objective(result, self.settings.variable)[0]

    def rehearse(self, runner: Runner) -> None:
        """A few trajectories, in one step for each stage, show at once which variables the result has."""
        if self.settings.variable.strip().startswith(_PLANNED):
            return
        lean = self.lean()
        stages = [replace(s, steps=1, samples=1) if isinstance(s, Stage) else s for s in lean.stages]
        try:
            result, _ = runner(replace(lean, stages=stages, run=replace(lean.run, trajectories=16)), None)
        except (RunError, InputError) as error:
            _raise_if_of_workers(error)
            return  # the first point that works will show them
        self._objective(result)

    def attempt(self, point: tuple[float, ...], runner: Runner) -> tuple[Trial, xr.Dataset | None]:
        try:
            result, plan = runner(self.region.at(self.lean(), point), self.plan)
        except (RunError, InputError) as error:
            _raise_if_of_workers(error)
            return Trial(np.nan, np.nan, " ".join(str(error).split())), None
        try:
            trial = self._objective(result)
        except InputError as error:
            if self.plan is None:
                raise
            return Trial(np.nan, np.nan, error.message), None
        self.plan = self.plan or plan
        if not np.isfinite(trial.value):
            return Trial(np.nan, np.nan, f"{self.settings.variable} is {trial.value}."), None
        return trial, result

    def record(self, point: tuple[float, ...], trial: Trial, result: xr.Dataset | None) -> None:
        self.trials[point] = trial
        if result is not None and self.best() == point:
            # These sums are of noise that was chosen for its luck, so nothing may go on from them.
            self.result = result.drop_vars(["sums_data", "sums_index"])

    def _identity(self) -> Ensemble:
        problem = resolve(self.experiment)
        return Ensemble(layout_of([problem]), to_text(self.experiment), [self.seed], [signature(problem)], [None])

    def _aim(self) -> list[Any]:
        ends = np.array([self.region.least, self.region.most]).tolist()
        return [self.settings.goal, self.settings.variable, list(self.region.units), ends, self.trajectories]

    def described(self, result: xr.Dataset, lines: list[str]) -> xr.Dataset:
        """A result at the best point, with the points tried, more warnings, and all that resuming needs."""
        best, identity = self.best(), self._identity()
        assert best is not None
        state: dict[str, Any] = {"run_file": identity.run_file, "signatures": identity.signatures, "aim": self._aim()}
        state |= {"seed": self.seed, "plan": PLAN.dump(self.plan)}
        unit = objective(result, self.settings.variable)[1]
        return with_trials(result, self.region, self.trials, best, unit).assign_attrs(
            optimised=f"{self.settings.goal} {self.settings.variable}",
            search=json.dumps(state, default=np.generic.item),
            warnings="\n".join([*lines, *result.attrs["warnings"].splitlines()]),
        )

    def partial(self) -> xr.Dataset | None:
        if self.result is None:
            return None
        line = "This optimisation is partial, and its values flatter the best point so far. Go on with --resume."
        own = self.trials[self.best() or ()].warnings
        return self.described(self.result.assign_attrs(status="partial", warnings=own), [line])

    def resume(self, stored: xr.Dataset, key: str) -> None:
        try:
            state = json.loads(stored.attrs["search"])
            before = replace(self._identity(), run_file=state["run_file"], signatures=state["signatures"])
            self.trials, self.plan, self.seed = stored_trials(stored), PLAN.load(state["plan"]), state["seed"]
            self.trajectories = self.settings.trajectories or state["aim"][-1]
        except (KeyError, ValueError, TypeError):
            raise InputError("it holds no search. Give a file that `fieldtw optimise` wrote.", key) from None
        remedy = "Undo the change, or start a new result."
        require_same_physics(before, self._identity(), key, remedy)
        if state["aim"] != self._aim() or self.experiment.run.seed not in (None, self.seed):
            raise InputError(f"it holds a search with another goal, bounds, trajectories or seed. {remedy}", key)
        self.result = stored.drop_dims(["tried", "varied", "sums_entry", "sums_byte"], errors="ignore")

    def doubts(self, final: xr.Dataset, settled: bool) -> Iterator[str]:
        """Why the best point may not be the optimum."""
        best, region, variable = self.best(), self.region, self.settings.variable
        assert best is not None
        found, fresh = self.trials[best], self._objective(final)
        if not settled:
            yield f"The search had not settled after {len(self.trials)} points. Raise optimise.points, and --resume."
        values = [trial.value for trial in self.trials.values() if np.isfinite(trial.value)]
        if len(values) > 1 and np.ptp(values) <= 1e-9 * abs(found.value):
            yield f"{variable} is the same at every point tried, so none is the best. Vary other parameters."
        else:
            for name, part in zip(region.units, region.fractions(best), strict=True):
                if min(part, 1 - part) < _NEAR:
                    end = "lower" if part < 0.5 else "upper"
                    yield f"The best {name} is at its {end} bound, and may lie beyond. Widen optimise.vary.{name}."
        if failed := [point for point, trial in self.trials.items() if np.isnan(trial.value)]:
            yield (
                f"{len(failed)} of the {len(self.trials)} points failed, and the optimum may lie among them. "
                f"At {region.describe(failed[0])}: {self.trials[failed[0]].warnings}"
            )
        if found.warnings:
            clean, other = self.best(clean=True), "Every point warned or failed."
            if clean is not None:
                other = f"The best that did not is {region.describe(clean)}, with {figure(self.trials[clean])}."
            said = [line for line in found.warnings.splitlines() if line not in fresh.warnings]
            yield " ".join(["The best point warned in the search, and may owe its place to that.", other, *said])
        slack = _ERRORS * np.hypot(found.error, fresh.error) + 10 * self.experiment.run.tolerance * abs(found.value)
        if not abs(found.value - fresh.value) <= slack:
            yield (
                f"At the best point {variable} was {figure(found)} in the search, but is {figure(fresh)} with fresh "
                "noise and steps. Raise optimise.trajectories, and start the search from that point."
            )


def run_like(executor: Any, count: int, experiment: Experiment, like: Plan | None) -> tuple[xr.Dataset, Plan]:
    """A run that is silent and unsaved, and needs no pilot if it is `like` another."""
    problems, seed = resolve_scan(experiment), experiment.run.seed
    assert seed is not None
    ensemble = Ensemble(layout_of(problems), to_text(experiment), [seed], [signature(problems[0])], [None])
    team: AbstractContextManager[Workers] = (
        threads(problems, seed, count, executor, like)
        if isinstance(executor, ThreadPoolExecutor)
        else remote(experiment, ensemble, executor, like)
    )
    with team as workers:
        sample(ensemble, workers, experiment.run, lambda done, total: None)
    accumulator = ensemble.accumulators[0]
    assert accumulator is not None
    return result_of(replace(ensemble, complete=True)), accumulator.plan

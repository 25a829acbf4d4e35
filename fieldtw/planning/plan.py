"""A plan: all that is decided about one scan point before its sampling. It is stored with the sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from threading import Event
from typing import Any

import numpy as np

from ..diagnostics.following import MeanPath
from ..diagnostics.registry import survey
from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.expansion import expanded
from ..dynamics.schedule import Choice, Schedule, chosen, finer, refined
from ..errors import InputError
from ..estimators.batch import Sweeps
from ..estimators.bracket import BRACKET
from ..estimators.controls import Controls, Start, at_once, find_controls, refined_controls
from ..estimators.matching import Matching
from ..estimators.pairs import Pairs
from ..estimators.phases import check_sampled
from ..estimators.vacuum import Leak
from ..model.problem import Problem
from ..states.prepare import prepare
from ..statistics.noise import pilot_noise
from .pilot import Map, choose_steps
from .precision import choose_precision
from .probe import find_leak


@dataclass(frozen=True)
class Plan:
    choice: Choice
    steps: list[int]
    schedule: Schedule | None  # format version 1 lacks it
    scales: list[float]  # of each parameter's generator
    ground: list[float]  # energy and chemical potential over ħ, if the state was relaxed
    survey: dict[str, Any]  # see `Check.survey`
    leak: Leak | None  # format version 1 lacks it


class Planner:
    """Makes a plan, or takes up a stored one, and builds the sweeps that carry it out.

    `spread` and `start` may use threads.
    """

    def __init__(self, problem: Problem, halt: Event | None = None, spread: Map = map, start: Start = at_once) -> None:
        check_sampled([problem])
        self.state, self.spread, self.start = prepare(problem), spread, start
        self.problem = expanded(problem, self.state.all_atoms, halt)
        self.dynamics = cache(partial(Dynamics, self.problem, halt=halt))

    def make(self, like: Plan | None = None) -> tuple[Plan, Sweeps]:
        """With a plan for other parameter values, its order, refinement and precision serve without a pilot."""
        choice = like.choice if like else self._pilot()
        schedule = chosen(self.problem, self.state.envelope, choice)
        path = MeanPath(self._mean_field(schedule), self.state)
        if self.state.typical is self.state.mean:
            controls = find_controls(path.evolution, self.state, True, self.start, path.advance)
        else:
            path.follow()
            controls = find_controls(path.evolution, self.state, True, self.start)
        steps, scales = [stepping.steps for stepping in schedule], path.evolution.dynamics.scales.tolist()
        return self.follow(Plan(choice, steps, schedule, scales, self.state.ground, survey(path), None), controls)

    def follow(self, plan: Plan, controls: Callable[[], Controls] | None = None) -> tuple[Plan, Sweeps]:
        """The plan with whatever it lacked, and its sweeps."""
        schedule = plan.schedule or chosen(self.problem, self.state.envelope, plan.choice)
        if (steps := [stepping.steps for stepping in schedule]) != plan.steps:
            raise InputError(
                f"it began with {plan.steps} steps, and this release would take {steps}. Run another seed, and "
                "merge the two results.",
                "--resume",
            )
        controls = controls or find_controls(self._mean_field(schedule), self.state, True, self.start)
        plan = replace(plan, schedule=schedule)
        if plan.leak is None:
            leak, twins = find_leak(self._pairs(plan, schedule, controls), plan.survey["collision_phase"] > 0)
            plan = replace(plan, leak=leak, survey=plan.survey | ({} if twins else {"faint_twins": False}))
        matching = Matching(self._mean_field(schedule), self.state) if BRACKET.applies(self.problem) else None
        return plan, replace(self._sweeps(plan, schedule, controls, controls), matching=matching)

    def halved(self, plan: Plan, sweeps: Sweeps) -> Sweeps:
        """The same at half the step. `pairs` keeps the directions that it has."""
        schedule = sweeps.evolution.schedule
        # The noise of a loss is the same path only at exactly half the step.
        schedule = finer(schedule) if all(s.reversible for s in self.problem.stages) else refined(schedule, 2, False)
        if schedule == sweeps.evolution.schedule:
            return sweeps
        own = refined_controls(self._mean_field(schedule), self.state, sweeps.controls)
        return replace(self._sweeps(plan, schedule, lambda: own, sweeps.controls), matching=sweeps.matching)

    def _mean_field(self, schedule: Schedule) -> Evolution:
        return Evolution(self.dynamics("double", False), schedule)

    def _pilot(self) -> Choice:
        noise, precise = pilot_noise(self.state), self.dynamics("double")
        choice = choose_steps(precise, self.state, noise, self.spread)
        if self.problem.experiment.run.precision == "double":
            return choice
        schedule, few = chosen(self.problem, self.state.envelope, choice), noise[: -(-len(noise) // 4)]
        return choose_precision(choice, (self.dynamics("single"), precise), schedule, self.state, few, self.spread)

    def _pairs(self, plan: Plan, schedule: Schedule, controls: Callable[[], Controls]) -> Pairs:
        """For every quantity, with its guide unscaled."""
        problem, count = self.problem, len(self.problem.estimated) + len(self.problem.observables)
        run = precise = Evolution(self.dynamics("double"), schedule)
        if problem.experiment.run.precision == "single" and not plan.choice.needs_double:
            run = Evolution(self.dynamics("single"), schedule)
        scales = np.ones((2, len(problem.sample_times), count))
        return Pairs(run, precise, self._mean_field(schedule), self.state, controls, range(count), scales)

    def _sweeps(
        self, plan: Plan, schedule: Schedule, controls: Callable[[], Controls], span: Callable[[], Controls]
    ) -> Sweeps:
        assert plan.leak is not None
        leak, twins = plan.leak, plan.survey.get("faint_twins", True)
        pairs = replace(self._pairs(plan, schedule, span), quantities=leak.paired, scales=leak.scales, twins=twins)
        return Sweeps(pairs.evolution, self.state, controls, pairs if plan.leak.paired else None)

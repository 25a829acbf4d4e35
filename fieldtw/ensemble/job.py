"""One scan point, ready to turn any range of quartets into sums."""

from concurrent.futures import Future
from dataclasses import replace
from threading import Event

import numpy as np

from ..bookkeeping.rewind import kept_trajectories
from ..checks.following import EdgeFollower
from ..checks.survey import survey
from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.schedule import Schedule, coarsest, refined
from ..errors import InputError
from ..estimators.batch import Estimator
from ..estimators.controls import Start, at_once, find_controls, refined_controls
from ..estimators.pairs import Pairs
from ..estimators.pilot import Choice, Map, choose_steps
from ..estimators.probing import find_leak
from ..estimators.rounding import choose_precision
from ..estimators.sums import Bins, Kept, Sum
from ..experiment.problem import Problem
from ..states.prepare import prepare
from ..states.wigner import WignerState
from .ledger import Account
from .noise import pilot_noise, probe_noise, quartet_noise, quartets_per_batch

_CHECKED_BATCHES = 32  # besides the first few quartets, one batch in this many is repeated at half the step


def _schedule(problem: Problem, state: WignerState, choice: Choice) -> Schedule:
    return refined(coarsest(problem, state.mean, choice.order), choice.refinement, free_only=True)


def _stored(problem: Problem, state: WignerState, account: Account) -> Schedule:
    """The steps that a run began with."""
    schedule = _schedule(problem, state, account.choice) if account.schedule is None else account.schedule
    if (steps := [stepping.steps for stepping in schedule]) != account.steps:
        raise InputError(
            f"it began with {account.steps} steps, and this release would take {steps}. Run another seed, and "
            "merge the two results.",
            "--resume",
        )
    return schedule


def _pilot(dynamics: Dynamics, state: WignerState, spread: Map) -> Choice:
    problem, noise = dynamics.problem, pilot_noise(state)
    if problem.experiment.run.precision == "double":
        return choose_steps(dynamics, state, noise, spread)
    precise = Dynamics(problem, "double", halt=dynamics.halt)
    choice = choose_steps(precise, state, noise, spread)
    schedule, few = _schedule(problem, state, choice), noise[: -(-len(noise) // 4)]
    return choose_precision(choice, (dynamics, precise), schedule, state, few, spread)


class Job:
    """Without an `account`, this chooses the step and opens one. `spread` and `start` may use threads."""

    def __init__(
        self,
        problem: Problem,
        account: Account | None,
        halt: Event | None = None,
        spread: Map = map,
        start: Start = at_once,
    ) -> None:
        self.problem, self.state = problem, prepare(problem)
        state, run = self.state, problem.experiment.run
        dynamics = Dynamics(problem, run.precision, halt=halt)
        choice = _pilot(dynamics, state, spread) if account is None else account.choice
        if choice.needs_double:
            dynamics = Dynamics(problem, "double", halt=halt)
        schedule = _schedule(problem, state, choice) if account is None else _stored(problem, state, account)
        mean_field = Dynamics(problem, "double", wigner=False, halt=halt)
        evolution, noiseless = Evolution(dynamics, schedule), Evolution(mean_field, schedule)
        follower = EdgeFollower(noiseless, state)
        controls = find_controls(noiseless, state, True, start, follower.advance)
        surveyed = account.survey if account else survey(follower, state)
        count = len(problem.estimated) + len(problem.observables)
        precise = dynamics if dynamics.size == 8 else Dynamics(problem, "double", halt=halt)
        unscaled = np.ones((2, len(problem.moments), count))
        pairs = Pairs(
            evolution, Evolution(precise, schedule), noiseless, state, controls, range(count), unscaled
        )
        if account is None or (leak := account.leak) is None:
            leak = find_leak(pairs, probe_noise(state), surveyed.interacting)
        pairs = replace(pairs, quantities=leak.paired, scales=leak.scales)
        self.estimator = Estimator(evolution, state, controls, pairs if leak.paired else None)
        self.halved: Future[Estimator] | None = None
        if run.check_steps and problem.estimated:
            finer = refined(schedule, 2, free_only=False)

            def halve() -> Estimator:
                noisy, quiet = Evolution(dynamics, finer), Evolution(mean_field, finer)
                twin = replace(pairs, evolution=noisy, precise=Evolution(precise, finer), mean_field=quiet)
                own = refined_controls(quiet, state, controls)
                return Estimator(noisy, state, lambda: own, twin if leak.paired else None)

            self.halved = at_once(lambda: self.estimator) if finer == schedule else start(halve)
        steps = [stepping.steps for stepping in schedule]
        self.account = (
            replace(account, schedule=schedule, leak=leak)
            if account
            else Account(choice, steps, schedule, dynamics.scales.tolist(), state.ground, surveyed, leak)
        )

    def sums(self, seed: int, first: int, count: int) -> dict[str, Sum]:
        """Of the quartets from `first`, which lie within one batch."""
        noise = quartet_noise(self.state, seed, first, count)
        sums, samples = self.estimator.measure(noise, first == 0)
        size = quartets_per_batch(self.state.mean.size)
        whole = (first // size + 1) % _CHECKED_BATCHES == 0
        checked = count if whole else min(count, max(4, size // 4) - first)
        if self.halved is not None and checked > 0:
            samples = {name: part[: checked * len(part) // count] for name, part in samples.items()}
            halved = self.halved.result()
            again = samples if halved is self.estimator else halved.qfi_samples(noise[:checked])
            for name, part in samples.items():
                sums[name] = Bins.of(part - again[name], 2 if name == "step_pairs" else 1)
        if first == 0 and (keep := self.problem.experiment.run.keep):
            noise = quartet_noise(self.state, seed, 0, -(-keep // 4))
            for name, fields in kept_trajectories(self.estimator.evolution, self.state, noise).items():
                if fields.size:
                    sums[f"kept_{name}"] = Kept(keep, np.stack([fields.real, fields.imag], axis=-1)[:keep])
        return sums

"""One scan point, ready to turn any range of quartets into sums."""

from concurrent.futures import Future
from threading import Event

import numpy as np

from ..bookkeeping.rewind import kept_trajectories
from ..checks.following import EdgeFollower
from ..checks.survey import survey
from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.schedule import Schedule, coarsest, refined
from ..errors import InputError
from ..estimators.batch import Estimator
from ..estimators.controls import Start, at_once, find_controls
from ..estimators.pilot import Choice, Map, choose_steps
from ..estimators.rounding import choose_precision
from ..estimators.sums import Bins, Kept, Sum
from ..experiment.problem import Problem
from ..states.prepare import prepare
from ..states.wigner import WignerState
from .ledger import Account
from .noise import pilot_noise, quartet_noise, quartets_per_batch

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
        self.estimator = Estimator(
            evolution, state, find_controls(noiseless, state, True, start, follower.advance)
        )
        self.halved: Future[Estimator] | None = None
        if run.check_steps and problem.estimated:
            finer = refined(schedule, 2, free_only=False)

            def halve() -> Estimator:
                controls = find_controls(Evolution(mean_field, finer), state, False)
                return Estimator(Evolution(dynamics, finer), state, controls)

            self.halved = at_once(lambda: self.estimator) if finer == schedule else start(halve)
        self.account = account or Account(
            choice,
            [stepping.steps for stepping in schedule],
            schedule,
            dynamics.scales.tolist(),
            state.ground,
            survey(follower, state),
        )

    def sums(self, seed: int, first: int, count: int) -> dict[str, Sum]:
        """Of the quartets from `first`, which lie within one batch."""
        noise = quartet_noise(self.state, seed, first, count)
        sums, samples = self.estimator.measure(noise, first == 0)
        size = quartets_per_batch(self.state.mean.size)
        whole = (first // size + 1) % _CHECKED_BATCHES == 0
        checked = count if whole else min(count, max(4, size // 4) - first)
        if self.halved is not None and checked > 0:
            samples = samples[: checked * len(samples) // count]
            halved = self.halved.result()
            again = samples if halved is self.estimator else halved.qfi_samples(noise[:checked])
            sums["step"] = Bins.of(samples - again)
        if first == 0 and (keep := self.problem.experiment.run.keep):
            noise = quartet_noise(self.state, seed, 0, -(-keep // 4))
            for name, fields in kept_trajectories(self.estimator.evolution, self.state, noise).items():
                if fields.size:
                    sums[f"kept_{name}"] = Kept(keep, np.stack([fields.real, fields.imag], axis=-1)[:keep])
        return sums

"""The variance over the random relative phases θ of a `CountedState`, which no quartet sees.

It is that of a quantity's mean over the noise η. Two quartets also run with their phases exchanged. Each then
gives the change from one θ to the other at its own η, and the product of the two changes has no part from η.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..dynamics.evolution import Evolution
from ..errors import InputError
from ..expressions.calculus import evaluate
from ..model.problem import Problem
from ..states.counted import CountedState
from ..states.wigner import WignerState
from ..statistics.quartets import outer, partners, quartet_means, whole_quartets
from .readings import readings
from .vacuum import nonlinear_quantities


def exchanged(evolution: Evolution, state: WignerState, noise: np.ndarray) -> np.ndarray | None:
    """Each quartet's mean of every quantity with its partner's phases, (quartets, times, quantities), if it has any."""
    if not isinstance(state, CountedState):
        return None
    problem = evolution.problem
    fields = state.phases(partners(noise)).repeat(4, axis=0) * state.unturned(whole_quartets(noise))
    return quartet_means(readings(evolution, fields, range(len(problem.estimated) + len(problem.observables)), True))


def over_phases(values: np.ndarray, others: np.ndarray | None, quantities: slice) -> np.ndarray | float:
    """What the phases add to `information(values)`, given what `exchanged` found."""
    if others is None:
        return 0.0
    change = quartet_means(values) - others[..., quantities]
    return -(outer(change, partners(change)) + outer(partners(change), change))


def rounding(problem: Problem) -> np.ndarray:
    """A variance of each observable that is only rounding. Without vacuum noise, nothing else shows its scale."""
    if not problem.counts:
        return np.zeros(len(problem.observables))
    now = [{**problem.variables(), "t": sample.time} for sample in problem.sample_times]
    sizes = [
        sum(
            np.abs(evaluate(c, at)).max()
            for c in [*s.where(bool).terms.values(), *s.joined.polynomial.terms.values()]
            for at in now
        )
        / len(now)
        for s in problem.observables.values()
    ]
    return np.square(1e-12 * sum(problem.counts) * np.array(sizes))


def check_sampled(problems: Sequence[Problem]) -> None:
    """Refuse what trajectories would get wrong with a number in each component."""
    if isinstance(problems[0].experiment.state.atoms, Mapping):
        for key, cause, remedy in (fault for problem in problems if problem.counts for fault in _faults(problem)):
            raise InputError(f"with a number of atoms in each component, {cause}. {remedy}", key)


def _faults(problem: Problem) -> list[tuple[str, str, str]]:
    qfi, readout = problem.experiment.qfi, problem.experiment.readout
    keys = [*["qfi.parameters"] * len(problem.estimated), *(f"observe.{o}" for o in problem.observables)]
    exact, total = "Use `fieldtw exact`.", "Remove it, or give state.atoms as one total."
    faults = [
        (keys[j], "trajectories misjudge terms of over two operators", exact) for j in nonlinear_quantities(problem)
    ]
    if qfi.estimator not in ("auto", "quarter_turn"):
        faults.append(("qfi.estimator", f"`{qfi.estimator}` misses the random phases", "Set it to 'auto'."))
    for key in ("split", "modes", "groups"):
        if getattr(qfi, key):
            faults.append((f"qfi.{key}", "the shares miss the random phases", total))
    for key in ("image", "distribution"):
        if getattr(readout, key, None):
            faults.append((f"readout.{key}", "trajectories misjudge this readout", exact))
    if problem.experiment.run.precision == "single":
        faults.append(("run.precision", "rounding would pass for a variance", "Set it to 'double'."))
    if problem.is_mixed:
        faults.append(("state.atoms", "trajectories cannot follow a loss", "Give one total, or use `fieldtw exact`."))
    return faults

"""When stored sums may be continued or merged: only if they describe the same physics."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators.qfi import ESTIMATORS
from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_time, history
from ..expressions.tokens import Cursor
from ..model.problem import Problem
from ..results.ensemble import Accumulator, Ensemble
from ..statistics.sums import merged

# These change how long a run takes or what it says, and not what its samples are.
_FREE = {
    "title",
    "optimise",
    "run.trajectories",
    "run.target_error",
    "run.workers",
    "run.checkpoint_seconds",
    "run.seed",
    "run.ignore",
    "run.check_exact",
}
_ORDERED = ("observe", "scan", "qfi.modes", "qfi.groups")  # tables whose order is that of the sums


def signature(problem: Problem) -> dict[str, float]:
    """For each key that may hold an array or a function, a number that changes with its values.

    The text of a run file cannot show them: a function may read a file, or an object's attribute.
    """
    found = {"state.amplitude": _digest(problem.amplitude)}
    found |= {f"qfi.modes.{label}": _digest(mode) for label, mode in problem.modes.items()}
    if problem.squeezes:
        found["state.squeeze"] = _digest([_digest(mode) for mode, _ in problem.squeezes])
    if problem.groups:
        found["qfi.groups"] = _digest(problem.groups.members)
    owners = [(stage, stage.coefficients, stage.span) for stage in (problem.system, *problem.stages)]
    owners += [
        (problem.system, observable.coefficients, problem.sample_times[-1].time)
        for observable in problem.observables.values()
    ]
    variables, parts = problem.variables(), dict[str, list[float]]()
    for stage, scalars, span in owners:
        given = {node.digest: node for scalar in scalars for node in scalar.walk() if node.op == "given"}
        for _, node in sorted(given.items()):
            times = np.linspace(0, span, 7) if depends_on_time(node) else [0.0]
            try:
                own = [_digest(evaluate(node, {**variables, **stage.clock(t)})) for t in times]
                if depends_on_time(node) and not stage.is_kick:
                    own.append(_digest(history(node, variables, stage.start, np.linspace(0, span, 257))))
            except InputError:  # an observable needs no values between the samples
                if stage is not problem.system:
                    raise
                own = [_digest(evaluate(node, {**variables, **stage.clock(s.time)})) for s in problem.sample_times]
            parts.setdefault(node.data[0], []).append(_digest(own))
    return found | {key: _digest(own) for key, own in parts.items()}


def _digest(array: Any) -> float:
    flat = np.nan_to_num(np.ravel(array), posinf=0, neginf=0)
    weights = 2 + np.sin(np.arange(len(flat)) * 0.7)
    return float(np.sum(weights * (2 * np.abs(flat) + flat.real + 0.5 * flat.imag)))


def changed_values(old: Mapping[str, float], new: Mapping[str, float]) -> list[str]:
    """The keys at which two signatures differ by more than rounding."""
    return [key for key in {**old, **new} if not isclose(old.get(key, -1), new.get(key, -1), rel_tol=1e-10)]


def _words(value: Any) -> Any:
    """A value without its spelling: quotes, spacing, pasted signs, and the form of each number."""
    try:
        tokens = Cursor(str(value)).tokens
    except InputError:
        return value
    return [complex(token.text) if token.kind == "number" else token.text.replace("**", "^") for token in tokens]


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if key in _FREE:
        return
    lists = isinstance(old, list) and isinstance(new, list)
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
        if key in _ORDERED and set(old) == set(new) and list(old) != list(new):
            yield f"{key} is in another order"
    elif lists and key == "qfi.split" and sorted(old) == sorted(new):
        return
    elif lists and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(*pair, f"{key}[{number}]")
    elif lists and key == "stage":
        yield f"there were {len(old)} stages, and are now {len(new)}"
    elif old != new and (old is None or new is None or _words(old) != _words(new)):
        before, after = ("left out" if value is None else f"{value!r:.80}" for value in (old, new))
        yield f"{key} was {before}, and is now {after}"


def require_same_physics(old: Ensemble, new: Ensemble, key: str, remedy: str) -> None:
    try:
        before, after = tomllib.loads(old.run_file), tomllib.loads(new.run_file)
        if old.layout.estimator in ESTIMATORS[new.layout.estimator].joins:
            after["qfi"]["estimator"] = old.layout.estimator
        found = list(_differences(before, after, ""))
    except (tomllib.TOMLDecodeError, KeyError):
        found = ["its stored run file is damaged"]
    if not found:
        pairs = zip(old.signatures, new.signatures, strict=True)
        changed = dict.fromkeys(name for pair in pairs for name in changed_values(*pair))
        found = [f"{name} has other values" for name in changed]
    if found:
        raise InputError(f"it holds a different run: {'; '.join(found[:5])}. {remedy}", key)


def require_sound(ensemble: Ensemble, key: str) -> None:
    """Sums that end at a blow-up are those of the survivors, and must not pass for a fair sample."""
    if ensemble.blow_up:
        raise InputError(f"its run blew up, so its sums are biased. Start a new result: {ensemble.blow_up}", key)


def continued(stored: Ensemble, fresh: Ensemble, seed: int | None, key: str) -> Ensemble:
    """`fresh`, with the seed and the sums of `stored`."""
    remedy = "Undo the change, or start a new result."
    require_same_physics(stored, fresh, key, remedy)
    require_sound(stored, key)
    if len(stored.seeds) > 1:
        raise InputError("it was merged from several seeds. Run another seed, and merge that in.", key)
    if seed not in (None, stored.seeds[0]):
        raise InputError(f"it holds a different run: run.seed was {stored.seeds[0]}, and is now {seed}. {remedy}", key)
    layout = replace(fresh.layout, estimator=stored.layout.estimator)
    return replace(fresh, layout=layout, seeds=stored.seeds, accumulators=stored.accumulators)


def joined(first: Ensemble, second: Ensemble, key: str) -> Ensemble:
    """One ensemble with the samples of both."""
    seeds = first.seeds + second.seeds
    if second.layout.estimator in ESTIMATORS[first.layout.estimator].joins:
        first, second = second, first
    require_same_physics(first, second, key, "Merge only runs that differ in run.seed.")
    if repeated := set(first.seeds) & set(second.seeds):
        raise InputError(
            f"the seed {min(repeated)} appears twice, so the same trajectories would count twice. "
            "Give each run its own run.seed.",
            key,
        )
    accumulators = [
        Accumulator(
            replace(a.plan, leak=a.plan.leak or b.plan.leak, survey=b.plan.survey | a.plan.survey),
            a.quartets + b.quartets,
            merged(a.sums, b.sums),
        )
        if a and b
        else a or b
        for a, b in zip(first.accumulators, second.accumulators, strict=True)
    ]
    complete = first.complete and second.complete
    layout = replace(first.layout, twice_spin=max(first.layout.twice_spin, second.layout.twice_spin))  # see `migrated`
    return replace(first, layout=layout, seeds=seeds, accumulators=accumulators, complete=complete, notes=[])

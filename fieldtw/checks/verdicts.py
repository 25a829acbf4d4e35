"""From a run's sums and survey to the figure of each check, and a warning where it fails."""

from collections.abc import Iterator

import numpy as np

from ..bookkeeping.shares import WEIGHTS
from ..ensemble.ledger import Account, Layout, quartets_per_sample
from ..estimators.choosing import DOUBT
from ..estimators.sums import Moments
from ..estimators.values import Values
from ..estimators.variances import Doubt
from .forecasts import Verdict, forecasts

_NUMBER_DRIFT = 1e-3
_ENERGY_DRIFT = 1e-2
_LEAST_SAMPLES = 8


def verdicts(
    layout: Layout, account: Account, values: Values, doubts: list[Doubt], times: list[float]
) -> list[Verdict]:
    atoms, edges, seen = values["atoms"].value.sum(axis=1), account.sums.get("edges"), 0.0
    if isinstance(edges, Moments):
        # From the noisy trajectories, only what stands well clear of the sampling error counts.
        sure = edges.mean - (5 + 200 / edges.count**2) * np.nan_to_num(edges.error, nan=1e100)
        seen = (sure / np.maximum(atoms, 1)[:, None, None]).max(axis=0)
    scaled = any(name.endswith("_even") for name in account.sums)
    found = forecasts(layout, account.survey, float(atoms.max()), seen, scaled)
    found += _in_doubt(layout, account, values, doubts, times)
    return found + [
        v
        for check in (_steps, _rounding, _drift, _sampling, _agreement)
        for v in check(layout, account, values)
    ]


def _negligible(account: Account) -> np.ndarray:
    """A QFI far below that of one atom, which is zero for every purpose."""
    return np.square(1e-5 * np.array(account.scales))


def _steps(layout: Layout, account: Account, values: Values) -> Iterator[Verdict]:
    warning = (
        "Single trajectories did not converge as the step was shortened, as happens in chaos or with a sharp "
        "edge that moves. Compare runs with different `steps` to see that the averages have."
    )
    yield Verdict(
        "unconverged", float(not account.choice.converged), warning * (not account.choice.converged)
    )
    if "qfi_step_error" in values:
        qfi, step = values["qfi"].value, values["qfi_step_error"]
        size = np.maximum(np.abs(qfi), 0.01 * np.abs(qfi).max(axis=0)) + _negligible(account)
        sure = (step.value - 3 * np.nan_to_num(step.error) - _negligible(account)) / size
        figure = float((step.value / size).max())
        warning = (
            f"The step is too long: halving it moves the QFI by {figure:.2g} of its value, and run.tolerance is "
            f"{layout.tolerance:g}. Give the stages more steps, or where they are left out, lower run.tolerance."
        )
        yield Verdict(
            "step_error", figure, warning * bool(sure.max() > 2 * max(layout.tolerance, layout.rounding))
        )


def _rounding(layout: Layout, account: Account, values: Values) -> Iterator[Verdict]:
    figure = account.choice.rounding
    warning = (
        f"Single precision would have changed the QFI or a variance by {figure:.2g} of its value, so the run "
        "used double. Remove run.precision; or, if a generator or an observable has a large mean, subtract it."
    )
    if figure:
        yield Verdict("rounding", figure, warning * account.choice.needs_double)


def _drift(layout: Layout, account: Account, values: Values) -> Iterator[Verdict]:
    drifts = account.sums["drift"].data
    for name, by_stage, limit in zip(
        ("number", "energy"), drifts, (_NUMBER_DRIFT, _ENERGY_DRIFT), strict=True
    ):
        drift, stage = max(
            ((value, number) for number, value in enumerate(by_stage.tolist(), 1)), default=(0.0, 0)
        )
        warning = (
            f"The {name} should be conserved in stage[{stage}], but drifts by {drift:.2g} of its size. "
            "Give that stage more steps, lower run.tolerance, or use double precision."
        )
        yield Verdict(f"{name}_drift", drift, warning * (drift > limit))


def _sampling(layout: Layout, account: Account, values: Values) -> Iterator[Verdict]:
    least = 4 * _LEAST_SAMPLES * quartets_per_sample(layout, account)
    done = 4 * account.quartets
    warning = f"{done} trajectories are too few for the error bars to be trusted. Run at least {least}."
    yield Verdict(
        "samples", account.quartets // quartets_per_sample(layout, account), warning * (done < least)
    )


def _vacuum_term(account: Account, values: Values) -> float | None:
    """The variance that the quartets cancel, over the QFI, times the collision phase that scrambles it."""
    generator = account.sums.get("generator")
    if not isinstance(generator, Moments) or generator.count < 2:
        return None
    qfi, vacuum = values["qfi"].value[-1], 4 * generator.count * generator.error**2
    ratios = np.where(qfi > _negligible(account), vacuum / np.maximum(qfi, _negligible(account)), 0)
    return max(float(ratios.max()) - 1, 0) * account.survey.collision_phase


def _both_ends(layout: Layout, doubt: Doubt, times: list[float], paired: bool) -> str:
    names, when = [*layout.parameters, *layout.observables], f"At t = {times[doubt.moment]:.6g}"
    if doubt.quantity is None:
        found = f"{when}, the variance of a combination of the observables may be off by {doubt.part:.0%}"
    else:
        what = "QFI for" if doubt.quantity < len(layout.parameters) else "variance of"
        found = (
            f"{when}, the {what} {names[doubt.quantity]} lies between {doubt.lower:.4g} and {doubt.upper:.4g}"
        )
    if not paired and layout.estimator != "auto":
        return f"{found}: the noise of the empty modes may have raised it. Set qfi.estimator = 'auto'."
    return (
        f"{found}, and the run cannot tell where: more than two atoms are excited at once, and the vacuum's noise "
        "does not cancel. Use more atoms for each mode, or a shorter sequence, or compare with `fieldtw exact`."
    )


def _in_doubt(
    layout: Layout, account: Account, values: Values, doubts: list[Doubt], times: list[float]
) -> Iterator[Verdict]:
    """`cubic_noise` speaks for quantities with three operators or more, and `vacuum_term` for the others."""
    paired = bool(account.leak and account.leak.paired)
    named = [doubt for doubt in doubts if doubt.quantity is not None]
    if any(doubt.part > DOUBT for doubt in named[len(layout.parameters) :]):
        doubts = named
    vacuum = _vacuum_term(account, values)
    if vacuum is not None:
        yield Verdict("vacuum_term", vacuum)
    for doubt in doubts:
        warning = _both_ends(layout, doubt, times, paired) if doubt.part > DOUBT else ""
        if doubt.quantity in account.survey.nonlinear:
            yield Verdict("cubic_noise", doubt.part, warning)
        elif warning:
            yield Verdict("vacuum_term", vacuum or 0.0, warning)


def _agreement(layout: Layout, account: Account, values: Values) -> Iterator[Verdict]:
    """Whether the shares add up to the QFI, and whether `flow` or `published` agrees with the quarter turn."""
    if "qfi_quarter_turn" not in values:
        return
    qfi, turn = (
        np.array([part.value[-1], part.error[-1]]) for part in (values["qfi"], values["qfi_quarter_turn"])
    )
    others = {}
    if layout.estimator in WEIGHTS:
        others[f"`{layout.estimator}`, and any split by mode, is"], qfi = qfi, turn
    elif total := values.get("qfi_split_total"):
        others["The split by mode is"] = np.array([total.value, total.error])
    if layout.estimator not in WEIGHTS and {"qfi_by_stage", "qfi_written"} & values.keys():
        others["The split by where the QFI was written is"] = turn
    for victim, other in others.items():
        gap, size = np.abs(other[0] - qfi[0]), np.abs(qfi[0]) + _negligible(account)
        figure, warning = float((gap / size).max()), ""
        if ((gap > 0.1 * size) & (gap > 3 * np.hypot(other[1], qfi[1]))).any():
            cause = "it holds the noise of the empty modes" if other is turn else "the state has wound up"
            trusted = "`quarter_turn`" if layout.estimator in WEIGHTS else "the QFI"
            warning = (
                f"{victim} unreliable: {cause}. At the end it differs from {trusted} by {figure:.0%}. "
                f"Trust {trusted}, or shorten the sequence."
            )
        yield Verdict("estimator_gap", figure, warning)

"""Whether the estimates can be trusted: the two ends, the number of samples, and the sums of the shares."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ..estimators.choosing import DOUBT
from ..estimators.estimates import Doubt
from ..estimators.vacuum import nonlinear_quantities, size_of_qfi
from ..statistics.jackknife import student
from .check import Check, Evidence, Finding
from .following import MeanPath


def _both_ends(evidence: Evidence, doubt: Doubt) -> str:
    layout, when = evidence.layout, f"At t = {evidence.times[doubt.sample]:.6g}"
    if doubt.quantity is None:
        found = f"{when}, the variance of a combination of the observables may be off by {doubt.part:.0%}"
    else:
        names = [*(f"QFI for {p}" for p in layout.parameters), *(f"variance of {o}" for o in layout.observables)]
        found = f"{when}, the {names[doubt.quantity]} lies between {doubt.lower:.4g} and {doubt.upper:.4g}"
    if evidence.survey.get("counted"):
        return (
            f"{found}: the noise of the empty modes may have raised it, and a number in each component rules out "
            "`pairs`. Use fewer modes or a smaller box, or give state.atoms as one total."
        )
    if evidence.estimates.reports_pairs is False:
        return f"{found}: the noise of the empty modes may have raised it. Set qfi.estimator = 'auto'."
    return (
        f"{found}, and the run cannot tell where: more than two atoms are excited at once, and the vacuum's noise "
        "does not cancel. Use more atoms for each mode, or a shorter sequence, or compare with `fieldtw exact`."
    )


class InDoubt(Check):
    """`cubic_noise` speaks for quantities with three operators or more, and `vacuum_term` for the others."""

    figures: ClassVar = {
        "vacuum_term": "cancelled vacuum variance over the QFI, times the collision phase",
        "cubic_noise": "relative doubt in a QFI or a variance whose terms have three operators or more",
    }
    early = False

    def survey(self, path: MeanPath) -> dict[str, Any]:
        return {"nonlinear": nonlinear_quantities(path.problem)} | ({"counted": True} if path.problem.counts else {})

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        estimates, vacuum = evidence.estimates, 0.0
        if (generator := estimates.sums.get("generator")) and generator.count > 1:
            qfi, cancelled = evidence.values["qfi"].value[-1], 4 * generator.count * generator.error**2
            ratios = np.where(qfi > estimates.negligible, cancelled / np.maximum(qfi, estimates.negligible), 0)
            vacuum = max(float(ratios.max()) - 1, 0) * evidence.survey["collision_phase"]
            yield Finding("vacuum_term", vacuum)
        for doubt in estimates.doubts():
            if doubt.quantity in evidence.survey["nonlinear"]:
                yield Finding("cubic_noise", doubt.part, doubt.part > DOUBT, _both_ends(evidence, doubt))
            elif doubt.part > DOUBT:
                yield Finding("vacuum_term", vacuum, True, _both_ends(evidence, doubt))


class Samples(Check):
    figures: ClassVar = {"samples": "independent samples"}
    early, limit = False, 8

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        done, each = (4 * evidence.estimates.sums["occupation"].count, 4 * evidence.estimates.quartets_per_sample)
        message = f"{done} trajectories are too few for the error bars to be trusted. Run at least {self.limit * each}."
        yield Finding("samples", done // each, done < self.limit * each, message)


class EstimatorGap(Check):
    """Whether the shares add up to the QFI, and whether `flow` or `published` agrees with the quarter turn."""

    figures: ClassVar = {
        "estimator_gap": "relative gap between the QFI and the sum of its shares, or between two estimators"
    }

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if "qfi_quarter_turn" not in (values := evidence.values):
            return
        qfi, turn = (np.array([v.value[-1], v.error[-1]]) for v in (values["qfi"], values["qfi_quarter_turn"]))
        others, trusted = {}, "the QFI"
        if "rewound" in evidence.estimates.sums:
            others[f"`{evidence.layout.estimator}`, and any split by mode, is"], qfi = qfi, turn
            trusted = "`quarter_turn`"
        elif total := values.get("qfi_split_total"):
            others["The split by mode is"] = np.array([total.value, total.error])
        if qfi is not turn and {"qfi_by_stage", "qfi_written"} & values.keys():
            others["The split by where the QFI was written is"] = turn
        for victim, other in others.items():
            gap, size = np.abs(other[0] - qfi[0]), np.abs(qfi[0]) + evidence.estimates.negligible
            figure, failed = (float((gap / size).max()), (gap > 0.1 * size) & (gap > 3 * np.hypot(other[1], qfi[1])))
            cause = "it holds the noise of the empty modes" if other is turn else "the state has wound up"
            message = (
                f"{victim} unreliable: {cause}. At the end it differs from {trusted} by {figure:.0%}. "
                f"Trust {trusted}, or shorten the sequence."
            )
            yield Finding("estimator_gap", figure, failed.any(), message)


class ReadoutAboveQFI(Check):
    figures: ClassVar = {"readout_above_qfi": "the most that a readout exceeds the QFI beyond the errors, over the QFI"}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for name, reached in evidence.values.items():
            if name.endswith(("_information", "_fisher")) and (qfi := evidence.values.get("qfi_upper")):
                errors = student(3, evidence.estimates.sums["atoms"].count) * np.hypot(reached.error, qfi.error)
                excess = np.nan_to_num(reached.value - qfi.value - errors) / size_of_qfi(
                    qfi.value, evidence.estimates.scales
                )
                figure = float(excess.max() if "time" in reached.dims else excess[-1].max())
                message = (
                    f"{name} exceeds the QFI by {figure:.0%} beyond the errors, which no measurement can. Its variance "
                    "is too small for truncated Wigner to resolve. Compare with `fieldtw exact`."
                )
                yield Finding("readout_above_qfi", max(figure, 0.0), figure > DOUBT, message)


class BracketWidth(Check):
    figures: ClassVar = {"bracket": "upper end of a mixed state's QFI over the lower, at the last time"}
    early = False

    def survey(self, path: MeanPath) -> dict[str, Any]:
        return {"mixed": path.problem.is_mixed}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if not evidence.estimates.is_mixed:
            return
        ends = evidence.values["qfi_lower"], evidence.values["qfi_upper"]
        errors = student(3, evidence.estimates.sums["atoms"].count) * np.nan_to_num(
            np.hypot(*(end.error[-1] for end in ends))
        )
        for p, name in enumerate(evidence.layout.parameters):
            least, most = (end.value[-1, p] for end in ends)
            lower, upper = (value + evidence.estimates.negligible[p] for value in (least, most))
            message = (
                f"The QFI for {name} lies between {least:.4g} and {most:.4g}: the best readout that was found, and "
                "the least that the environment allows. More trajectories, fewer modes or a shorter sequence may "
                "narrow that. If the state has wound up, the range itself may be off: compare with `fieldtw exact`."
            )
            if crossed := lower > (1 + DOUBT) * upper + errors[p]:
                message = (
                    f"The lower end of the QFI for {name}, {least:.4g}, is above the upper, {most:.4g}, so truncated "
                    "Wigner has failed. Use more atoms or a shorter sequence, or compare with `fieldtw exact`."
                )
            yield Finding("bracket", upper / lower, crossed or upper > 2 * lower, message)

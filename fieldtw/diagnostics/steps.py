"""Whether the steps are short enough, and the precision high enough."""

from collections.abc import Iterator
from math import pi
from typing import Any, ClassVar

import numpy as np

from ..estimators.vacuum import size_of_qfi
from .check import Check, Evidence, Finding
from .following import MeanPath


class StepPhase(Check):
    figures: ClassVar = {"step_phase": "turn of the fastest wave in one step"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        pairs = zip(path.problem.stages, path.evolution.schedule, strict=True)
        phases = [(own.turn(own.wave_rate), stage.key) for stage, own in pairs if own.stretches]
        return dict(zip(("step_phase", "resonant_stage"), max(phases, default=(0.0, "")), strict=True))

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        phase = evidence.survey["step_phase"]
        message = (
            f"The step in {evidence.survey['resonant_stage']} is too long: the fastest wave turns by {phase:.3g} in "
            f"it, and above π a split step resonates with the vacuum noise. Multiply its steps by "
            f"{1.2 * phase / pi:.2g}, or leave them out."
        )
        yield Finding("step_phase", phase, evidence.interacting and phase > pi, message)


class WallPhase(Check):
    """It warns only where the step error is not measured."""

    provisional = True
    figures: ClassVar = {"wall_phase": "turn in one step across a wall, or of a coupling's detuning"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        pairs = zip(path.problem.stages, path.evolution.schedule, strict=True)
        return {"wall_phase": max(((own.turn(own.jump_rate), stage.key) for stage, own in pairs), default=(0, ""))}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        phase, key = evidence.survey.get("wall_phase", (0, ""))
        message = (
            f"The step in {key} is too long: a wall or a detuning turns the phase by {phase:.3g} in it, and a step "
            f"cannot tell that from a turn that is 2π less. Multiply its steps by {1.2 * phase / pi:.2g}, or leave "
            "them out."
        )
        if phase > pi:
            yield Finding("wall_phase", phase, "qfi_step_error" not in evidence.values, message)


class Unconverged(Check):
    figures: ClassVar = {"unconverged": "1 if single trajectories did not converge with the step"}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        message = (
            "Single trajectories did not converge as the step was shortened, as happens in chaos or with a sharp "
            "edge that moves. Compare runs with different `steps` to see that the averages have."
        )
        yield Finding("unconverged", float(not evidence.choice.converged), not evidence.choice.converged, message)


class StepError(Check):
    figures: ClassVar = {"step_error": "relative step error of the QFI"}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if step := evidence.values.get("qfi_step_error"):
            tolerance, estimates = evidence.layout.tolerance, evidence.estimates
            size = size_of_qfi(evidence.values["qfi"].value, estimates.scales)
            sure = (step.value - 3 * np.nan_to_num(step.error) - estimates.negligible) / size
            figure = float((step.value / size).max())
            message = (
                f"The step is too long: halving it moves the QFI by {figure:.2g} of its value, and run.tolerance is "
                f"{tolerance:g}. Give the stages more steps, or where they are left out, lower run.tolerance."
            )
            yield Finding("step_error", figure, sure.max() > 2 * max(tolerance, evidence.layout.rounding), message)


class Rounding(Check):
    figures: ClassVar = {"rounding": "relative change of the QFI or of a variance in single precision"}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if figure := evidence.choice.rounding:
            message = (
                f"Single precision would have changed the QFI or a variance by {figure:.2g} of its value, so the run "
                "used double. Remove run.precision; or, if a generator or an observable has a large mean, subtract it."
            )
            yield Finding("rounding", figure, evidence.choice.needs_double, message)

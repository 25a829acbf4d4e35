"""Whether the QFI agrees with the exact one, where that is cheap to find."""

from collections.abc import Iterator
from dataclasses import replace
from math import lgamma, log, prod
from typing import Any, ClassVar

import numpy as np

from ..estimators.measurement import Value, Values
from ..estimators.vacuum import size_of_qfi
from ..expressions.probes import depends_on_time
from ..model.detector import Detector
from ..model.problem import Problem
from ..operators.polynomials import degree
from ..statistics.jackknife import student
from .check import Check, Evidence, Finding
from .following import MeanPath

# Work is counted in the solver's unit, one visit to a matrix entry.
FREE_WORK = 2.5e9  # about four seconds, for all the points of a scan together
_PER_SUBSTEP = 5  # of one mode of one trajectory
_PER_STATE = 2e4  # the least that a Fock state is expected to cost
_LEAST_WORK = 1e7  # that of setting the solver up
_SURE_TRAJECTORIES = 128  # run.target_error may end a run after so few
_MOST_MODES = 64
_MEMORY = 5e8
_TOLERANCE = 1e-3  # of the steps, before their extrapolation


def _is_quadratic(problem: Problem) -> bool:
    """A term that a parameter switches off still counts if that parameter is estimated, or fluctuates."""
    varied = {*problem.estimated, *problem.fluctuations}
    higher = (c for stage in problem.stages if stage.span for m, c in stage.monomials if degree(m) > 2)
    return not any(depends_on_time(c) or c.names & varied or problem.size(c) for c in higher)


def _affordable_work(path: MeanPath) -> float:
    experiment = path.problem.experiment
    run, points = experiment.run, prod(map(len, experiment.scan.values()))
    trajectories = run.trajectories if run.target_error is None else min(run.trajectories, _SURE_TRAJECTORIES)
    return max(FREE_WORK / points, _PER_SUBSTEP * trajectories * path.evolution.substeps * path.state.mean.size)


def _is_hopeless(path: MeanPath, work: float) -> bool:
    """By the number of ways to spread the atoms over the modes of one component."""
    modes, atoms = path.problem.space.modes, float(np.sum(np.abs(path.state.mean) ** 2))
    if work < _LEAST_WORK or modes * len(path.problem.components) > _MOST_MODES:
        return True
    return modes > 1 and lgamma(atoms + modes) - lgamma(atoms + 1) - lgamma(modes) > log(work / _PER_STATE)


class ExactGap(Check):
    figures: ClassVar = {"exact_gap": "largest relative gap between the QFI and the exact one"}
    early, costly, limit = False, True, 0.02

    def survey(self, path: MeanPath) -> dict[str, Any]:
        problem, work = path.problem, _affordable_work(path)
        wanted = problem.experiment.run.check_exact and problem.estimated and not problem.expands
        if not wanted or problem.experiment.state.noise != "vacuum" or _is_hopeless(path, work):
            return {}
        try:
            if _is_quadratic(problem):
                return {}
            from ..fock.budget import WORK, Allowance
            from ..fock.solve import solve

            allowance = Allowance(min(work, WORK), _MEMORY, work / _PER_STATE, _TOLERANCE, strict=True)
            qfi = np.einsum(
                "ppt->tp",
                solve(replace(problem, observables={}, detector=Detector()), path.state, allowance).qfi_matrix,
            )
        except Exception:  # whatever stops the solver, the run goes on without it
            return {}
        return {"exact_qfi": qfi.tolist(), "exact_is_mixed": problem.is_mixed}

    def variables(self, evidence: Evidence) -> Values:
        if "exact_qfi" not in evidence.survey:
            return {}
        exact, unit = np.array(evidence.survey["exact_qfi"]), evidence.layout.unit(-2)
        return {"qfi_exact": Value("QFI by the exact solver", unit, ("time", "parameter"), exact)}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if "exact_qfi" not in evidence.survey:
            return
        exact, estimates = np.array(evidence.survey["exact_qfi"]), evidence.estimates
        ends = ("qfi_lower", "qfi_upper") if evidence.survey["exact_is_mixed"] else ("qfi", "qfi")
        lower, upper = (evidence.values[name] for name in ends)
        gap = np.maximum(np.maximum(lower.value - exact, exact - upper.value), 0)
        error = np.where(exact < lower.value, lower.error, upper.error)
        bins, size = estimates.sums["atoms"], np.maximum(size_of_qfi(exact, estimates.scales), 1e-300)
        samples, figure = min(len(bins.sizes), bins.count // estimates.quartets_per_sample), float((gap / size).max())
        errors = student(3, samples) if figure > self.limit else 0
        sure = np.nan_to_num((gap - errors * error) / size)
        worst = sample, parameter = np.unravel_index(sure.argmax(), sure.shape)
        given = " to ".join(dict.fromkeys(f"{end.value[worst]:.4g} ± {end.error[worst]:.2g}" for end in (lower, upper)))
        message = (
            f"At t = {evidence.times[sample]:.6g}, the exact QFI for {list(evidence.layout.parameters)[parameter]} is "
            f"{exact[worst]:.4g}, but the trajectories give {given}. Unless another warning explains that, truncated "
            "Wigner or its estimator fails here, and more trajectories will not help. Use `qfi_exact`, or "
            "`fieldtw exact`."
        )
        yield Finding("exact_gap", figure, sure[worst] > self.limit, message)

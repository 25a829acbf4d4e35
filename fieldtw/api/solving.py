"""The way from an Experiment to a Dataset by the exact solver, under the names that a run gives."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..errors import InputError
from ..estimators.detector_noise import noise_of
from ..estimators.distribution import fisher_values, histogram_values
from ..estimators.image import image_values
from ..estimators.measurement import Value, Values
from ..estimators.observables import density_values, moment_values
from ..estimators.qfi import matrix_values
from ..estimators.shot_noise import ShotNoise, shot_noise, shot_noise_values
from ..expressions.calculus import evaluate
from ..fock.shot import pure_part
from ..fock.solve import Solution, solve
from ..model.layout import Layout
from ..model.problem import Problem
from ..model.resolve import resolve_scan
from ..model.tables import to_text
from ..results.dataset import assemble, ground_values
from ..results.output import Output, claimed, keep, warn_about
from ..states.wigner import WignerState
from ..statistics.quartets import diagonal
from .running import Source, as_experiment


def exact(experiment: Source, output: Output = None, *, force: bool = False) -> xr.Dataset:
    """The QFI, densities and observables in Fock space, for a system small enough. There are no shares."""
    experiment = as_experiment(experiment)
    problems = resolve_scan(experiment)
    if problems[0].expands:
        raise InputError("the exact solver keeps the grid fixed. Remove this key.", "stage.expand")
    # A variance here is a difference of squares, so it keeps only half the digits.
    layout = replace(Layout.of(problems, 1), rounding=1e-6)
    attributes = {"run_file": to_text(experiment), "method": "exact", "status": "complete", "warnings": ""}
    if any(problem.is_mixed for problem in problems):
        attributes["state"] = "mixed"
    with claimed(output, force) as path:
        result = assemble(layout, [_values(layout, problem) for problem in problems], attributes)
        keep(result, path)
    return warn_about(result)


def _values(layout: Layout, problem: Problem) -> Values:
    state = pure_part(problem)
    solution = solve(problem, state)
    atoms = solution.occupation.reshape(*solution.occupation.shape[:2], -1).sum(axis=2)
    matrix = np.moveaxis(solution.qfi_matrix, -1, 0)
    found = matrix_values(layout, matrix, matrix) if problem.estimated else {}
    found |= density_values(layout, [solution.occupation], atoms[None])
    if problem.observables:
        parts = (solution.means, solution.covariance, solution.slopes)
        means, covariance, slopes = (np.moveaxis(part, -1, 0)[None] for part in parts)
        at = {**problem.variables(), "t": problem.sample_times[-1].time}
        sizes = [sum(np.abs(evaluate(c, at)).max() for c in s.coefficients) for s in problem.observables.values()]
        floor = (layout.rounding * means[0]) ** 2 + np.square(1e-9 * np.array(sizes))
        noise = noise_of(problem)
        found |= moment_values(layout, means, covariance, slopes, atoms[None], floor, diagonal(matrix), noise)
        if layout.spin and problem.is_mixed:  # 4 Var J is the QFI of a pure state only
            spin, quarter = np.array([list(layout.observables).index(name) for name in layout.spin]), covariance.copy()
            quarter[0][:, spin[:, None], spin] = np.moveaxis(solution.spin_qfi, -1, 0) / 4
            rotated = moment_values(layout, means, quarter, slopes, atoms[None], floor, diagonal(matrix), noise)
            found |= {name: rotated[name] for name in ("spin_qfi", "spin_rotation_axis")}
    found |= _detected(layout, problem, state, solution)
    return {
        **{name: replace(value, error=np.zeros(value.value.shape)) for name, value in found.items()},
        **ground_values(layout, state.ground),
        "check_dimension": Value("states in the truncated Fock space", "1", (), solution.dimension),
        "check_truncation": Value("weight at the edge of the truncated Fock space", "1", (), solution.truncation),
    }


def _detected(layout: Layout, problem: Problem, state: WignerState, solution: Solution) -> Values:
    found = shot_noise_values(layout, shot_noise(problem, state)) if ShotNoise().applies(problem) else {}
    for name, fisher, rows in zip(problem.detector.distribution, solution.fisher, solution.histograms, strict=True):
        found |= fisher_values(layout, name, fisher.T[None]) if problem.estimated else {}
        found |= histogram_values(layout, name, rows[0], rows[None, 1:])
    if solution.image:
        found |= image_values(layout, solution.image[0][None], solution.image[1][None])
    return found

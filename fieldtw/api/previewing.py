"""What a run would do, found without running it."""

import warnings
from contextlib import suppress

import numpy as np

from ..diagnostics.check import Evidence
from ..diagnostics.following import MeanPath
from ..diagnostics.registry import forecasts, survey
from ..dynamics.evolution import BlowUp, Dynamics, Evolution
from ..dynamics.schedule import Stepping, coarsest
from ..errors import FieldtwWarning
from ..execution.sampling import quartets_wanted
from ..execution.workers import usable_cores
from ..model.problem import Problem, ResolvedStage
from ..model.resolve import resolve_scan
from ..planning.memory import affordable_workers, memory_needed
from ..planning.registry import layout_of
from ..results.summary import printable
from ..states.prepare import prepare
from .running import Source, as_experiment

_QUICK = 3e8  # points × substeps that the noise-free trajectory may take here


def _stage(problem: Problem, stage: ResolvedStage, stepping: Stepping) -> list[str]:
    unit = "" if problem.units.time == "1" else f" {problem.units.time}"
    what = "kick, over a unit of its own time" if stage.is_kick else f"duration {stage.duration:g}{unit}"
    steps = "exact" if stepping.exact else f"{'at least ' * stepping.free}{stepping.steps} steps"
    lines = [f"{stage.key} '{stage.name}': {what}; {steps}"]
    for c, name in enumerate(problem.components):
        parts = filter(None, (term.gradient(problem.space, problem.components, c) for term in stage.terms))
        lines.append(f"  i d{name}/dt = {' + '.join(parts) or 0}")
    return lines


def check(experiment: Source) -> str:
    """The modes, the equations of motion and the memory of a run, as text.

    Bad input raises InputError. What one noise-free trajectory shows to be wrong is raised as warnings.
    """
    experiment = as_experiment(experiment)
    problems = resolve_scan(experiment)
    workers = affordable_workers(problems, experiment.run.workers or usable_cores())
    problem, layout = problems[0], layout_of(problems)
    state = prepare(problem)
    schedule = coarsest(problem, state.mean)
    atoms = float(np.sum(np.abs(state.mean) ** 2))
    lines = [experiment.title] * bool(experiment.title) + [
        f"Space: {problem.space.describe(f' {problem.units.length}'.removesuffix(' 1'))}",
        f"Modes: {problem.space.modes * len(problem.components)}, in the components {', '.join(problem.components)}",
        f"State: {'coherent, on average' if problem.atoms is None else 'exactly'} {atoms:.6g} atoms",
        f"Estimating: {', '.join(problem.estimated) or 'nothing'}, at {len(problem.sample_times)} sampled time(s)",
        f"Trajectories: {4 * quartets_wanted(layout, experiment.run)}"
        + f", at each of {len(problems)} scan points (the first is shown)" * bool(layout.scan),
        f"Memory: about {memory_needed(problems, workers) / 1e9:.2g} GB on {workers} worker(s)",
        "",
        "Equations of motion, with the ordering corrections"
        + (", for the amplitudes ψ√dV; [...] acts on waves:" if problem.space.continuous else ":"),
    ]
    for stage, stepping in zip(problem.stages, schedule, strict=True):
        lines += _stage(problem, stage, stepping)
    mean_field = Evolution(Dynamics(problem, "double", wigner=False), schedule)
    path = MeanPath(mean_field, state)
    if mean_field.substeps * state.mean.size < _QUICK:
        trajectory = mean_field.start(state.mean[None])
        with suppress(BlowUp):  # at the coarsest step, which the run would refine
            for leg in (leg for legs in mean_field.legs for leg in legs):
                path.advance(trajectory, leg)
    else:
        lines.append("The cloud's path is too long to follow here; the run will check it against the edges.")
    for finding in forecasts(Evidence(layout, survey(path, costly=False), atoms), True):
        warnings.warn(finding.message, FieldtwWarning, stacklevel=2)
    return printable(lines)

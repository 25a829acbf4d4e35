"""What a run would do, found without running it."""

import warnings

import numpy as np

from ..diagnostics.check import Evidence
from ..diagnostics.following import MeanPath
from ..diagnostics.registry import forecasts, survey
from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.schedule import Stepping, coarsest
from ..errors import FieldtwWarning
from ..estimators.phases import check_sampled
from ..execution.sampling import quartets_wanted
from ..execution.workers import usable_cores
from ..expressions.scalars import ONE
from ..model.experiment import Experiment
from ..model.problem import Problem, ResolvedStage
from ..model.region import Region
from ..model.report import printable
from ..model.resolve import resolve_scan
from ..operators.polynomials import Polynomial
from ..planning.memory import affordable_workers, memory_needed
from ..planning.registry import layout_of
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


def _mixing(problem: Problem) -> list[str]:
    def value(name: str, number: float) -> str:
        return f"{number:.6g} {problem.units.parameters[name]}".removesuffix(" 1")

    spreads = [f"{p} = {value(p, problem.values[p])} ± {value(p, rms)}" for p, rms in problem.fluctuations.items()]
    jumps = (jump for stage in problem.stages for term in stage.terms for jump, _ in getattr(term, "jumps", ()))
    losses = [Polynomial([(jump, ONE)]).format(problem.components) for jump in dict.fromkeys(jumps)]
    noise = "each noise is complex and white, with E[conj(noise(t)) noise(s)] = δ(t − s)/2 at each point"
    lines = [f"Loss: {', '.join(losses)}; {noise}"] * bool(losses)
    return lines + [f"Fluctuations from shot to shot (rms): {', '.join(spreads)}"] * bool(spreads)


def _optimising(experiment: Experiment) -> list[str]:
    if (settings := experiment.optimise) is None or experiment.scan:
        return []
    region = Region.of(experiment)
    ends = f"from {region.describe(region.least.tolist())} to {region.describe(region.most.tolist())}"
    return [f"`fieldtw optimise` would {settings.goal} {settings.variable}, {ends}"]


def check(experiment: Source) -> str:
    """The modes, the equations of motion and the memory of a run, as text.

    Bad input raises InputError. What one noise-free trajectory shows to be wrong is raised as warnings.
    """
    experiment = as_experiment(experiment)
    problems = resolve_scan(experiment)
    check_sampled(problems)
    workers = affordable_workers(problems, experiment.run.workers or usable_cores())
    problem, layout = problems[0], layout_of(problems)
    state = prepare(problem)
    schedule = coarsest(problem, state.envelope)
    warm = state.thermal.atoms if state.thermal else 0.0
    atoms = problem.atoms or float(np.sum(np.abs(state.mean) ** 2)) + warm
    kind = "exactly" if problem.atoms else f"{'thermal' if state.thermal else 'coherent'}, on average"
    lines = [experiment.title] * bool(experiment.title) + [
        f"Space: {problem.space.describe(f' {problem.units.length}'.removesuffix(' 1'))}",
        f"Modes: {problem.space.modes * len(problem.components)}, in the components {', '.join(problem.components)}",
        f"State: {kind} {atoms:.6g} atoms"
        + f", of which {warm:.6g} are thermal" * bool(warm and state.mean.any())
        + f", as {' + '.join(map(str, problem.counts))} with no relative phase" * bool(problem.counts),
        *_mixing(problem),
        f"Estimating: {', '.join(problem.estimated) or 'nothing'}, at {len(problem.sample_times)} sampled time(s)",
        f"Trajectories: {4 * quartets_wanted(layout, experiment.run)}"
        + f", at each of {len(problems)} scan points (the first is shown)" * bool(layout.scan),
        f"Memory: about {memory_needed(problems, workers) / 1e9:.2g} GB on {workers} worker(s)",
        *_optimising(experiment),
        "",
        "Equations of motion, with the ordering corrections"
        + (", for the amplitudes ψ√dV; [...] acts on waves:" if problem.space.continuous else ":"),
    ]
    for stage, stepping in zip(problem.stages, schedule, strict=True):
        lines += _stage(problem, stage, stepping)
    mean_field = Evolution(Dynamics(problem, "double", wigner=False), schedule)
    path = MeanPath(mean_field, state)
    if mean_field.substeps * state.mean.size < _QUICK:
        path.follow()  # at the coarsest step, which the run would refine
    else:
        lines.append("The cloud's path is too long to follow here; the run will check it against the edges.")
    for finding in forecasts(Evidence(layout, survey(path, costly=False), atoms), True):
        warnings.warn(finding.message, FieldtwWarning, stacklevel=2)
    return printable(lines)

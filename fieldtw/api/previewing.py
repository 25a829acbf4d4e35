"""What a run would do, found without running it."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..diagnostics.check import Evidence
from ..diagnostics.following import MeanPath
from ..diagnostics.registry import forecasts, survey
from ..dynamics.evolution import Dynamics, Evolution
from ..dynamics.expansion import expanded
from ..dynamics.schedule import Schedule, coarsest
from ..errors import FieldtwWarning
from ..estimators.phases import check_sampled
from ..execution.sampling import quartets_wanted
from ..execution.workers import usable_cores
from ..expressions.scalars import ONE, WAVENUMBERS
from ..expressions.typeset import quantity
from ..expressions.units import combine
from ..model.display import written
from ..model.equations import Equations
from ..model.experiment import Experiment
from ..model.problem import Problem
from ..model.reader import CELL_VOLUME
from ..model.region import Region
from ..model.report import Report, Row, Section
from ..model.resolve import resolve_scan
from ..operators.polynomials import Polynomial
from ..planning.memory import affordable_workers, memory_needed
from ..planning.registry import layout_of
from ..states.prepare import prepare
from .running import Source, as_experiment

_QUICK = 3e8  # points × substeps that the noise-free trajectory may take here


def _space(problem: Problem) -> str:
    space, unit = problem.space, problem.units.length
    if not space.continuous:
        return space.describe("")
    cells = (f"d{name} = {quantity(dx, unit, 4)}" for name, dx in zip(space.axes, space.spacings, strict=True))
    return f"grid of {' × '.join(map(str, space.shape))} points, {', '.join(cells)}"


def _growth(problem: Problem) -> Iterator[Row]:
    if problem.frames is None:
        return
    space, unit, last = problem.space, problem.units.length, problem.frames[-1]
    for j, name in enumerate(space.axes):
        if name in problem.expands:
            scale, origin = float(last.scale[0, j]), float(last.origin[0, j])
            ends = (origin + scale * (space.starts[j] + n * space.spacings[j]) for n in (0, space.shape[j]))
            box = " to ".join(quantity(end, unit, 3) for end in ends)
            cell = f"d{name} = {quantity(scale * space.spacings[j], unit, 3)}"
            yield Row(f"Final grid along {name}", f"{scale:.3g} times as long, from {box}, {cell}")


def _stages(equations: Equations, schedule: Schedule) -> Iterator[Section]:
    problem, seen = equations.problem, dict[Any, str]()
    own_time = next((name for name in "sτσ" if name not in equations.scope.taken), "s′")
    for index, (stage, stepping) in enumerate(zip(problem.stages, schedule, strict=True)):
        what = (
            f"kick, for {own_time} from 0 to 1"
            if stage.is_kick
            else f"duration {quantity(stage.duration, problem.units.time)}"
        )
        steps = (
            "exact"
            if stepping.exact
            else f"{'at least ' * stepping.free}{stepping.steps} step{'s' * (stepping.steps != 1)}"
        )
        sides = equations.sides(index)
        with_hbar = not stage.is_kick and (equations.hbar != ONE or any("ħ" in side.names for side in sides))
        if (first := seen.setdefault((stage.is_kick, *sides), stage.key)) != stage.key and len(sides) > 1:
            rows = [Row(f"as in {first}", depth=1)]
        else:
            rows = []
            for name, side in zip(problem.components, sides, strict=True):
                line, *more = equations.lines(side, name)
                rate = f"i{'ħ' * with_hbar} d{name}/d{own_time if stage.is_kick else 't'}"
                rows.append(Row(rate, line, depth=1, joint=" = ", more=more))
        yield Section(f"{stage.key} '{stage.name}': {what}; {steps}", rows, spaced=False)


def _symbols(equations: Equations) -> Iterator[Row]:
    """The meaning of those that the equations use."""
    problem, used = equations.problem, equations.shown
    for name, source in problem.experiment.define.items():
        if name in used:
            yield Row(name, written(source), depth=1, joint=" = ")
    for name, value in problem.values.items():
        if name in used:
            yield Row(name, quantity(value, problem.units.parameters[name]), depth=1, joint=" = ")
    space, on_grid = problem.space, problem.space.continuous
    if CELL_VOLUME in used or (equations.jumps and on_grid):
        volume = quantity(space.cell_volume, combine((problem.units.length, len(space.axes))))
        yield Row("dV", volume, ", a cell of the grid" + ", with which it grows" * bool(problem.expands), 1, " = ")
    if waves := [name for name in WAVENUMBERS if name in used]:
        words = f"−i ∂/∂{waves[0][1]}" + ", and so on" * (len(waves) > 1)
        yield Row(waves[0], words if on_grid else "the wavenumber of each wave of the lattice", depth=1, joint=" = ")
    if equations.jumps:
        variance = f"δ(t − t′)/{'(2 dV)' if on_grid else '2'}"
        yield Row(f"Each ξ is complex white noise, with ⟨ξ*(t) ξ(t′)⟩ = {variance} at each point.", depth=1)
    if any("mean(" in name for name in used):
        yield Row("mean(V) is over all the waves.", depth=1)
    if space.cutoff is not None:
        yield Row("Each right side is projected on the waves within system.cutoff.", depth=1)


def _mixing(equations: Equations) -> Iterator[Row]:
    problem = equations.problem
    if losses := [Polynomial([(jump, ONE)]).format(problem.components) for jump in equations.jumps]:
        yield Row("Loss", ", ".join(losses), f"; with the noise{'s' * (len(losses) > 1)} ξ below, in that order")
    spreads = [
        f"{name} = {quantity(problem.values[name], unit)} ± {quantity(rms, unit)}"
        for name, rms in problem.fluctuations.items()
        for unit in [problem.units.parameters[name]]
    ]
    if spreads:
        yield Row("Fluctuations from shot to shot (rms)", ", ".join(spreads))


def _optimising(experiment: Experiment) -> list[Row]:
    if (settings := experiment.optimise) is None or experiment.scan:
        return []
    region = Region.of(experiment)
    ends = f"from {region.describe(region.least.tolist())} to {region.describe(region.most.tolist())}"
    return [Row(f"`fieldtw optimise` would {settings.goal} {settings.variable}, {ends}")]


def check(experiment: Source) -> str:
    """The modes, the equations of motion and the memory of a run, as text that a notebook shows as a table.

    Bad input raises InputError. What one noise-free trajectory shows to be wrong is raised as warnings.
    """
    experiment = as_experiment(experiment)
    problems = resolve_scan(experiment)
    check_sampled(problems)
    workers = affordable_workers(problems, experiment.run.workers or usable_cores())
    problem, layout = problems[0], layout_of(problems)
    state = prepare(problem)
    problem = expanded(problem, state.all_atoms)
    schedule = coarsest(problem, state.envelope)
    warm = state.thermal.atoms if state.thermal else 0.0
    atoms = problem.atoms or float(np.sum(np.abs(state.mean) ** 2)) + warm
    kind = "exactly" if problem.atoms else f"{'thermal' if state.thermal else 'coherent'}, on average"
    equations = Equations(problem)
    stages = list(_stages(equations, schedule))
    filling = f", of which {warm:.6g} are thermal" * bool(warm and state.mean.any())
    filling += f", as {' + '.join(map(str, problem.counts))} with no relative phase" * bool(problem.counts)
    scanned = f", at each of {len(problems)} scan points (the first is shown)" * bool(layout.scan)
    modes = problem.space.modes * len(problem.components)
    facts = [
        Row("Space", _space(problem)),
        *_growth(problem),
        Row("Modes", f"{modes}, in the components {', '.join(problem.components)}"),
        Row("State", f"{kind} {atoms:.6g} atoms{filling}"),
        *_mixing(equations),
        Row(
            "Estimating", f"{', '.join(problem.estimated) or 'nothing'}, at {len(problem.sample_times)} sampled time(s)"
        ),
        Row("Trajectories", f"{4 * quartets_wanted(layout, experiment.run)}{scanned}"),
        Row("Memory", f"about {memory_needed(problems, workers) / 1e9:.2g} GB on {workers} worker(s)"),
        *_optimising(experiment),
    ]
    mean_field = Evolution(Dynamics(problem, "double", wigner=False), schedule)
    path = MeanPath(mean_field, state)
    if mean_field.substeps * state.mean.size < _QUICK:
        path.follow()  # at the coarsest step, which the run would refine
    else:
        facts.append(Row("The cloud's path is too long to follow here; the run will check it against the edges."))
    for finding in forecasts(Evidence(layout, survey(path, costly=False), atoms), True):
        warnings.warn(finding.message, FieldtwWarning, stacklevel=2)
    heading = Section(
        f"Equations of motion{' in the laboratory' * bool(problem.expands)}, with the ordering corrections:", []
    )
    symbols = [Section("where", rows, spaced=False)] if (rows := list(_symbols(equations))) else []
    return Report.of(experiment.title, [Section("", facts, spaced=False), heading, *stages, *symbols])

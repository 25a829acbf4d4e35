"""Where a parameter that changes from shot to shot may stand, and what it does there."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..expressions.calculus import evaluate
from ..expressions.scalars import TIMES, Scalar
from .description import Stage
from .problem import FARTHEST, Problem, ResolvedStage
from .reader import Reader
from .singularities import without_singularities
from .validation import check_problem

_PASSING = re.compile(r"$|(parameters|define|scan|fluctuations)\.")  # these only hand a value on
_FOLLOWED = re.compile(
    r"state\.(atoms|amplitude|hamiltonian)"
    r"|(system|stage\[\d+\])\.(hamiltonian|kick|kinetic|hopping|duration|loss\[)"
)
_WITHIN = f"within {FARTHEST} times the rms in [fluctuations]"


def with_fluctuations(problem: Problem, spreads: Mapping[str, float], reader: Reader) -> Problem:
    """A problem that is sound at the stated values, with all that fluctuates as a formula, and checked around them."""
    if not spreads:
        return problem
    problem = replace(problem, fluctuations=spreads)
    _check_places(problem, reader)
    stages = tuple(_stretched(problem, reader, index) for index in range(len(problem.stages)))
    problem = replace(problem, stages=stages, atoms_formula=_atoms(problem, reader))
    problem = replace(problem, amplitude_formulas=_amplitudes(problem, reader))
    try:
        problem = without_singularities(problem)
    except InputError as error:
        raise InputError(error.message.replace("is estimated", "fluctuates"), "fluctuations") from None
    try:
        check_problem(problem)
    except InputError as error:
        remedy = "Or lower the rms, or bound the parameter where it is used, as in max(p, 0)."
        raise InputError(f"{_WITHIN}, {error.message} {remedy}", error.key) from None
    return problem


def _among(problem: Problem, names: frozenset[str]) -> str:
    """The first fluctuating parameter among some names, if any."""
    return next((name for name in problem.fluctuations if name in names), "")


def _check_places(problem: Problem, reader: Reader) -> None:
    used = set[str]()
    for key, polynomial in reader.scope.history:
        if not _PASSING.match(key) and (name := _among(problem, polynomial.names)):
            if not _FOLLOWED.match(key):
                raise InputError(
                    f"it depends on '{name}', which fluctuates. Only Hamiltonians, kicks, kinetic energies, loss "
                    "rates, durations, state.atoms and a coherent amplitude can change from shot to shot. For the "
                    "stated value, use a second parameter here.",
                    key,
                )
            used |= polynomial.names
    for name in problem.fluctuations:
        if name not in used:
            raise InputError(
                "the parameter enters nothing that acts, so its noise would do nothing. Use it, or remove this entry.",
                f"fluctuations.{name}",
            )


def _require_positive(problem: Problem, scalar: Scalar, key: str) -> None:
    if not all(evaluate(scalar, variables).real > 0 for variables in problem.extremes(scalar)):
        raise InputError(f"it does not stay positive {_WITHIN}. Lower the rms.", key)


def _stretched(problem: Problem, reader: Reader, index: int) -> ResolvedStage:
    """A steady stage that lasts longer is one whose terms are stronger."""
    stage, written = problem.stages[index], problem.experiment.stages[index]
    if not isinstance(written, Stage):
        return stage
    key = f"{stage.key}.duration"
    duration = reader.scope.real(written.duration, key)[1]
    if not (name := _among(problem, duration.names)):
        return stage
    _require_positive(problem, duration, key)
    later = any(other.depends_on("t") for other in problem.stages[index:])
    if later or stage.depends_on(*TIMES) or any("t" in o.names for o in problem.observables.values()):
        raise InputError(
            f"it depends on '{name}', which fluctuates. So this stage cannot depend on time, and no later stage or "
            "observable on t. Use t_stage in later stages, or let the strength of a pulse fluctuate instead.",
            key,
        )
    return replace(stage, terms=tuple(term.scaled(duration / stage.duration) for term in stage.terms))


def _atoms(problem: Problem, reader: Reader) -> Scalar | None:
    if (source := problem.experiment.state.atoms) is None:
        return None
    atoms = reader.scope.real(source, "state.atoms")[1]
    _require_positive(problem, atoms, "state.atoms")
    return atoms if _among(problem, atoms.names) else None


def _amplitudes(problem: Problem, reader: Reader) -> tuple[tuple[int, Scalar], ...]:
    state, found = problem.experiment.state, []
    for component, (source, key) in enumerate(reader.by_component(state.amplitude, "state.amplitude")):
        if source is None or not (name := _among(problem, (scalar := reader.scope.scalar(source, key)).names)):
            continue
        if state.atoms is not None or state.relax or state.noise != "vacuum":
            raise InputError(
                f"it depends on '{name}', which fluctuates. That needs a coherent state, with no state.atoms, "
                "state.relax or state.noise. Use a second parameter here; then let state.atoms fluctuate, or move "
                "the cloud with a kick that does.",
                key,
            )
        if not all(np.isfinite(evaluate(scalar, variables)).all() for variables in problem.extremes(scalar)):
            raise InputError(f"it does not stay finite {_WITHIN}. Lower the rms.", key)
        found.append((component, scalar))
    return tuple(found)

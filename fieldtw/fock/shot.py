"""One problem, with its parameters held fixed, as an initial state and drives in Fock space."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Dissipator, Local
from ..operators.polynomials import Monomial
from ..states.gaussian import SqueezedModes
from ..states.prepare import prepare
from ..states.wigner import WignerState
from .basis import Basis
from .counted import counted_state
from .evolution import Evolved, Record, Recorder, evolve
from .initial import Initial
from .lindblad import evolve_mixed
from .modes import Modes
from .squeezing import squeezed_pairs, squeezed_state
from .stepping import Drive
from .timing import survey


def pure_part(problem: Problem) -> WignerState:
    """The initial state without its heat."""
    if problem.temperature:
        raise InputError(
            "the exact solver has no temperature. For discrete modes, give each its state.occupation; or use "
            "`fieldtw run`.",
            "state.temperature",
        )
    if problem.occupation and problem.atoms is not None:
        raise InputError(
            "thermal noise around a fixed number of atoms is defined only to leading order in 1/N, so it has no "
            "exact solution. Remove state.atoms, or use `fieldtw run`.",
            "state.occupation",
        )
    return prepare(replace(problem, occupation=(), fluctuations={}))


def evolve_shot(
    modes: Modes, state: WignerState, measured: Sequence[Monomial], recorder: Callable[[Basis], Recorder[Record]]
) -> Evolved[Record]:
    """The recorder is given ρ and its derivatives if there is loss or heat, and otherwise ψ and its own."""
    problem = modes.problem
    mixed = replace(problem, fluctuations={}).is_mixed
    drives = [_drive(stage, modes, mixed) for stage in problem.stages]
    return (evolve_mixed if mixed else evolve)(
        _initial(state, modes), drives, measured, modes.each, len(problem.estimated), recorder, modes.allowance
    )


def _initial(state: WignerState, modes: Modes) -> Initial:
    problem, mean, squeezing = modes.problem, modes.amplitudes(state.mean.reshape(1, -1))[0], state.squeezing
    if problem.experiment.state.noise != "vacuum" or not isinstance(squeezing, SqueezedModes | None):
        raise InputError(
            "the exact solver has no Bogoliubov vacuum. Set it to 'vacuum', or use `fieldtw run`.", "state.noise"
        )
    if problem.counts:
        return counted_state(mean, problem.counts, modes.allowance)
    thermal = np.array(problem.occupation) if problem.occupation else None
    if squeezing is None:
        return Initial(mean, state.atoms, thermal=thermal)
    if state.atoms is not None:
        raise InputError(
            "a squeezed state of a fixed number of atoms is defined only to leading order in 1/N, so it has "
            "no exact solution. Remove state.atoms, or make the squeezing with a stage.",
            "state.atoms",
        )
    pairs = squeezed_pairs(modes.amplitudes(squeezing.modes), squeezing.strengths)
    if thermal is None:
        return squeezed_state(mean, pairs, modes.allowance)
    return Initial(mean, thermal=thermal, pairs=pairs)


def _drive(stage: ResolvedStage, modes: Modes, mixed: bool) -> Drive:
    problem, timing = modes.problem, survey(stage, modes.problem)
    terms = [replace(term, polynomial=term.polynomial.where(bool)) for term in stage.terms if stage.span]
    energies = [term for term in terms if not isinstance(term, Dissipator)]
    losses = [Local(term.polynomial) for term in terms if isinstance(term, Dissipator)]
    if any(term.derivative(name).polynomial for term in losses for name in problem.estimated):
        raise InputError("the exact solver cannot estimate a parameter of the loss. Estimate another.", stage.key)
    sources = [energies, *([term.derivative(name) for term in energies] for name in problem.estimated)]
    sources += [list(losses)] * mixed
    operators = tuple(modes.operator(source, stage.start, timing.times, timing.shares) for source in sources)
    return Drive(stage.key, operators, stage.span, stage.samples, stage.start, None if stage.is_kick else timing)

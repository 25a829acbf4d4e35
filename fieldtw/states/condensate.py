"""The relaxed state and its fluctuations. The last one is kept, for scans that do not change [system]."""

from dataclasses import replace

from ..errors import InputError
from ..model.problem import Problem
from .bogoliubov import bogoliubov_vacuum
from .charges import held_charges
from .ground import relax
from .meanfield import MeanField, numbers
from .wigner import WignerState

_last: dict[tuple[object, ...], tuple[WignerState, float]] = {}


def condensate(problem: Problem) -> WignerState:
    """The state for `state.relax` and `state.noise`."""
    state = problem.experiment.state
    if not problem.amplitude.any():
        raise InputError(
            "there are no atoms to form a condensate. Give an amplitude, or remove state.relax and state.noise.",
            "state.amplitude",
        )
    system = MeanField(problem)
    key = (system.fingerprint(), problem.amplitude.tobytes(), problem.atoms, state.relax, state.noise)
    if (found := _last.get(key)) is None:
        solved, depletion = _solve(problem, system)
        found = replace(solved, depletion=float(depletion / numbers(solved.mean).sum())), depletion
        _last.clear()
        _last[key] = found
    result, depletion = found
    share = result.depletion
    cause = f"the Bogoliubov modes hold {depletion:.3g} atoms, {share:.0%} of the condensate's number"
    remedy = "Use more atoms at the same mean-field energy, or weaker interactions."
    if share > 0.5:
        raise InputError(f"{cause}, so the theory does not apply. {remedy}", "state.noise")
    return result


def _solve(problem: Problem, system: MeanField) -> tuple[WignerState, float]:
    state = problem.experiment.state
    result = WignerState(problem.space, problem.amplitude.copy(), problem.atoms)
    if state.relax:
        held = held_charges(system.transfers, problem.components, state.relax, "state.relax")
        ground = relax(system, held, problem.amplitude)
        result = replace(
            result,
            mean=ground.field,
            ground_energy=ground.energy / ground.atoms,
            chemical_potential=ground.chemical_potential,
        )
    if state.noise == "vacuum":
        return result, 0.0
    conserved = held_charges(system.transfers, problem.components, True, "state.noise")
    squeezing, depletion = bogoliubov_vacuum(system, conserved, result.mean)
    return replace(result, squeezing=squeezing), depletion

"""The relaxed state and its fluctuations. The last one is kept, for scans that do not change [system]."""

from dataclasses import replace

from ..errors import InputError
from ..model.problem import Problem
from .bogoliubov import bogoliubov_noise
from .charges import held_charges
from .ground import relax
from .meanfield import MeanField, numbers
from .wigner import WignerState

_last: dict[tuple[object, ...], WignerState] = {}


def condensate(problem: Problem) -> WignerState:
    """The state for `state.relax` and `state.noise`."""
    state = problem.experiment.state
    if not problem.amplitude.any():
        raise InputError(
            "there are no atoms to form a condensate. Give an amplitude, or remove state.relax and state.noise.",
            "state.amplitude",
        )
    system = MeanField(problem)
    recipe = state.relax, state.noise, problem.temperature
    key = (system.fingerprint(), problem.amplitude.tobytes(), problem.atoms, recipe)
    if (found := _last.get(key)) is None:
        _last.clear()
        found = _last[key] = _solve(problem, system)
    return found


def _solve(problem: Problem, system: MeanField) -> WignerState:
    state = problem.experiment.state
    result = WignerState(problem.space, problem.amplitude.copy(), problem.atoms)
    if state.relax:
        held = held_charges(system.transfers, problem.components, state.relax, "state.relax")
        if system.beyond:
            system.beyond.require_held(system.waves, system.potential, problem.amplitude)
        ground = relax(system, held, problem.amplitude)
        result = replace(
            result,
            mean=ground.field,
            ground_energy=ground.energy / ground.atoms,
            chemical_potential=ground.chemical_potential,
        )
    if state.noise == "vacuum":
        return result
    conserved = held_charges(system.transfers, problem.components, True, "state.noise")
    noise = bogoliubov_noise(system, conserved, result.mean, problem.temperature)
    atoms, warm = float(numbers(result.mean).sum()), noise.thermal.atoms if noise.thermal else 0.0
    excited = noise.depletion + warm
    cause = f"the Bogoliubov modes hold {excited:.3g} atoms, {excited / atoms:.0%} of the condensate's number"
    if noise.depletion > atoms / 2:
        remedy = "Use more atoms at the same mean-field energy, or weaker interactions."
        raise InputError(f"{cause}, so the theory does not apply. {remedy}", "state.noise")
    remedy = "Lower it, use more atoms, or remove the amplitude, relax and noise for an ideal gas."
    if excited > atoms / 2:
        raise InputError(f"{cause}, so the condensate would be gone, or nearly. {remedy}", "state.temperature")
    if problem.atoms and noise.surge + excited > atoms:
        raise InputError(
            f"{cause}, and the slowest of them swing so far that on some trajectories the condensate would be gone. "
            + remedy,
            "state.temperature",
        )
    result = replace(result, squeezing=noise.squeezing, thermal=noise.thermal)
    return replace(result, depletion=excited / atoms, noise_error=noise.error)

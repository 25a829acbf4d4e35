"""The initial state that a problem asks for."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from .counted import CountedState
from .gaussian import covariance_modes, squeezed_modes
from .thermal import Components, ThermalModes, surge
from .varying import varying
from .wigner import WignerState


def prepare(problem: Problem) -> WignerState:
    return varying(problem, _as_stated(problem))


def _as_stated(problem: Problem) -> WignerState:
    state = problem.experiment.state
    if problem.is_thermal:
        _check_heat(problem)
    if state.relax or state.noise != "vacuum":
        from .condensate import condensate  # a plain coherent run loads none of the solvers

        result = condensate(problem)
    elif problem.temperature:
        from .ideal import ideal_gas

        result = ideal_gas(problem)
    else:
        result = WignerState(problem.space, problem.amplitude, problem.atoms)
    if problem.occupation:
        result = _occupied(result, np.array(problem.occupation))
    if problem.counts:
        ground = result.ground_energy, result.chemical_potential
        return CountedState(problem.space, result.mean, None, None, *ground, counts=problem.counts)
    squeezes, key = list(problem.squeezes), "state.squeeze"
    if state.covariance is not None:
        key = "state.covariance"
        squeezes = covariance_modes(state.covariance, len(result.mean), problem.space)
    if not squeezes:
        return result
    orbital = None if problem.atoms is None else result.orbital[0]
    squeezing = squeezed_modes(squeezes, orbital, key)
    if isinstance(result.thermal, ThermalModes):
        result = replace(result, thermal=replace(result.thermal, squeezing=squeezing))
    return replace(result, squeezing=squeezing)


def _check_heat(problem: Problem) -> None:
    """Refuse the combinations that have no one meaning."""
    state, key = problem.experiment.state, "state.occupation" if problem.occupation else "state.temperature"
    if state.covariance is not None:
        raise InputError("state.covariance is the whole of the noise. Use state.squeeze with it instead.", key)
    if problem.occupation and state.noise != "vacuum":
        raise InputError("Bogoliubov modes are not those of the components. Give a state.temperature instead.", key)
    if problem.occupation or state.noise != "vacuum":
        return
    if state.relax or problem.atoms or (problem.space.axes and problem.amplitude.any()):
        raise InputError(
            'a condensate is heated through its quasiparticles. Set state.noise = "bogoliubov"; or, for an ideal '
            "gas, remove state.amplitude and state.relax.",
            key,
        )
    if problem.space.axes and not problem.mean_atoms:
        raise InputError(
            "an ideal gas needs its mean number, which sets the chemical potential. Give state.atoms.", key
        )
    if state.squeeze and problem.mean_atoms:
        raise InputError("state.squeeze would change the number of an ideal gas. Squeeze it with a kick.", key)


def _occupied(state: WignerState, occupations: np.ndarray) -> WignerState:
    if state.atoms and np.abs(state.orbital[0, occupations > 0]).max() > 1e-12:
        raise InputError(
            "with state.atoms, only components that state.amplitude leaves empty can have one. Remove state.atoms, "
            'or give a state.temperature with noise = "bogoliubov".',
            "state.occupation",
        )
    if state.atoms and occupations.sum() + surge(occupations) > state.atoms:
        raise InputError(
            f"on some trajectories the thermal modes would hold all {state.atoms} atoms. Lower it, or raise "
            "state.atoms.",
            "state.occupation",
        )
    return replace(state, thermal=ThermalModes(Components(), occupations))

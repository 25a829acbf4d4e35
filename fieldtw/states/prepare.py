"""The initial state that a problem asks for."""

from dataclasses import replace

from ..model.problem import Problem
from .gaussian import covariance_modes, squeezed_modes
from .varying import varying
from .wigner import WignerState


def prepare(problem: Problem) -> WignerState:
    return varying(problem, _as_stated(problem))


def _as_stated(problem: Problem) -> WignerState:
    state = problem.experiment.state
    if state.relax or state.noise != "vacuum":
        from .condensate import condensate  # a plain coherent run loads none of the solvers

        result = condensate(problem)
    else:
        result = WignerState(problem.space, problem.amplitude, problem.atoms)
    squeezes, key = list(problem.squeezes), "state.squeeze"
    if state.covariance is not None:
        key = "state.covariance"
        squeezes = covariance_modes(state.covariance, len(result.mean), problem.space)
    if not squeezes:
        return result
    orbital = None if problem.atoms is None else result.orbital[0]
    return replace(result, squeezing=squeezed_modes(squeezes, orbital, key))

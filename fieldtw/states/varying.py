"""How the initial state follows the parameters that change from shot to shot."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..expressions.calculus import evaluate
from ..model.problem import Problem
from .wigner import WignerState


def varying(problem: Problem, state: WignerState) -> WignerState:
    if problem.atoms_formula is not None and state.atoms is None:
        raise InputError("only the atoms of a condensate can fluctuate. Use a second parameter here.", "state.atoms")
    if problem.atoms_formula is None and not problem.amplitude_formulas:
        return state
    return replace(state, variation=partial(_in_shots, problem))


def _in_shots(problem: Problem, state: WignerState, technical: np.ndarray) -> WignerState:
    space = problem.space
    variables = {**space.variables, **problem.shifts(2 * technical.real, len(space.shape))}
    if problem.atoms_formula is not None:
        atoms: Any = np.maximum(evaluate(problem.atoms_formula, variables).real, 0)[:, None]
        return replace(state, atoms=atoms, variation=None)
    change = np.zeros((len(technical), *problem.field_shape), complex)
    for component, formula in problem.amplitude_formulas:
        change[:, component] = evaluate(formula, variables) - evaluate(formula, space.variables)
    return replace(state, mean=state.mean + space.project(change) * space.cell_volume**0.5, variation=None)

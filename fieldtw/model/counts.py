"""`state.atoms` as a table: a fixed number of atoms in each component."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..operators.polynomials import is_density
from .problem import Problem
from .reader import Reader


def read_counts(reader: Reader) -> tuple[int, ...]:
    """The number in each component, or nothing if `state.atoms` is no table."""
    state = reader.experiment.state
    if not isinstance(state.atoms, Mapping):
        return ()
    reader.by_component(state.amplitude, "state.amplitude")  # refuses a name that is no component
    counts = []
    for name, (source, key) in zip(reader.components, reader.by_component(state.atoms, "state.atoms"), strict=True):
        if source is None and name in state.amplitude:
            raise InputError("it is missing, but the component has an amplitude. Give its number, or 0.", key)
        counts.append(0 if source is None or reader.fixed(source, key) == 0 else reader.count(source, key))
        if counts[-1] and name not in state.amplitude:
            raise InputError("it is missing, but the component has atoms. Give their shape.", f"state.amplitude.{name}")
    if not any(counts):
        raise InputError("the table holds no atoms. Give some, or remove it.", "state.atoms")
    return tuple(counts)


def counted_amplitude(reader: Reader, counts: tuple[int, ...]) -> np.ndarray:
    """Each component normalised by itself."""
    state, shape = reader.experiment.state, (len(counts), *reader.space.shape)
    found = np.zeros(shape, complex)
    for name, count in zip(reader.components, counts, strict=True):
        if count:
            found += reader.field({name: state.amplitude[name]}, "state.amplitude", not state.relax, count**0.5)
    return found


def check_counts(problem: Problem) -> None:
    """Refuse the states that have no meaning without a relative phase."""
    state = problem.experiment.state
    if not isinstance(state.atoms, Mapping):
        return
    coupled = not all(is_density(monomial) for monomial, _ in problem.system.monomials)
    for key, given in {
        "state.noise": state.noise != "vacuum",
        "state.squeeze": state.squeeze,
        "state.covariance": state.covariance is not None,
        "state.occupation": problem.occupation,
        "state.temperature": problem.temperature,
        "fluctuations": problem.fluctuations,
    }.items():
        if given:
            raise InputError(
                "it cannot go with a number of atoms in each component. Remove it, or give state.atoms as one total.",
                key,
            )
    if state.relax == "total" or (state.relax is True and coupled):
        raise InputError(
            "it would move atoms between the components, whose numbers state.atoms fixes. Set it to 'components', "
            "and move any coupling from [system] to the stages.",
            "state.relax",
        )

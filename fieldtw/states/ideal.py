"""An ideal Bose gas: the grand-canonical state of a Hamiltonian that only moves atoms between modes."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..expressions.scalars import ONE
from ..model.problem import Problem
from ..operators.polynomials import Polynomial, atoms_added, degree
from . import needs
from .dense import dense_free_modes
from .holding import require_room
from .linearised import Linearised
from .matrixfree import matrix_free_gas
from .meanfield import MeanField, spread
from .thermal import ThermalModes, WarmComponents, bose, gap_for
from .uniform import uniform_free_modes
from .wigner import Thermal, WignerState

_KEY = "state.temperature"
_UNREACHED = 30.0  # a component this many times the temperature above the others holds no atoms
_CONDENSATE = 10  # fewer atoms than this in one mode are not one
_last: dict[tuple[object, ...], WignerState] = {}


def ideal_gas(problem: Problem) -> WignerState:
    """With `mean_atoms`, one chemical potential gives that number. Otherwise it is zero, as for light."""
    system = MeanField(problem)
    if system.beyond:
        raise InputError(
            "an ideal gas cannot be prepared with terms that mix positions and wavenumbers, or join two points. Move "
            "them to a stage.",
            "state.temperature",
        )
    for monomial, rate in system.rates.items():
        if (degree(monomial) != 2 or atoms_added(monomial)) and rate > 1e-15 * system.ceiling:
            term = Polynomial([(monomial, ONE)]).format(problem.components, "dag")
            raise InputError(
                f"without a condensate it gives an ideal gas, whose Hamiltonian cannot hold the term in {term}. "
                'Move that term from [system] to the stages, or heat a condensate with noise = "bogoliubov".',
                _KEY,
            )
    key = (system.fingerprint(), problem.amplitude.tobytes(), problem.mean_atoms, problem.temperature)
    if (found := _last.get(key)) is None:
        linear = _one_atom(system, problem.temperature, problem.mean_atoms is not None)
        require_room(linear, problem.temperature, False)
        thermal = _heated(linear, problem.temperature, problem.mean_atoms)
        if len(linear.active) < len(problem.components):
            thermal = WarmComponents(thermal, linear.active)
        found = WignerState(problem.space, problem.amplitude, thermal=thermal)
        _last.clear()
        _last[key] = found
    return found


def _one_atom(system: MeanField, temperature: float, may_shift: bool) -> Linearised:
    """The Hamiltonian of one atom. If its origin is free, it is put a little below the spectrum."""
    nothing = np.zeros(system.shape, complex)
    normal, diagonal = system.curvature(nothing)[0], np.arange(len(nothing))
    normal[diagonal, diagonal] += system.lowest
    active = diagonal
    if may_shift:
        potentials = normal[diagonal, diagonal].real.reshape(len(nothing), -1)
        # The ground energy is at most that of the lowest wave.
        reached = potentials.min(axis=1) < potentials.mean(axis=1).min() + _UNREACHED * temperature
        if not system.transfers:
            active = np.flatnonzero(reached)
    normal = normal[np.ix_(active, active)]
    linear = Linearised(
        system.space,
        active,
        nothing[active],
        system.waves[active],
        normal,
        np.zeros_like(normal),
        np.zeros((0, nothing[active].size), complex),
        1e-14 * system.ceiling,
    )
    if not may_shift:
        return linear
    origin = linear.local_range.min() - (system.gap or temperature) - 10 * linear.zero
    return replace(linear, normal=normal - origin * np.eye(len(active)).reshape(-1, *spread(active, nothing).shape))


def _heated(system: Linearised, temperature: float, atoms: float | None) -> Thermal:
    modes = uniform_free_modes(system)
    if modes is None and atoms and system.modes > needs.DENSE_MODES:
        thermal, fullest = matrix_free_gas(system, temperature, atoms)
        _refuse_condensed(system, fullest, atoms)
        return thermal
    modes = modes or dense_free_modes(system)
    lowest = modes.frequencies.min()
    if atoms is None:
        if lowest <= system.zero:
            raise InputError(
                "a mode has no positive energy, so its occupation would be infinite. Give the energies in "
                "state.hamiltonian, the mean number in state.atoms, or a state.occupation instead.",
                _KEY,
            )
        return ThermalModes(modes.basis, bose(modes.frequencies, temperature))
    levels = modes.frequencies - lowest
    gap = gap_for(atoms, temperature, lambda gap: bose(levels + gap, temperature).sum())
    occupations = bose(levels + gap, temperature)
    _refuse_condensed(system, occupations.max(), atoms)
    return ThermalModes(modes.basis, occupations)


def _refuse_condensed(system: Linearised, lowest: float, atoms: float) -> None:
    if system.space.axes and lowest > max(atoms / 2, _CONDENSATE):
        raise InputError(
            f"the ideal gas is condensed, with {lowest / atoms:.0%} of its atoms in the lowest mode, whose number "
            'would fluctuate by all of its size. Give a state.amplitude, with relax = true and noise = "bogoliubov".',
            _KEY,
        )

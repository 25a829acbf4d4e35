"""The noise of a large system at any temperature, from products with K alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from .filters import transform
from .linearised import Linearised
from .local import local_pairing
from .lowmodes import LowModes
from .needs import slow_mode_counts
from .remembered import Remembered
from .series import Spectrum, ThermalSeries
from .thermal import Fluctuations, bose, gap_for, surge
from .vacuum import ACCURACY, CORRECTABLE, Corrected, Guessing, worst_errors
from .wigner import Squeezing, Thermal

# Costs are the products with K that one row of noise takes.
SLOW = 600  # beyond this, more slow modes or a matrix are worth their time
MOST_FOR_CORRECTION = 5000
MOST_FOR_HEAT = 100_000
_ROUNDS = 10
_ADDED = 6  # modes in each round
_FALLS = 7  # factors of e by which a series must fall, roughly


def _cost(spectrum: Spectrum) -> float:
    return _FALLS * spectrum.power * spectrum.reach()


def _too_slow() -> InputError:
    return InputError(
        "the fastest mode is so far above the slow ones that heating them would take too long. Use a coarser grid "
        "or a system.cutoff, or lower the walls of the potential.",
        "state.temperature",
    )


def matrix_free_fluctuations(system: Linearised, temperature: float) -> tuple[Fluctuations, float]:
    """With their cost."""
    waves, weights = system.waves, np.abs(transform(system.space, system.field)) ** 2
    # The kinetic energy of a wave as long as the cloud, or as the box.
    longest = np.sum(weights * waves) / weights.sum() + (system.gap or system.strength or temperature)
    low = LowModes(system, 2 * np.sqrt(longest * (longest + 2 * system.strength)))
    low.set_zero_modes_aside()
    for count in slow_mode_counts(system.modes):
        spectrum = Spectrum.of(low.system, low.slowest(count), temperature)
        if _cost(spectrum) <= SLOW or not _is_warm(spectrum, temperature):
            break
    found, cost = _guessed(low.system, spectrum, longest) if system.strength else Fluctuations(), 0.0
    if found.squeezing and found.error > ACCURACY:
        found, cost = _corrected(found, found.squeezing, spectrum)
    if temperature:
        if _cost(spectrum) > MOST_FOR_HEAT and _is_warm(spectrum, temperature):
            raise _too_slow()
        series = ThermalSeries.of(spectrum, temperature, found.squeezing)
        atoms, occupations, weights = series.counted()
        thermal = Remembered(replace(series, atoms=atoms), system.field.size)
        found = replace(found, thermal=thermal, surge=surge(occupations, weights))
        cost = 2 * cost + spectrum.power * len(series.other.series)
    return replace(found, squeezing=found.squeezing and Remembered(found.squeezing, system.field.size)), cost


def _is_warm(spectrum: Spectrum, temperature: float) -> bool:
    """Whether the heat reaches beyond the slow modes."""
    return bool(spectrum.slow.frequencies.max() < 20 * temperature)


def _guessed(system: Linearised, spectrum: Spectrum, longest: float) -> Fluctuations:
    """Its worst quadratures are made exact, round after round, unless a short series serves a large system better."""
    guessing, errors = Guessing(system, local_pairing(system, longest), spectrum.slow), [np.inf, np.inf]
    for turn in range(1, _ROUNDS + 1):
        guess = guessing.guess()
        error, worst = worst_errors(system, guess, spectrum.slow.frequencies.max(), turn)
        dear = error < CORRECTABLE and _cost(spectrum) < min(turn * system.modes / 150, MOST_FOR_CORRECTION)
        if error <= ACCURACY or dear or error > 0.9 * errors[-2] or turn == _ROUNDS:
            break
        errors.append(error)
        guessing.add(worst[-_ADDED:])
    return Fluctuations(guess, guessing.depletion(), error=error)


def _corrected(found: Fluctuations, guess: Squeezing, spectrum: Spectrum) -> tuple[Fluctuations, float]:
    """If that would take too long, the guess stays, with its error for the run to report."""
    better = Corrected.of(guess, spectrum, found.error) if _cost(spectrum) <= MOST_FOR_CORRECTION else None
    if better is None or (cost := len(better.root) * _cost(spectrum)) > MOST_FOR_CORRECTION:
        return found, 0.0
    return replace(found, squeezing=better, error=0.0), cost


def matrix_free_gas(system: Linearised, temperature: float, atoms: float) -> tuple[Thermal, float]:
    """An ideal gas of that mean number, and the occupation of its lowest mode. K must be positive."""
    step = system.gap or temperature
    low = LowModes(system, 4 * step + 4 * np.sqrt(step * min(np.median(system.local_range[0]), system.waves.max())))
    spectrum = Spectrum.of(system, low.slowest(slow_mode_counts(system.modes)[0]), temperature)
    lowest, gap = spectrum.slow.frequencies.min(), 0.0
    pole = lowest - temperature * np.log1p(1 / atoms)  # the chemical potential is below this
    if _FALLS * spectrum.reach(pole) > MOST_FOR_HEAT:
        raise _too_slow()
    terms = len(spectrum.expand(lambda w: bose(w - pole, temperature), 1e-5 * atoms / system.modes, pole).series)
    for colours in (16, 64, 256, 1024):
        number = _number(spectrum, temperature, _moments(spectrum, terms, colours))
        before, gap = gap, gap_for(atoms, temperature, number)
        if before and abs(number(before) / atoms - 1) < 3e-3:
            break
    series = ThermalSeries.of(spectrum, temperature, None, lowest - gap)
    return Remembered(replace(series, atoms=atoms), system.field.size), float(series.other.slow.max() ** 2)


def _number(spectrum: Spectrum, temperature: float, moments: np.ndarray) -> Callable[[float], float]:
    """The atoms, if the chemical potential is some gap below the lowest mode."""
    slow = spectrum.slow.frequencies

    def number(gap: float) -> float:
        def occupations(frequencies: np.ndarray) -> np.ndarray:
            return bose(frequencies - slow.min() + gap, temperature)

        fast = spectrum.coefficients(occupations, 2 * len(moments))[: len(moments)] @ moments
        return float(occupations(slow).sum() + fast)

    return number


def _moments(spectrum: Spectrum, terms: int, colours: int) -> np.ndarray:
    """The trace of each Chebyshev polynomial over the fast modes.

    Each probe lies on a sublattice, whose points are too far apart for the thermal gas to be correlated.
    """
    system, space = spectrum.system, spectrum.system.space
    stride = int(np.ceil(colours ** (1 / len(space.shape)) - 1e-9))
    phases = np.exp(2j * np.pi * np.random.default_rng(colours).random((1, *system.field.shape)))
    sums = np.zeros((terms // 2 + 1, 2))
    for component, *offsets in np.ndindex(len(system.field), *np.minimum(stride, space.shape)):
        probe, where = np.zeros_like(phases), (0, component, *(slice(offset, None, stride) for offset in offsets))
        probe[where] = phases[where]
        polynomials = spectrum.terms(spectrum.fast(space.project(probe)))
        before = next(polynomials)
        for row, now in zip(sums, polynomials, strict=False):
            row += np.vdot(before, before).real, np.vdot(before, now).real
            before = now
    return (2 * sums - sums[0]).ravel()  # T_2k = 2 T_k² − T_0, and T_2k+1 = 2 T_k T_k+1 − T_1

"""Thermal noise in normal modes that are known one by one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from .wigner import Squeezing, Thermal

EMPTY = 70.0  # a mode this many times the temperature above the chemical potential is empty, even in √n


def bose(frequencies: np.ndarray, temperature: float) -> np.ndarray:
    ratios = frequencies / temperature
    return np.exp(-ratios) / -np.expm1(-ratios)


def gap_for(atoms: float, temperature: float, number: Callable[[float], float]) -> float:
    """How far the chemical potential lies below the lowest mode, given the `number` of atoms for any such gap."""
    from scipy.optimize import brentq

    def excess(exponent: float) -> float:
        return number(temperature * np.log1p(np.exp(-exponent))) / atoms - 1

    # The unknown is the logarithm of the lowest mode's occupation.
    return float(temperature * np.log1p(np.exp(-brentq(excess, np.log(atoms) - 40, np.log(atoms) + 1))))


def halves(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """η and conj(ζ)."""
    count = noise.shape[1] // 2
    return noise[:, :count], noise[:, count:].conj()


def whole(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The inverse of `halves`, and its transpose."""
    return np.concatenate([own, other.conj()], axis=1)


class Basis(Protocol):
    """Orthonormal modes of the noise. `fields` is the adjoint of `amplitudes`."""

    def amplitudes(self, rows: np.ndarray) -> np.ndarray: ...

    def fields(self, amplitudes: np.ndarray) -> np.ndarray: ...


class Components:
    """Each discrete mode by itself."""

    def amplitudes(self, rows: np.ndarray) -> np.ndarray:
        return rows

    fields = amplitudes


@dataclass(frozen=True)
class NormalModes:
    basis: Basis
    frequencies: np.ndarray  # shaped like one row of amplitudes


@dataclass(frozen=True)
class ThermalModes:
    """See `wigner.Thermal`."""

    basis: Basis
    occupations: np.ndarray
    weights: Any = 1.0  # |u|² + |v|², the atoms that one quasiparticle adds
    squeezing: Squeezing | None = None

    @property
    def atoms(self) -> float:
        return float(np.sum(self.occupations * self.weights))

    def apply(self, noise: np.ndarray) -> np.ndarray:
        own, other = map(self.basis.amplitudes, halves(noise))
        heated = self.basis.fields(np.sqrt(self.occupations + 1) * own + np.sqrt(self.occupations) * other)
        return heated if self.squeezing is None else self.squeezing.apply(heated)

    def transpose(self, field: np.ndarray) -> np.ndarray:
        amplitudes = self.basis.amplitudes(field if self.squeezing is None else self.squeezing.transpose(field))
        return whole(*(self.basis.fields(np.sqrt(self.occupations + extra) * amplitudes) for extra in (1, 0)))


@dataclass(frozen=True)
class WarmComponents:
    """A thermal map that leaves the other components empty."""

    inner: Thermal
    indices: np.ndarray

    @property
    def atoms(self) -> float:
        return self.inner.atoms

    def apply(self, noise: np.ndarray) -> np.ndarray:
        count = noise.shape[1] // 2
        result = noise[:, :count].astype(complex)
        result[:, self.indices] = self.inner.apply(noise[:, np.r_[self.indices, self.indices + count]])
        return result

    def transpose(self, field: np.ndarray) -> np.ndarray:
        result = np.concatenate([field, np.zeros(field.shape, complex)], axis=1)
        result[:, np.r_[self.indices, self.indices + field.shape[1]]] = self.inner.transpose(field[:, self.indices])
        return result


@dataclass(frozen=True)
class Fluctuations:
    """The Bogoliubov modes around a condensate."""

    squeezing: Squeezing | None = None
    depletion: float = 0.0  # the atoms in them at zero temperature
    thermal: Thermal | None = None
    surge: float = 0.0  # see the function
    error: float = 0.0  # a bound on the relative error of any variance

    def heated(self, modes: NormalModes, weights: np.ndarray, temperature: float) -> "Fluctuations":
        if modes.frequencies.min() <= 0:
            raise no_equilibrium()
        occupations = bose(modes.frequencies, temperature)
        thermal = ThermalModes(modes.basis, occupations, weights, self.squeezing)
        return replace(self, thermal=thermal, surge=surge(occupations, weights))


def no_equilibrium() -> InputError:
    return InputError(
        "a mode has a negative energy, as in a supersonic flow, so the state has no thermal equilibrium. Set "
        "state.relax, or prepare the gas at rest and set it moving with a kick.",
        "state.temperature",
    )


def surge(occupations: np.ndarray, weights: Any = 1.0) -> float:
    """The atoms that the fullest mode exceeds on one trajectory in 10⁵. The tail is longer if it is squeezed."""
    return float(np.max(occupations * (20 * weights - 8), initial=0))

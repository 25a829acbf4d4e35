"""The Bogoliubov vacuum of a large system: a guess, a bound on its error, and a correction for when that is needed."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .filters import filtered
from .gaussian import SqueezedModes
from .linearised import Linearised, combine, grown, products, span, without
from .local import LocalPairing
from .lowmodes import SlowModes
from .meanfield import numbers
from .series import TOLERANCE, Expansion, Spectrum
from .symplectic import positive_vacuum, quadrature_form
from .wigner import Squeezing

ACCURACY = 0.01  # of the variance of any quadrature
CORRECTABLE = 0.04  # the first power of the correction takes this error to a quarter of its square
_ROUGH = 1e-3  # the tolerance of exp(X) where it only serves the search
_SEARCH_STEPS = 16
_UNFOUND = 1.2  # allows for what so short a search misses
_MOST_POWERS = 12


@dataclass(frozen=True)
class Guess:
    """exp(X) after a few squeezed modes, which make the slowest quasiparticles exact."""

    local: LocalPairing
    slow: SqueezedModes

    def apply(self, noise: np.ndarray) -> np.ndarray:
        return self.local.apply(self.slow.apply(noise))

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.slow.apply(self.local.apply(field))


class Guessing:
    """Solves for K exactly among ever more modes of the noise, as seen through exp(X)."""

    def __init__(self, system: Linearised, local: LocalPairing, slow: SlowModes) -> None:
        self.system, self.local = system, local
        self.modes = np.zeros((0, system.field.size), complex)
        self.rows = np.zeros((0, *system.field.shape), complex)  # exp(X) on each mode, and on i times it
        self.energy = np.zeros((0, 0))
        self.add(np.subtract(*replace(local, tolerance=_ROUGH).parts(slow.rows)))

    def add(self, directions: np.ndarray) -> None:
        modes = span(without(self.modes, without(self.system.condensates, directions)), 1e-4)
        even, odd = self.local.parts(modes.reshape(-1, *self.system.field.shape))
        rows = np.stack([even + odd, 1j * (even - odd)], axis=1).reshape(-1, *even.shape[1:])
        del even, odd
        self.modes, self.rows = np.vstack([self.modes, modes]), np.concatenate([self.rows, rows])
        for row in rows:
            row[...] = self.system.apply(row[None])[0]
        self.energy = grown(self.energy, products(self.rows, rows), 1)

    def _covariance(self) -> np.ndarray:
        return positive_vacuum(self.energy, np.kron(np.eye(len(self.modes)), quadrature_form(1)))

    def guess(self) -> Guess:
        variances, vectors = np.linalg.eigh(self._covariance())
        squeezed = variances < 1 - 1e-7
        modes = (vectors[0::2, squeezed] + 1j * vectors[1::2, squeezed]).T @ self.modes
        return Guess(self.local, SqueezedModes(modes, -np.log(variances[squeezed]) / 2))

    def depletion(self) -> float:
        """The atoms that the guess excites; beyond the exact modes, from a sample."""
        within = (np.sum(self._covariance() * products(self.rows, self.rows)) - len(self.rows)) / 4
        probes = self.system.probes(min(16, 1 + 2**14 // self.system.modes))
        return float(within + np.mean(numbers(self.local.parts(without(self.modes, probes))[1])))


def worst_errors(system: Linearised, guess: Guess, frequency: float, seed: int) -> tuple[float, np.ndarray]:
    """The most by which the variance of any quadrature is off, relative to itself; and the worst quadratures.

    Seen through a perfect guess, the energy is the same for v and for iv. If the ratio of the two is at most
    λ, no variance is off by more than a factor √λ. Davidson's method looks for the worst v, among modes of
    about `frequency` and above.
    """
    from scipy.linalg import eigh

    space, rough = system.space, replace(guess, local=replace(guess.local, tolerance=_ROUGH))
    weights = (1 + np.maximum(system.local_range[0], 0) / frequency).reshape(space.shape) ** -0.5
    inverse = 1 / (np.sqrt(system.waves * (system.waves + system.strength)) + frequency + 0j)
    rows, images = np.empty((2, 2 * _SEARCH_STEPS, *system.field.shape), complex)
    fresh = (
        system.probes(1, seed)
        * (np.abs(system.field[None]) ** 2 if system.beyond else np.abs(system.pairing)).max(axis=(0, 1)) ** 0.25
    )
    error = 0.0
    for size in range(2, len(rows) + 1, 2):
        fresh = space.project(weights * filtered(space, inverse, weights * fresh))
        for _ in range(2):
            fresh = without(system.condensates, without(rows[: size - 2 : 2].reshape(-1, fresh.size), fresh))
        new = slice(size - 2, size)
        rows[new] = np.concatenate([fresh, 1j * fresh]) / np.linalg.norm(fresh)
        images[new] = without(system.condensates, rough.transpose(system.apply(rough.apply(rows[new]))))
        energy, turn = products(rows[:size], images[:size]), np.kron(np.eye(size // 2), [[0, -1], [1, 0]])
        energy = (energy + energy.T) / 2
        ratios, vectors = eigh(energy, turn.T @ energy @ turn)
        own, turned = combine(np.array([vectors[:, -1], turn @ vectors[:, -1]]), images[:size])
        fresh = (own + 1j * ratios[-1] * turned)[None]
        # An error that stands far out is found soon, and is best removed before looking further.
        before, error = error, float(np.sqrt(ratios[-1]) - 1)
        if 4 * ACCURACY < error < 1.01 * before:
            break
    worst = vectors.T[np.sqrt(ratios) - 1 >= min(error, ACCURACY / 4)]
    return _UNFOUND * error, combine(worst, rows[:size])


@dataclass(frozen=True)
class Corrected:
    """S √(S⁻¹ Γ S⁻ᵀ) for a guess S and the true covariance Γ = K̃/ω. Usually that is just (S + Γ S⁻ᵀ)/2."""

    guess: Squeezing
    spectrum: Spectrum
    inverse: Expansion  # 1/ω, and zero in the slow modes
    root: np.ndarray  # the coefficients of √(1 + x) from the first power on

    @classmethod
    def of(cls, guess: Squeezing, spectrum: Spectrum, error: float) -> "Corrected | None":
        """None if the guess, whose variances are off by up to `error`, is too far off."""
        ends = np.array([1 / (1 + error), 1 + error]) - 1
        across = np.linspace(ends[0], ends[1], 200)
        for degree in range(_MOST_POWERS):
            ratio = Chebyshev.interpolate(lambda x: 1 / (1 + np.sqrt(1 + x)), degree, ends)
            if np.abs((1 + across * ratio(across)) ** 2 / (1 + across) - 1).max() < CORRECTABLE**2 / 4:
                inverse = spectrum.expand(np.reciprocal, 3 * TOLERANCE / spectrum.slow.frequencies.max())
                root = ratio.convert(kind=Polynomial).coef
                return cls(guess, spectrum, replace(inverse, slow=0 * inverse.slow), root)
        return None

    def _covariance(self, rows: np.ndarray) -> np.ndarray:
        """Γ, which is the identity on the condensates."""
        spectrum, slow = self.spectrum, self.spectrum.slow.rows
        (fast,) = spectrum.each([self.inverse], -1j * spectrum.system.apply(spectrum.fast(1j * rows)))
        return fast + combine(products(rows, slow), slow) + rows - without(spectrum.system.condensates, rows)

    def _inverse_transpose(self, rows: np.ndarray) -> np.ndarray:
        return -1j * self.guess.apply(1j * rows)

    def _inverse(self, rows: np.ndarray) -> np.ndarray:
        return -1j * self.guess.transpose(1j * rows)

    def _quotient(self, rows: np.ndarray) -> np.ndarray:
        """(√(1 + x) − 1)/x, for x = S⁻¹ Γ S⁻ᵀ − 1."""
        inner = self.root[-1] * rows
        for coefficient in self.root[-2::-1]:
            inner = coefficient * rows + self._inverse(self._covariance(self._inverse_transpose(inner))) - inner
        return inner

    def apply(self, noise: np.ndarray) -> np.ndarray:
        inner = self._quotient(noise)
        return self.guess.apply(noise - inner) + self._covariance(self._inverse_transpose(inner))

    def transpose(self, field: np.ndarray) -> np.ndarray:
        plain = self.guess.transpose(field)
        return plain + self._quotient(self._inverse(self._covariance(field)) - plain)

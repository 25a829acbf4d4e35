"""The Bogoliubov vacuum of a large system: exact in its slowest modes, and locally uniform in the rest.

The map is exp(X) after a few squeezed modes. X δ = Z conj(δ) with a symmetric Z, so the map is
symplectic, and the state pure, however good or bad the approximation to Z.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..spaces.space import Space
from .gaussian import SqueezedModes
from .linearised import Linearised, mix, span, without
from .lowmodes import LowModes, products
from .meanfield import numbers, transform
from .symplectic import conjugate_form, function, positive_vacuum, quadrature_form

EXACT_MODES = 16
TERM_RATIO = 6.0  # between the energies of neighbouring terms of Z
FLOOR = 4.0  # the fit starts this far above the longest wave; slower modes are among the exact ones


@dataclass(frozen=True)
class LocalPairing:
    """exp(X) for Z = Σ_j f_j(k) Z_j(x) f_j(k), on the modes orthogonal to `fixed`."""

    space: Space
    filters: np.ndarray  # f_j: (terms, components, *space)
    amplitudes: np.ndarray  # Z_j: (terms, components, components, *space)
    fixed: np.ndarray  # as waves
    bound: float = 1.0  # on the norm of X

    def generator(self, waves: np.ndarray) -> np.ndarray:
        """X on waves that are orthogonal to `fixed`."""
        result = np.zeros(waves.shape, complex)
        for damping, amplitude in zip(self.filters, self.amplitudes, strict=True):
            local = transform(self.space, damping * waves, inverse=True)
            term = transform(self.space, mix(amplitude, np.conjugate(local, out=local)))
            term *= damping
            result += term
        return without(self.fixed, result)

    def parts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """cosh(X) and sinh(X) on each row, from the Chebyshev series of the exponential."""
        from scipy.special import iv

        weights = 2 * iv(np.arange(100), self.bound)
        weights = weights[: max(2, np.count_nonzero(weights > 1e-11))]
        result = np.empty((2, *rows.shape), complex)
        chunk = max(1, 2**14 // rows[0].size)
        for start in range(0, len(rows), chunk):
            part = rows[start : start + chunk].astype(complex)
            before = without(self.fixed, transform(self.space, part))
            now = self.generator(before) / self.bound
            sums = np.array([(weights[0] / 2 - 1) * before, weights[1] * now])
            for order in range(2, len(weights)):
                before, now = now, self.generator(now) * (2 / self.bound) - before
                sums[order % 2] += weights[order] * now
            result[:, start : start + chunk] = transform(self.space, sums, inverse=True)
        return rows + result[0], result[1]

    def apply(self, rows: np.ndarray) -> np.ndarray:
        even, odd = self.parts(rows)
        return even + odd


@dataclass(frozen=True)
class SemiclassicalSqueezing:
    local: LocalPairing
    slow: SqueezedModes
    depletion: float  # an estimate

    def apply(self, noise: np.ndarray) -> np.ndarray:
        return self.local.apply(self.slow.apply(noise))

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.slow.apply(self.local.apply(field))


def semiclassical_vacuum(system: Linearised) -> SemiclassicalSqueezing:
    space, waves = system.space, system.waves
    # The kinetic energy of a wave as long as the cloud, or as the box.
    weights = np.abs(transform(space, system.field)) ** 2
    steps = waves[waves > 1e-12 * waves.max()]
    slowest = np.sum(weights * waves) / weights.sum() + (steps.min() if steps.size else system.strength)
    low = LowModes(system, slowest)
    local = _local_pairing(system, low.fixed, FLOOR * slowest)

    # Seen through exp(X), the slow modes span a few modes of the noise. Solve for K among those.
    even, odd = local.parts(low.slowest(EXACT_MODES))
    modes = span(without(low.fixed, even - odd), 1e-5)
    even, odd = local.parts(modes.reshape(-1, *system.field.shape))
    rows = np.concatenate([even + odd, 1j * (even - odd)])
    energy = np.hstack([products(rows, system.apply(row[None])) for row in rows])
    covariance = positive_vacuum((energy + energy.T) / 2, quadrature_form(len(modes)))
    variances, vectors = np.linalg.eigh(covariance)
    squeezed = variances < 1 - 1e-7
    real, imaginary = np.hsplit(vectors.T[squeezed], 2)
    slow = SqueezedModes((real + 1j * imaginary) @ modes, -np.log(variances[squeezed]) / 2)

    within = (np.sum(covariance * products(rows, rows)) - 2 * len(modes)) / 4
    beyond = np.mean(numbers(local.parts(without(modes, _probes(system, 2)))[1]))
    return SemiclassicalSqueezing(local, slow, float(within + beyond))


def _probes(system: Linearised, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((count, *system.field.shape)))


def _local_pairing(system: Linearised, fixed: np.ndarray, lowest: float) -> LocalPairing:
    """Fit Σ_j Z_j(x) exp(−2ε/ε_j) to the Z of a uniform gas like that at x, for kinetic energies ε."""
    space, count = system.space, len(system.field)
    highest = max(system.waves.max(), 2 * lowest)
    terms = 1 + int(np.ceil(np.log(highest / lowest) / np.log(TERM_RATIO)))
    scales = np.geomspace(2 * lowest, 2 * highest, terms)
    energies = np.geomspace(lowest, highest, 2 * terms)
    emphasis = np.sqrt(energies * (energies + system.strength))
    fit = np.linalg.pinv(np.exp(-2 * energies[:, None] / scales) * emphasis[:, None]) * emphasis

    inside = np.abs(system.pairing).reshape(count**2, -1).max(axis=0) > 1e-6 * system.strength
    # Quantum pressure or attraction can make the local energy negative, where a stable uniform gas has zero.
    matrices = function(system.local_matrices()[inside], lambda v: v - np.minimum(v[:, :1], 0))
    amplitudes = np.zeros((terms, space.points, count, count), complex)
    for energy, shares in zip(energies, fit.T, strict=True):
        covariance = positive_vacuum(matrices + energy * np.eye(2 * count), conjugate_form(count))
        z = function(covariance, np.log)[:, :count, count:]
        amplitudes[:, inside] += np.multiply.outer(shares, (z + z.swapaxes(1, 2)) / 4)
    filters = np.exp(-np.multiply.outer(1 / scales, system.waves))
    filters[filters < 1e-30] = 0
    pairing = LocalPairing(
        space,
        filters if space.kept is None else filters * space.kept,
        np.ascontiguousarray(np.moveaxis(amplitudes, 1, -1)).reshape(terms, count, *system.field.shape),
        transform(space, fixed.reshape(-1, *system.field.shape)).reshape(len(fixed), -1),
    )
    probe, norm = without(pairing.fixed, _probes(system, 1)), 1.0
    for _ in range(30):
        probe = pairing.generator(probe / np.linalg.norm(probe))
        norm = float(np.linalg.norm(probe))
    return replace(pairing, bound=1.1 * norm)

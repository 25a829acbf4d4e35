"""A first guess at the Bogoliubov vacuum of a large system: that of a uniform gas, place by place.

The map is exp(X). X δ = Z conj(δ) with a symmetric Z, so it is symplectic however good or bad the guess.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..spaces.space import Space
from .filters import Filter, filtered, mix
from .linearised import Linearised, without
from .symplectic import conjugate_form, function, positive_vacuum

TERM_RATIO = 4.0  # between the energies of neighbouring terms of Z


@dataclass(frozen=True)
class LocalPairing:
    """exp(X) for Z = Σ_j G_j Z_j(x) G_jᵀ, on the modes orthogonal to `fixed`.

    G_j = u_j(x) f_j(k) u_j(x) is a split form of exp(−H/ε_j), for the energy H of one atom in the cloud. The
    inner factors u_j are kept in `amplitudes`.
    """

    space: Space
    dampings: np.ndarray  # u_j: (terms, *space)
    filters: Sequence[Filter]  # f_j
    amplitudes: np.ndarray  # (terms, components, components, *space)
    fixed: np.ndarray
    bound: float = 1.0  # on the norm of X
    tolerance: float = 1e-5  # of the series for the exponential

    def generator(self, rows: np.ndarray) -> np.ndarray:
        """X on rows that are orthogonal to `fixed`."""
        result = np.zeros(rows.shape, complex)
        for damping, waves, amplitude in zip(self.dampings, self.filters, self.amplitudes, strict=True):
            inner = waves(damping * rows)
            term = waves(mix(amplitude, np.conjugate(inner, out=inner)))
            term *= damping
            result += term
        return without(self.fixed, result if self.space.kept is None else filtered(self.space, self.space.kept, result))

    @cached_property
    def _weights(self) -> np.ndarray:
        from scipy.special import iv

        weights = 2 * iv(np.arange(100), self.bound)
        return weights[: max(2, np.count_nonzero(weights > self.tolerance))]

    def parts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """cosh(X) and sinh(X) on each row, from the Chebyshev series of the exponential."""
        weights, result = self._weights, np.empty((2, *rows.shape), complex)
        chunk = max(1, 2**13 // rows[0].size)
        for start in range(0, len(rows), chunk):
            part, sums = rows[start : start + chunk], result[:, start : start + chunk]
            before = without(self.fixed, part)
            now = self.generator(before) / self.bound
            sums[0], sums[1] = part + (weights[0] / 2 - 1) * before, weights[1] * now
            for order in range(2, len(weights)):
                before, now = now, self.generator(now) * (2 / self.bound) - before
                sums[order % 2] += weights[order] * now
        return result[0], result[1]

    def apply(self, rows: np.ndarray) -> np.ndarray:
        even, odd = self.parts(rows)
        return even + odd


def local_pairing(system: Linearised, longest: float) -> LocalPairing:
    """Fit Σ_j Z_j(x) exp(−2ε/ε_j) to the Z of a uniform gas like that at x, for energies ε of one atom.

    `longest` is the kinetic energy of a wave as long as the cloud. Slower modes are left to the caller.
    """
    space, count = system.space, len(system.field)
    potential = system.local_range[0]
    lowest = float(np.clip(-potential.min(), longest, 30 * longest))
    # Z depends on the pairing over the energy, so a wave that is paired less counts as a faster one.
    waves = system.waves / np.maximum(system.spectrum_of_pairing, 0.02)
    highest = max(waves.max(), 2 * lowest)
    terms = 1 + int(np.ceil(np.log(highest / lowest) / np.log(TERM_RATIO)))
    scales = np.geomspace(2 * lowest, 2 * highest, terms)
    energies = np.geomspace(lowest, highest + lowest, 2 * terms + 1)
    fit = np.linalg.pinv(np.exp(-2 * energies[:, None] / scales))

    inside = np.abs(system.pairing).reshape(count**2, -1).max(axis=0) > 1e-5 * system.strength
    matrices = system.local_matrices()[inside] - potential[inside, None, None] * np.eye(2 * count)
    amplitudes = np.zeros((terms, space.points, count, count), complex)
    pairings = [_uniform_pairing(matrices + energy * np.eye(2 * count)) for energy in energies]
    amplitudes[:, inside] = np.tensordot(fit, pairings, 1)
    dampings = _decays(np.maximum(potential, -lowest) / 2, scales)
    amplitudes *= dampings[..., None, None] ** 2
    pairing = LocalPairing(
        space,
        dampings.reshape(terms, *space.shape),
        [Filter(space, own * (True if space.kept is None else space.kept)) for own in _decays(waves, scales)],
        np.ascontiguousarray(np.moveaxis(amplitudes, 1, -1)).reshape(terms, count, *system.field.shape),
        system.condensates,
    )
    probe, norm = system.probes(1), 1.0
    for _ in range(20):
        probe = pairing.generator(probe / (np.linalg.norm(probe) or 1))
        norm = float(np.linalg.norm(probe))
    return replace(pairing, bound=1.15 * norm or 1e-3)


def _decays(energies: np.ndarray, scales: np.ndarray) -> np.ndarray:
    exponents = np.multiply.outer(1 / scales, energies)
    return np.where(exponents < 40, np.exp(-exponents), 0j)


def _uniform_pairing(energies: np.ndarray) -> np.ndarray:
    """Z for each positive K on (δ, conj δ)."""
    count = energies.shape[-1] // 2
    if count == 1:
        ratio = energies[:, :1, 1:] / energies[:, :1, :1]
        return -np.exp(1j * np.angle(ratio)) * np.arctanh(np.abs(ratio)) / 2
    z = function(positive_vacuum(energies, conjugate_form(count)), np.log)[:, :count, count:]
    return (z + z.swapaxes(1, 2)) / 4

"""The exact normal modes of a small system, from the whole matrix of the linearised Hamiltonian."""

from dataclasses import dataclass

import numpy as np

from ..spaces.space import Space
from .filters import transform
from .linearised import Linearised, span
from .meanfield import numbers, spread
from .needs import COMPLEX_BYTES, REAL_BYTES, require_memory
from .symplectic import balanced, function, is_above, quadrature_form, set_aside, vacuum
from .thermal import EMPTY, Fluctuations, NormalModes


@dataclass(frozen=True)
class RealBasis:
    """The points, or with a cutoff the kept waves cos kx + sin kx, times a phase for each component.

    In this basis a state at rest does not couple the real and the imaginary parts of its noise.
    """

    space: Space
    phases: np.ndarray

    def _hartley(self, rows: np.ndarray) -> np.ndarray:
        real, imaginary = transform(self.space, rows.real), transform(self.space, rows.imag)
        return (real.real - real.imag) + 1j * (imaginary.real - imaginary.imag)

    def coordinates(self, rows: np.ndarray) -> np.ndarray:
        rows = rows * self.phases.conj()
        if self.space.kept is not None:
            rows = self._hartley(rows)[:, :, self.space.kept]
        return rows.reshape(len(rows), -1)

    def fields(self, coordinates: np.ndarray) -> np.ndarray:
        shape = (len(coordinates), len(self.phases), *self.space.shape)
        if self.space.kept is None:
            return coordinates.reshape(shape) * self.phases
        waves = np.zeros(shape, complex)
        waves[:, :, self.space.kept] = coordinates.reshape(*shape[:2], -1)
        return self._hartley(waves) * self.phases


@dataclass(frozen=True)
class DenseSqueezing:
    """A symmetric matrix on (Re δ, Im δ), less the identity: whole, or as its two diagonal blocks."""

    basis: RealBasis
    blocks: tuple[np.ndarray, ...]

    def apply(self, noise: np.ndarray) -> np.ndarray:
        z = self.basis.coordinates(noise)
        if len(self.blocks) == 2:
            real, imaginary = z.real.copy() @ self.blocks[0], z.imag.copy() @ self.blocks[1]
        else:
            real, imaginary = np.hsplit(np.hstack([z.real, z.imag]) @ self.blocks[0], 2)
        return noise + self.basis.fields(real + 1j * imaginary)

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.apply(field)


@dataclass(frozen=True)
class DenseBasis:
    inner: RealBasis
    vectors: np.ndarray  # columns

    def amplitudes(self, rows: np.ndarray) -> np.ndarray:
        return _product(self.inner.coordinates(rows).conj(), self.vectors).conj()

    def fields(self, amplitudes: np.ndarray) -> np.ndarray:
        return self.inner.fields(_product(amplitudes, self.vectors.T))


def _product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(matrix):
        return rows @ matrix
    both = np.vstack([rows.real, rows.imag]) @ matrix
    return both[: len(rows)] + 1j * both[len(rows) :]


def _modes(basis: RealBasis, energy: np.ndarray) -> tuple[NormalModes, np.ndarray]:
    frequencies, vectors = np.linalg.eigh(energy)
    return NormalModes(DenseBasis(basis, vectors), frequencies), vectors


def dense_free_modes(system: Linearised) -> NormalModes:
    """For a system without pairing."""
    require_memory(REAL_BYTES // 2 * system.modes**2)
    basis = RealBasis(system.space, spread(np.ones(len(system.field)), system.field))
    real, imaginary = np.hsplit(_images(system, basis, (1,)), 2)
    return _modes(basis, real - 1j * imaginary if np.abs(imaginary).max() > system.zero else real)[0]


def dense_fluctuations(system: Linearised, temperature: float) -> Fluctuations:
    flat = system.field.reshape(len(system.field), -1)
    peaks = flat[np.arange(len(flat)), np.abs(flat).argmax(axis=1)]
    peaks = np.where(peaks == 0, flat.flat[np.abs(flat).argmax()], peaks)
    basis = RealBasis(system.space, spread(np.exp(1j * np.angle(peaks)), system.field))
    n = system.modes
    require_memory(REAL_BYTES * n**2)
    energy = _images(system, basis, (1, 1j))
    energy = (energy + energy.T) / 2
    condensates = basis.coordinates(system.condensates.reshape(-1, *system.field.shape))
    condensates = span(condensates)
    both = np.vstack([condensates, 1j * condensates])
    level = max(np.abs(energy).max(), 2 * system.zero, EMPTY * temperature)
    energy = set_aside(energy, np.hstack([both.real, both.imag]).T, level)

    real, imaginary = energy[:n, :n], energy[n:, n:]
    coupled = np.linalg.norm(energy[:n, n:], np.inf) > system.zero
    if not coupled and is_above(real, system.zero) and is_above(imaginary, system.zero):
        variances, vectors = np.linalg.eigh(balanced(np.linalg.cholesky(real), np.linalg.cholesky(imaginary)))
        blocks = tuple((vectors * (variances**power - 1)) @ vectors.T for power in (0.5, -0.5))
        depletion = float(np.sum(variances + 1 / variances - 2) / 4)
    else:
        require_memory(COMPLEX_BYTES * n**2)
        covariance, energy = vacuum(energy, quadrature_form(n), system.zero, level)
        blocks = (function(covariance, lambda variances: np.sqrt(variances) - 1),)
        depletion = float(np.trace(covariance) - 2 * n) / 4
    squeezing = DenseSqueezing(basis, blocks)
    found = Fluctuations(squeezing, depletion)
    if not temperature:
        return found
    # Seen from the noise, the energy makes no pairs: it is a Hermitian matrix.
    root = blocks[0] + np.eye(len(blocks[0]))
    seen = root @ energy[: len(root), : len(root)] @ root[:, :n]
    modes, vectors = _modes(basis, seen if len(blocks) == 2 else seen[:n] + 1j * seen[n:])
    rows = basis.fields(vectors.T + 0j)
    weights = (numbers(squeezing.apply(rows)) + numbers(squeezing.apply(1j * rows))) / 2
    return found.heated(modes, weights, temperature)


def _images(system: Linearised, basis: RealBasis, units: tuple[complex, ...]) -> np.ndarray:
    """K on each of the `units` times each mode, as rows (real parts, imaginary parts)."""
    n = system.modes
    images = np.empty((len(units), n, 2 * n))
    chunk = max(1, 2**18 // system.field.size)
    for part, unit in zip(images, units, strict=True):
        for start in range(0, n, chunk):
            count = min(chunk, n - start)
            image = basis.coordinates(system.apply(basis.fields(unit * np.eye(count, n, start))))
            part[start : start + count] = np.hstack([image.real, image.imag])
    return images.reshape(-1, 2 * n)

"""The exact Bogoliubov vacuum, from the whole matrix of the linearised Hamiltonian."""

from dataclasses import dataclass

import numpy as np

from ..spaces.space import Space
from .linearised import Linearised, span
from .meanfield import spread, transform
from .symplectic import balanced, function, is_above, quadrature_form, set_aside, vacuum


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
    depletion: float

    def apply(self, noise: np.ndarray) -> np.ndarray:
        z = self.basis.coordinates(noise)
        if len(self.blocks) == 2:
            real, imaginary = z.real.copy() @ self.blocks[0], z.imag.copy() @ self.blocks[1]
        else:
            real, imaginary = np.hsplit(np.hstack([z.real, z.imag]) @ self.blocks[0], 2)
        return noise + self.basis.fields(real + 1j * imaginary)

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.apply(field)


def dense_vacuum(system: Linearised) -> DenseSqueezing:
    flat = system.field.reshape(len(system.field), -1)
    peaks = flat[np.arange(len(flat)), np.abs(flat).argmax(axis=1)]
    peaks = np.where(peaks == 0, flat.flat[np.abs(flat).argmax()], peaks)
    basis = RealBasis(system.space, spread(np.exp(1j * np.angle(peaks)), system.field))
    n = len(flat) * system.space.modes
    energy = _matrix(system, basis, n)
    condensates = basis.coordinates(system.condensates.reshape(-1, *system.field.shape))
    condensates = span(condensates)
    both = np.vstack([condensates, 1j * condensates])
    level = max(np.abs(energy).max(), 2 * system.zero)
    energy = set_aside(energy, np.hstack([both.real, both.imag]).T, level)

    real, imaginary = energy[:n, :n], energy[n:, n:]
    coupled = np.linalg.norm(energy[:n, n:], np.inf) > system.zero
    if not coupled and is_above(real, system.zero) and is_above(imaginary, system.zero):
        variances, vectors = np.linalg.eigh(balanced(np.linalg.cholesky(real), np.linalg.cholesky(imaginary)))
        blocks = tuple((vectors * (variances**power - 1)) @ vectors.T for power in (0.5, -0.5))
        return DenseSqueezing(basis, blocks, float(np.sum(variances + 1 / variances - 2) / 4))
    covariance = vacuum(energy, quadrature_form(n), system.zero)
    change = function(covariance, lambda variances: np.sqrt(variances) - 1)
    return DenseSqueezing(basis, (change,), float(np.trace(covariance) - 2 * n) / 4)


def _matrix(system: Linearised, basis: RealBasis, n: int) -> np.ndarray:
    energy = np.empty((2 * n, 2 * n))
    chunk = max(1, 2**18 // system.field.size)
    for offset, unit in ((0, 1), (n, 1j)):
        for start in range(0, n, chunk):
            count = min(chunk, n - start)
            image = basis.coordinates(system.apply(basis.fields(unit * np.eye(count, n, start))))
            energy[offset + start : offset + start + count] = np.hstack([image.real, image.imag])
    return (energy + energy.T) / 2

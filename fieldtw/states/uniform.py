"""The exact normal modes of a uniform gas, at rest or in plane waves, on a periodic space of any size.

With each component's own wave k taken out, only the waves k + q and k − q are coupled.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..spaces.space import Space
from .filters import mix, transform
from .linearised import Linearised, span
from .meanfield import numbers
from .symplectic import conjugate_form, function, positive_vacuum, set_aside, vacuum
from .thermal import EMPTY, Fluctuations, NormalModes


@dataclass(frozen=True)
class UniformSqueezing:
    """δ(q) → direct(q) δ(q) + crossed(q) conj(δ(−q)), a symmetric map."""

    space: Space
    carriers: np.ndarray  # exp(ikx) for each component
    direct: np.ndarray
    crossed: np.ndarray

    def apply(self, noise: np.ndarray) -> np.ndarray:
        waves = transform(self.space, noise * self.carriers.conj())
        waves = mix(self.direct, waves) + mix(self.crossed, _reflected(self.space, waves).conj())
        return transform(self.space, waves, inverse=True) * self.carriers

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.apply(field)


@dataclass(frozen=True)
class UniformBasis:
    """The waves, with the components of each mixed by a unitary matrix."""

    space: Space
    carriers: Any
    vectors: np.ndarray  # (components, modes, *space)

    def amplitudes(self, rows: np.ndarray) -> np.ndarray:
        return mix(self.vectors.conj().swapaxes(0, 1), transform(self.space, rows * np.conj(self.carriers)))

    def fields(self, amplitudes: np.ndarray) -> np.ndarray:
        return transform(self.space, mix(self.vectors, amplitudes), inverse=True) * self.carriers


def _over_space(space: Space, values: np.ndarray) -> np.ndarray:
    """From (waves, ...) to (..., *space)."""
    return np.ascontiguousarray(np.moveaxis(values, 0, -1)).reshape(*values.shape[1:], *space.shape)


def _modes(space: Space, carriers: Any, energy: np.ndarray) -> tuple[NormalModes, np.ndarray]:
    frequencies, vectors = np.linalg.eigh(energy)
    basis = UniformBasis(space, carriers, _over_space(space, vectors))
    return NormalModes(basis, _over_space(space, frequencies)), vectors


def uniform_free_modes(system: Linearised) -> NormalModes | None:
    """For a system without pairing. None if it is not uniform."""
    space, count = system.space, len(system.field)
    local = system.normal.reshape(count, count, -1)
    if not space.shape or np.abs(local - local[..., :1]).max() > system.zero:
        return None
    modes = _modes(space, 1.0, local[..., 0] + system.waves.reshape(count, -1).T[..., None] * np.eye(count))[0]
    return modes if space.kept is None else replace(modes, frequencies=np.where(space.kept, modes.frequencies, np.inf))


def _reflected(space: Space, waves: np.ndarray) -> np.ndarray:
    axes = tuple(range(-len(space.shape), 0))
    return np.roll(np.flip(waves, axes), 1, axes)


def uniform_fluctuations(system: Linearised, temperature: float) -> Fluctuations | None:
    """None if the gas is not uniform."""
    space, count = system.space, len(system.field)
    if not (space.shape and space.periodic):
        return None
    held = numbers(system.field)
    peaks = np.abs(transform(space, system.field)).reshape(count, -1).argmax(axis=1)
    peaks = np.where(held > 0, peaks, peaks[held.argmax()])
    single = (np.arange(space.points) == peaks[:, None]).reshape(system.field.shape)
    carriers = transform(space, single * np.sqrt(complex(space.points)), inverse=True)
    envelope = (system.field * carriers.conj()).reshape(count, -1)
    if np.abs(envelope - envelope[:, :1]).max() > 1e-7 * np.abs(envelope).max():
        return None
    local = []
    for matrix, right in ((system.normal, carriers), (system.pairing, carriers.conj())):
        values = (carriers.conj()[:, None] * matrix * right).reshape(count, count, -1)
        local.append(values.mean(axis=2))
        if np.abs(values - local[-1][..., None]).max() > 1e-7 * system.strength + system.zero:
            return None

    def paired(array: np.ndarray) -> np.ndarray:
        """Each component's values at k + q, then at k − q: (q, 2 components)."""
        axes = tuple(range(len(space.shape)))
        shifts = [[-int(j) for j in np.unravel_index(peak, space.shape)] for peak in peaks]
        moved = np.array([np.roll(part, shift, axes) for part, shift in zip(array, shifts, strict=True)])
        return np.vstack([moved, _reflected(space, moved)]).reshape(2 * count, -1).T

    form, diagonal = conjugate_form(count), np.arange(2 * count)
    waves, signs = paired(system.waves), np.diag(form)
    kept = paired(np.broadcast_to(True if space.kept is None else space.kept, system.field.shape))
    # A Doppler shift common to all components changes no mode, only the sign of its energy.
    if not temperature:
        waves = waves - np.outer(waves @ signs / (2 * count), signs)
    a, b = local
    energy = np.block([[a, b], [b.conj(), a.conj()]]) * (kept[:, :, None] & kept[:, None, :])
    level = max(waves.max() + np.abs(energy).max(), 2 * system.zero, EMPTY * temperature)
    energy[:, diagonal, diagonal] += np.where(kept, waves, level)
    condensates = system.condensates.reshape(-1, count, space.points) * carriers.conj().reshape(count, -1)
    columns = span(condensates.sum(axis=2)).T
    energy[0] = set_aside(energy[0], np.block([[columns, 0 * columns], [0 * columns, columns.conj()]]), level)

    coupled = np.abs(energy[:, :count, count:]).max(axis=(1, 2)) > 0
    coupled |= temperature > 0
    positive = np.linalg.eigvalsh(energy)[:, 0] > system.zero
    covariance = np.tile(np.eye(2 * count, dtype=complex), (space.points, 1, 1))
    covariance[coupled & positive] = positive_vacuum(energy[coupled & positive], form)
    for q in np.flatnonzero(coupled & ~positive):
        covariance[q], energy[q] = vacuum(energy[q], form, system.zero, level)
    root = function(covariance, np.sqrt)
    direct, crossed = (_over_space(space, part) for part in np.split(root[:, :count], 2, axis=2))
    found = Fluctuations(UniformSqueezing(space, carriers, direct, crossed), float(np.sum(np.abs(crossed) ** 2)))
    if not temperature:
        return found
    modes, vectors = _modes(space, carriers, root[:, :count] @ energy @ root[:, :, :count])
    weights = np.sum(np.abs(root[:, :, :count] @ vectors) ** 2, axis=1)
    return found.heated(modes, _over_space(space, weights), temperature)

"""The exact Bogoliubov vacuum of a uniform gas, at rest or in plane waves, on a periodic space of any size.

With each component's own wave k taken out, only the waves k + q and k − q are coupled.
"""

from dataclasses import dataclass

import numpy as np

from ..spaces.space import Space
from .linearised import Linearised, mix, span
from .meanfield import numbers, transform
from .symplectic import conjugate_form, function, positive_vacuum, set_aside, vacuum


@dataclass(frozen=True)
class UniformSqueezing:
    """δ(q) → direct(q) δ(q) + crossed(q) conj(δ(−q)), a symmetric map."""

    space: Space
    carriers: np.ndarray  # exp(ikx) for each component
    direct: np.ndarray
    crossed: np.ndarray
    depletion: float

    def apply(self, noise: np.ndarray) -> np.ndarray:
        waves = transform(self.space, noise * self.carriers.conj())
        waves = mix(self.direct, waves) + mix(self.crossed, _reflected(self.space, waves).conj())
        return transform(self.space, waves, inverse=True) * self.carriers

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.apply(field)


def _reflected(space: Space, waves: np.ndarray) -> np.ndarray:
    axes = tuple(range(-len(space.shape), 0))
    return np.roll(np.flip(waves, axes), 1, axes)


def uniform_vacuum(system: Linearised) -> UniformSqueezing | None:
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
    waves = waves - np.outer(waves @ signs / (2 * count), signs)
    a, b = local
    energy = np.block([[a, b], [b.conj(), a.conj()]]) * (kept[:, :, None] & kept[:, None, :])
    level = max(waves.max() + np.abs(energy).max(), 2 * system.zero)
    energy[:, diagonal, diagonal] += np.where(kept, waves, level)
    condensates = system.condensates.reshape(-1, count, space.points) * carriers.conj().reshape(count, -1)
    columns = span(condensates.sum(axis=2)).T
    energy[0] = set_aside(energy[0], np.block([[columns, 0 * columns], [0 * columns, columns.conj()]]), level)

    coupled = np.abs(energy[:, :count, count:]).max(axis=(1, 2)) > 0
    positive = np.linalg.eigvalsh(energy)[:, 0] > system.zero
    covariance = np.tile(np.eye(2 * count, dtype=complex), (space.points, 1, 1))
    covariance[coupled & positive] = positive_vacuum(energy[coupled & positive], form)
    for q in np.flatnonzero(coupled & ~positive):
        covariance[q] = vacuum(energy[q], form, system.zero)
    root = np.moveaxis(function(covariance, np.sqrt)[:, :count], 0, -1).reshape(count, -1, *space.shape)
    direct, crossed = root[:, :count].copy(), root[:, count:].copy()
    return UniformSqueezing(space, carriers, direct, crossed, float(np.sum(np.abs(crossed) ** 2)))

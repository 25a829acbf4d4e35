"""Small changes δ of a stationary field, which obey i dδ/dt = Kδ."""

from dataclasses import dataclass

import numpy as np

from ..spaces.space import Space
from .charges import null_space, reachable
from .ground import Point
from .meanfield import MeanField, numbers, spread, transform


def mix(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiply (rows, components, *space) by one matrix (components, components, *space) at each point."""
    result = matrices[:, 0] * rows[:, :1]
    for c in range(1, len(matrices)):
        result += matrices[:, c] * rows[:, c : c + 1]
    return result


def without(modes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The part of each row that is orthogonal to the orthonormal, flattened `modes`."""
    along = rows.reshape(len(rows), -1) @ modes.conj().T
    return rows - (along @ modes).reshape(rows.shape)


def span(rows: np.ndarray, slack: float = 1e-6) -> np.ndarray:
    """Orthonormal, flattened rows that span `rows`, but for directions of a weight below `slack`."""
    _, weights, modes = np.linalg.svd(rows.reshape(len(rows), -1), full_matrices=False)
    return modes[weights > slack * weights[0]]


@dataclass(frozen=True)
class Linearised:
    """Kδ = waves δ + normal δ + pairing conj(δ), in the frame where the field stands still.

    It covers the components in `active`. The others are kept empty by a conservation law.
    """

    space: Space
    active: np.ndarray  # indices
    field: np.ndarray
    waves: np.ndarray
    normal: np.ndarray
    pairing: np.ndarray
    condensates: np.ndarray  # orthonormal, flattened: the mode of each conserved number and of its phase
    zero: float  # an eigenvalue of K below this cannot be told from zero

    @property
    def strength(self) -> float:
        return float(np.abs(self.pairing).max())

    @property
    def modes(self) -> int:
        return len(self.active) * self.space.modes

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """K on rows that lie within the cutoff."""
        local = mix(self.normal, rows) + mix(self.pairing, rows.conj())
        waves = self.waves * transform(self.space, rows)
        if self.space.kept is None:
            return local + transform(self.space, waves, inverse=True)
        return transform(self.space, waves + self.space.kept * transform(self.space, local), inverse=True)

    def local_matrices(self) -> np.ndarray:
        """The local part of K on (δ, conj δ): Hermitian, (points, 2 components, 2 components)."""
        a, b = (np.moveaxis(m.reshape(*m.shape[:2], -1), -1, 0) for m in (self.normal, self.pairing))
        return np.block([[a, b], [b.conj(), a.conj()]])


def linearise(system: MeanField, charges: np.ndarray, point: Point) -> Linearised:
    field = point.field
    occupied = numbers(field) > 0
    normal, pairing = system.curvature(field)
    diagonal = np.arange(len(field))
    normal[diagonal, diagonal] += system.lowest - point.potentials
    # The frame of a charge that only empty components carry is free. Take the one that levels them.
    density = np.sum(np.abs(field) ** 2, axis=0) / point.atoms
    levels = (normal[diagonal, diagonal].real * density).reshape(len(field), -1).sum(axis=1)
    active = np.flatnonzero(reachable(charges, occupied))
    free = (null_space(charges[:, occupied].T) @ charges)[:, active]
    shift = free.T @ np.linalg.pinv(free.T, rtol=1e-9) @ levels[active] if np.any(abs(free) > 1e-9) else 0
    normal[active, active] -= spread(np.zeros(len(active)) + shift, field)

    field, block = field[active], np.ix_(active, active)
    sizes = np.sqrt(numbers(field))
    shapes = field / spread(np.where(sizes > 0, sizes, 1), field)
    # Only whole components are mixed, so the condensate modes follow from a small matrix.
    weights = (charges[:, active] * sizes)[np.abs(charges[:, occupied]).max(axis=1) > 1e-9]
    weights = span(weights / np.linalg.norm(weights, axis=1, keepdims=True), 1e-10)
    condensates = np.array([(spread(row, field) * shapes).ravel() for row in weights])
    zero = 30 * (point.error + point.rounding) + 1e-9 * float(np.abs(pairing).max())
    return Linearised(
        system.space, active, field, system.waves[active], normal[block], pairing[block], condensates, zero
    )

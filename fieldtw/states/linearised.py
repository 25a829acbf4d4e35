"""Small changes δ of a stationary field, which obey i dδ/dt = Kδ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..spaces.space import Space
from .beyond import Response
from .charges import null_space, reachable
from .filters import Filter, filtered, mix
from .ground import Point
from .meanfield import MeanField, numbers, spread


def without(modes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The part of each row that is orthogonal to the orthonormal, flattened `modes`."""
    if not len(modes):
        return rows
    flat = rows.reshape(len(rows), -1)
    if len(modes) == 1:
        along = np.vecdot(modes, flat)[:, None] * modes
        return np.subtract(flat, along, out=along).reshape(rows.shape)
    return rows - ((flat.conj() @ modes.T).conj() @ modes).reshape(rows.shape)


def _real(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows, complex).reshape(len(rows), -1).view(float)


def products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨u, v⟩ for each pair of rows."""
    return _real(left) @ _real(right).T


def combine(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With real coefficients."""
    return (coefficients @ _real(rows)).view(complex).reshape(-1, *rows.shape[1:])


def grown(matrix: np.ndarray, columns: np.ndarray, sign: int) -> np.ndarray:
    """A symmetric or antisymmetric matrix with more columns, and their rows."""
    whole = np.hstack([np.vstack([matrix, sign * columns[: len(matrix)].T]), columns])
    return (whole + sign * whole.T) / 2


def span(rows: np.ndarray, slack: float = 1e-6) -> np.ndarray:
    """Orthonormal, flattened rows that span `rows`, but for directions of a weight below `slack`."""
    modes, weights, _ = np.linalg.svd(rows.reshape(len(rows), -1).T, full_matrices=False)
    return modes.T[weights > slack * weights[0]]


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
    beyond: Callable[[np.ndarray], np.ndarray] | None = None  # the part of K that is neither local nor in the waves
    dip: np.ndarray | float = 0.0  # what that can add to an atom's energy at each point, at the least

    @cached_property
    def strength(self) -> float:
        found = float(np.abs(self.pairing).max())
        if self.beyond is None:
            return found
        probe = self.probes(1)
        return max(found, float(np.abs(self.beyond(probe) + 1j * self.beyond(1j * probe)).max()) / 2)

    @property
    def spectrum_of_pairing(self) -> np.ndarray | float:
        """The pairing of each wave at the densest point, over that of the local part. It is 1 for a contact."""
        if self.beyond is None or not self.space.periodic:
            return 1.0
        found = np.ones(self.field.shape)
        for c, own in enumerate(np.abs(self.field)):
            at, point = np.unravel_index(own.argmax(), own.shape), np.zeros((1, *self.field.shape), complex)
            point[0, c, *at], local = 1, self.pairing[c, c, *at]
            if abs(local) > 1e-3 * self.strength:
                image = (self.beyond(point) + 1j * self.beyond(1j * point))[0, c] / (2 * local)
                found[c] += np.fft.fftn(np.roll(image, np.negative(at), range(own.ndim))).real
        return found

    @cached_property
    def highest(self) -> float:
        """A bound on the eigenvalues of K. That of its part `beyond` is from the power method, with a margin."""
        norm = 0.0
        if self.beyond:
            probe = self.probes(1)
            for _ in range(30):
                probe = self.beyond(probe / (np.linalg.norm(probe) or 1))
                norm = float(np.linalg.norm(probe))
        return float(self.waves.max() + self.local_range[1].max()) + 1.3 * norm

    @property
    def modes(self) -> int:
        return len(self.active) * self.space.modes

    @property
    def gap(self) -> float:
        """The least kinetic energy above the lowest, if there is any."""
        steps = self.waves[self.waves > 1e-12 * self.waves.max()]
        return float(steps.min()) if steps.size else 0.0

    @cached_property
    def local_range(self) -> np.ndarray:
        """The least and the greatest eigenvalue of the local part at each point: (2, points)."""
        return np.linalg.eigvalsh(self.local_matrices()).T[[0, -1]]

    @cached_property
    def _kinetic(self) -> Filter:
        return Filter(self.space, self.waves)

    @cached_property
    def _real_parts(self) -> np.ndarray | None:
        """For one component at rest, what multiplies the real and the imaginary part; and the same reversed."""
        if len(self.field) > 1 or np.abs(self.pairing.imag).max() > 1e-3 * self.zero:
            return None
        both = np.stack([(self.normal + sign * self.pairing).real.ravel() for sign in (1, -1)], axis=1)
        return np.array([both.ravel(), both[:, ::-1].ravel()])

    def apply(self, rows: np.ndarray, reverse: bool = False) -> np.ndarray:
        """K on rows that lie within the cutoff; or with the pairing reversed, −iKi."""
        if (real := self._real_parts) is not None:
            local = (_real(rows) * real[int(reverse)]).view(complex).reshape(rows.shape)
        else:
            local = mix(self.normal, rows)
            (np.subtract if reverse else np.add)(local, mix(self.pairing, rows.conj()), out=local)
        result = self._kinetic(rows)
        result += local if self.space.kept is None else filtered(self.space, self.space.kept, local)
        if self.beyond:
            result += -1j * self.beyond(1j * rows) if reverse else self.beyond(rows)
        return result

    def probes(self, count: int, seed: int = 0) -> np.ndarray:
        """Random rows with a mean square of one in each mode but the condensates, the same on every run."""
        phases = np.exp(2j * np.pi * np.random.default_rng(seed).random((count, *self.field.shape)))
        return without(self.condensates, self.space.project(phases))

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
    found = Linearised(
        system.space, active, field, system.waves[active], normal[block], pairing[block], condensates, zero
    )
    if not system.beyond:
        return found
    rest, dip = Response(system.beyond, point.field, active), system.beyond.dip(system.waves)[active].min(axis=0)
    return replace(found, normal=found.normal + rest.normal, pairing=found.pairing + rest.pairing, beyond=rest, dip=dip)

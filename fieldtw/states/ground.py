"""The mean-field ground state, by preconditioned conjugate gradients at fixed charges."""

from dataclasses import dataclass

import numpy as np

from ..errors import RunError
from .charges import multipliers, reachable, restore
from .filters import filtered, transform
from .meanfield import MeanField, numbers, spread

TOLERANCE = 1e-10  # of |Hφ − μφ|, relative to the state's typical frequency
STALLED_TOLERANCE = 1e-8  # accepted where an almost flat direction stops further progress
ITERATIONS = 20_000
GRID_SCALE_SHARE = 1e-3  # of the atoms of an attractive gas, in the outer third of the wavenumbers


@dataclass(frozen=True)
class Point:
    """A field with its energy, and how far it is from stationary."""

    field: np.ndarray
    energy: float
    gradient: np.ndarray
    potentials: np.ndarray  # μ of each component
    scale: float  # a typical frequency
    rounding: float  # the error of any frequency

    @classmethod
    def at(cls, system: MeanField, charges: np.ndarray, field: np.ndarray) -> "Point":
        energy, gradient, scale = system.evaluate(field)
        rounding = 1e-14 * (system.ceiling + scale)
        return cls(field, energy, gradient, multipliers(charges, field, gradient), scale, rounding)

    @property
    def atoms(self) -> float:
        return float(numbers(self.field).sum())

    @property
    def residual(self) -> np.ndarray:
        return self.gradient - self.potentials * self.field

    @property
    def error(self) -> float:
        """|Hφ − μφ| for the normalised orbital: a frequency."""
        return float(np.linalg.norm(self.residual) / np.linalg.norm(self.field))

    @property
    def chemical_potential(self) -> float:
        return float(np.vdot(self.field, self.gradient).real) / self.atoms

    def within(self, tolerance: float) -> bool:
        return self.error <= tolerance * self.scale + self.rounding


def relax(system: MeanField, charges: np.ndarray, guess: np.ndarray) -> Point:
    """A local minimum of the energy with the charges of `guess`.

    Descent keeps the symmetries of its start, so it can end on a saddle. Each result is therefore
    shaken and relaxed again, and is returned only if that finds nothing lower.
    """
    descent = _Descent(system, charges, numbers(guess))
    best = descent.run(guess)
    for attempt in range(20):
        other = descent.run(descent.shaken(best, attempt))
        if other.energy >= best.energy - (1e-12 * best.scale + best.rounding) * best.atoms:
            return best
        best = Point.at(system, charges, _aligned(system, other.field, guess))
    raise RunError(
        "state.relax: every small disturbance leads to a still lower energy. "
        "Give a state.amplitude that is closer to the ground state."
    )


class _Descent:
    def __init__(self, system: MeanField, charges: np.ndarray, target: np.ndarray) -> None:
        self.system, self.charges, self.target = system, charges, target

    def point(self, field: np.ndarray) -> Point:
        return Point.at(self.system, self.charges, restore(self.charges, field, self.target))

    def tangent(self, point: Point, vector: np.ndarray) -> np.ndarray:
        return vector - multipliers(self.charges, point.field, vector) * point.field

    def precondition(self, point: Point, vector: np.ndarray) -> np.ndarray:
        """Damp the waves and the places whose energy is far above the chemical potential."""
        system, space = self.system, self.system.space
        shift = (point.scale + system.gap + point.error) or 1.0
        outside = np.maximum(system.potential + system.lowest - point.potentials, 0)
        weight = (1 + outside / shift) ** -0.5
        return space.project(weight * filtered(space, 1 / (shift + system.waves), weight * vector))

    def shaken(self, point: Point, attempt: int) -> np.ndarray:
        """The field with a smooth disturbance of no symmetry, the same on every run."""
        field = point.field
        real, imaginary = np.random.default_rng(attempt).normal(size=(2, *field.shape))
        envelope = np.linalg.norm(field, axis=0)
        noise = self.precondition(point, (real + 1j * imaginary) * (envelope + 0.03 * envelope.max()))
        held = numbers(field)
        sizes = np.where(held > 0, held, point.atoms) * reachable(self.charges, self.target > 0)
        return field + noise * spread(0.01 * np.sqrt(sizes / numbers(noise)), field)

    def emptied(self, point: Point) -> Point:
        """Set to zero the components that are dying out, if nothing would fill them again."""
        held = numbers(point.field)
        dying = (held < 1e-11 * point.atoms) & ((held < 1e-3 * self.target) | (self.target == 0))
        if not held[dying].any():
            return point
        without = self.point(point.field * spread(~dying, point.field))
        return point if without.gradient[dying].any() or without.energy > self.bar(point) else without

    def bar(self, point: Point) -> float:
        """The highest energy that rounding does not tell from that of `point`."""
        return point.energy + point.rounding * point.atoms

    def step(self, point: Point, direction: np.ndarray) -> Point:
        """Newton's step along `direction`, shortened until the energy does not rise."""
        unit = direction * (np.linalg.norm(point.field) / np.linalg.norm(direction))
        nearby = self.system.evaluate(point.field + 1e-6 * unit)[1]
        curvature = np.vdot(unit, (nearby - point.gradient) / 1e-6 - point.potentials * unit).real
        slope = -np.vdot(unit, point.residual).real
        length = slope / curvature if curvature > slope / 0.2 else 0.2
        for _ in range(40):
            moved = self.point(point.field + length * unit)
            if moved.energy <= self.bar(point):
                return moved
            length /= 3
        return point

    def run(self, field: np.ndarray) -> Point:
        point = self.point(field)
        direction, previous, size = np.zeros_like(field), np.zeros_like(field), np.inf
        record, since = np.inf, 0
        for _ in range(ITERATIONS):
            record, since = (point.error, 0) if point.error < record / 2 else (record, since + 1)
            if point.within(TOLERANCE) or (since > 300 and point.within(STALLED_TOLERANCE)):
                _refuse_collapse(self.system, point.field)
                return point
            residual = point.residual
            steepest = self.tangent(point, self.precondition(point, residual))
            memory = max(0.0, np.vdot(steepest, residual - previous).real / size)  # Polak and Ribière
            direction = memory * self.tangent(point, direction) - steepest
            if np.vdot(direction, residual).real >= 0:
                direction = -steepest
            previous, size = residual, np.vdot(steepest, residual).real
            moved = self.step(point, direction)
            point = self.emptied(moved)
            if point is not moved:
                direction = np.zeros_like(field)
        _refuse_collapse(self.system, point.field)
        raise RunError(
            f"state.relax: after {ITERATIONS} steps the relative residual is still "
            f"{point.error / (point.scale + point.rounding):.1e}; the energy is almost flat in some "
            "direction. Give a closer state.amplitude, refine the grid, or pin the state with a weak trap."
        )


def _aligned(system: MeanField, field: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """`field` with the free phase of each set of coupled components set to that of `guess`."""
    labels = np.arange(len(field))
    for monomial in system.transfers:
        joined = labels[[c for c, m, n in monomial if m != n]]
        labels[np.isin(labels, joined)] = joined[0]
    result = field.copy()
    for label in np.unique(labels):
        part, wanted = field[labels == label], guess[labels == label]
        along = np.vdot(wanted, part)
        if abs(along) <= 1e-3 * np.linalg.norm(part) * np.linalg.norm(wanted):
            along = part.flat[np.abs(part).argmax()]
        result[labels == label] *= np.exp(-1j * np.angle(along))
    return result


def _refuse_collapse(system: MeanField, field: np.ndarray) -> None:
    space = system.space
    if not space.continuous:
        return
    outer = np.zeros(space.shape, bool)
    for k, spacing in zip(space.wavenumbers.values(), space.spacings, strict=True):
        outer |= np.abs(k) > 2 / 3 * np.pi / spacing
    if space.cutoff is not None:
        outer |= sum(k**2 for k in space.wavenumbers.values()) > (2 / 3 * space.cutoff) ** 2
    interaction = system.interaction(field)
    for part, held in zip(field, numbers(field), strict=True):
        far = np.sum(np.abs(transform(space, part)[outer]) ** 2)
        if far > GRID_SCALE_SHARE * held and interaction.flat[np.abs(part).argmax()] < 0:
            raise RunError(
                f"state.relax: the attractive gas collapses to the scale of the grid ({far / held:.1%} of a "
                "component is in the outer third of the wavenumbers). Weaken the attraction or use fewer "
                "atoms; if a stable state exists, use a finer grid or a wider state.amplitude."
            )

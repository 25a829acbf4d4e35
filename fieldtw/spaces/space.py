"""The points that fields live on, and their waves. Discrete modes are a space of one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import ClassVar

import numpy as np

from ..expressions.functions import apply
from ..expressions.scalars import ONE, POSITIONS, Scalar, total, variable


@dataclass(frozen=True)
class Space:
    """Discrete modes."""

    kind: ClassVar[str] = "modes"  # its name in a stored result
    continuous: ClassVar[bool] = False  # whether it stands for a continuum, and so has a length, a volume and edges
    motion_key: ClassVar[str] = ""  # the key that says how atoms move
    axes: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    starts: tuple[float, ...] = ()
    spacings: tuple[float, ...] = ()
    periodic: bool = True
    cutoff: float | None = None

    @property
    def points(self) -> int:
        return prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return prod(self.spacings)

    @property
    def band(self) -> Scalar:
        """The energy of a wave, where `motion_key` has the value 1."""
        return ONE

    def describe(self, unit: str) -> str:
        return "discrete modes"

    def _along(self, axis: int, values: np.ndarray) -> np.ndarray:
        return values.reshape([-1 if other == axis else 1 for other in range(len(self.shape))])

    @cached_property
    def positions(self) -> dict[str, np.ndarray]:
        """x, y and z, shaped to broadcast against one another."""
        return {
            name: self._along(axis, self.starts[axis] + self.spacings[axis] * np.arange(float(n)))
            for axis, (name, n) in enumerate(zip(self.axes, self.shape, strict=True))
        }

    @cached_property
    def wavenumbers(self) -> dict[str, np.ndarray]:
        """kx, ky and kz in the order of `to_waves`. An open lattice has the standing waves sin k(x + 1)."""
        found = {}
        for axis, (name, n) in enumerate(zip(self.axes, self.shape, strict=True)):
            running = 2 * np.pi * np.fft.fftfreq(n, self.spacings[axis])
            standing = np.pi * np.arange(1, n + 1) / (n + 1)
            found["k" + name] = self._along(axis, running if self.periodic else standing)
        return found

    @property
    def variables(self) -> dict[str, np.ndarray]:
        return {**self.positions, **self.wavenumbers}

    @cached_property
    def kept(self) -> np.ndarray | None:
        """Which waves lie within the cutoff, if there is one."""
        if self.cutoff is None:
            return None
        return np.asarray(sum(k**2 for k in self.wavenumbers.values())) <= self.cutoff**2 * (1 + 1e-12)

    @cached_property
    def modes(self) -> int:
        """The number of modes in each component."""
        return self.points if self.kept is None else int(self.kept.sum())

    @property
    def commutator(self) -> float:
        """[a, a†] at one point: 1, or with a cutoff the fraction of the waves that is kept."""
        return self.modes / self.points

    def to_waves(self, field: np.ndarray, inverse: bool = False, along: Sequence[str] = POSITIONS) -> np.ndarray:
        """The unitary transform of the last axes of `field`, or of those named in `along`, as a new array."""
        axes = tuple(axis - len(self.axes) for axis, name in enumerate(self.axes) if name in along)
        if not axes:
            return field.copy()
        if self.periodic:
            return (np.fft.ifftn if inverse else np.fft.fftn)(
                field, axes=axes, norm="ortho", out=np.empty(field.shape, np.result_type(field, 1j))
            )
        from scipy.fft import dstn

        return dstn(field, type=1, axes=axes, norm="ortho")

    def from_waves(self, waves: np.ndarray) -> np.ndarray:
        return self.to_waves(waves, inverse=True)

    def ascending(self, waves: np.ndarray) -> np.ndarray:
        """An array over waves, reordered to ascending k."""
        axes = tuple(range(-len(self.shape), 0))
        return np.fft.fftshift(waves, axes) if self.periodic and axes else waves

    def project(self, field: np.ndarray) -> np.ndarray:
        """The part of `field` within the cutoff."""
        return field if self.kept is None else self.from_waves(self.to_waves(field) * self.kept)


class LatticeSpace(Space):
    kind, motion_key = "lattice", "hopping"

    @property
    def band(self) -> Scalar:
        """A ring of two sites has one pair, and one site has none."""
        return total(
            apply("cos", variable("k" + name)) * (-1 if n == 2 and self.periodic else -2)
            for name, n in zip(self.axes, self.shape, strict=True)
            if n > 1
        )

    def describe(self, unit: str) -> str:
        return f"{'periodic' if self.periodic else 'open'} lattice of {' × '.join(map(str, self.shape))} sites"


class GridSpace(Space):
    kind, motion_key, continuous = "grid", "kinetic", True

    def describe(self, unit: str) -> str:
        cells = (f"d{name} = {dx:.4g}{unit}" for name, dx in zip(self.axes, self.spacings, strict=True))
        return f"grid of {' × '.join(map(str, self.shape))} points, {', '.join(cells)}"

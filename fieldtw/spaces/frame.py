"""A grid that grows and moves with the cloud, at one time or at several.

Its point ξ lies at x = X + λξ in the laboratory. There the field of a component is exp(iθ) times the grid's, with

    θ = s + Σ P (x − Y) + (λ̇/λ) (x − Y)²/2D,

summed over the axes, and D = ħ/m. This is exact for any λ, X, Y, P and s; a good choice leaves the grid's field smooth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..expressions.scalars import POSITIONS
from .space import GridSpace, Space


@dataclass(frozen=True)
class Frame:
    """Arrays end in (components, axes), with a first size of 1 for what the components share."""

    scale: np.ndarray  # λ
    growth: np.ndarray  # λ̇
    origin: np.ndarray  # X
    centre: np.ndarray  # Y
    wavenumber: np.ndarray  # P
    action: np.ndarray  # s, with a last size of 1
    mobility: np.ndarray  # D
    # Within a stage: λ̈, Ṗ, and the rate of change of the `offset`.
    bending: Any = 0.0
    force: Any = 0.0
    drift: Any = 0.0

    @classmethod
    def at_rest(cls, mobility: np.ndarray) -> "Frame":
        shared, each = np.zeros((1, mobility.shape[1])), np.zeros(mobility.shape)
        return cls(shared + 1, shared, shared, each, each, each[:, :1], mobility)

    @classmethod
    def stacked(cls, frames: Sequence["Frame"]) -> "Frame":
        """With a first axis over `frames`."""
        return cls(*(np.array([getattr(frame, entry.name) for frame in frames]) for entry in fields(cls)[:7]))

    def __getitem__(self, index: Any) -> "Frame":
        return Frame(*(getattr(self, entry.name)[index] for entry in fields(self)[:7]))

    @cached_property
    def offset(self) -> np.ndarray:
        """Where Y lies on the grid."""
        return (self.centre - self.origin) / self.scale

    @cached_property
    def chirp(self) -> np.ndarray:
        """∂²θ/∂ξ²."""
        return self.scale * self.growth / self.mobility

    @property
    def volume(self) -> np.ndarray:
        """Of a cell, over what it was at the start."""
        return self.scale[..., 0, :].prod(axis=-1)

    def quadratic(self, constant: Any, slope: Any, curvature: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A quadratic about each component's `offset`, as the coefficients of 1, of each ξ and of each ξ²."""
        offset = self.offset
        at_zero = constant + (offset * (curvature * offset / 2 - slope)).sum(axis=-1, keepdims=True)
        return at_zero, slope - curvature * offset, curvature / 2 + 0 * offset

    @cached_property
    def phase(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """θ, as a `quadratic`."""
        return self.quadratic(self.action, self.wavenumber * self.scale, self.chirp)

    def boosted(self, growth: np.ndarray, velocity: np.ndarray) -> tuple["Frame", tuple[np.ndarray, ...]]:
        """The frame that has gained those, and the `quadratic` that θ gains."""
        moved = replace(self, growth=self.growth + growth, wavenumber=self.wavenumber + velocity / self.mobility)
        return moved, self.quadratic(0.0, self.scale * velocity / self.mobility, self.scale * growth / self.mobility)

    def exchanged(self, sources: np.ndarray) -> "Frame":
        """Each component takes over the frame of its source."""
        return replace(self, **{name: getattr(self, name)[sources] for name in ("centre", "wavenumber", "action")})

    def positions(self, space: Space) -> dict[str, np.ndarray]:
        """In the laboratory."""
        return {name: self.origin[0, j] + self.scale[0, j] * x for j, (name, x) in enumerate(space.positions.items())}

    def to_laboratory(self, space: Space) -> np.ndarray:
        """The factor that makes a field on the grid the laboratory's, at the grid's points."""
        return np.exp(1j * over_space(space, self.phase)) / np.sqrt(self.volume)


def by_component(space: Space, values: np.ndarray) -> np.ndarray:
    """One number for each component, shaped to broadcast over a field."""
    return values.reshape(-1, *[1] * len(space.axes))


def over_space(space: Space, quadratic: Sequence[np.ndarray]) -> np.ndarray:
    found = by_component(space, quadratic[0])
    for j, x in enumerate(space.positions.values()):
        found = found + x * (by_component(space, quadratic[1][:, j]) + x * by_component(space, quadratic[2][:, j]))
    return found


def _is_far(space: Space, frame: Frame) -> np.ndarray:
    """For each axis, whether θ turns too fast at the edge of the box for the grid to hold it."""
    return np.abs(frame.chirp).max(axis=-2, keepdims=True) * space.shape * np.square(space.spacings) > 2 * np.pi


def wavenumber_map(space: Space, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """a and b, by which the wave κ of `LaboratoryWaves` has the wavenumber a + bκ."""
    shape, spacings, far = np.array(space.shape), np.array(space.spacings), _is_far(space, frame)
    middle = space.starts + shape // 2 * spacings - frame.offset
    stretch = np.where(far, frame.chirp * shape * spacings**2 / (2 * np.pi), 1.0)
    return frame.wavenumber + far * frame.chirp * middle / frame.scale, stretch / frame.scale


@dataclass(frozen=True)
class LaboratoryWaves(GridSpace):
    """A grid whose waves are those of the laboratory's momentum, κ + chirp × ξ.

    A weak chirp is put back before the transform. With a strong one, that momentum is the chirp times the position
    that a free flight for 1/chirp leads to.
    """

    frame: Frame = field(kw_only=True, compare=False)

    @classmethod
    def of(cls, space: Space, frame: Frame) -> "LaboratoryWaves":
        return cls(space.axes, space.shape, space.starts, space.spacings, cutoff=space.cutoff, frame=frame)

    @cached_property
    def laboratory_wavenumbers(self) -> dict[str, np.ndarray]:
        """Each has a first axis over the components."""
        first, stretch = wavenumber_map(self, self.frame)
        return {
            name: by_component(self, first[:, j]) + by_component(self, stretch[:, j]) * k
            for j, (name, k) in enumerate(self.wavenumbers.items())
        }

    def to_waves(self, field: np.ndarray, inverse: bool = False, along: Sequence[str] = POSITIONS) -> np.ndarray:
        transform, far, sign = super().to_waves, _is_far(self, self.frame)[0], -1 if inverse else 1
        for j, name in ((j, name) for j, name in enumerate(self.axes) if name in along):
            chirp, axis = by_component(self, self.frame.chirp[:, j]), j - len(self.axes)
            if far[j]:
                flight = np.exp(-0.5j * sign * self.wavenumbers["k" + name] ** 2 / chirp)
                field = np.fft.fftshift(field, axis) if inverse else field
                field = transform(flight * transform(field, False, [name]), True, [name])
                field = field if inverse else np.fft.ifftshift(field, axis)
            else:
                apart = self.positions[name] - by_component(self, self.frame.offset[:, j])
                lens = np.exp(0.5j * sign * chirp * apart**2)
                field = lens * transform(field, True, [name]) if inverse else transform(lens * field, False, [name])
        return field

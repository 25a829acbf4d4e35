"""A state as a map from vacuum noise η, with E|η|² = ½ in each mode, to a field.

Noise and fields are arrays of shape (rows, components, *space).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import RunError
from ..spaces.space import Space


class Squeezing(Protocol):
    """A symplectic map η → Aη + B conj(η). With a fixed atom number it leaves the orbital's mode alone."""

    def apply(self, noise: np.ndarray) -> np.ndarray: ...

    def transpose(self, field: np.ndarray) -> np.ndarray:
        """The map T with Re⟨T v, η⟩ = Re⟨v, apply(η)⟩."""
        ...


class Technical(Protocol):
    @property
    def technical(self) -> np.ndarray:
        """ζ, as (rows, fluctuating parameters)."""


def overlap(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """⟨left, right⟩ for each row, shaped to multiply fields. Either may have a single row."""
    products = np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))
    return products.reshape(-1, *[1] * (right.ndim - 1))


@dataclass(frozen=True)
class WignerState:
    """μ + Sη, or for N atoms in the orbital φ, √(N + ½ − excited atoms) φ + Sη with η orthogonal to φ.

    The excited atoms, |Sη|² − |η|², are counted on each trajectory, so that squeezing adds no
    fluctuation to the total number.
    """

    space: Space
    mean: np.ndarray  # μ, or √N φ
    atoms: int | None = None
    squeezing: Squeezing | None = None
    ground_energy: float | None = None  # per atom and over ħ, if the state was relaxed
    chemical_potential: float | None = None
    depletion: float = 0.0  # the fraction of the atoms in Bogoliubov modes
    variation: "Callable[[WignerState, np.ndarray], WignerState] | None" = None  # see `in_shots`

    def in_shots(self, shots: Technical | None) -> "WignerState":
        """For `field`, `push` and `pull` on those rows: the state with the atoms, or the mean, of each."""
        return self if shots is None or self.variation is None else self.variation(self, shots.technical)

    @property
    def ground(self) -> list[float]:
        """The ground energy and the chemical potential, or nothing."""
        return [float(value) for value in (self.ground_energy, self.chemical_potential) if value is not None]

    @property
    def orbital(self) -> np.ndarray:
        """φ, as a single row."""
        return self.mean[None] / np.linalg.norm(self.mean)

    def restrict(self, noise: np.ndarray) -> np.ndarray:
        """The part of `noise` in the modes that fluctuate."""
        noise = self.space.project(noise)
        if self.atoms is None:
            return noise
        orbital = self.orbital
        return noise - orbital * overlap(orbital, noise)

    def _condensate(self, noise: np.ndarray, squeezed: np.ndarray) -> np.ndarray:
        """The amplitude of the orbital on each trajectory."""
        assert self.atoms is not None
        if self.squeezing is None:
            return np.sqrt(np.array(self.atoms + 0.5))
        left = self.atoms + 0.5 - np.real(overlap(squeezed, squeezed) - overlap(noise, noise))
        if left.min() <= 0:
            raise RunError("the squeezed modes hold all the atoms. Squeeze less, or raise state.atoms.")
        return np.sqrt(left)

    def field(self, noise: np.ndarray, shots: Technical | None = None) -> np.ndarray:
        """The field for restricted `noise`."""
        if (own := self.in_shots(shots)) is not self:
            return own.field(noise)
        squeezed = noise if self.squeezing is None else self.squeezing.apply(noise)
        if self.atoms is None:
            return self.mean + squeezed
        return self._condensate(noise, squeezed) * self.orbital + squeezed

    def push(self, noise: np.ndarray, change: np.ndarray) -> np.ndarray:
        """How the field moves when `noise` moves by `change`."""
        if self.squeezing is None:
            return change
        moved = self.squeezing.apply(change)
        if self.atoms is None:
            return moved
        squeezed = self.squeezing.apply(noise)
        excited = np.real(overlap(squeezed, moved) - overlap(noise, change))
        return moved - excited / self._condensate(noise, squeezed) * self.orbital

    def pull(self, noise: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """Write a rewound derivative of the field, −i ∂g/∂conj(α), for the noise: −i ∂g/∂conj(η)."""
        if self.squeezing is None:
            return self.restrict(tangent)
        gradient = 1j * tangent
        if self.atoms is None:
            return -1j * self.restrict(self.squeezing.transpose(gradient))
        squeezed = self.squeezing.apply(noise)
        per_atom = np.real(overlap(self.orbital, gradient)) / self._condensate(noise, squeezed)
        through = self.squeezing.transpose(self.restrict(gradient) - per_atom * squeezed)
        return -1j * self.restrict(through + per_atom * noise)

    def global_phase(self, field: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """The θ for which `tangent` − iθ `field` does not turn the orbital; zero for a coherent state."""
        if self.atoms is None:
            return np.zeros((len(field), *[1] * (field.ndim - 1)))
        orbital = self.orbital
        return np.imag(overlap(orbital, tangent)) / np.real(overlap(orbital, field))

"""A state as a map from vacuum noise, with E|ξ|² = ½ in each mode, to a field.

Fields are arrays of shape (rows, components, *space), and so is the noise η of a pure state. That of a thermal
state has twice the components: η, and then the noise ζ of the twins, which the environment keeps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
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


class Thermal(Squeezing, Protocol):
    """The whole map (η, ζ) → S(√(n + 1) η + √n conj(ζ)), which includes the state's squeezing S."""

    @property
    def atoms(self) -> float:
        """How many the heat adds to the modes."""
        ...


def overlap(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """⟨left, right⟩ for each row, shaped to multiply fields. Either may have a single row."""
    products = np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))
    return products.reshape(-1, *[1] * (right.ndim - 1))


def mean_of_each(rows: np.ndarray, members: int) -> np.ndarray:
    """The mean over every `members` rows."""
    return rows if members == 1 else rows.reshape(-1, members, *rows.shape[1:]).mean(axis=1)


@dataclass(frozen=True)
class WignerState:
    """μ + δ, or for N atoms in the orbital φ, √(N + ½ − excited atoms) φ + δ with δ orthogonal to φ.

    δ is the noise, heated and squeezed. The excited atoms, |δ|² − |η|², are counted on each trajectory, so
    that neither adds any fluctuation to the total number.
    """

    space: Space
    mean: np.ndarray  # μ, or √N φ
    atoms: int | None = None
    squeezing: Squeezing | None = None
    ground_energy: float | None = None  # per atom and over ħ, if the state was relaxed
    chemical_potential: float | None = None
    depletion: float = 0.0  # the fraction of the atoms in Bogoliubov modes, thermal ones included
    thermal: Thermal | None = None
    noise_error: float = 0.0  # a bound on the relative error of any variance of the Bogoliubov noise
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

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return self.mean.shape if self.thermal is None else (2 * len(self.mean), *self.space.shape)

    @property
    def silence(self) -> np.ndarray:
        """One row of no noise."""
        return np.zeros((1, *self.noise_shape), complex)

    @cached_property
    def cloud(self) -> np.ndarray:
        """A few samples of the thermal atoms alone, without vacuum noise."""
        assert self.thermal is not None
        count = min(64, max(2, 2**13 // self.mean.size))
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((count, *self.mean.shape)))
        rows = self.thermal.apply(self.restrict(np.concatenate([0 * phases, phases], axis=1)))
        return rows * np.sqrt(self.thermal.atoms * count) / (np.linalg.norm(rows) or 1)

    @property
    def envelope(self) -> np.ndarray:
        """A field with the density of the mean field, and roughly that of the thermal atoms."""
        if self.thermal is None:
            return self.mean
        return np.sqrt(np.abs(self.mean) ** 2 + np.mean(np.abs(self.cloud) ** 2, axis=0) + 0j)

    @property
    def typical(self) -> np.ndarray:
        """The field that stands for the atoms in checks: the mean, or without one a sample of the thermal atoms."""
        return self.mean if self.thermal is None or self.mean.any() else self.cloud[0]

    @property
    def all_atoms(self) -> np.ndarray:
        """The mean field, with one sample of the thermal atoms."""
        return self.mean if self.thermal is None else self.mean + self.cloud[0]

    @property
    def _map(self) -> Squeezing | None:
        return self.thermal or self.squeezing

    def restrict(self, noise: np.ndarray) -> np.ndarray:
        """The part of `noise`, or of an array shaped like a field, in the modes that fluctuate."""
        noise, count = self.space.project(noise), len(self.mean)
        if self.atoms is None:
            return noise
        if noise.shape[1] > count:
            halves = (noise[:, :count], self.orbital), (noise[:, count:], self.orbital.conj())
            return np.concatenate([half - mode * overlap(mode, half) for half, mode in halves], axis=1)
        orbital = self.orbital
        return noise - orbital * overlap(orbital, noise)

    def _condensate(self, noise: np.ndarray, squeezed: np.ndarray) -> np.ndarray:
        """The amplitude of the orbital on each trajectory."""
        assert self.atoms is not None
        if self._map is None:
            return np.sqrt(np.array(self.atoms + 0.5))
        own = noise[:, : len(self.mean)]
        left = self.atoms + 0.5 - np.real(overlap(squeezed, squeezed) - overlap(own, own))
        if left.min() <= 0:
            if self.thermal:
                raise RunError("the thermal modes hold all the atoms. Heat them less, or raise state.atoms.")
            if self.depletion:
                raise RunError(
                    "on one trajectory the Bogoliubov modes hold all the atoms. Use more atoms at the same mean-field "
                    "energy, or weaker interactions."
                )
            raise RunError("the squeezed modes hold all the atoms. Squeeze less, or raise state.atoms.")
        return np.sqrt(left)

    def field(self, noise: np.ndarray, shots: Technical | None = None) -> np.ndarray:
        """The field for restricted `noise`."""
        if (own := self.in_shots(shots)) is not self:
            return own.field(noise)
        squeezed = noise if self._map is None else self._map.apply(noise)
        if self.atoms is None:
            return self.mean + squeezed
        return self._condensate(noise, squeezed) * self.orbital + squeezed

    def twin(self, noise: np.ndarray) -> np.ndarray:
        """√(n + 1) ζ + √n conj(η), which the environment keeps. Its conjugate is indexed like η.

        With the field it makes a pure state. That of a pure state has no components.
        """
        if self.thermal is None:
            return noise[:, :0]
        squeezed = self.thermal.apply(np.roll(noise, len(self.mean), axis=1).conj())
        return (squeezed if self.squeezing is None else -1j * self.squeezing.transpose(1j * squeezed)).conj()

    def push(self, noise: np.ndarray, change: np.ndarray) -> np.ndarray:
        """How the field moves when `noise` moves by `change`."""
        if self._map is None:
            return change
        moved, count = self._map.apply(change), len(self.mean)
        if self.atoms is None:
            return moved
        squeezed = self._map.apply(noise)
        excited = np.real(overlap(squeezed, moved) - overlap(noise[:, :count], change[:, :count]))
        return moved - excited / self._condensate(noise, squeezed) * self.orbital

    def pull(self, noise: np.ndarray, tangent: np.ndarray, members: int = 1) -> np.ndarray:
        """Write a rewound derivative of the field, −i ∂g/∂conj(α), for the noise: −i ∂g/∂conj(ξ).

        The mean of that over every `members` rows costs little more than one row.
        """
        mean = partial(mean_of_each, members=members)
        if self._map is None:
            return self.restrict(mean(tangent))
        gradient, count = 1j * tangent, len(self.mean)
        if self.atoms is None:
            return -1j * self.restrict(self._map.transpose(self.space.project(mean(gradient))))
        squeezed = self._map.apply(noise)
        per_atom = np.real(overlap(self.orbital, gradient)) / self._condensate(noise, squeezed)
        through = self._map.transpose(mean(self.restrict(gradient) - per_atom * squeezed))
        through[:, :count] += mean(per_atom * noise[:, :count])
        return -1j * self.restrict(through)

    def global_phase(self, field: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """The θ for which `tangent` − iθ `field` does not turn the orbital; zero for a coherent state."""
        if self.atoms is None:
            return np.zeros((len(field), *[1] * (field.ndim - 1)))
        orbital = self.orbital
        return np.imag(overlap(orbital, tangent)) / np.real(overlap(orbital, field))

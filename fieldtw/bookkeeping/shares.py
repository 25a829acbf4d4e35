"""The QFI from rewound derivatives, whole and split among the initial modes.

    F_jl = 4|ū_j|² δ_jl + w E[r_j r_l],    r_j = 2 Re(conj(u_j − ū_j) η_j)

ū is not known while a batch runs, and its own noise must not bias |ū|². So quartets go in pairs, and each
takes ū from its partner: every pair then gives an unbiased sample of every share. Written about the
mean-field derivative c, with r' = 2 Re⟨u − c, η⟩, d = ū − c and ℓ = 2 Re⟨d, η⟩,

    E[r_j r_l] = E[r'_j r'_l − ℓ_j r'_l − r'_j ℓ_l] + E[ℓ_j ℓ_l]

is linear in d, but for its last term, which is known in closed form.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..estimators.quartets import TURNS, by_quartet

Transform = Callable[[np.ndarray], np.ndarray]
# For each estimator: w, and E|η|².
WEIGHTS = {"flow": (2.0, 0.5), "published": (8.0, 0.25)}


def partners(values: np.ndarray) -> np.ndarray:
    """Each quartet's entry exchanged with that of the other in its pair."""
    return values.reshape(len(values) // 2, 2, *values.shape[1:])[:, ::-1].reshape(values.shape)


def pair_means(values: np.ndarray) -> np.ndarray:
    return (values[0::2] + values[1::2]) / 2


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re(conj(left) right)."""
    return left.real * right.real + left.imag * right.imag


class Rewound:
    """One parameter's rewound derivatives on a batch. Methods return one sample for each pair of quartets.

    `derivative` is (rows, components, *space) and is overwritten; `noise` has a row for each quartet.
    """

    def __init__(
        self,
        derivative: np.ndarray,
        phases: np.ndarray,
        noise: np.ndarray,
        reference: np.ndarray,
        estimator: str,
    ) -> None:
        self.weight, variance = WEIGHTS[estimator]
        self.vacuum = 2 * self.weight * variance  # w E[ℓ²] = vacuum × |d|²
        self.noise, self.reference = noise, reference.reshape(1, *noise.shape[1:])
        self.phases = phases
        derivative -= self.reference
        self.excess = by_quartet(derivative)  # u − c
        self.offset = self.excess.mean(axis=1)  # each quartet's estimate of d
        overlaps = np.vecdot(self.excess.reshape(len(noise), 4, -1), _flat(noise)[:, None])
        self.radial = 2 * np.real(overlaps * TURNS)  # r', (quartets, 4)
        self.linear = 2 * np.real(np.vecdot(_flat(partners(self.offset)), _flat(noise))[:, None] * TURNS)  # ℓ

    def information(self, other: "Rewound") -> np.ndarray:
        """The entry of the QFI matrix for two parameters."""
        means = np.vecdot(
            _flat(self.offset + self.reference), _flat(partners(other.offset) + other.reference)
        )
        offsets = np.vecdot(_flat(self.offset), _flat(partners(other.offset)))
        spread = self.radial * (other.radial - other.linear) - self.linear * other.radial
        return pair_means(4 * means.real + self.vacuum * offsets.real + self.weight * spread.mean(axis=1))

    @cached_property
    def _leaning(self) -> np.ndarray:
        """The vector Y for which w(r'_j r' − r'_j ℓ − ℓ_j r'), averaged over a quartet, is 2 Re(conj(Y_j) η_j)."""
        turns = TURNS.conj() * self.weight / 4
        found = ((self.radial - self.linear) * turns)[:, None] @ self.excess.reshape(len(self.noise), 4, -1)
        found, weights = found[:, 0], (self.radial @ turns)[:, None]
        for own, other in ((0, 1), (1, 0)):
            found[own::2] -= weights[own::2] * _flat(self.offset[other::2])
        return found.reshape(self.noise.shape)

    def shares(self, transform: Transform) -> np.ndarray:
        """The share of each of the orthonormal modes whose amplitudes `transform` gives."""
        first, second = transform(self.offset[0::2]), transform(self.offset[1::2])
        reference = transform(self.reference)
        # 4 Re(conj(d₁ + c)(d₂ + c)), term by term, which needs no further copies of the field.
        found = (self.vacuum + 4) * products(first, second)
        found += 4 * (
            products(first, reference) + products(second, reference) + products(reference, reference)
        )
        del first, second, reference
        for own in (0, 1):
            found += products(transform(self._leaning[own::2]), transform(self.noise[own::2]))
        return found

    def matrix(self, members: np.ndarray, transform: Transform, restrict: Transform) -> np.ndarray:
        """F_ab, for sets of modes (sets, components, *space) that together hold each mode once.

        `restrict` projects on the modes that fluctuate, in the basis of `transform`.
        """
        masks = _flat(members)

        def by_set(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            products = _flat(left).conj()
            products *= _flat(right)
            return np.stack([products.sum(axis=1, where=mask) for mask in masks], axis=1)

        offsets = transform(self.offset[0::2]), transform(self.offset[1::2])
        found = np.stack([by_set(offsets[0], restrict(offsets[1] * mask)).real for mask in members], axis=2)
        found = self.vacuum * (found + found.swapaxes(1, 2)) / 2
        reference = transform(self.reference)
        found += (
            4 * by_set(offsets[0] + reference, offsets[1] + reference).real[:, :, None] * np.eye(len(masks))
        )
        for own in (0, 1):
            noise = transform(self.noise[own::2])
            overlaps = np.stack([by_set(transform(self.excess[own::2, t]), noise) for t in range(4)], axis=1)
            radial = 2 * np.real(overlaps * TURNS[:, None])
            linear = 2 * np.real(by_set(offsets[1 - own], noise)[:, None] * TURNS[:, None])
            found += (
                self.weight / 8 * (radial.swapaxes(1, 2) @ (radial - linear) - linear.swapaxes(1, 2) @ radial)
            )
        return found

    def conjugate_direction(self, rows: slice, noise: np.ndarray) -> np.ndarray:
        """i(ū + ½w r η) for rows with the given noise. Its symplectic product with u averages to F/4."""
        quartet, turn = np.divmod(np.arange(rows.start, rows.stop), 4)
        radial = (self.radial - self.linear)[quartet, turn].reshape(-1, *[1] * (noise.ndim - 1))
        return 1j * (self.offset[quartet ^ 1] + self.reference + self.weight / 2 * radial * noise)

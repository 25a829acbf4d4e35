"""The QFI from rewound derivatives.

    F_jl = 4|ū_j|² δ_jl + w E[r_j r_l],    r_j = 2 Re(conj(u_j − ū_j) η_j)

ū is not known while a batch runs, and its own noise must not bias |ū|². So quartets go in pairs, and each
takes ū from its partner: every pair then gives an unbiased sample of every share. Written about the
mean-field derivative c, with r' = 2 Re⟨u − c, η⟩, d = ū − c and ℓ = 2 Re⟨d, η⟩,

    E[r_j r_l] = E[r'_j r'_l − ℓ_j r'_l − r'_j ℓ_l] + E[ℓ_j ℓ_l]

is linear in d, but for its last term, which is known in closed form.
"""

import numpy as np

from ..statistics.quartets import TURNS, by_quartet, flat, pair_means, partners


class Rewound:
    """One parameter's rewound derivatives on a batch. Methods return one sample for each pair of quartets.

    `derivative` is (rows, components, *space) and is overwritten; `noise` has a row for each quartet, with
    E|η|² = `variance`. `reference` is c, and `weight` is w.
    """

    def __init__(
        self,
        derivative: np.ndarray,
        phases: np.ndarray,
        reference: np.ndarray,
        noise: np.ndarray,
        weight: float,
        variance: float,
    ) -> None:
        self.weight = weight
        self.vacuum = 2 * self.weight * variance  # w E[ℓ²] = vacuum × |d|²
        self.noise, self.reference = noise, reference.reshape(1, *noise.shape[1:])
        self.phases = phases
        derivative -= self.reference
        self.excess = by_quartet(derivative)  # u − c
        self.offset = self.excess.mean(axis=1)  # each quartet's estimate of d
        overlaps = np.vecdot(self.excess.reshape(len(noise), 4, -1), flat(noise)[:, None])
        self.radial = 2 * np.real(overlaps * TURNS)  # r', (quartets, 4)
        self.linear = 2 * np.real(np.vecdot(flat(partners(self.offset)), flat(noise))[:, None] * TURNS)  # ℓ

    def information(self, other: "Rewound") -> np.ndarray:
        """The entry of the QFI matrix for two parameters."""
        means = np.vecdot(flat(self.offset + self.reference), flat(partners(other.offset) + other.reference))
        offsets = np.vecdot(flat(self.offset), flat(partners(other.offset)))
        spread = self.radial * (other.radial - other.linear) - self.linear * other.radial
        return pair_means(4 * means.real + self.vacuum * offsets.real + self.weight * spread.mean(axis=1))

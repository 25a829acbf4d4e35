"""The excitations that `pairs` counts.

Over a quartet with turns iᵖ, the rewound derivative u gives a = ¼ Σ u and b = ¼ Σ iᵖ u, with ū = E[a] and
M = E[b ηᵀ]. Every sample of the QFI is a sum of products 4 Re⟨x, w⟩, where x is a or b of the run or of its
guide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..statistics.quartets import FAINT, TURNS, flat, partners, real_product


def _harmonics(derivatives: np.ndarray) -> np.ndarray:
    """a and b, as (quantities, 2, quartets, *field), from u as (quantities, rows, *field)."""
    count, rows, *field = derivatives.shape
    found = np.stack([np.ones(4), TURNS]) / 4 @ derivatives.reshape(count, rows // 4, 4, -1)
    return found.swapaxes(1, 2).reshape(count, 2, rows // 4, *field)


@dataclass(frozen=True)
class Excitations:
    """`run` and `guide` hold a and b: (quantities, 2, quartets, *field). `scales` is (2, quantities)."""

    noise: np.ndarray
    run: np.ndarray
    guide: np.ndarray
    scales: np.ndarray
    phases: np.ndarray  # the rate at which the global phase turns, in the run and in the guide

    @classmethod
    def of(
        cls,
        noise: np.ndarray,
        run: tuple[np.ndarray, np.ndarray],
        guide: tuple[np.ndarray, np.ndarray] | None,
        scales: np.ndarray,
        parameters: int,
    ) -> "Excitations":
        """From what `rewind` gives for the quartets, and for their faint twins.

        The observables, which follow the `parameters`, are multiplied by i. That leaves their covariances as
        they are, and makes the cross term with a parameter twice the slope ∂⟨S⟩/∂ω = i⟨[G, S]⟩.
        """
        harmonics = _harmonics(run[0])
        linear = np.zeros_like(harmonics) if guide is None else _harmonics(guide[0])
        linear[:, 1] /= FAINT
        harmonics[parameters:] *= 1j
        linear[parameters:] *= 1j
        phases = np.array([run[1], (guide or run)[1]]).reshape(2, len(harmonics), -1, 4).mean(axis=3)
        return cls(noise, harmonics, linear, scales, phases)

    def rest(self, quantity: int, kind: int) -> np.ndarray:
        """What the guide misses of a, or of b."""
        return self.run[quantity, kind] - self.scales[kind, quantity] * self.guide[quantity, kind]

    @cached_property
    def overlaps(self) -> np.ndarray:
        """C = ⟨b − b⁰, η'⟩, with the noise η' of the partner: (quartets, quantities)."""
        other = flat(partners(self.noise))
        return np.stack([np.vecdot(flat(self.rest(j, 1)), other) for j in range(len(self.run))], axis=1)

    def terms(self) -> np.ndarray:
        """(quartets, 2, 3, n, n), as `estimators.pairs` describes."""
        count = len(self.run)
        run, guide = (np.moveaxis(flat(part, 3).view(float), (0, 2), (2, 0)) for part in (self.run, self.guide))
        found = np.empty((len(self.noise), 2, 3, count, count))
        found[:, :, 0] = 4 * guide @ run.swapaxes(-1, -2)
        found[:, :, 1] = 4 * guide @ guide.swapaxes(-1, -2)
        rest = run[:, 0] - self.scales[0, :, None] * guide[:, 0]
        found[:, 0, 2] = 4 * rest @ partners(rest).swapaxes(-1, -2)
        found[:, 1, 2] = 8 * real_product(self.overlaps[:, :, None], partners(self.overlaps)[:, None])
        return found

"""Where the excitations of `pairs` are: the share of mode j is 4|ū_j|² + 8 Σ_l |M_jl|².

Over a quartet with turns iᵖ, the rewound derivative u gives a = ¼ Σ u and b = ¼ Σ iᵖ u, with ū = E[a] and
M = E[b ηᵀ]. Every sample of the QFI is a sum of products 4 Re⟨x, w⟩, where x is a or b of the run or of its
guide. Taking those products mode by mode gives shares that add up to it exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..estimators.quartets import FAINT, TURNS
from .shares import Transform, pair_means, partners, products

LEVELS = 3  # the guided parts; with the remainder of the single excitations; and with both remainders


def _harmonics(derivatives: np.ndarray) -> np.ndarray:
    """a and b, as (quantities, 2, quartets, *field), from u as (quantities, rows, *field)."""
    count, rows, *field = derivatives.shape
    found = np.stack([np.ones(4), TURNS]) / 4 @ derivatives.reshape(count, rows // 4, 4, -1)
    return found.swapaxes(1, 2).reshape(count, 2, rows // 4, *field)


def _flat(values: np.ndarray, axes: int = 1) -> np.ndarray:
    return values.reshape(*values.shape[:axes], -1)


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

    def _rest(self, quantity: int, kind: int) -> np.ndarray:
        """What the guide misses of a, or of b."""
        return self.run[quantity, kind] - self.scales[kind, quantity] * self.guide[quantity, kind]

    @cached_property
    def _overlaps(self) -> np.ndarray:
        """C = ⟨b − b⁰, η'⟩, with the noise η' of the partner: (quartets, quantities)."""
        other = _flat(partners(self.noise))
        return np.stack([np.vecdot(_flat(self._rest(j, 1)), other) for j in range(len(self.run))], axis=1)

    def terms(self) -> np.ndarray:
        """(quartets, 2, 3, n, n), as `estimators.pairs` describes."""
        count = len(self.run)
        run, guide = (
            np.moveaxis(_flat(part, 3).view(float), (0, 2), (2, 0)) for part in (self.run, self.guide)
        )
        found = np.empty((len(self.noise), 2, 3, count, count))
        found[:, :, 0] = 4 * guide @ run.swapaxes(-1, -2)
        found[:, :, 1] = 4 * guide @ guide.swapaxes(-1, -2)
        rest = run[:, 0] - self.scales[0, :, None] * guide[:, 0]
        found[:, 0, 2] = 4 * rest @ partners(rest).swapaxes(-1, -2)
        found[:, 1, 2] = 8 * products(self._overlaps[:, :, None], partners(self._overlaps)[:, None])
        return found

    def weights(self, quantity: int) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        """(level, kind, w, w⁰): from that level on, the QFI holds 4 Re(⟨x, w⟩ + ⟨x⁰, w⁰⟩).

        x and x⁰ are a of the run and of the guide for kind 0, and b for kind 1.
        """
        scales = self.scales[:, quantity]
        for kind in (0, 1):
            guide = scales[kind] * self.guide[quantity, kind]
            yield 0, kind, 2 * guide, -scales[kind] * guide
        overlaps = self._overlaps[:, quantity].reshape(-1, *[1] * (self.noise.ndim - 1))
        for kind, weight in enumerate((self._rest(quantity, 0), 2 * self.noise * overlaps.conj())):
            yield 1 + kind, kind, partners(weight), -scales[kind] * partners(weight)

    def shares(self, quantity: int, factors: tuple[float, float], transform: Transform) -> np.ndarray:
        """The share of each of the modes whose amplitudes `transform` gives: (pairs × LEVELS, ...)."""
        found = np.zeros((len(self.noise) // 2, LEVELS, *transform(self.noise[:1]).shape[1:]))
        for level, kind, *weights in self.weights(quantity):
            for side, weight in zip((self.run, self.guide), weights, strict=True):
                part = pair_means(products(transform(side[quantity, kind]), transform(weight)))
                found[:, level:] += 4 * factors[kind] * part[:, None]
        return found.reshape(-1, *found.shape[2:])

    def matrix(
        self, quantity: int, factors: tuple[float, float], members: np.ndarray, transform: Transform
    ) -> np.ndarray:
        """F_ab for sets of modes that together hold each mode once: (pairs × LEVELS, sets, sets).

        A cross term counts the pairs with one excitation in each set. Each row adds up to its set's share.
        """
        masks, other = _flat(members).T.astype(float), _flat(transform(partners(self.noise)))
        guide, rest = (
            (_flat(transform(b)).conj() * other) @ masks
            for b in (self.scales[1, quantity] * self.guide[quantity, 1], self._rest(quantity, 1))
        )

        def crossed(overlaps: np.ndarray) -> np.ndarray:
            return 8 * factors[1] * pair_means(products(overlaps[:, :, None], partners(overlaps)[:, None]))

        whole = crossed(guide + rest)
        found = np.stack([whole - crossed(rest)] * (LEVELS - 1) + [whole], axis=1).reshape(
            -1, *whole.shape[1:]
        )
        own = _flat(self.shares(quantity, factors, transform)) @ masks - found.sum(axis=2)
        return found + own[:, :, None] * np.eye(len(members))

"""The share of each mode, for `flow` and for `pairs`. Each function gives a sample for each pair of quartets.

A sample of the QFI is a sum of inner products. Taking those mode by mode gives shares that add up to it exactly.
For `pairs`, the share of mode j is 4|ū_j|² + 8 Σ_l |M_jl|².
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..estimators.excitations import Excitations
from ..estimators.flow import Rewound
from ..statistics.quartets import TURNS, flat, pair_means, partners, real_product

Transform = Callable[[np.ndarray], np.ndarray]
LEVELS = 3  # the guided parts; with the remainder of the single excitations; and with both remainders


def leaning_of(u: Rewound) -> np.ndarray:
    """The vector Y for which w(r'_j r' − r'_j ℓ − ℓ_j r'), averaged over a quartet, is 2 Re(conj(Y_j) η_j)."""
    turns = TURNS.conj() * u.weight / 4
    found = ((u.radial - u.linear) * turns)[:, None] @ u.excess.reshape(len(u.noise), 4, -1)
    found, weights = found[:, 0], (u.radial @ turns)[:, None]
    for own, other in ((0, 1), (1, 0)):
        found[own::2] -= weights[own::2] * flat(u.offset[other::2])
    return found.reshape(u.noise.shape)


def flow_shares(u: Rewound, transform: Transform, leaning: np.ndarray) -> np.ndarray:
    """The share of each of the orthonormal modes whose amplitudes `transform` gives."""
    first, second = transform(u.offset[0::2]), transform(u.offset[1::2])
    reference = transform(u.reference)
    # 4 Re(conj(d₁ + c)(d₂ + c)), term by term, which needs no further copies of the field.
    found = (u.vacuum + 4) * real_product(first, second)
    found += 4 * (real_product(first, reference) + real_product(second, reference) + real_product(reference, reference))
    del first, second, reference
    for own in (0, 1):
        found += real_product(transform(leaning[own::2]), transform(u.noise[own::2]))
    return found


def flow_matrix(u: Rewound, members: np.ndarray, transform: Transform, restrict: Transform) -> np.ndarray:
    """F_ab, for sets of modes (sets, components, *space) that together hold each mode once.

    `restrict` projects on the modes that fluctuate, in the basis of `transform`.
    """
    masks = flat(members)

    def by_set(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        products = flat(left).conj()
        products *= flat(right)
        return np.stack([products.sum(axis=1, where=mask) for mask in masks], axis=1)

    offsets = transform(u.offset[0::2]), transform(u.offset[1::2])
    found = np.stack([by_set(offsets[0], restrict(offsets[1] * mask)).real for mask in members], axis=2)
    found = u.vacuum * (found + found.swapaxes(1, 2)) / 2
    reference = transform(u.reference)
    found += 4 * by_set(offsets[0] + reference, offsets[1] + reference).real[:, :, None] * np.eye(len(masks))
    for own in (0, 1):
        noise = transform(u.noise[own::2])
        overlaps = np.stack([by_set(transform(u.excess[own::2, t]), noise) for t in range(4)], axis=1)
        radial = 2 * np.real(overlaps * TURNS[:, None])
        linear = 2 * np.real(by_set(offsets[1 - own], noise)[:, None] * TURNS[:, None])
        found += u.weight / 8 * (radial.swapaxes(1, 2) @ (radial - linear) - linear.swapaxes(1, 2) @ radial)
    return found


def conjugate_direction(u: Rewound, rows: slice, noise: np.ndarray) -> np.ndarray:
    """i(ū + ½w r η) for rows with the given noise. Its symplectic product with u averages to F/4."""
    quartet, turn = np.divmod(np.arange(rows.start, rows.stop), 4)
    radial = (u.radial - u.linear)[quartet, turn].reshape(-1, *[1] * (noise.ndim - 1))
    return 1j * (u.offset[quartet ^ 1] + u.reference + u.weight / 2 * radial * noise)


def pair_weights(made: Excitations, quantity: int) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """(level, kind, w, w⁰): from that level on, the QFI holds 4 Re(⟨x, w⟩ + ⟨x⁰, w⁰⟩).

    x and x⁰ are a of the run and of the guide for kind 0, and b for kind 1.
    """
    scales = made.scales[:, quantity]
    for kind in (0, 1):
        guide = scales[kind] * made.guide[quantity, kind]
        yield 0, kind, 2 * guide, -scales[kind] * guide
    overlaps = made.overlaps[:, quantity].reshape(-1, *[1] * (made.noise.ndim - 1))
    for kind, weight in enumerate((made.rest(quantity, 0), 2 * made.noise * overlaps.conj())):
        yield 1 + kind, kind, partners(weight), -scales[kind] * partners(weight)


def pair_shares(made: Excitations, quantity: int, factors: tuple[float, float], transform: Transform) -> np.ndarray:
    """The share of each of the modes whose amplitudes `transform` gives: (pairs × LEVELS, ...)."""
    found = np.zeros((len(made.noise) // 2, LEVELS, *transform(made.noise[:1]).shape[1:]))
    for level, kind, *weights in pair_weights(made, quantity):
        for side, weight in zip((made.run, made.guide), weights, strict=True):
            part = pair_means(real_product(transform(side[quantity, kind]), transform(weight)))
            found[:, level:] += 4 * factors[kind] * part[:, None]
    return found.reshape(-1, *found.shape[2:])


def pair_matrix(
    made: Excitations, quantity: int, factors: tuple[float, float], members: np.ndarray, transform: Transform
) -> np.ndarray:
    """F_ab for sets of modes that together hold each mode once: (pairs × LEVELS, sets, sets).

    A cross term counts the pairs with one excitation in each set. Each row adds up to its set's share.
    """
    masks, other = flat(members).T.astype(float), flat(transform(partners(made.noise)))
    guide, rest = (
        (flat(transform(b)).conj() * other) @ masks
        for b in (made.scales[1, quantity] * made.guide[quantity, 1], made.rest(quantity, 1))
    )

    def crossed(overlaps: np.ndarray) -> np.ndarray:
        return 8 * factors[1] * pair_means(real_product(overlaps[:, :, None], partners(overlaps)[:, None]))

    whole = crossed(guide + rest)
    found = np.stack([whole - crossed(rest)] * (LEVELS - 1) + [whole], axis=1).reshape(-1, *whole.shape[1:])
    own = flat(pair_shares(made, quantity, factors, transform)) @ masks - found.sum(axis=2)
    return found + own[:, :, None] * np.eye(len(members))

"""Quartets: the four trajectories with noise η, iη, −η and −iη, which make one independent sample.

Row 4q + t of a batch has the noise i^t η_q.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

TURNS = np.array([1, 1j, -1, -1j])
FAINT = 1e-3  # noise this much weaker than the vacuum follows the linearised equations


def records(rows: int, shape: Sequence[int], dtype: type = float) -> np.ndarray:
    """Zeros of shape (rows, *shape). Many small records lie rows first, which is how NumPy is fast on them."""
    return np.zeros((rows, *shape), dtype, "F" if rows >= 8 * prod(shape) else "C")


def turned(noise: np.ndarray, rows: slice) -> np.ndarray:
    """The noise of some rows of a batch, given that of its quartets."""
    first, last = rows.start // 4, -(-rows.stop // 4)
    if rows.stop - rows.start < 4:
        return noise[first] * TURNS[rows.start % 4 :][: rows.stop - rows.start].reshape(-1, *[1] * (noise.ndim - 1))
    found = records(4 * (last - first), noise.shape[1:], complex)
    for index, turn in enumerate(TURNS):
        np.multiply(noise[first:last], turn, out=found[index::4])
    return found


def whole_quartets(noise: np.ndarray) -> np.ndarray:
    return turned(noise, slice(0, 4 * len(noise)))


def by_quartet(values: np.ndarray) -> np.ndarray:
    """(rows, ...) as (quartets, 4, ...)."""
    return values.reshape(len(values) // 4, 4, *values.shape[1:])


def quartet_means(values: np.ndarray, members: int = 4) -> np.ndarray:
    """The mean over every `members` rows."""
    total = values[::members].astype(float)
    for member in range(1, min(members, len(values))):
        total += values[member::members]
    return np.divide(total, members, out=total)


def add_to_quartets(totals: np.ndarray, rows: slice, values: np.ndarray, members: int = 4) -> None:
    """Add a group's values to the means over every `members` rows. A group is a power of two, or the last."""
    totals[rows.start // members : -(-rows.stop // members)] += quartet_means(values, members)


def contrasts(values: np.ndarray) -> list[np.ndarray]:
    """g₀ − g₂, g₁ − g₃ and g₀ − g₁ + g₂ − g₃ of each quartet. The vacuum's own term cancels in each."""
    g0, g1, g2, g3 = (values[turn::4] for turn in range(4))
    return [g0 - g2, g1 - g3, (g0 - g1) + (g2 - g3)]


def outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[..., :, None] * right[..., None, :]


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...i", matrices)


def information(values: np.ndarray) -> np.ndarray:
    """For (rows, ..., n) generators, each quartet's estimate of 4 Cov(G_a, G_b): (quartets, ..., n, n)."""
    first, second, third = (outer(part, part) for part in contrasts(values))
    return (first + second + third) / 2


def even_information(values: np.ndarray) -> np.ndarray:
    """The part of `information` that is even in the noise, and so counts pairs of excitations."""
    even = contrasts(values)[2]
    return outer(even, even) / 2


def atom_factors(atoms: int | None) -> tuple[float, float]:
    """For one excitation and for two: N atoms are drawn with the amplitude √(N + ½), but give √N and √(N(N − 1))."""
    return (atoms / (atoms + 0.5), atoms * (atoms - 1) / (atoms + 0.5) ** 2) if atoms else (1.0, 1.0)


def partners(values: np.ndarray) -> np.ndarray:
    """Each quartet's entry exchanged with that of the other in its pair."""
    return values.reshape(len(values) // 2, 2, *values.shape[1:])[:, ::-1].reshape(values.shape)


def pair_means(values: np.ndarray) -> np.ndarray:
    return (values[0::2] + values[1::2]) / 2


def real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re(conj(left) right)."""
    return left.real * right.real + left.imag * right.imag


def flat(values: np.ndarray, axes: int = 1) -> np.ndarray:
    return values.reshape(*values.shape[:axes], -1)


def squared(field: np.ndarray) -> np.ndarray:
    return field.real**2 + field.imag**2

"""V(k) between aligned dipoles, for which each point sees only the nearest image of any other.

The interaction is taken on a larger box, where its images are out of reach, and then cut to the offsets of the real
one. In 3D a spherical cut first makes that exact (Vico, Greengard and Ferrando, J. Comput. Phys. 323, 191 (2016)).
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from math import ceil, hypot, pi

import numpy as np

from ..errors import InputError
from ..expressions.scalars import POSITIONS, ZERO, Scalar, total, variable
from ..spaces.space import Space

LABEL = "dipolar"
_LARGER = {1: 16, 2: 8}  # with fewer axes, the box is made that many times longer


def dipolar(space: Space, strength: Scalar, direction: Sequence[Scalar], width: float) -> Scalar:
    """strength × (3 cos²θ − 1), averaged over frozen axes whose density is exp(−r²/width²)."""
    if (length := total(part * part for part in direction)) == ZERO:
        raise InputError("the dipoles have no direction. For dipoles along z, write dipolar(g_dd, 0, 0, 1).")
    parts, waves = [], tuple(variable("k" + axis) for axis in space.axes)
    for i, j in combinations_with_replacement(range(3), 2):
        pair, weight = (POSITIONS[i], POSITIONS[j]), direction[i] * direction[j] * (1 + (i != j))
        if weight != ZERO and (i == j or set(pair) <= set(space.axes)):
            label = f"{LABEL}_{''.join(pair)}" + (f"[{width!r}]" if width else "")
            parts.append(weight * Scalar("given", (label, _tensor(space, pair, width), ()), waves))
    return strength * total(parts) / length


@lru_cache(maxsize=12)
def _tensor(space: Space, pair: tuple[str, str], width: float) -> np.ndarray:
    """3 kᵢkⱼ/k² − δᵢⱼ."""
    from scipy import fft, special

    count, radius = len(space.axes), hypot(*np.multiply(space.shape, space.spacings)) / 2
    sizes = [
        fft.next_fast_len(ceil(radius / dx + n / 2 + 2) if count == 3 else n * _LARGER[count], True)
        for n, dx in zip(space.shape, space.spacings, strict=True)
    ]
    larger = Space(space.axes, tuple(sizes), space.starts, space.spacings).wavenumbers
    waves = {axis: larger["k" + axis][..., : sizes[-1] // 2 + 1] for axis in space.axes}
    k = np.sqrt(sum(part**2 for part in waves.values()))
    # The part of ⟨k²⟩/k² that lies along the grid's axes, and a factor in front.
    if count == 3:
        inside, factor = np.ones(()), 1 - 3 * special.spherical_jn(1, k * radius) / np.maximum(k * radius, 1e-100)
        factor.flat[0] = 0
    elif count == 2:
        inside, factor = (pi / 2) ** 0.5 * k * width * special.erfcx(k * width / 2**0.5), (2 * pi) ** -0.5 / width
    else:
        u = np.maximum((k * width) ** 2 / 2, 1e-300)
        near, far = np.minimum(u, 500), np.maximum(u, 500)
        inside = np.where(u < 500, near * np.exp(near) * special.exp1(near), 1 - (1 - (2 - 6 / far) / far) / far)
        factor = 1 / (2 * pi * width**2)
    if pair[0] in waves:
        share = inside * np.divide(waves[pair[0]] * waves[pair[1]], k**2, out=np.zeros(k.shape), where=k > 0)
    else:
        share = (1 - inside) / (3 - count)
    kernel = fft.irfftn((3 * share - (pair[0] == pair[1])) * factor, sizes)
    offsets = [np.rint(np.fft.fftfreq(n) * n).astype(int) for n in space.shape]
    return np.ascontiguousarray(fft.fftn(kernel[np.ix_(*offsets)]).real)

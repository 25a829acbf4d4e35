"""The contact coupling g in (g/2) ψ†ψ†ψψ, in three dimensions and reduced to two and one.

A frozen axis is in the ground state of a harmonic trap, which divides g by √(2πħ/mω).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import pi

from .dimensions import ENERGY, LENGTH, MASS, TIME, Dimension
from .scalars import Scalar


@dataclass(frozen=True)
class Coupling:
    arguments: Mapping[str, Dimension]
    result: Dimension
    formula: Callable[..., Scalar]  # of ħ, then the arguments


_ATOM = {"a": LENGTH, "mass": MASS}
COUPLINGS = {
    "contact3d": Coupling(_ATOM, ENERGY * LENGTH**3, lambda hbar, a, mass: a / mass * (4 * pi * hbar**2)),
    "contact2d": Coupling(
        {**_ATOM, "omega": TIME**-1},
        ENERGY * LENGTH**2,
        lambda hbar, a, mass, omega: a * (omega / mass * (8 * pi * hbar)) ** 0.5 * hbar,
    ),
    # The mass cancels in one dimension.
    "contact1d": Coupling(
        {**_ATOM, "omega_x": TIME**-1, "omega_y": TIME**-1},
        ENERGY * LENGTH,
        lambda hbar, a, mass, omega_x, omega_y: a * (omega_x * omega_y) ** 0.5 * (2 * hbar),
    ),
}

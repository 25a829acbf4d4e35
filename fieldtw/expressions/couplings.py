"""The contact coupling g in (g/2) ψ†ψ†ψψ, and loss coefficients, reduced from three dimensions to two and one.

A frozen axis is in the ground state φ of a harmonic trap. That multiplies a two-body coefficient by
∫|φ|⁴ = √(mω/2πħ), and a three-body one by ∫|φ|⁶ = mω/(√3 πħ).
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


def _loss(bodies: int, frozen: tuple[str, ...]) -> Coupling:
    def formula(hbar: float, coefficient: Scalar, mass: Scalar, *omegas: Scalar) -> Scalar:
        for omega in omegas:
            coefficient = coefficient * (mass * omega / (pi * hbar)) ** ((bodies - 1) / 2) / bodies**0.5
        return coefficient

    arguments = {"coefficient": LENGTH ** (3 * (bodies - 1)) / TIME, "mass": MASS, **dict.fromkeys(frozen, TIME**-1)}
    return Coupling(arguments, LENGTH ** ((3 - len(frozen)) * (bodies - 1)) / TIME, formula)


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
    "two_body2d": _loss(2, ("omega",)),
    "two_body1d": _loss(2, ("omega_x", "omega_y")),
    "three_body2d": _loss(3, ("omega",)),
    "three_body1d": _loss(3, ("omega_x", "omega_y")),
}

"""Physical constants and atomic data, by the names that SI expressions use. `docs/units.md` lists them."""

from math import pi

from .dimensions import CURRENT, ENERGY, LENGTH, MAGNETIC_FIELD, MASS, TEMPERATURE, TIME, Measure

_PLANCK = 6.62607015e-34
_DALTON = 1.66053906892e-27
_BOHR = 5.29177210544e-11

# CODATA 2022, as scipy.constants lists it.
_PHYSICAL = {
    "h": Measure(_PLANCK, ENERGY * TIME),
    "hbar": Measure(_PLANCK / (2 * pi), ENERGY * TIME),
    "c": Measure(299792458.0, LENGTH / TIME),
    "kB": Measure(1.380649e-23, ENERGY / TEMPERATURE),
    "u": Measure(_DALTON, MASS),
    "a0": Measure(_BOHR, LENGTH),
    "muB": Measure(9.2740100657e-24, ENERGY / MAGNETIC_FIELD),
    "muN": Measure(5.0507837393e-27, ENERGY / MAGNETIC_FIELD),
    "mu0": Measure(1.25663706127e-6, ENERGY / LENGTH / CURRENT**2),
    "epsilon0": Measure(8.8541878188e-12, (CURRENT * TIME) ** 2 / ENERGY / LENGTH),
    "electron_mass": Measure(9.1093837139e-31, MASS),
    "elementary_charge": Measure(1.602176634e-19, CURRENT * TIME),
    "standard_gravity": Measure(9.80665, LENGTH / TIME**2),
}

# (mass in u, vacuum wavelength of the D2 line in nm). docs/units.md says how each value was checked.
_ATOMS = {
    "Rb87": (86.909180527, 780.241209686),
    "Na23": (22.9897692809, 589.1583264),
    "K39": (38.96370668, 766.700921822),
    "Cs133": (132.905451931, 852.34727582),
}

# In Bohr radii, at low magnetic field.
_SCATTERING_LENGTHS = {
    # State 1 is |F=1, m=−1⟩ and state 2 is |F=2, m=1⟩: the set of Egorov et al. (2013), at 3.228 G.
    "Rb87_a11": 100.40,
    "Rb87_a12": 98.006,
    "Rb87_a22": 95.44,
    # Two atoms in F = 1, with total spin 0 or 2.
    "Rb87_a0": 101.8,
    "Rb87_a2": 100.4,
    "Na23_a2": 54.54,
}

# Of a condensate in those two states, in dn₁/dt = −γ₁₁₁n₁³ − γ₁₂n₁n₂ and dn₂/dt = −γ₁₂n₁n₂ − γ₂₂n₂².
_LOSSES = {
    "Rb87_gamma12": Measure(1.51e-20, LENGTH**3 / TIME),
    "Rb87_gamma22": Measure(8.1e-20, LENGTH**3 / TIME),
    "Rb87_gamma111": Measure(5.4e-42, LENGTH**6 / TIME),
}

CONSTANTS: dict[str, Measure] = {
    **_PHYSICAL,
    **_LOSSES,
    **{f"{atom}_mass": Measure(mass * _DALTON, MASS) for atom, (mass, _) in _ATOMS.items()},
    **{f"{atom}_D2": Measure(line * 1e-9, LENGTH) for atom, (_, line) in _ATOMS.items()},
    **{name: Measure(length * _BOHR, LENGTH) for name, length in _SCATTERING_LENGTHS.items()},
}

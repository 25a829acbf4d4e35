"""The built-in models with rotation, dipoles and an expanding grid, against closed forms."""

import numpy as np
from scipy.constants import atomic_mass, hbar, mu_0, physical_constants, pi
from scipy.special import factorial, hyperu
from systems import assert_agrees

import fieldtw


def run(model, changes, **parameters):
    quick = {"run.trajectories": 64, "run.workers": 1, "observe": None, **changes}
    result = fieldtw.run(fieldtw.load(model).set(quick, **parameters))
    assert result.attrs["warnings"] == ""
    return result.isel(time=-1)


def test_the_ring_keeps_its_angular_momentum_while_it_turns():
    result = run("gyroscope_2d", {"stage.2.samples": 1}, T="0.5 ms", Omega="20 rad/s")
    assert_agrees(result, "qfi", 6000 * (3 * 5e-4) ** 2, within=0.005, ceiling=0.01)


def test_weak_dipoles_lift_single_atoms_to_the_even_levels_of_the_trap():
    """First-order perturbation theory in the change of the mean field, from the oscillator's ground state."""
    mass, omega, moment = 163.929 * atomic_mass, 2 * pi * 5, 0.0993 * physical_constants["Bohr magneton"][0]
    length, width = (np.sqrt(hbar / (mass * each)) for each in (omega, 100 * omega))
    k, levels = (np.arange(2000) + 0.5) * 0.005 / length, 2 * np.arange(1, 12)[:, None]
    u, half = (k * width) ** 2 / 2, (k * length) ** 2 / 2
    # V(k) is g_dd P₂(cos α) (3u eᵘ E₁(u) − 1)/(2π width²). At 45°, P₂ falls by 3/2 for each radian.
    slope = mu_0 * moment**2 / 3 * (3 * u * hyperu(1, 1, u) - 1) / (2 * pi * width**2) * -1.5 / 1e-4
    overlaps = np.exp(-half) * (-half) ** (levels // 2) / np.sqrt(factorial(levels))
    pushes = 1000 * (slope * overlaps).sum(axis=1, keepdims=True) * (k[1] - k[0]) / pi / hbar
    expected = 16 * 1000 * np.sum((pushes * np.sin(levels * omega * 0.048 / 2) / (levels * omega)) ** 2)
    changes = {"stage.1.samples": 1, "system.grid.z.points": 64, "state.noise": "vacuum"}
    result = run("dipolar_magnetometer", changes, moment="0.0993*muB", a_s="0 a0")
    assert_agrees(result, "qfi", expected, within=0.005, ceiling=0.01)


def test_without_interactions_the_3d_gravimeter_is_two_ideal_interferometers_and_a_free_cloud():
    """The two loops turn the spin about axes at right angles, and the cloud's own fall adds 4 (m/ħ)² Var ∫z dt."""
    mass, omega, k0 = 86.909180527 * atomic_mass, 2 * pi * 160, 4 * pi / 780.241209686e-9
    short, long = 5e-4, 1e-3
    total = 2 * (short + long)
    cloud = 2 * mass / (hbar * omega) * (total**2 + (omega * total**2 / 2) ** 2)
    changes = {f"system.grid.{axis}": {"points": 12, "range": ["-7.5 um", "7.5 um"]} for axis in "xy"}
    changes |= {"system.grid.z": {"points": 48, "range": ["-9 um", "9 um"]}, "system.hamiltonian": None}
    changes |= {f"stage.{name}.samples": 1 for name in ("twist_out", "twist_back", "apart", "together")}
    changes |= {"qfi.split": None, "run.trajectories": 32, "state.amplitude.a": "exp(-(x^2 + y^2 + 5*z^2)/(2 um)^2)"}
    result = run(
        "gravimeter_3d", changes | {"run.check_steps": False}, T_twist=f"{short} s", T=f"{long} s", phase=0, align=0
    )
    assert_agrees(result, "qfi", 1e5 * (k0**2 * (short**4 + long**4) + cloud), within=0.005, ceiling=0.01)

"""Each built-in laboratory model against a limit that is known in closed form, or from one atom's matrix.

Each run also shows that the checks are silent. An allowance without a comment is for the time step, whose
tolerance is 1e-3, and for terms of the order 1/N.
"""

import numpy as np
import pytest
from scipy.constants import atomic_mass, hbar, physical_constants, pi
from systems import case

import fieldtw
from fieldtw.model.resolve import resolve_scan
from fieldtw.states.prepare import prepare
from fieldtw.statistics.noise import quartet_noise

A0 = physical_constants["Bohr radius"][0]
RB87, K39 = 86.909180527 * atomic_mass, 38.96370668 * atomic_mass
K0 = 4 * pi / 780.241209686e-9


def run(model, trajectories, changes=None, **parameters):
    settings = {"run.trajectories": trajectories, "run.workers": 1, **(changes or {})}
    result = fieldtw.run(fieldtw.load(model).set(settings, **parameters))
    assert result.attrs["warnings"] == ""
    return result


def assert_agrees(result, name, expected, allowance, resolution=0.03):
    """Within four standard errors and the allowance. The errors must be small enough for that to mean something."""
    value, error = result[name].values.squeeze(), result[f"{name}_error"].values.squeeze()
    size = np.abs(expected).max()
    assert np.all(error < resolution * size), error / size
    assert np.all(np.abs(value - expected) <= 4 * error + allowance * size), (value, error, expected)


def free_cloud(sigma, duration):
    """One atom's QFI for g from the position and momentum of a falling Gaussian: 4 (m/ħ)² Var ∫z dt."""
    speed = hbar / (2 * RB87 * sigma)
    return 4 * (RB87 / hbar) ** 2 * ((sigma * duration) ** 2 + (speed * duration**2 / 2) ** 2)


def single_atom_qfi(hamiltonian, perturbations, state, duration):
    """The QFI matrix 4 Cov(G), for G = ∫ exp(iHt) V exp(−iHt) dt and ħ = 1."""
    energies, basis = np.linalg.eigh(hamiltonian)
    gaps = energies[:, None] - energies
    weights = duration * np.exp(0.5j * gaps * duration) * np.sinc(gaps * duration / (2 * pi))
    state = basis.conj().T @ state
    moved = np.array([(basis.conj().T @ v @ basis * weights) @ state for v in perturbations])
    moved -= np.outer(moved @ state.conj(), state)
    return 4 * (moved.conj() @ moved.T).real


def ground_state(hamiltonian):
    return np.linalg.eigh(hamiltonian)[1][:, 0]


def kohn(mass, omega, duration):
    """One atom's QFI for a force along an axis of a harmonic trap, from the ground state."""
    return 4 / hbar**2 * hbar / (2 * mass * omega) * (2 * np.sin(omega * duration / 2) / omega) ** 2


@pytest.fixture(scope="module")
def squeezed():
    return run("gravimeter", 64).isel(time=-1)


@pytest.fixture(scope="module")
def plain():
    return run("gravimeter", 32, {"qfi.split": []}, interactions=0).isel(time=-1)


class TestGravimeter:
    N, SIGMA, T_TWIST, T, ALIGN = 2000, 20e-6, 0.02, 0.05, 0.03
    TOTAL = 2 * T_TWIST + 2 * T

    def test_without_interactions_it_is_two_ideal_interferometers(self, plain):
        # Both loops enclose an area, and their phases turn the spin about two axes. The first π pulse
        # reverses one of them, so that they are π/2 − align apart.
        small, large = K0 * self.T_TWIST**2, K0 * self.T**2
        spin = small**2 + large**2 + 2 * small * large * np.sin(self.ALIGN)
        expected = self.N * (spin + free_cloud(self.SIGMA, self.TOTAL))
        assert_agrees(plain, "qfi", expected, 1e-3)

    def test_without_interactions_counting_is_at_mid_fringe_and_shot_noise(self, plain):
        scale = K0 * (self.T**2 + self.T_TWIST**2 * np.sin(self.ALIGN))
        assert_agrees(plain, "difference_information", self.N * scale**2, 2e-3)
        assert abs(plain["difference"]) < 0.01 * self.N

    def test_it_beats_its_twin_without_interactions(self, squeezed, plain):
        for name, gain in (("qfi", 5), ("difference_information", 1.2)):
            assert (squeezed[name] - 4 * squeezed[f"{name}_error"]).item() > gain * plain[name].item()

    def test_the_gain_is_in_the_empty_port(self, squeezed):
        shares = squeezed["qfi_by_component"]
        assert shares.sel(component="b").item() > 0.95 * shares.sum().item()

    def test_the_cloud_alone_gains_nothing_from_interactions(self):
        # Without recoil only the centre of mass senses g, and it ignores the forces between atoms.
        grid = {"points": 128, "range": ["-160 um", "160 um"]}
        changes = {"system.grid.z": grid, "qfi.split": [], "observe": None}
        result = run("gravimeter", 64, changes, k0="0 m^-1").isel(time=-1)
        assert_agrees(result, "qfi", self.N * free_cloud(self.SIGMA, self.TOTAL), 2e-3)


class TestBragg:
    N, SIGMA, T, TAU, FLIGHT = 100_000, 3e-6, 2e-3, 150e-6, 2e-3

    def ladder(self, g):
        """One atom's final amplitudes by wavenumber and order: the lattice couples k only to k ± k0."""
        total = 2 * self.T + self.TAU + self.FLIGHT
        offsets, orders = np.linspace(-3, 3, 41)[:, None] / self.SIGMA, K0 * (np.arange(-3, 3) + 0.5)
        force = RB87 * g / hbar

        def free(start, stop):
            k = offsets + orders + force * (total - (start + stop) / 2)
            return np.exp(-1j * hbar * k**2 / (2 * RB87) * (stop - start))

        state = np.exp(-(((offsets + force * total) * self.SIGMA) ** 2)) * (orders == -K0 / 2)
        edges = np.linspace(0, 1, 301)
        u = (edges[1:] + edges[:-1]) / 2
        envelope = 0.42 - 0.5 * np.cos(2 * pi * u) + 0.08 * np.cos(4 * pi * u)
        now = 0
        for number, (area, phase) in enumerate([(pi / 2, 0), (pi, 0), (pi / 2, pi / 2)]):
            up = np.exp(1j * phase) / 2 * np.eye(len(orders), k=-1)
            heights, basis = np.linalg.eigh(up + up.conj().T)
            for time, part in zip(number * self.T + u * self.TAU, envelope / envelope.sum(), strict=True):
                state = (state * free(now, time)) @ basis.conj() * np.exp(-1j * area * part * heights) @ basis.T
                now = time
        state = state * free(now, total)
        return state / np.linalg.norm(state)

    def test_it_follows_the_raman_nath_ladder_and_the_enclosed_area(self):
        final = run("bragg", 32).isel(time=-1)
        step = 1e-6
        slope = (self.ladder(step) - self.ladder(-step)) / (2 * step)
        one = 4 * (np.vdot(slope, slope).real - abs(np.vdot(self.ladder(0), slope)) ** 2)
        assert_agrees(final, "qfi", self.N * one, 1e-3)
        # Counting sees the area k0 T², which finite pulses change at the order τ/T.
        ideal = self.N * (K0 * self.T**2) ** 2
        assert_agrees(final, "difference_information", ideal, self.TAU / self.T / 2)


def test_gyroscope_has_the_sagnac_qfi_with_interactions():
    result = run("gyroscope", 256).isel(time=-1)
    assert_agrees(result, "qfi", 2000 * (10 * 0.1) ** 2, 1e-3)


def test_gyroscope_counting_reaches_the_qfi_without_interactions():
    result = run("gyroscope", 32, interactions=0).isel(time=-1)
    assert_agrees(result, "difference_information", 2000 * (10 * 0.1) ** 2, 2e-3)


def test_clock_has_the_ramsey_qfi_and_the_collisional_shift():
    atoms, duration = 10_000, 2e-3
    grid = {axis: {"points": 16, "range": ["-10.5 um", "10.5 um"]} for axis in "xy"}
    grid["z"] = {"points": 16, "range": ["-14 um", "14 um"]}
    changes = {"system.grid": grid, "state.noise": "vacuum", "stage.interrogate.samples": 1}
    result = run("clock_3d", 32, changes, N=atoms, T=f"{duration} s", phase=0)
    final = result.isel(time=-1)
    assert_agrees(final, "qfi", atoms * duration**2, 1e-3)

    # At first the cloud keeps its shape, and b gains on a at the rate (U_bb − U_aa)⟨n⟩/2ħ. The mean
    # density comes from the ground state, where μ − E/N = U_aa⟨n⟩/2.
    interaction = float(result["chemical_potential"] - result["ground_energy"])
    shift = (95.44 - 100.40) / 100.40 * interaction / hbar
    found = final["difference"].item() / final["difference_slope"].item()
    error = final["difference_error"].item() / abs(final["difference_slope"].item())
    assert error < 0.05 * abs(shift)
    assert abs(found - shift) < 4 * error + 0.02 * abs(shift)  # the shape moves at the order (ωT)²/6


class TestDoubleWell:
    N, OMEGA, T = 10_000, 2 * pi * 45, 0.0165

    def test_without_the_barrier_it_obeys_kohns_theorem(self):
        result = run("double_well", 1024, barrier="0 J").isel(time=-1)
        # The allowance is the depletion, to which order the Bogoliubov vacuum is the ground state.
        assert_agrees(result, "qfi", self.N * K39**2 * kohn(K39, self.OMEGA, self.T), 2e-3)

    def test_without_interactions_each_atom_tunnels_alone(self):
        x = np.linspace(-18e-6, 18e-6, 128, endpoint=False)
        k = 2 * pi * np.fft.fftfreq(len(x), x[1] - x[0])
        kinetic = np.fft.ifft(hbar * k[:, None] ** 2 / (2 * K39) * np.fft.fft(np.eye(len(x)), axis=0), axis=0)
        wells = K39 * self.OMEGA**2 * x**2 / (2 * hbar) + 2 * pi * 330 * np.exp(-2 * (x / 2.5e-6) ** 2)
        hamiltonian = kinetic.real + np.diag(wells)
        one = single_atom_qfi(hamiltonian, [np.diag(K39 * x / hbar)], ground_state(hamiltonian), self.T)
        result = run("double_well", 32, a_s="0 m").isel(time=-1)
        assert_agrees(result, "qfi", self.N * one.item(), 2e-3)


def test_bose_hubbard_without_interactions_is_one_atom_on_a_ladder():
    position = np.arange(64) - 31.5
    hopping = -np.eye(64, k=1) - np.eye(64, k=-1)
    start = ground_state(hopping + np.diag(0.004 * position**2 / 2))
    one = single_atom_qfi(hopping + np.diag(2 * position), [np.diag(position), hopping], start, 2.5 * pi)
    result = run("bose_hubbard", 64, U=0).isel(time=-1)
    assert_agrees(result, "qfi_matrix", 6400 * one, 2e-3)
    assert_agrees(result.sel(parameter="J"), "qfi", 6400 * one[1, 1], 2e-3)


class TestSpinMixing:
    """Each pair of waves is a two-mode squeezed vacuum, while the pump stays full."""

    N, LENGTH, T, POINTS = 400_000, 120e-6, 0.25, 32
    GAIN = 2 * (100.4 - 101.8) / 3 * A0 * (2 * pi * 6.25) * N / LENGTH

    def pairs(self):
        """In each wave, from the ground state at the first Zeeman shift."""
        kinetic = hbar * (2 * pi * np.fft.fftfreq(self.POINTS, self.LENGTH / self.POINTS)) ** 2 / (2 * RB87)
        squeeze = np.arctanh(self.GAIN / (kinetic + 2 * pi * 200 + self.GAIN)) / 2
        u, v, detuning = np.cosh(squeeze), -np.sinh(squeeze), kinetic + 2 * pi * 0.5 + self.GAIN
        angle = np.sqrt(detuning**2 - self.GAIN**2 + 0j) * self.T
        return np.abs(v * np.cos(angle) - 1j * self.T * np.sinc(angle / pi) * (detuning * v + self.GAIN * u)) ** 2

    def test_it_is_an_amplifier_for_each_pair_of_waves(self):
        changes = {"run.check_steps": False, "stage.mix.samples": 1}
        result, pairs = run("spin_mixing", 256, changes).isel(time=-1), self.pairs()
        assert_agrees(result, "paired", 2 * pairs.sum(), 0.005, resolution=0.06)
        # A quartet gives each wave's 16 n (n + 1) times the intensity of its noise, whose mean is 1. With the noise
        # that this run drew, the comparison has no sampling error.
        (problem,) = resolve_scan(fieldtw.load("spin_mixing"))
        waves = problem.space.to_waves(quartet_noise(prepare(problem), 1, 0, 64))
        intensity = np.mean(np.abs(waves[:, 0]) ** 2 + np.abs(waves[:, 2]) ** 2, axis=0)
        assert result["qfi"].item() == pytest.approx(16 * np.sum(pairs * (pairs + 1) * intensity), rel=0.005)

    def test_a_pump_of_few_atoms_empties_as_the_schrodinger_equation_says(self):
        changes = {"system.grid.x.points": 1, "state.noise": "vacuum", "observe": None, "stage.mix.samples": 1}
        few = {"N": 2000, "omega_r": "2*pi*1250 Hz", "q": f"{-self.GAIN} rad/s", "c0": "0 J*m"}
        exact = fieldtw.exact(fieldtw.load("spin_mixing").set(changes, **few))["qfi"].values[0, -1]
        full = 4 * np.sinh(2 * self.GAIN * self.T) ** 2
        assert exact < 0.97 * full
        result = run("spin_mixing", 8192, changes | {"run.check_exact": False}, **few).isel(time=-1)
        assert (result["qfi"] / result["qfi_linearised"]).item() == pytest.approx(exact / full, abs=0.005)


def test_force_2d_obeys_kohns_theorem_with_interactions():
    cos, sin = np.cos(pi / 6), np.sin(pi / 6)
    axes = np.array([[cos, sin], [-sin, cos]])
    along = [50_000 * kohn(K39, 2 * pi * frequency, 0.01) for frequency in (40, 56)]
    result = run("force_2d", 64).isel(time=-1)
    # The allowance is for the depletion, and for the vacuum noise that crosses the edge of the box.
    assert_agrees(result, "qfi_matrix", axes.T @ np.diag(along) @ axes, 0.01)


@pytest.mark.parametrize("model", ["double_well", "bose_hubbard", "spin_mixing"])
def test_the_other_models_are_silent_as_they_stand(model):
    final = run(model, 64).isel(time=-1)
    assert np.all(final["qfi"] > 2 * final["qfi_error"])


def test_kohn_rubidium_3d_is_the_reference_case_on_a_coarser_grid():
    """The reference values run it."""
    model = fieldtw.load("kohn_rubidium_3d").set({f"system.grid.{axis}.points": 32 for axis in "xyz"})
    reference = case("kohn_rubidium_3d", T="10 ms")
    assert (model.system, model.state, model.parameters) == (reference.system, reference.state, reference.parameters)
    assert 40_000 * RB87**2 * kohn(RB87, 2 * pi * 50, 0.01) == pytest.approx(1.41234e7, rel=1e-5)


class TestMixedStates:
    def test_a_clock_of_free_atoms_counts_those_that_are_left(self):
        free = {"U_aa": "0 J*m", "U_ab": "0 J*m", "U_bb": "0 J*m", "K_aaa": "0 m^2/s", "K_ab": "0 m/s", "K_bb": "0 m/s"}
        result = run("lossy_clock", 128, {"state.amplitude.a": "exp(-(x/(5 um))^2)"}, lifetime="0.1 s", **free)
        for end in ("qfi_lower", "qfi_upper"):
            assert_agrees(result.isel(time=-1), end, 1000 * np.exp(-0.4) * 0.04**2, 0.005)

    def test_a_warm_cloud_without_its_barrier_has_kohns_mode_at_that_temperature(self):
        omega, temperature = 2 * pi * 45, 3e-9 * physical_constants["Boltzmann constant"][0]
        expected = 10000 * K39**2 * kohn(K39, omega, 0.0165) * np.tanh(hbar * omega / (2 * temperature))
        result = run("warm_junction", 256, barrier="0 J").isel(time=-1)
        assert_agrees(result, "qfi_lower", expected, 0.005)
        assert_agrees(result, "qfi_upper", expected, 0.02)  # it keeps the leak of the empty modes

import pickle

import numpy as np
import pytest
from states.gases import (
    CASES,
    by_method,
    covariance,
    drift,
    each_component,
    force_information,
    gas,
    matrix,
    noise,
    problem,
)

from fieldtw import FieldtwWarning, InputError, Lattice, RunError, System, load, run
from fieldtw.model.resolve import resolve
from fieldtw.states.dense import DenseSqueezing
from fieldtw.states.prepare import prepare
from fieldtw.states.uniform import UniformSqueezing

CONTACT = "0.001*dag(a)^2*a^2"
TRAP = f"R2/2*n(a) + {CONTACT}"
MIXTURE = f"{CONTACT} + 0.0012*dag(b)^2*b^2 + 0.0015*n(a)*n(b)"
IMMISCIBLE = f"{CONTACT} + 0.001*dag(b)^2*b^2 + 0.003*n(a)*n(b)"
TRAPPED_MIXTURE = f"R2/2*(n(a) + n(b)) + {MIXTURE}"
SPIN_ORBIT = f"{TRAPPED_MIXTURE} + (2*exp(i*x)*dag(a)*b + h.c.)"
SPIN_MIXING = "0.001*(n(o)*(n(p) + n(m)) + (dag(p)*dag(m)*o^2 + h.c.)) + ({q})*(n(p) + n(m)) + 70*(n(p) - n(m))"
CLOUD = "exp(-x^2/4)"


def posed(system, amplitude, atoms=10_000, **state):
    return problem(system, amplitude, atoms=atoms, noise="bogoliubov", **state)


def assert_symplectic(state):
    rows = state.space.project(noise(state.mean.shape, 3))
    images = state.squeezing.apply(rows)
    assert np.vdot(images[0], images[1]).imag == pytest.approx(np.vdot(rows[0], rows[1]).imag, abs=1e-8)
    back = state.squeezing.transpose(rows[2:])
    assert np.vdot(back, rows[0]).real == pytest.approx(np.vdot(rows[2], images[0]).real, abs=1e-8)
    assert np.abs(state.squeezing.apply(1j * state.orbital) - 1j * state.orbital).max() < 1e-8
    assert np.abs(state.space.project(images) - images).max() < 1e-10
    assert np.array_equal(pickle.loads(pickle.dumps(state)).squeezing.apply(rows), images)


@pytest.mark.parametrize(
    ("system", "amplitude", "relax", "separate"),
    [
        (gas(1, 48, 8, TRAP), {"a": f"exp(i)*{CLOUD}"}, True, False),
        (gas(2, 14, 5, TRAP, cutoff=3.5), {"a": CLOUD}, True, False),
        (gas(1, 32, 7, TRAPPED_MIXTURE, "ab"), {"a": CLOUD, "b": f"2*i*{CLOUD}"}, True, True),
        (gas(1, 32, 7, TRAPPED_MIXTURE, "ab"), {"a": CLOUD}, True, False),
        (gas(1, 32, 7, SPIN_ORBIT, "ab", cutoff=6), {"a": CLOUD}, True, False),
        (gas(1, 32, 7, f"{TRAP} + 1e-7*dag(a)^3*a^3"), {"a": CLOUD}, True, False),
        (System(["a"], lattice=Lattice([4, 3]), hopping=1, hamiltonian=CONTACT), {"a": 1}, True, False),
        (System(["a"], lattice=Lattice(6, True), hopping=-1, hamiltonian=CONTACT), {"a": 1}, True, False),
        (System(["a", "b"], hamiltonian=f"{MIXTURE} + (i*dag(a)*b + h.c.)"), {"a": 1}, True, False),
        (gas(2, 6, 3, MIXTURE, "ab"), {"a": 1, "b": 2}, False, True),
        (gas(1, 16, 3, f"{MIXTURE} - (dag(a)*b + h.c.)", "ab"), {"a": 1}, True, False),
        (gas(1, 32, np.pi, CONTACT, cutoff=10), {"a": "exp(3*i*x)"}, False, False),
        (gas(1, 32, np.pi, MIXTURE, "ab"), {"a": "exp(3*i*x)", "b": "exp(3*i*x)"}, False, True),
        (gas(1, 32, np.pi, f"{MIXTURE} - 0.0014*n(a)*n(b)", "ab"), {"a": "exp(i*x)", "b": 1}, False, True),
    ],
)
def test_the_covariance_is_stationary_pure_and_has_a_positive_root(system, amplitude, relax, separate):
    problem = posed(system, amplitude, relax=relax)
    state = prepare(problem)
    assert drift(problem, state, each_component(state.mean) if separate else [state.mean]) < 1e-6
    assert_symplectic(state)
    root = matrix(state.squeezing.apply, state.mean.shape)
    assert np.abs(root - root.T).max() < 1e-10
    assert np.linalg.eigvalsh(root)[0] > 0


@pytest.mark.parametrize(("dimensions", "points"), [(1, 64), (2, 128), (3, 16)])
def test_depletion_and_structure_factor_of_a_uniform_gas(dimensions, points):
    atoms = 10_000 * 8 ** (dimensions - 1)
    state = prepare(posed(gas(dimensions, points, 4, CONTACT), {"a": 1}, atoms))
    assert isinstance(state.squeezing, UniformSqueezing)
    interaction = 0.002 * atoms / 8**dimensions
    free = (sum(k**2 for k in state.space.wavenumbers.values()) / 2).ravel()[1:]
    frequency = np.sqrt(free * (free + 2 * interaction))
    depletion = np.sum((free + interaction) / frequency - 1) / 2
    assert state.depletion * atoms == pytest.approx(depletion, rel=1e-9)

    # The density at one point responds to noise at all the others; its spectrum is S(k).
    point = np.zeros((1, *state.mean.shape), complex)
    point.flat[0] = state.space.points**0.5
    structure = np.abs(state.space.to_waves(state.squeezing.transpose(point))).ravel()[1:] ** 2
    assert structure == pytest.approx(free / frequency, rel=1e-9)

    rows = state.restrict(noise(state.mean.shape, 64))
    excited = atoms + 0.5 - np.abs(state.field(rows).reshape(64, -1).sum(axis=1)) ** 2 / state.space.points
    assert excited.mean() == pytest.approx(depletion, abs=4 * excited.std() / 8)


@pytest.mark.parametrize("wave", [0, 1, 4])
def test_the_uniform_and_the_dense_method_agree_even_in_supersonic_flow(monkeypatch, wave):
    problem = posed(gas(1, 32, np.pi, CONTACT, cutoff=12), {"a": f"exp({wave}*i*x)"})
    uniform = prepare(problem)
    dense = by_method(monkeypatch, problem, 100)
    assert isinstance(dense.squeezing, DenseSqueezing)
    assert np.abs(covariance(dense) - covariance(uniform)).max() < 1e-8


def test_the_centre_of_mass_ignores_interactions():
    state = prepare(resolve(load(CASES / "bogoliubov_trap.toml")))
    assert force_information(state) == pytest.approx(200_000, rel=1e-8)


def test_weak_interactions_leave_the_noise_almost_alone():
    assert prepare(posed(gas(1, 32, 6, "R2/2*n(a)"), {"a": 1}, relax=True)).squeezing is None
    state = prepare(posed(gas(1, 32, 6, "R2/2*n(a) + 1e-10*dag(a)^2*a^2"), {"a": 1}, relax=True))
    assert 1e-9 < np.abs(matrix(state.squeezing.apply, (1, 32)) - np.eye(64)).max() < 1e-6


def test_conserved_numbers_keep_their_shot_noise():
    system = gas(1, 32, 7, TRAPPED_MIXTURE, "ab")
    state = prepare(posed(system, {"a": f"40*{CLOUD}", "b": f"30*{CLOUD}"}, atoms=None, relax=True))
    rows = np.array([phase * part for part in each_component(state.mean) for phase in (1, 1j)])
    assert np.abs(state.squeezing.apply(rows) - rows).max() < 1e-9


@pytest.mark.parametrize("dense_modes", [1000, 0])
def test_the_position_of_a_soliton_is_a_zero_mode(monkeypatch, dense_modes):
    problem = posed(gas(1, 256, 24, "-1e-4*dag(a)^2*a^2"), {"a": "1/cosh(x)"}, relax=True)
    state = by_method(monkeypatch, problem, dense_modes)
    shift = state.space.from_waves(1j * state.space.wavenumbers["kx"] * state.space.to_waves(state.orbital))
    assert np.abs(state.squeezing.apply(shift) - shift).max() < 1e-6
    assert drift(problem, state, [state.mean, shift]) < (1e-6 if dense_modes else 0.2)


@pytest.mark.parametrize("q", [3, -25])
def test_spin_mixing_pairs_the_empty_components(q):
    state = prepare(posed(System(["p", "o", "m"], hamiltonian=SPIN_MIXING.format(q=q)), {"o": 1}))
    assert state.depletion * state.atoms == pytest.approx(abs(q + 10) / np.sqrt(q * (q + 20)) - 1, rel=1e-9)


@pytest.mark.parametrize(
    ("system", "amplitude", "message"),
    [
        (gas(1, 32, 8, IMMISCIBLE, "ab"), {"a": 1, "b": 1}, "dynamically unstable"),
        (gas(2, 64, 8, f"20*({IMMISCIBLE})", "ab"), {"a": 1, "b": 1}, "dynamically unstable"),
        (gas(1, 32, 8, f"-{CONTACT}"), {"a": 1}, "dynamically unstable"),
        (System(["p", "o", "m"], hamiltonian=SPIN_MIXING.format(q=-5)), {"o": 1}, "dynamically unstable"),
        (gas(1, 32, 8, TRAP), {"a": CLOUD}, "not a stationary state"),
    ],
)
def test_refusals(system, amplitude, message):
    with pytest.raises(InputError, match=f"state.noise: .*{message}"):
        prepare(posed(system, amplitude))


@pytest.mark.parametrize("dense_modes", [1000, 0])
def test_every_method_refuses_an_immiscible_mixture(monkeypatch, dense_modes):
    with pytest.raises(InputError, match="dynamically unstable"):
        by_method(monkeypatch, posed(gas(1, 128, 8, IMMISCIBLE, "ab"), {"a": 1, "b": 1}), dense_modes)


def test_a_spinor_that_breaks_its_symmetry_has_two_zero_modes():
    hamiltonian = (
        "(R2/2 + 0.1)*(n(p) + n(m)) + R2/2*n(o) + 0.001*(n(p) + n(o) + n(m))^2"
        " - 1e-4*((n(p) - n(m))^2/2 + n(o)*(n(p) + n(m)) + (dag(p)*dag(m)*o^2 + h.c.))"
    )
    problem = posed(gas(1, 32, 7, hamiltonian, "pom"), {"o": CLOUD}, relax=True)
    state = prepare(problem)
    magnetised = np.array([[1], [0], [-1]]) * state.mean
    assert np.linalg.norm(magnetised) > 10
    assert drift(problem, state, [state.mean, magnetised]) < 1e-6


def test_large_depletion_is_reported():
    with pytest.warns(FieldtwWarning, match="Bogoliubov modes hold"):
        result = run(posed(gas(2, 32, 4, "2*dag(a)^2*a^2"), {"a": 1}, atoms=400).experiment)
    assert 0.1 < result.check_depletion < 0.5
    with pytest.raises(InputError, match="does not apply"):
        prepare(posed(gas(1, 64, 16, "10*dag(a)^2*a^2"), {"a": 1}, atoms=30))


def test_a_trajectory_with_no_condensate_left_names_the_depletion():
    state = prepare(posed(gas(1, 64, 16, "0.5*dag(a)^2*a^2"), {"a": 1}, atoms=100))
    with pytest.raises(RunError, match="Bogoliubov modes hold all the atoms"):
        state.field(state.restrict(5 * noise(state.mean.shape, 4)))

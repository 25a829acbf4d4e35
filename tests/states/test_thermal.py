import numpy as np
import pytest
from states.gases import (
    CASES,
    commutator_error,
    each_component,
    gas,
    gibbs_covariance,
    noise,
    problem,
    thermal_covariance,
    variance_error,
)

from fieldtw import InputError, Lattice, Squeeze, System, load
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare

CONTACT = "0.001*dag(a)^2*a^2"
TRAP = f"R2/2*n(a) + {CONTACT}"
MIXTURE = f"{CONTACT} + 0.0012*dag(b)^2*b^2 + 0.0015*n(a)*n(b)"
TRAPPED_MIXTURE = f"R2/2*(n(a) + n(b)) + {MIXTURE}"
SPIN_ORBIT = f"{TRAPPED_MIXTURE} + (2*exp(i*x)*dag(a)*b + h.c.)"
CLOUD = "exp(-x^2/4)"
WARM = {"atoms": 10_000, "noise": "bogoliubov", "temperature": 2}
RELAXED = {**WARM, "relax": True}
TWO_MODES = System(["a", "b"])
COUPLED = System(["a", "b"], hamiltonian="2*n(a) + 2*n(b) + (i*dag(a)*b + h.c.)")
IDEAL = {"atoms": 8, "temperature": 3}

STATES = {
    "occupied": (TWO_MODES, {"a": 2}, {"occupation": {"a": 1, "b": 0.3}}),
    "squeezed": (TWO_MODES, {"a": 2}, {"occupation": {"a": 1}, "squeeze": [Squeeze({"a": 1, "b": "i"}, 0.5)]}),
    "beside N atoms": (TWO_MODES, {"a": "i"}, {"occupation": {"b": 2}, "atoms": 500}),
    "coupled": (COUPLED, {"a": 2}, {"temperature": 2}),
    "ideal": (gas(1, 24, 6, "R2/2*n(a) + 1e3*n(b)", "ab"), {}, IDEAL),
    "fixed": (gas(1, 24, 6, TRAP), {"a": f"exp(i)*{CLOUD}"}, RELAXED),
    "coherent": (gas(1, 24, 6, TRAP, cutoff=5), {"a": f"50*{CLOUD}"}, {**RELAXED, "atoms": None}),
    "one of two": (gas(1, 24, 6, TRAPPED_MIXTURE, "ab"), {"b": CLOUD}, RELAXED),
    "flowing": (gas(1, 16, np.pi, CONTACT, cutoff=6), {"a": "exp(i*x)"}, WARM),
}


def made(name):
    system, amplitude, settings = STATES[name]
    return prepare(problem(system, amplitude, **settings))


def occupations(state):
    """Of each point."""
    variances = np.diag(thermal_covariance(state))
    return (variances.reshape(2, *state.mean.shape).sum(axis=0) - 2 * state.space.commutator) / 4


@pytest.mark.parametrize("name", STATES)
def test_the_twins_purify_the_state(name):
    state = made(name)
    assert state.noise_shape == (2 * len(state.mean), *state.space.shape)
    assert commutator_error(state) < 1e-9


@pytest.mark.parametrize("name", STATES)
def test_push_and_pull_are_derivatives(name):
    state = made(name)
    rows, change = (state.restrict(noise(state.noise_shape, 3, seed)) for seed in (0, 1))
    up, down, field = (state.field(rows + step * change) for step in (1e-4, -1e-4, 0))
    assert np.abs(state.push(rows, change) - (up - down) / 2e-4).max() < 1e-8
    weights = noise(state.mean.shape, 1, 2).real
    pulled = state.pull(rows, -2j * weights * np.abs(field) ** 2 * field)
    difference = (weights * (np.abs(up) ** 4 - np.abs(down) ** 4)).reshape(3, -1).sum(axis=1) / 2e-4
    assert 2 * np.vecdot((1j * pulled).reshape(3, -1), change.reshape(3, -1)).real == pytest.approx(difference, 1e-6)
    assert np.abs(state.restrict(pulled) - pulled).max() < 1e-12 * np.abs(pulled).max()


@pytest.mark.parametrize("name", ["beside N atoms", "fixed", "one of two", "flowing"])
def test_heat_adds_nothing_to_a_fixed_number(name):
    state = made(name)
    rows = state.restrict(noise(state.noise_shape, 5))
    total = np.abs(state.field(rows)) ** 2 - np.abs(rows[:, : len(state.mean)]) ** 2
    assert total.reshape(5, -1).sum(axis=1) == pytest.approx(state.atoms + 0.5, rel=1e-12)
    assert np.abs(state.restrict(state.mean[None])).max() < 1e-12


def test_a_discrete_mode_and_its_twin():
    state, rows = made("occupied"), noise((4,), 3)
    own, other, n = rows[:, :2], rows[:, 2:], np.array([1, 0.3])
    assert state.field(rows) == pytest.approx([2, 0] + np.sqrt(n + 1) * own + np.sqrt(n) * other.conj())
    assert state.twin(rows) == pytest.approx(np.sqrt(n + 1) * other + np.sqrt(n) * own.conj())
    assert prepare(problem(TWO_MODES, {"a": 1})).twin(own).shape == (3, 0)


def test_the_squeezing_follows_the_heat():
    state = prepare(problem(System(["a"]), {}, occupation={"a": 2}, squeeze=[Squeeze({"a": 1}, 0.5)]))
    assert thermal_covariance(state) == pytest.approx(5 * np.diag([1 / np.e, np.e]))


def test_a_temperature_fills_the_normal_modes():
    lower, upper = 1 / np.expm1(np.array([1, 3]) / 2)
    state = made("coupled")
    assert occupations(state) == pytest.approx((lower + upper) / 2)
    # 4 Im⟨conj(a) b⟩, which the coupling i a†b + h.c. makes positive.
    assert 2 * thermal_covariance(state)[0, 3] == pytest.approx(2 * (lower - upper))


@pytest.mark.parametrize(
    ("system", "levels"),
    [
        (gas(1, 64, 10, "(R2/2 - 7)*n(a)"), np.arange(200)),
        (gas(1, 48, 9, "R2/2*n(a) + 1e3*n(b)", "ab"), np.arange(200)),
        (gas(1, 16, np.pi, "0", cutoff=3), np.arange(-3, 4) ** 2 / 2),
        (System(["a"], lattice=Lattice(9), hopping=1), -2 * np.cos(np.pi * np.arange(1, 10) / 10)),
        (System(["a", "b"], hamiltonian="n(b)"), np.array([0, 1])),
    ],
)
def test_an_ideal_gas_has_bose_occupations(system, levels):
    state = prepare(problem(system, {}, atoms=3, temperature=2))
    assert state.atoms is None
    found = (np.linalg.eigvalsh(thermal_covariance(state))[::-2][:4] - 1) / 2
    expected = 1 / ((1 + 1 / found[0]) * np.exp((np.sort(levels) - levels.min()) / 2) - 1)
    assert found == pytest.approx(expected[:4], rel=1e-6)
    assert (expected.sum(), occupations(state).sum()) == pytest.approx((3, 3), rel=1e-6)


@pytest.mark.parametrize(
    ("system", "amplitude", "relax", "separate"),
    [
        (gas(1, 32, 7, TRAP), {"a": f"exp(i)*{CLOUD}"}, True, False),
        (gas(1, 32, 7, "R2/2*n(a)"), {"a": CLOUD}, True, False),
        (gas(2, 12, 5.5, TRAP, cutoff=3), {"a": CLOUD}, True, False),
        (gas(1, 24, 7, TRAPPED_MIXTURE, "ab"), {"a": CLOUD, "b": f"2*i*{CLOUD}"}, True, True),
        (gas(1, 24, 7, SPIN_ORBIT, "ab", cutoff=5), {"a": CLOUD}, True, False),
        (System(["a", "b"], hamiltonian=f"{MIXTURE} + (i*dag(a)*b + h.c.)"), {"a": 1}, True, False),
        (gas(3, 4, 1, CONTACT), {"a": 1}, False, False),
        (gas(1, 16, 3, f"{MIXTURE} + (i*dag(a)*b + h.c.)", "ab"), {"a": 1}, True, False),
        (gas(1, 16, np.pi, CONTACT, cutoff=6), {"a": "exp(i*x)"}, False, False),
    ],
)
def test_quasiparticles_are_in_equilibrium(system, amplitude, relax, separate):
    posed = problem(system, amplitude, relax=relax, **WARM)
    state = prepare(posed)
    exact = gibbs_covariance(posed, state, each_component(state.mean) if separate else [state.mean])
    assert variance_error(thermal_covariance(state), exact) < 1e-6
    modes = len(state.mean) * state.space.modes - 1 - separate
    assert state.depletion * 10_000 == pytest.approx((np.trace(exact) - 2 * modes) / 4, rel=1e-6)


def test_kohns_mode_is_thermal_at_the_trap_frequency():
    state = prepare(resolve(load(CASES / "bogoliubov_trap.toml").set({"state.temperature": 2})))
    response = state.pull(state.silence, -1j * (state.space.positions["x"] * state.mean)[None])
    assert np.sum(np.abs(response) ** 2) == pytest.approx(100_000 / np.tanh(1 / 4) / 2, rel=1e-8)


def test_a_component_that_conservation_keeps_empty_stays_cold():
    assert occupations(made("one of two"))[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("system", "amplitude", "settings", "message"),
    [
        (gas(1, 32, 7, TRAP), {"a": CLOUD}, {**RELAXED, "temperature": 10}, "grid cannot hold.*x.points"),
        (gas(2, 16, 3, "R2/2*n(a)"), {}, IDEAL, "box cannot hold.*x.range"),
        (gas(1, 64, 5, TRAP, cutoff=9), {"a": CLOUD}, {**RELAXED, "temperature": 4}, "box cannot hold"),
        (gas(1, 32, 8, CONTACT, cutoff=3), {"a": 1}, {**WARM, "temperature": 500}, "gone, or nearly"),
        (gas(1, 32, 8, CONTACT, cutoff=3), {"a": 1}, {**WARM, "temperature": 100}, "some trajectories"),
        (gas(1, 32, np.pi, CONTACT), {"a": "exp(4*i*x)"}, WARM, "no thermal equilibrium"),
        (gas(1, 32, 8, f"-{CONTACT}"), {"a": 1}, WARM, "dynamically unstable"),
        (gas(1, 32, 7, "R2/2*n(a)"), {}, {**IDEAL, "atoms": 1000}, "is condensed"),
        (gas(1, 32, 7, TRAP), {}, IDEAL, r"cannot hold the term in dag\(a\)\^2"),
        (gas(1, 32, 7, "R2/2*n(a)"), {}, {"temperature": 1}, "Give state.atoms"),
        (gas(1, 32, 7, "R2/2*n(a)"), {}, {**IDEAL, "temperature": 0}, "no amplitude to hold them"),
        (gas(1, 32, 7, "R2/2*n(a)"), {"a": CLOUD}, {"temperature": 1}, "through its quasiparticles"),
        (gas(1, 32, 7, "R2/2*n(a)"), {}, {**IDEAL, "squeeze": [Squeeze({"a": CLOUD}, 1)]}, "with a kick"),
        (TWO_MODES, {"a": 1}, {"temperature": 1}, "no positive energy"),
        (TWO_MODES, {"a": 1}, {"occupation": {"a": 1}, "atoms": 100}, "leaves empty"),
        (TWO_MODES, {"a": 1}, {"occupation": {"b": 30}, "atoms": 100}, "all 100 atoms"),
        (TWO_MODES, {"a": 1}, {"occupation": {"b": 1}, "noise": "bogoliubov"}, "Give a state.temperature"),
        (TWO_MODES, {"a": 1}, {"occupation": {"b": 1}, "covariance": np.eye(4)}, "whole of the noise"),
    ],
)
def test_refusals(system, amplitude, settings, message):
    with pytest.raises(InputError, match=message):
        prepare(problem(system, amplitude, **settings))

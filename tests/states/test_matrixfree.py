"""The matrix-free method, against the dense one on small systems and against exact answers on large ones."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from states.gases import (
    by_method,
    commutator_error,
    force_information,
    gas,
    noise,
    problem,
    thermal_covariance,
    variance_error,
)

import fieldtw
from fieldtw import FieldtwWarning, InputError, Lattice, System, limits
from fieldtw.planning.memory import memory_needed
from fieldtw.states import matrixfree, needs
from fieldtw.states.dense import DenseSqueezing
from fieldtw.states.prepare import prepare
from fieldtw.states.remembered import Remembered
from fieldtw.states.vacuum import Corrected, Guess

CONTACT = "0.001*dag(a)^2*a^2"
TRAP = f"R2/2*n(a) + 3*{CONTACT}"
MIXTURE = f"R2/2*(n(a) + n(b)) + {CONTACT} + 0.0012*dag(b)^2*b^2 + 0.0015*n(a)*n(b)"
DIPOLES = "dag(a)*convolve(dipolar(0.002, 2, 0, 1, 0.6), n(a))*a"
CLOUD = {"a": "exp(-x^2/4)"}
LATTICE = System(["a"], lattice=Lattice([10, 8]), hopping=0.1, hamiltonian=CONTACT)


def posed(system, amplitude=CLOUD, **state):
    return problem(system, amplitude, **{"atoms": 10_000, "noise": "bogoliubov", "relax": True, **state})


def at_once(state):
    """The same maps on many rows together."""
    return replace(state, **{name: getattr(getattr(state, name), "inner", None) for name in ("squeezing", "thermal")})


def assert_transposes(state):
    both = state.thermal or state.squeezing
    rows, fields = state.restrict(noise(state.noise_shape, 1)), state.restrict(noise(state.mean.shape, 1, 1))
    assert np.vdot(both.transpose(fields), rows).real == pytest.approx(np.vdot(fields, both.apply(rows)).real, 1e-6)


@pytest.mark.parametrize(
    ("system", "amplitude", "kind"),
    [
        (gas(1, 128, 14, "R2/2*n(a) + 0.02*dag(a)^2*a^2"), CLOUD, Guess),
        (gas(1, 64, 8, f"{MIXTURE} + (2*exp(i*x)*dag(a)*b + h.c.)", "ab"), CLOUD, Guess),
        (gas(2, 12, 5, MIXTURE, "ab", cutoff=2.6), {**CLOUD, "b": "i*exp(-x^2)"}, (Guess, Corrected)),
        (gas(3, 6, 3.5, TRAP), CLOUD, (Guess, Corrected)),
        (LATTICE, {"a": 1}, (Guess, Corrected)),
        (gas(2, 10, 4, f"{TRAP} - 0.3*(x*ky - y*kx)*n(a) + {DIPOLES}"), CLOUD, (Guess, Corrected)),
    ],
)
def test_the_vacuum_is_within_its_bound(monkeypatch, system, amplitude, kind):
    exact, state = (by_method(monkeypatch, posed(system, amplitude), modes) for modes in (10_000, 0))
    assert isinstance(state.squeezing.inner, kind)
    assert state.noise_error <= 0.01
    assert variance_error(thermal_covariance(at_once(state)), thermal_covariance(exact)) < max(state.noise_error, 2e-3)
    assert commutator_error(at_once(state)) < 5e-4
    if not system.cutoff:  # which mixes faster modes into the centre of mass
        assert force_information(state) == pytest.approx(force_information(exact), rel=1e-4)
    assert state.depletion == pytest.approx(exact.depletion, rel=0.05)
    assert_transposes(state)


def spoilt(monkeypatch, factor):
    """The exact state of the lattice, and one from a guess whose pairing is off by a factor."""
    honest = matrixfree.local_pairing

    def pairing(system, longest):
        local = honest(system, longest)
        return replace(local, amplitudes=factor * local.amplitudes)

    monkeypatch.setattr(matrixfree, "local_pairing", pairing)
    monkeypatch.setattr(matrixfree, "_ROUNDS", 1)
    return (by_method(monkeypatch, posed(LATTICE, {"a": 1}), modes) for modes in (10_000, 0))


@pytest.mark.parametrize(("factor", "powers"), [(0.975, 1), (0.8, 2)])
def test_the_series_corrects_a_poor_guess(monkeypatch, factor, powers):
    exact, state = spoilt(monkeypatch, factor)
    assert len(state.squeezing.inner.root) == powers
    assert variance_error(thermal_covariance(at_once(state)), thermal_covariance(exact)) < 2e-3
    assert commutator_error(at_once(state)) < 5e-4
    assert np.abs(state.squeezing.apply(1j * state.orbital) - 1j * state.orbital).max() < 1e-8
    assert_transposes(state)
    # The same seed gives nearly the same field.
    rows = state.restrict(noise(state.mean.shape, 2))
    assert np.linalg.norm(state.field(rows) - exact.field(rows)) < 0.01 * np.linalg.norm(rows)


def test_a_correction_that_would_take_too_long_becomes_a_warning(monkeypatch):
    monkeypatch.setattr(matrixfree, "MOST_FOR_CORRECTION", 0)
    exact, state = spoilt(monkeypatch, 0.9)
    assert 0.01 < variance_error(thermal_covariance(at_once(state)), thermal_covariance(exact)) < state.noise_error
    with pytest.warns(FieldtwWarning, match="Bogoliubov modes may be off"):
        fieldtw.check(posed(LATTICE, {"a": 1}).experiment)


@pytest.mark.parametrize(
    ("system", "amplitude", "state"),
    [
        (gas(1, 64, 12, TRAP), {"a": "exp(i - x^2)"}, {"temperature": 1.5}),
        (gas(2, 12, 5.5, TRAP, cutoff=2.8), CLOUD, {"temperature": 1.8}),
        (gas(1, 40, 8, MIXTURE, "ab"), {**CLOUD, "b": "exp(-x^2)"}, {"temperature": 4}),
        (gas(1, 64, 9, "R2/2*n(a)"), CLOUD, {"temperature": 4}),
        (
            gas(1, 40, 8, "R2/2*(n(a) + n(b)) + (exp(i*x)*dag(a)*b + h.c.)", "ab"),
            {},
            {"temperature": 4, "atoms": 12, "noise": "vacuum", "relax": False},
        ),
    ],
)
def test_the_thermal_state_is_within_one_percent(monkeypatch, system, amplitude, state):
    exact, found = (by_method(monkeypatch, posed(system, amplitude, **state), modes) for modes in (10_000, 0))
    assert variance_error(thermal_covariance(at_once(found)), thermal_covariance(exact)) < 0.01
    assert commutator_error(at_once(found)) < 1e-3
    assert found.thermal.atoms == pytest.approx(exact.thermal.atoms, rel=0.05)
    assert_transposes(found)


@pytest.fixture(scope="module")
def large():
    return prepare(posed(gas(3, 14, 5, TRAP), temperature=1.2))


def test_kohns_mode_in_a_warm_three_dimensional_trap(large):
    assert isinstance(large.thermal, Remembered)
    assert force_information(large) == pytest.approx(20_000 / np.tanh(1 / 2.4), rel=1e-3)
    assert force_information(replace(large, thermal=None)) == pytest.approx(20_000, rel=1e-3)
    assert_transposes(large)


def test_multiples_of_a_noise_are_not_mapped_again(large):
    rows = large.restrict(noise(large.noise_shape, 1))
    rows = np.concatenate([rows, 1j * rows, -rows, 1e-3j * rows, rows + 1e-9 * rows.conj(), 0 * rows])
    fresh = pickle.loads(pickle.dumps(large.thermal))
    assert np.abs(fresh.apply(rows) - large.thermal.inner.apply(rows)).max() < 1e-11
    assert len(fresh._own.seen) == 3
    with ThreadPoolExecutor(2) as pool:
        found = np.concatenate(list(pool.map(large.thermal.apply, rows[:2, None])))
    assert np.abs(found - fresh.apply(rows[:2])).max() < 1e-11


def test_the_chemical_potential_of_a_large_ideal_gas():
    state = prepare(problem(gas(2, 40, 8, "R2/2*n(a)"), {}, atoms=20, temperature=3))
    levels = np.arange(300)
    gap = brentq(lambda gap: np.sum((levels + 1) / np.expm1((levels + gap) / 3)) - 20, 1e-3, 50)
    x, y = state.space.positions.values()
    for level in (0, 1, 7):
        mode = ((x + 1j * y) ** level * np.exp(-(x**2 + y**2) / 2))[None, None]
        occupation = np.sum(np.abs(state.thermal.transpose(mode / np.linalg.norm(mode))[:, 1:]) ** 2)
        assert occupation == pytest.approx(1 / np.expm1((level + gap) / 3), rel=3e-3)


def test_matrices_take_over_from_a_state_that_is_no_minimum(monkeypatch):
    flow = posed(gas(1, 48, np.pi, CONTACT, cutoff=16), {"a": "exp(4*i*x)"}, relax=False)
    with pytest.raises(InputError, match="not a minimum"):
        by_method(monkeypatch, flow, 0)
    monkeypatch.setattr(needs, "MOST_DENSE_MODES", 100)
    assert isinstance(prepare(flow).squeezing, DenseSqueezing)


def test_the_preparation_counts_towards_the_memory(monkeypatch):
    cube, fine = gas(3, 64, 8, TRAP), gas(1, 1100, 8, TRAP)
    for system, least in ((cube, 2e9), (fine, 1e8)):
        assert memory_needed([posed(system)], 1) > memory_needed([posed(system, noise="vacuum")], 1) + least
    assert memory_needed([posed(gas(3, 64, 8, CONTACT), {"a": 1})], 1) < 1e9
    monkeypatch.setattr(limits, "memory_available", lambda: 10**8)
    with pytest.raises(InputError, match=r"state: preparing it needs about 0\.19"):
        prepare(posed(fine))

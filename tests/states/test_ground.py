import tomllib

import numpy as np
import pytest
from states.gases import CASES, gas, gradient, populations, problem

from fieldtw import Grid, InputError, Lattice, RunError, Squeeze, System, load
from fieldtw.model.resolve import resolve
from fieldtw.states import ground
from fieldtw.states.prepare import prepare

SPINOR = (
    "0.01/2*((n(p) - n(m))^2 + 2*n(o)*(n(p) + n(m))) + 0.01*(dag(p)*dag(m)*o^2 + h.c.)"
    " + ({q})*(n(p) + n(m)) + 3*(n(p) - n(m))"
)


def relaxed(system, amplitude, atoms=1000, relax=True, **more):
    return prepare(problem(system, amplitude, atoms=atoms, relax=relax, **more))


def trap(dimensions, points, half_width, beta, **more):
    return gas(dimensions, points, half_width, f"R2/2*n(a) + {beta}/1000/2*dag(a)^2*a^2", **more)


def test_the_trap_case_has_its_expected_energies():
    state = prepare(resolve(load(CASES / "bogoliubov_trap.toml")))
    checks = tomllib.loads((CASES / "expected.toml").read_text())["check"]
    checks = [c for c in checks if c["file"] == "bogoliubov_trap" and "variable" in c and "set" not in c]
    assert len(checks) == 2
    for check in checks:
        assert getattr(state, check["variable"]) == pytest.approx(check["value"][0], rel=check["within"])


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (trap(1, 256, 16, 400), (21.36007, 35.57746)),
        (trap(2, 64, 8, 500), (8.511845, 12.67832)),
        (trap(2, 64, 8, 500, cutoff=10), (8.511845, 12.67832)),
        (trap(3, 24, 6, 0), (1.5, 1.5)),
    ],
)
def test_reference_energies(system, expected):
    state = relaxed(system, {"a": "exp(-x^2/4)"})
    assert (state.ground_energy, state.chemical_potential) == pytest.approx(expected, abs=1e-5)
    assert np.abs(state.space.project(state.mean) - state.mean).max() < 1e-11


@pytest.mark.parametrize("guess", ["x*exp(-x^2/2)", "1", "exp(-(x - 4)^2 + 2*i*x)"])
def test_any_guess_reaches_the_ground_state(guess):
    state = relaxed(trap(1, 128, 12, 31.371), {"a": guess})
    assert state.ground_energy == pytest.approx(3.981004, rel=1e-6)


@pytest.mark.parametrize(("length", "frequency", "offset"), [(1e-6, 1e3, 0), (1e4, 1e-9, 0), (1, 1, 1e5)])
def test_scales_and_offsets_do_not_matter(length, frequency, offset):
    system = System(
        ["a"],
        grid=Grid(x=(128, -12 * length, 12 * length)),
        kinetic=f"{frequency}*(kx*{length})^2/2",
        hamiltonian=f"{frequency}*(((x/{length})^2/2 + {offset})*n(a) + {31.371e-3 * length}/2*dag(a)^2*a^2)",
    )
    state = relaxed(system, {"a": f"x*exp(-(x/{length})^2)"}, noise="bogoliubov")
    twin = relaxed(trap(1, 128, 12, 31.371), {"a": "exp(-x^2)"}, noise="bogoliubov")
    assert state.chemical_potential / frequency - offset == pytest.approx(twin.chemical_potential, rel=1e-8)
    assert state.depletion == pytest.approx(twin.depletion, rel=1e-7)


def test_a_symmetric_saddle_is_left():
    # E/N = −√(1 − z²) − (1 + z²) is lowest at z² = ¾, and has a maximum in z at the guess.
    system = System(["a", "b"], hamiltonian="-(dag(a)*b + h.c.) - 0.002*(dag(a)^2*a^2 + dag(b)^2*b^2)")
    state = relaxed(system, {"a": 1, "b": 1})
    assert state.ground_energy == pytest.approx(-2.25, rel=1e-12)
    assert abs(np.diff(populations(state))[0]) == pytest.approx(1000 * 0.75**0.5, rel=1e-8)


def test_a_uniform_attractive_gas_becomes_a_soliton():
    state = relaxed(gas(1, 128, 16, "-2/1000/2*dag(a)^2*a^2"), {"a": 1})
    assert (state.ground_energy, state.chemical_potential) == pytest.approx((-1 / 6, -1 / 2), rel=1e-6)


@pytest.mark.parametrize(("periodic", "expected"), [(True, -4), (False, -2 * np.cos(np.pi / 6) - 2**0.5)])
def test_the_bottom_of_a_band(periodic, expected):
    system = System(["a"], lattice=Lattice([5, 3], periodic), hopping=1)
    assert relaxed(system, {"a": "x - 2"}).ground_energy == pytest.approx(expected, rel=1e-10)


def test_a_higher_polynomial_with_complex_coupling_is_stationary():
    hamiltonian = "R2/2*(n(a) + n(b)) + 1e-5*dag(a)^3*a^3 + 0.01*n(a)*n(b) + (exp(i*x)*dag(a)*b + h.c.)"
    posed = problem(gas(1, 64, 8, hamiltonian, "ab"), {"a": "10*exp(-x^2)"}, relax=True)
    state = prepare(posed)
    assert populations(state).sum() == pytest.approx(np.sum(np.abs(posed.amplitude) ** 2), rel=1e-12)
    assert populations(state).min() > 10
    residual = gradient(posed, state.mean[None])[0] - state.chemical_potential * state.mean
    assert np.linalg.norm(residual) < 1e-9 * np.linalg.norm(state.mean)


@pytest.mark.parametrize(
    ("relax", "expected", "potential"),
    [(True, [200, 800], 1.96), ("components", [200, 800], 1.96), ("total", [750, 250], 1.5)],
)
def test_which_numbers_are_held(relax, expected, potential):
    system = System(["a", "b"], hamiltonian="0.001*(dag(a)^2*a^2 + dag(b)^2*b^2) + n(b)")
    state = relaxed(system, {"a": 1, "b": 2}, relax=relax)
    assert populations(state) == pytest.approx(expected, rel=1e-8)
    assert state.chemical_potential == pytest.approx(potential + 0.2 * (relax != "total"), rel=1e-8)


def test_only_the_total_may_fill_an_empty_component():
    system = System(["a", "b"], hamiltonian="n(a) + 0*(dag(a)*b + h.c.)")
    assert populations(relaxed(system, {"a": 1})) == pytest.approx([1000, 0])
    assert populations(relaxed(system, {"a": 1}, relax="total")) == pytest.approx([0, 1000])


def test_each_set_of_coupled_components_is_held():
    system = System(["a", "b", "c"], hamiltonian="-(dag(a)*b + h.c.) + 5*n(c)")
    assert populations(relaxed(system, {"a": 1, "c": 1e-6})) == pytest.approx([500, 500, 1e-9], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("q", "amplitude", "expected"),
    [
        (1, {"p": 1, "o": 1, "m": 1}, [0, 1000, 0]),
        (-1, {"o": 1}, [500, 0, 500]),
        (-1, {"p": 1, "o": 2}, [600, 0, 400]),
        (1, {"p": 1}, [1000, 0, 0]),
    ],
)
def test_a_spinor_keeps_its_magnetisation(q, amplitude, expected):
    state = relaxed(System(["p", "o", "m"], hamiltonian=SPINOR.format(q=q)), amplitude)
    assert populations(state) == pytest.approx(expected, abs=1e-6)


def test_a_relaxed_state_can_be_squeezed_in_another_component():
    squeeze = [Squeeze({"b": "exp(-x^2/2)"}, 1)]
    state = relaxed(gas(1, 32, 6, "R2/2*n(a)", "ab"), {"a": 1}, squeeze=squeeze)
    assert state.ground_energy == pytest.approx(0.5)
    assert state.squeezing.strengths == pytest.approx([1])


@pytest.mark.parametrize(
    ("hamiltonian", "amplitude", "relax", "message"),
    [
        ("a^2 + h.c.", {"a": 1}, True, "state.relax: .* changes the number"),
        ("dag(a)*b + h.c.", {"a": 1}, "components", "state.relax: .* moves atoms between"),
        ("n(a)", {}, True, "state.amplitude: there are no atoms"),
    ],
)
def test_refusals(hamiltonian, amplitude, relax, message):
    with pytest.raises(InputError, match=message):
        prepare(problem(System(["a", "b"], hamiltonian=hamiltonian), amplitude, relax=relax))


@pytest.mark.parametrize("cutoff", [None, 8])
def test_collapse_is_reported_only_beyond_the_critical_attraction(cutoff):
    # In two dimensions the critical value is −5.85.
    assert 0 < relaxed(trap(2, 48, 4, -4, cutoff=cutoff and 12), {"a": "exp(-x^2 - y^2)"}).ground_energy < 1
    with pytest.raises(RunError, match="collapses"):
        relaxed(trap(2, 32, 4, -7, cutoff=cutoff), {"a": "exp(-x^2 - y^2)"})


def test_no_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(ground, "ITERATIONS", 3)
    with pytest.raises(RunError, match="residual is still"):
        relaxed(trap(1, 64, 8, 17), {"a": 1})


def test_the_last_state_is_reused_only_if_nothing_that_it_depends_on_changes():
    experiment = load(CASES / "bogoliubov_trap.toml")
    first = prepare(resolve(experiment))
    assert prepare(resolve(experiment.set(p=1))) is first
    assert prepare(resolve(experiment.set(beta=20))).ground_energy < first.ground_energy

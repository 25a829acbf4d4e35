"""Whole runs from thermal states. Each value is held to four standard errors, and each error to a ceiling."""

import numpy as np
import pytest
from scipy.optimize import brentq
from states.gases import CASES, gas

import fieldtw
from fieldtw import Experiment, FieldtwWarning, Grid, InputError, Kick, Run, Stage, State, System

NO_QFI = {"qfi.parameters": None, "run.workers": 1, "run.check_steps": False}


def runs(trajectories):
    return Run(trajectories=trajectories, seed=1, check_steps=False, workers=1)


def assert_near(result, name, expected, ceiling, slack=0.0):
    value, error = result[name].values, result[name + "_error"].values
    assert np.all(error <= ceiling * np.abs(expected))
    assert np.all(np.abs(value - expected) <= 4 * error + (slack + 1e-9) * np.abs(expected))


def test_the_number_of_a_displaced_thermal_mode():
    state = State({"a": 2}, occupation={"a": 1.5})
    observe = {"N": "n(a)", "X": "(a + dag(a))/sqrt(2)"}
    result = fieldtw.run(Experiment(System(["a"]), state, [Stage(0)], observe=observe, run=runs(32768)))
    assert_near(result, "N", 5.5, 0.01)
    assert_near(result, "N_variance", 4 * (2 * 1.5 + 1) + 1.5 * 2.5, 0.01)
    assert_near(result, "X_variance", 2, 0.01)


def test_a_warm_condensate_stays_still_with_kohns_variance_and_a_fixed_number():
    changes = {
        "state.temperature": 2,
        "system.grid.x": {"points": 64, "range": [-8, 8]},
        "stage": [{"duration": 1.5, "samples": 2, "steps": 1000}],
        "observe": {"X": "x*n(a)", "N": "n(a)", "width": "x^2*n(a)"},
        "run.trajectories": 512,
    }
    result = fieldtw.run(fieldtw.load(CASES / "bogoliubov_trap.toml").set(changes | NO_QFI))
    assert_near(result, "X_variance", 100_000 / np.tanh(1 / 4) / 2, 0.01, 1e-3)
    assert_near(result, "N", 100_000, 1e-5)
    assert np.abs(result.N_variance).max() < 1e-3
    assert_near(result, "width_variance", result.width_variance.values[0], 0.01, 1e-3)
    assert result.attrs["warnings"] == ""


def trapped(dimensions, atoms, temperature, window, time=0.0):
    """For an ideal gas in a trap of unit frequency, Var N; and the mean of exp(−r²/window²) n after a flight."""
    j = np.arange(1, 4000)[:, None]
    sizes = (-np.expm1(-j / temperature)) ** -dimensions
    shares = brentq(lambda z: np.sum(z**j * sizes) - atoms, 0, 1) ** j * sizes
    spreads = (1 + np.square(time)) / np.tanh(j / (2 * temperature))
    return np.sum(j * shares), np.sum(shares * (1 + spreads / window**2) ** (-dimensions / 2), axis=0)


def test_an_ideal_gas_in_a_trap():
    experiment = Experiment(
        gas(2, 28, 6.6, "R2/2*n(a)"),
        State(atoms=15, temperature=2),
        [Stage(0.1)],
        observe={"N": "n(a)", "inside": "exp(-x^2 - y^2)*n(a)"},
        run=runs(2048),
    )
    result, (variance, inside) = fieldtw.run(experiment), trapped(2, 15, 2, 1)
    assert_near(result, "N", 15, 0.06)
    assert_near(result, "N_variance", variance, 0.1)
    assert_near(result, "inside", inside, 0.05)
    assert "thermal, on average 15 atoms" in fieldtw.check(experiment)


def test_a_released_ideal_gas_in_si_units():
    experiment = Experiment(
        System(["a"], grid=Grid(x=(384, "-50 um", "50 um")), kinetic="hbar^2*kx^2/(2*Rb87_mass)"),
        State(atoms=60, temperature="50 nK", hamiltonian="Rb87_mass*(2*pi*50 Hz*x)^2/2*n(a)"),
        [Stage("4 ms")],
        observe={"inside": "exp(-(x/(3 um))^2)*n(a)"},
        units="SI",
        run=runs(4096),
    )
    hbar, mass, omega = 1.054571817e-34, 1.443160895e-25, 100 * np.pi
    temperature, window = 1.380649e-23 * 50e-9 / (hbar * omega), 3e-6 * np.sqrt(mass * omega / hbar)
    inside = trapped(1, 60, temperature, window, omega * np.array([0, 4e-3]))[1]
    assert_near(fieldtw.run(experiment), "inside", inside, 0.02)


def test_an_ideal_gas_that_is_kicked_off_the_grid_warns():
    state = State(atoms=5, temperature=2)
    experiment = Experiment(gas(1, 64, 9, "R2/2*n(a)"), state, [Kick("10*x*n(a)")], run=runs(64))
    with pytest.warns(FieldtwWarning, match="edge of the momentum grid"):
        fieldtw.check(experiment)


def test_a_cutoff_may_cut_into_the_thermal_cloud_and_many_thermal_atoms_warn():
    state = State({"a": 1}, atoms=10_000, noise="bogoliubov", temperature=4)
    experiment = Experiment(gas(2, 16, 8, "0.003*dag(a)^2*a^2", cutoff=1.5), state, [Stage(0.1)], run=runs(256))
    assert fieldtw.run(experiment).attrs["warnings"] == ""
    with pytest.warns(FieldtwWarning, match="out of equilibrium"):
        result = fieldtw.run(experiment.set({"state.temperature": 30}))
    assert 0.1 < result.check_depletion < 0.5


@pytest.mark.parametrize("changes", [{"qfi.estimator": "pairs"}, {"qfi.estimator": "flow"}])
def test_what_holds_only_for_pure_states_is_refused(changes):
    with pytest.raises(InputError, match="only for a pure state"):
        fieldtw.run(fieldtw.load(CASES / "thermal_mode.toml").set(changes))

"""Inputs that once gave a wrong number and no warning. Those in `faults/` open with their right answers."""

from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from systems import assert_agrees, case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Run, Stage, State, System


def fault(name, changes=None, **parameters):
    return fieldtw.load(Path(__file__).parent / "faults" / f"{name}.toml").set(changes, **parameters)


@pytest.mark.parametrize(("height", "qfi"), [(7500, 109587), (624, 109502)])
def test_a_high_wall_is_not_stepped_through(height, qfi):
    result = fieldtw.run(
        fault("hard_wall_silent", {"run.trajectories": 32, "run.ignore": ["momentum_edge"]}, V=height)
    ).isel(time=-1)
    assert_agrees(result, "qfi", qfi, 1e-3)
    assert result.density.sel(x=slice(2, 6)).sum() * 24 / 128 < 3


def test_given_steps_that_hide_a_wall_are_found_out():
    result = quietly(fault("hard_wall_silent", {"stage.1.steps": 149}, V=624))
    assert "halving it" in result.attrs["warnings"] and result.check_step_error > 0.05
    unchecked = quietly(fault("hard_wall_silent", {"stage.1.steps": 149, "run.check_steps": False}, V=624))
    assert "a wall or a detuning" in unchecked.attrs["warnings"]


def test_given_steps_that_hide_a_detuning_are_found_out():
    stage = Stage(1, "40*pi*n(b) + w*(dag(a)*b + h.c.)", steps=10)
    experiment = Experiment(
        System(["a", "b"]), State({"a": 1}, atoms=100), [stage], parameters={"w": 1}, qfi=QFI(["w"])
    )
    result = quietly(experiment.set({"run.trajectories": 64, "run.seed": 1}))
    assert result.check_wall_phase > np.pi and "halving it" in result.attrs["warnings"]


@pytest.mark.parametrize("verb", [quietly, fieldtw.exact])
def test_a_conserved_quantity_has_no_information(verb):
    observed = {"observe": {"Jz": "(n(p) - n(m))/2", "P": "n(p)", "M": "n(m)"}, "state.atoms": 200}
    result = verb(fault("readout_above_qfi", observed)).isel(time=-1)
    assert result.Jz_information == 0 and result.Jz_variance == 0 and result.Jz_slope == 0
    assert result.readout_information <= 0.01 * result.qfi


def test_rounding_is_not_reported_as_data():
    result = fieldtw.run(case("one_axis_twisting", {"observe.S": "Jy", "run.trajectories": 256})).isel(time=-1)
    assert result.S_information == 0
    unsensed = case("one_axis_twisting", {"stage.2.kick": "phi*(n(a) + n(b))", "run.trajectories": 256})
    assert not fieldtw.run(unsensed).qfi.any()


@pytest.mark.parametrize(
    "changes", [{}, {"system.hamiltonian": "(F + 0*sqrt(t))*x*n(a)", "state.hamiltonian": "x^2/2*n(a)"}], ids=str
)
def test_a_cloud_is_released_from_the_trap_that_it_was_prepared_in(changes):
    result = fieldtw.run(fault("released_trap", changes)).isel(time=-1)
    assert result.ground_energy.item() == pytest.approx(0.5)
    assert_agrees(result, "qfi", 25000, 1e-4)


@pytest.mark.parametrize(("spin", "scale"), [(0.5, 1), (0.5, 2), (1, 1), (1, 3), (1.5, 1), (2, 1)])
def test_every_coherent_spin_has_no_squeezing(spin, scale):
    levels = np.arange(spin, -spin - 1, -1)
    names = [f"m{j}" for j in range(len(levels))]
    up = "+".join(f"sqrt({spin * (spin + 1) - m * (m - 1)})*dag(m{j})*m{j + 1}" for j, m in enumerate(levels[:-1]))
    along = "+".join(f"{m}*n(m{j})" for j, m in enumerate(levels))
    observe = {"X": f"{scale}*({up} + h.c.)/2", "Y": f"{scale}*({up} - h.c.)/(2*i)", "Z": f"{scale}*({along})"}
    experiment = Experiment(
        System(names),
        State({"m0": 1}, atoms=6),
        [Kick(f"0.4*({up} + h.c.)")],
        observe=observe,
        readout=fieldtw.Readout(spin=list(observe)),
        run=Run(seed=1),
    )
    assert fieldtw.exact(experiment).spin_squeezing.item() == pytest.approx(1)
    assert_agrees(fieldtw.run(experiment.set({"state.atoms": 1000})), "spin_squeezing", 1, 1e-3)


def test_a_square_site_by_site_gets_a_hint():
    with pytest.warns(fieldtw.FieldtwWarning, match=r"total\(Jz\)\^2"):
        fieldtw.check(fault("square_on_a_lattice"))
    assert fieldtw.check(fault("square_on_a_lattice", {"observe": None}))


def test_a_jump_at_the_edge_is_not_called_a_plane_wave():
    with pytest.warns(fieldtw.FieldtwWarning) as caught:
        fieldtw.check(fault("dark_soliton_warning"))
    said = " ".join(str(warning.message) for warning in caught)
    assert "state.amplitude jumps at the edge" in said and "plane wave" not in said


def cloud(stages, amplitude="exp(-x^2/4)", **more):
    system = System(["a"], grid=Grid(x=(128, -32, 32)), kinetic="kx^2/2")
    return Experiment(system, State({"a": amplitude}, atoms=10**6), stages, parameters={"p": 0}, qfi=QFI(["p"]), **more)


@pytest.mark.parametrize("push", [np.arange(-32, 32, 0.5), "x*step(30 - abs(x))"], ids=["array", "step"])
@pytest.mark.parametrize("stage", [Kick("(4*pi + p)*push*n(a)"), Stage(0.01, "(6400*pi + p)*push*n(a)")], ids=str)
def test_a_push_round_the_momentum_grid_is_seen(push, stage):
    with pytest.warns(fieldtw.FieldtwWarning) as caught:
        fieldtw.check(cloud([stage], define={"push": push}))
    assert any("momentum grid" in str(warning.message) for warning in caught)


def test_a_few_atoms_at_the_edge_may_hold_much_of_the_information():
    experiment = cloud([Stage(10, "p*x*n(a)")], "exp(-x^2/40)*(1 + 0.012*exp(4*i*x))")
    with pytest.warns(fieldtw.FieldtwWarning, match="of the mean field's QFI reach or pass the edge of the box"):
        fieldtw.check(experiment.set({"stage.1.hamiltonian": "p*x^3*n(a)"}))


def test_collisions_of_the_noise_that_alias_do_not_raise_the_qfi():
    changes = {"system.cutoff": None, "system.grid.x.points": 96, "run.trajectories": 128, "run.check_steps": False}
    assert_agrees(fieldtw.run(fieldtw.load("gyroscope").set(changes)).isel(time=-1), "qfi", 2000, ceiling=0.003)


def test_a_spline_over_the_whole_axis_is_still_a_potential():
    x = np.linspace(-32, 32, 9)
    result = fieldtw.run(cloud([Kick("p*V*n(a)")], define={"V": CubicSpline(x, x)}, run=Run(trajectories=64, seed=1)))
    assert result.qfi.item() == pytest.approx(4e6, rel=1e-4)

"""The vacuum's noise damps a cloud that Kohn's theorem says should slosh for ever."""

import numpy as np
import pytest
from systems import assert_agrees, quietly

from fieldtw import QFI, Experiment, Grid, Run, Stage, State, System


def sloshing(atoms, trajectories):
    """For half a period, at a fixed mean-field energy. Its QFI is 8 N."""
    system = System(
        ["a"],
        grid=Grid(x=(24, -7, 7), y=(24, -7, 7)),
        kinetic="(kx^2 + ky^2)/2",
        hamiltonian=f"((x^2 + y^2)/2 + force*x)*n(a) + 100/{atoms}*dag(a)^2*a^2",
    )
    state = State({"a": "exp(-(x^2 + y^2)/8)"}, atoms=atoms, relax=True, noise="bogoliubov")
    run = Run(trajectories=trajectories, seed=1, check_steps=False, workers=1)
    stages = [Stage(np.pi, steps=100)]
    result = quietly(
        Experiment(system, state, stages, parameters={"force": 0}, qfi=QFI(["force"], estimator="pairs"), run=run)
    )
    return result.isel(time=-1)


def test_the_shortfall_is_measured_and_warned_of():
    result = sloshing(600, 768)
    assert result.check_vacuum_scattering.item() == pytest.approx(1 - result.qfi.item() / (8 * 600), abs=0.003)
    assert "collided with the vacuum's noise" in result.attrs["warnings"]


def test_with_more_atoms_for_each_mode_there_is_none():
    result = sloshing(20_000, 64)
    assert_agrees(result, "qfi", 8 * 20_000, 0.002, ceiling=0.002)
    assert result.attrs["warnings"] == ""

"""Observables of more than two operators, on states that stay Gaussian."""

from pathlib import Path

import numpy as np
import pytest
from systems import quietly

import fieldtw
from fieldtw import QFI, Experiment, Lattice, Run, Squeeze, Stage, State, System

TWINS = fieldtw.load(Path(__file__).parents[1] / "faults" / "twin_beam_readout.toml")
WEAK = TWINS.set({"stage.1.kick": "0.5*(dag(p)*dag(m) + h.c.)", "theta": 0.2, "run.trajectories": 512})
STATES = {
    "displaced": WEAK.set({"state.amplitude.p": "1 + i", "observe.X": "p + h.c.", "observe.C": "n(p)*m + h.c."}),
    "four at once": WEAK.set({"observe": {"S": "p^4 + h.c."}}),
    "single precision": WEAK.set({"run.precision": "single"}),
    "squeezed on a ring": Experiment(
        System(["a"], lattice=Lattice([3], periodic=True), hopping="J"),
        State({"a": "0.3*exp(i*x)"}, squeeze=[Squeeze({"a": "1 + x"}, r=0.3)]),
        [Stage(1, "w*x*n(a)", samples=2)],
        parameters={"J": 1, "w": 0.4},
        qfi=QFI(["J", "w"]),
        observe={"G": "(x + t)*dag(a)^2*a^2", "P": "kx*n(a)"},
        run=Run(trajectories=512, seed=1, tolerance=1e-5),
    ),
}


def test_twin_beams_are_read_through_the_square_of_their_difference(tmp_path):
    result = fieldtw.run(TWINS, tmp_path / "twins.nc")
    assert result.Jz2_information.item() == pytest.approx(648.13, rel=1e-4) and not result.attrs["warnings"]
    other = fieldtw.run(TWINS.set({"run.seed": 2}))
    assert fieldtw.merge([tmp_path / "twins.nc", other]).Jz2_information.item() == pytest.approx(648.13, rel=1e-4)


@pytest.mark.parametrize("name", STATES)
def test_the_moments_are_those_of_the_exact_solver(name):
    result, exact = fieldtw.run(STATES[name]), fieldtw.exact(STATES[name])
    figures = [o + end for o in STATES[name].observe for end in ("", "_variance", "_slope")]
    for figure in figures + ["covariance"] * ("covariance" in exact):
        np.testing.assert_allclose(result[figure], exact[figure], rtol=1e-3, atol=1e-5, err_msg=figure)


def test_samples_that_leave_no_doubt_are_reported():
    result = fieldtw.run(WEAK.set({"state.amplitude.p": 30, "observe": {"S": "n(p)^2"}}))
    assert result.S_variance_error.item() > 1e-6 * result.S_variance.item()


def test_an_estimator_that_is_named_is_kept():
    result = quietly(TWINS.set({"qfi.estimator": "quarter_turn"}))
    assert "variance of Jz2 lies between" in result.attrs["warnings"]

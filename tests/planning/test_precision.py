"""Single precision, where a mean is too large for it."""

import numpy as np
import pytest
from systems import assert_agrees, case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Run, Stage, State, System

ATOMS, RARE = 10**9, 1e-6 / (1 + 1e-6)
LOPSIDED = Experiment(
    System(["a", "b"]),
    State({"a": 1, "b": 1e-3}, atoms=ATOMS),
    [Stage(1, "d*n(a)")],
    parameters={"d": 1},
    qfi=QFI(["d"]),
    run=Run(trajectories=256, seed=1, precision="single"),
)


def test_a_generator_with_a_large_mean_is_run_in_double():
    with pytest.warns(fieldtw.FieldtwWarning, match="so the run used double"):
        result = fieldtw.run(LOPSIDED)
    assert_agrees(result.isel(time=-1), "qfi", 4 * ATOMS * RARE * (1 - RARE), within=1e-6)
    assert result.check_rounding > 0.1


def test_so_is_an_observable_with_a_large_mean():
    counted = LOPSIDED.set({"stage.1.hamiltonian": "d*n(b)", "observe.N": "n(a)"})
    assert_agrees(quietly(counted).isel(time=-1), "N_variance", ATOMS * RARE * (1 - RARE), within=1e-6)


def test_a_conserved_number_has_no_variance_and_needs_no_double():
    even = LOPSIDED.set({"state.atoms": 1000, "state.amplitude.b": 1, "observe.N": "n(a) + n(b)"})
    assert not fieldtw.run(even).N_variance.any()


def test_an_observable_that_is_only_rounding_leaves_the_others_alone():
    alone = case("twisting_in_a_trap", {"observe": {"X": "x*n(a)"}, "readout": None, "run.trajectories": 64})
    beside = alone.set({"observe.N": "n(a) + n(b)"})
    np.testing.assert_allclose(fieldtw.run(beside).X_variance, fieldtw.run(alone).X_variance, rtol=1e-9)


def test_a_control_that_is_only_rounding_is_not_fitted():
    """Jz² has no part that is linear in the noise. A common phase changes nothing but the rounding."""
    twisting = LOPSIDED.set(
        {"stage.1.hamiltonian": "d*1e-4*(n(a) - n(b))^2", "state.atoms": 1000, "run.precision": "double"}
    )
    first, second = (fieldtw.run(twisting.set({"state.amplitude": {"a": size, "b": size}})).qfi for size in (1, 0.7))
    np.testing.assert_allclose(first, second, rtol=1e-9)


def test_with_the_mean_taken_out_single_precision_serves():
    result = fieldtw.run(LOPSIDED.set({"stage.1.hamiltonian": "-d*n(b)"}))
    assert_agrees(result.isel(time=-1), "qfi", 4 * ATOMS * RARE * (1 - RARE), within=1e-5)


def test_a_cloud_far_from_the_origin_gives_the_result_of_double_precision():
    far = case("kohn_1d", {"run.trajectories": 32, "system.hamiltonian": "(x^2/2 + force*(x + 1e5))*n(a)"})
    far = far.set(force=0)
    np.testing.assert_allclose(quietly(far.set({"run.precision": "single"})).qfi, quietly(far).qfi, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::fieldtw.FieldtwWarning")
def test_a_resumed_run_stays_in_double(tmp_path):
    fieldtw.run(LOPSIDED.set({"run.trajectories": 64}), tmp_path / "out.nc")
    resumed = fieldtw.run(LOPSIDED, tmp_path / "out.nc", resume=True)
    np.testing.assert_allclose(resumed.qfi, fieldtw.run(LOPSIDED).qfi, rtol=1e-9)

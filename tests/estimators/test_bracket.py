"""Mixed states with exact answers. The reference values hold more."""

import numpy as np
import pytest
from systems import assert_agrees, case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, InputError, Kick, Loss, Run, Stage, State, System


def assert_bracketed(result, exact, within, ceiling=0.02):
    for end in ("qfi_lower", "qfi_upper"):
        assert_agrees(result, end, exact, within, ceiling=ceiling)


def falling(axes, atoms=10_000):
    """A free cloud under a force, which loses atoms evenly. Those that are left are as without loss."""
    squared = "+".join(f"{name}^2" for name in axes)
    system = System(
        ["a"],
        grid=Grid(**dict.fromkeys(axes, (48 // len(axes), -7, 7))),
        kinetic="(" + "+".join(f"k{name}^2" for name in axes) + ")/2",
        hamiltonian=f"(f*x + h*{axes[-1]}^2)*n(a)",
        loss=[Loss("a", 0.7)],
    )
    state = State({"a": f"exp(-({squared})/4)"}, atoms=atoms)
    run = Run(trajectories=64, seed=1)
    return Experiment(system, state, [Stage(1, steps=20)], parameters={"f": 0, "h": 0}, qfi=QFI(["f"]), run=run)


def left(time):
    return 10_000 * np.exp(-0.7 * time) * 4 * (time**2 + time**4 / 16)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_lossy_cloud_under_a_force(axes):
    assert_bracketed(fieldtw.run(falling(axes)).isel(time=-1), left(1), 0.005)


@pytest.mark.parametrize("samples", [4, 10])
def test_every_sampled_time_and_several_parameters(samples):
    result = fieldtw.run(
        falling("x").set({"stage.1.samples": samples, "qfi.parameters": ["f", "h"], "run.trajectories": 256})
    )
    assert_bracketed(result.sel(parameter="f"), left(result.time.values), 0.005)
    pure = fieldtw.run(falling("x").set({"system.loss": None, "qfi.parameters": ["f", "h"]})).qfi_matrix[..., -1]
    assert_agrees(result.isel(time=-1), "qfi_matrix", np.exp(-0.7) * pure.values, 0.01)


def test_the_matched_readout_is_split_over_the_final_modes():
    result = fieldtw.run(falling("x").set({"qfi.split": ["momentum"], "qfi.groups": {"left": "step(-x - 0.1)"}}))
    for name in ("qfi_by_position", "qfi_by_momentum", "qfi_by_group", "qfi_by_component"):
        assert result[name].sum().item() == pytest.approx(result.qfi_matched[0, -1].item())
    x = result.x.values
    shares = x**2 * np.exp(-(x**2) / 2.5)
    assert_agrees(result, "qfi_by_position", left(1) * shares / shares.sum(), 0.01)
    assert result.attrs["split_at"] == "end" and "lies between" in fieldtw.summary(result)
    assert "QFI, upper end" in [text.get_text() for text in fieldtw.plot.overview(result).axes[0].get_yticklabels()]


@pytest.mark.parametrize(("name", "exact"), [("lossy_amplifier", 8.974384), ("thermal_mode", 13.1268)])
def test_a_gaussian_state_has_its_closed_form_and_a_tight_bracket(name, exact, monkeypatch):
    result = fieldtw.run(case(name, {"run.trajectories": 64})).isel(time=-1)
    assert result.qfi_lower == result.qfi_upper and result.qfi.item() == pytest.approx(exact, rel=1e-3)
    monkeypatch.setattr("fieldtw.estimators.matching.is_gaussian", lambda problem: False)
    assert_bracketed(fieldtw.run(case(name)).isel(time=-1), exact, 0.01)


def test_a_ramsey_fringe_with_a_noisy_detuning_and_number():
    """The phase has the variance 1/N of the atoms, and that of the detuning."""
    system = System(["a", "b"], hamiltonian="(w + drift)*(n(a) - n(b))/2")
    experiment = Experiment(
        system,
        State({"a": 1, "b": 1}, atoms="N"),
        [Stage(1), Kick("0*n(a)")],
        parameters={"w": 0, "drift": 0, "N": 10_000},
        fluctuations={"drift": 0.02, "N": 300},
        qfi=QFI(["w"]),
        run=Run(trajectories=4096, seed=1),
    )
    assert_bracketed(fieldtw.run(experiment).isel(time=-1), 1 / (1e-4 + 0.02**2), 0.005)


def test_a_twisting_cat_warns():
    result = quietly(case("lossy_twisting", {"run.trajectories": 1024, "run.check_exact": False}, chi="pi/2", k1=0.01))
    assert "lies between" in result.attrs["warnings"] and "Cat states" in result.attrs["warnings"]


def test_a_scan_may_start_without_loss_and_stop_at_a_target():
    changes = {"scan.k1": [0, 0.2], "run.target_error": 0.05, "run.check_exact": False}
    result = fieldtw.run(case("lossy_kerr", changes)).isel(time=-1, parameter=0)
    assert_agrees(result, "qfi", [64, 42.51733], 0.02)
    assert np.isnan(result.qfi_matched[0]) and result.trajectories.max() < 16384


def test_a_bracket_resumes_and_merges(tmp_path):
    experiment = falling("x").set({"run.trajectories": 1024})
    fieldtw.run(experiment.set({"run.trajectories": 100}), tmp_path / "a.nc")
    resumed, whole = fieldtw.run(experiment, tmp_path / "a.nc", resume=True), fieldtw.run(experiment)
    for name in ("qfi", "qfi_upper", "qfi_error", "qfi_by_position"):
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-7 * left(1))
    assert_bracketed(fieldtw.merge([whole, fieldtw.run(experiment.set({"run.seed": 2}))]).isel(time=-1), left(1), 0.005)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"qfi.estimator": "flow"}, "only for a pure state"),
        ({"qfi.split": ["stage"]}, "no split by 'stage'"),
        ({"qfi.parameters": ["k1"]}, r"system\.loss\[1\]\.rate: it depends on 'k1', which is estimated"),
        ({"k1": -1}, "a rate is negative"),
        ({"system.loss.1.jump": "dag(a)"}, "Atoms cannot be created"),
        ({"state.temperature": -1}, "it is negative"),
        ({"fluctuations.chii": 1}, "Did you mean 'chi'"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        fieldtw.run(case("lossy_kerr", changes))

"""Fields with many empty modes, where the quarter turn is too high, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from leaky import GAS, MIXTURE, PANCAKE, WIDTH, ideal_gas, kohn, twisted_spin
from systems import assert_agrees, case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Kick, Run, Squeeze, Stage, State, System
from fieldtw.model.resolve import resolve_scan
from fieldtw.planning.plan import Planner
from fieldtw.states.remembered import Remembered
from fieldtw.statistics.noise import quartet_noise

GRID = 0.02  # by which these grids break Kohn's theorem


def final(experiment):
    return fieldtw.run(experiment).isel(time=-1)


def assert_leaks(result, exact):
    assert np.all(result.qfi_quarter_turn - 3 * result.qfi_quarter_turn_error > exact)
    assert "Estimate: pairs, as" in fieldtw.summary(result.expand_dims("time"))


def test_a_force_and_a_drift_velocity_together():
    result = final(GAS.set({"qfi.parameters": ["force", "drift"], "run.trajectories": 1024}))
    assert_agrees(result, "qfi_matrix", kohn(500, 7), GRID, ceiling=0.02)
    assert_leaks(result, np.diag(kohn(500, 7)))


@pytest.mark.parametrize(("experiment", "atoms"), [(MIXTURE, 1000), (PANCAKE, 2000)], ids=["two species", "2D"])
def test_a_force(experiment, atoms):
    result = final(experiment.set({"run.trajectories": 512}))
    assert_agrees(result, "qfi", kohn(atoms, 7)[0, 0], GRID, ceiling=0.02)
    assert_leaks(result, kohn(atoms, 7)[0, 0])
    assert result.qfi_lower == result.qfi < result.qfi_upper


@pytest.mark.parametrize("samples", [5, 35], ids=["swept back", "swept forward"])
def test_every_sampled_time(samples):
    result = fieldtw.run(GAS.set({"stage.1.samples": samples, "run.trajectories": 512}))
    assert_agrees(result, "qfi", kohn(500, result.time.values)[:, 0, 0], 0.005, ceiling=0.01)
    experiment, exact = ideal_gas([64], 300, 6, samples)
    assert_agrees(fieldtw.run(experiment.set({"run.trajectories": 4096})), "qfi", exact, 0.003)


def test_sweeps_forward_agree_with_sweeps_back():
    back, forward = (fieldtw.run(MIXTURE.set({"stage.1.samples": samples})) for samples in (5, 10))
    assert np.all(np.abs(forward.qfi.values[:, ::2] - back.qfi.values) <= 2 * back.qfi_error.values)


@pytest.mark.parametrize("estimator", ["auto", "pairs", "quarter_turn", "flow", "published"])
def test_free_atoms_give_their_number(estimator):
    changes = {"state.atoms": 10, "qfi.estimator": estimator, "observe.S": "Jy", "run.trajectories": 256}
    result = final(case("one_axis_twisting", changes, t1=0))
    assert result.qfi.item() == pytest.approx(10, rel=1e-6)
    assert result.S_variance.item() == pytest.approx(2.5, rel=1e-6)


@pytest.mark.parametrize("estimator", ["auto", "pairs"])
def test_few_atoms_make_their_number_of_pairs(estimator):
    experiment, exact = ideal_gas([3], 4, 1)
    result = quietly(experiment.set({"qfi.estimator": estimator, "run.trajectories": 2**15}))
    assert_agrees(result, "qfi", exact, 0.001, ceiling=0.02)


def test_pairs_is_exact_for_a_gaussian_state():
    result = final(case("opo", {"qfi.estimator": "pairs", "run.trajectories": 2048}))
    assert_agrees(result, "qfi", 1507.6405, 1e-4, ceiling=0.002)


def test_a_kerr_strength():
    system, stage = System(["a"]), Stage(0.1, "U/2*dag(a)^2*a^2")
    experiment = Experiment(
        system, State({"a": 2}), [stage], parameters={"U": 1}, qfi=QFI(["U"]), run=Run(trajectories=8192, seed=1)
    )
    # The variance of n(n − 1) in a Poisson distribution.
    assert_agrees(final(experiment), "qfi", 0.1**2 * (4 * 4**3 + 2 * 4**2), 1e-3, ceiling=0.02)


def test_a_spin_that_has_wound_up_among_empty_modes():
    experiment, exact = twisted_spin(100, 0.2, 128)
    result = quietly(experiment)
    assert "the QFI for phi" not in result.attrs["warnings"]
    assert "Estimate: quarter_turn, as" in fieldtw.summary(result)
    assert_agrees(result, "qfi", exact.qfi, 0.01, ceiling=0.03)
    assert_agrees(result, "Sy_variance", exact.Sy_variance, 0.01, ceiling=0.06)
    assert result.qfi_pairs[0, -1] < 0.1 * result.qfi[0, -1]


def test_both_ends_are_given_where_the_run_cannot_tell():
    experiment, exact = twisted_spin(30, 0.35, 128)
    result = quietly(experiment.set({"observe": None, "readout": None})).isel(time=-1)
    lower, upper = result.qfi_lower.item(), result.qfi_upper.item()
    assert f"lies between {lower:.4g} and {upper:.4g}, and the run cannot tell" in result.attrs["warnings"]
    assert lower - 3 * result.qfi_lower_error < exact.qfi[0, -1] < upper + 3 * result.qfi_upper_error
    assert upper < 1.25 * lower


def test_the_upper_end_allows_for_triples():
    cubic = Kick("U*(dag(a)^3 + h.c.)")
    run = Run(trajectories=2**15, seed=1)
    experiment = Experiment(System(["a"]), State({"a": 0}), [cubic], parameters={"U": 0}, qfi=QFI(["U"]), run=run)
    result = quietly(experiment)
    assert "cannot tell" in result.attrs["warnings"]
    assert_agrees(result, "qfi_upper", 24)


def test_an_unstable_mean_field_does_no_harm():
    """The pump never depletes in the mean field, so its linearised QFI is far too high."""
    changes = {"run.trajectories": 8192, "t1": 0.3}
    turn, pairs = (quietly(case("sixteen_signals", {**changes, "qfi.estimator": e})) for e in ("auto", "pairs"))
    assert pairs.qfi_linearised[0, -1] > 10 * turn.qfi[0, -1]
    assert 0 < pairs.qfi[0, -1] < turn.qfi[0, -1] and pairs.qfi_error[0, -1] < 0.1 * turn.qfi[0, -1]


def test_the_variance_of_a_nonlinear_observable():
    counted = ideal_gas([64], 300, 1)[0].set({"qfi": None, "observe.pairs": "dag(a)^2*a^2"})
    assert_agrees(fieldtw.run(counted), "pairs_variance", 2 * 300 * 299 * 63 / 64**2, ceiling=0.02)


@pytest.mark.parametrize("samples", [1, 14])
def test_variances_and_readouts_of_the_centre_of_mass(samples):
    observed = {"observe": {"X": "x*n(a)", "N": "n(a)"}, "stage.1.samples": samples, "run.trajectories": 512}
    experiment = GAS.set({**observed, "stage.1.duration": 8})
    result = fieldtw.run(experiment)
    times = result.time.values
    variance = 500 * (WIDTH * np.cos(times) ** 2 + np.sin(times) ** 2 / (4 * WIDTH))
    assert_agrees(result, "X_variance", variance, 0.01, ceiling=0.02)
    assert np.all(result.N_variance == 0)
    last, information = result.isel(time=-1), (500 * (1 - np.cos(8))) ** 2 / variance[-1]
    for name in ("X_information", "readout_information"):
        assert_agrees(last, name, information, 2 * GRID)
    turn = quietly(experiment.set({"qfi.estimator": "quarter_turn"})).isel(time=-1)
    assert turn.X_variance - 3 * turn.X_variance_error > variance[-1]
    assert "the variance of X lies between" in turn.attrs["warnings"]


SPLITS = {
    "qfi.split": ["component", "position", "momentum"],
    "qfi.modes": {"sloshing": {"a": "x*exp(-x^2/8)"}},
    "qfi.groups": {"left": "step(-x - 0.1)"},
}


@pytest.mark.parametrize("when", ["start", "end"])
@pytest.mark.parametrize("atoms", [1000, None])
def test_the_shares_add_up_to_pairs(when, atoms):
    amplitude = {"a": "12*exp(-x^2/8)", "b": "8*exp(-x^2/8)"}
    state = State(amplitude, atoms=atoms, squeeze=[Squeeze({"b": "x*exp(-x^2/8)"}, 0.3)])
    changes = {**SPLITS, "qfi.split_at": when, "state": state, "qfi.parameters": ["force", "U"]}
    result = quietly(MIXTURE.set({**changes, "qfi.estimator": "pairs", "run.trajectories": 64}))
    views = [name for name in result if name.startswith("qfi_by") or name.endswith("p_matrix")]
    views = [name for name in views if not name.endswith("error")]
    assert len(views) == {"start": 6, "end": 5}[when]
    for name in [*views, "qfi_split_total"]:
        total = result[name].sum([dim for dim in result[name].dims if dim != "parameter"])
        assert total.values == pytest.approx(result.qfi.values[:, -1], rel=1e-6), name
    assert "add up to" not in fieldtw.summary(result)


@pytest.mark.parametrize("when", ["start", "end"])
def test_the_shares_are_those_of_flow_for_a_gaussian_state(when):
    state = State({"a": "2*exp(-x^2/8)", "b": 0}, squeeze=[Squeeze({"b": "exp(-(x - 1)^2/3)"}, 0.8)])
    changes = {**SPLITS, "qfi.split_at": when, "state": state, "run.trajectories": 4096, "U": 0}
    changes |= {"stage": [Stage(1.0, steps=20)], "system.grid.x": {"points": 32, "range": [-7, 7]}}
    pairs, flow = (quietly(MIXTURE.set({**changes, "qfi.estimator": name})) for name in ("pairs", "flow"))
    for name in ("qfi_by_position", "qfi_by_momentum", "qfi_by_mode"):
        error = np.hypot(pairs[f"{name}_error"], flow[f"{name}_error"])
        assert np.all(np.abs(pairs[name] - flow[name]) <= 4.5 * error + 1e-9)
        assert error.max() < 0.1 * flow[name].max()


def test_the_pairs_of_an_ideal_gas_are_in_opposite_waves():
    experiment, exact = ideal_gas([16], 200, 2)
    experiment = experiment.set({"run.trajectories": 2**14})
    result = fieldtw.run(experiment.set({"qfi.split": ["momentum"], "qfi.groups": {"up": "step(kx - 0.01)"}}))
    energy = 2 - 2 * np.cos(result.kx.values)
    shares = 2 * 200 * 199 / 16**2 * (2 * np.sinc(2 * energy / np.pi)) ** 2 * (energy > 0)
    assert_agrees(result, "qfi_by_momentum", shares, 0.002)
    across = (exact[-1] - shares[0]) / 2
    assert_agrees(result, "qfi_group_matrix", [[0, across], [across, shares[0]]], 0.002)


def test_shares_that_add_up_to_something_else_say_so():
    result = quietly(GAS.set({"qfi.split": ["stage"], "run.trajectories": 2048}))
    assert "they add up to the estimate of quarter_turn" in fieldtw.summary(result)
    assert "it holds the noise of the empty modes" in result.attrs["warnings"]
    assert result.qfi_by_stage.sum() == pytest.approx(result.qfi_quarter_turn[0, -1].item())


@pytest.mark.parametrize("experiment", [GAS, ideal_gas([64], 300, 3)[0]], ids=["singles", "pairs"])
def test_the_error_bar_is_the_spread_over_seeds(experiment):
    settings = {"run.trajectories": 256, "run.check_steps": False, "run.workers": 1}
    results = [final(experiment.set({**settings, "run.seed": seed})) for seed in range(20)]
    values, errors = (np.array([r[name].item() for r in results]) for name in ("qfi", "qfi_error"))
    # The spread of 20 values has a standard error of 16%.
    assert abs(values.std(ddof=1) / np.sqrt(np.mean(errors**2)) - 1) < 3 * 0.16


def test_pairs_resume_and_merge(tmp_path):
    experiment = GAS.set({"qfi.split": ["position"], "observe.X": "x*n(a)", "run.check_steps": True})
    with pytest.warns(fieldtw.FieldtwWarning, match="too few"):
        assert fieldtw.run(experiment.set({"run.trajectories": 20}), tmp_path / "a.nc").attrs["trajectories"] == 24
    resumed, whole = fieldtw.run(experiment, tmp_path / "a.nc", resume=True), fieldtw.run(experiment)
    for name in ("qfi", "qfi_error", "qfi_step_error", "qfi_by_position", "X_variance"):
        size = whole["X_variance" if name == "X_variance" else "qfi"].max()
        assert np.abs(resumed[name] - whole[name]).max() < 1e-9 * size, name
    merged = fieldtw.merge([whole, fieldtw.run(experiment.set({"run.seed": 2}))])
    assert merged.qfi_error[0, -1] < whole.qfi_error[0, -1]
    assert merged.qfi_by_position.sum() == pytest.approx(merged.qfi[0, -1].item())


@pytest.mark.parametrize("samples", [1, 14])
def test_single_precision(samples):
    double, single = (
        quietly(GAS.set({"run.precision": precision, "stage.1.samples": samples})) for precision in ("double", "single")
    )
    assert single.qfi.values == pytest.approx(double.qfi.values, rel=2e-3)


def test_without_twins_only_the_guide_of_the_pairs_is_lost():
    changes = {"state.relax": True, "state.noise": "bogoliubov", "stage.1.duration": 3, "stage.1.steps": 150}
    changes |= {"state.atoms": 5000, "U": 0.004, "qfi.estimator": "pairs"}
    with np.errstate(all="ignore"):
        plan, sweeps = Planner(*resolve_scan(GAS.set(changes))).make()
    assert plan.survey["faint_twins"] is False
    state, noise = sweeps.state, quartet_noise(sweeps.state, 1, 0, 4)
    costly = replace(state, squeezing=Remembered(state.squeezing, state.mean.size))
    variants = {"twins": True}, {}, {"state": costly}
    twins, without, abridged = (replace(sweeps.pairs, **each).terms(noise)[0][:, -1] for each in variants)
    size = twins[:, 0, 1].mean()
    assert np.abs(without[:, 0] - twins[:, 0]).max() < 1e-6 * size
    assert 0 < twins[:, 1, 1].mean() < 1e-3 * size
    assert abridged == pytest.approx(without, rel=1e-8, abs=1e-14 * size)

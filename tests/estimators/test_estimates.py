import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import assert_agrees, case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Run, Stage, State, System
from fieldtw.statistics import jackknife
from fieldtw.statistics.sums import Bins, Moments

ESTIMATORS = ["quarter_turn", "flow", "published"]
SPIN = {"observe": {"Sx": "(dag(a)*b + h.c.)/2", "Sy": "Jy", "Sz": "Jz"}, "readout.spin": ["Sx", "Sy", "Sz"]}


@pytest.mark.parametrize("kind", [Bins, Moments])
def test_sums_do_not_depend_on_the_batches(kind):
    samples = np.random.default_rng(0).normal(size=(300, 2))
    parts = [kind.of(part) for part in np.split(samples, [3, 10, 150, 151])]
    merged = sum(parts[1:], parts[0])
    assert merged.count == 300
    assert merged.data == pytest.approx(kind.of(samples).data, rel=1e-12)


def test_the_jackknife_of_a_mean_is_its_standard_error():
    samples = np.random.default_rng(0).normal(size=40)
    found = jackknife.summarise(jackknife.plain(Bins.of(samples)))
    assert found == pytest.approx((samples.mean(), samples.std(ddof=1) / np.sqrt(40)), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "changes", "variables"),
    [
        ("kerr", {"run.trajectories": 256}, ["qfi", "X", "X_variance", "X_information"]),
        ("kerr", {"run.trajectories": 4096, "t1": 0.3, "qfi.estimator": "flow"}, ["qfi", "qfi_quarter_turn"]),
        (
            "one_axis_twisting",
            {"run.trajectories": 1024, "qfi.split": ["component", "stage"], **SPIN},
            ["qfi", "qfi_by_component", "spin_squeezing", "readout_information", "atoms"],
        ),
        (
            "four_point_field",
            {"run.trajectories": 512, "stage.1.steps": 30, "qfi.split": ["momentum"], "qfi.split_at": "end"},
            ["qfi", "qfi_split_total", "density"],
        ),
    ],
)
def test_error_bars_match_the_spread_over_seeds(name, changes, variables):
    seeds = 100
    experiment = case(name, {**changes, "run.check_steps": False, "run.check_exact": False, "run.workers": 1})
    results = [quietly(experiment.set({"run.seed": seed})).isel(time=-1) for seed in range(seeds)]
    for variable in variables:
        values, errors = (np.array([r[key].values for r in results]) for key in (variable, f"{variable}_error"))
        ratio = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        assert np.all(np.abs(ratio - 1) < 4 / np.sqrt(2 * seeds)), (variable, ratio)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_sampled_time_of_a_quadratic_hamiltonian_is_exact(estimator):
    result = fieldtw.run(case("opo", {"qfi.estimator": estimator, "stage.2.samples": 4, "alpha0": 1}))
    assert result.time.values == pytest.approx([0, 0.5, 0.75, 1, 1.25, 1.5])
    assert_agrees(result, "qfi", (5 * np.cosh(2) - 1) * np.array([0, 0, 1, 4, 9, 16]) / 16, within=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_vacuum_of_many_modes_holds_no_information(estimator):
    system = System(["a", "b"], grid=Grid(x=(50, -5, 5)), kinetic="kx^2/2", hamiltonian="w*x*(dag(a)*b + h.c.)")
    settings = {"parameters": {"w": 1}, "qfi": QFI(["w"], estimator=estimator), "run": Run(trajectories=64, seed=1)}
    result = fieldtw.run(Experiment(system, State(), [Stage(1)], observe={"N": "n(a)"}, **settings))
    for name in ("qfi", "N_variance", "N_information"):
        assert np.abs(result[name]).max() < 1e-6
    assert result.steps < 500


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_gaussian_state_by_its_covariance(estimator):
    """For a displacement along Re α, F = 4 Var(√2 Im α)."""
    shear = np.array([[1.5, 0], [0.7, 1 / 1.5]])
    state = State({"a": 2}, covariance=shear @ shear.T)
    settings = {"parameters": {"p": 0}, "qfi": QFI(["p"], estimator=estimator), "run": Run(seed=1)}
    result = fieldtw.run(Experiment(System(["a"]), state, [Kick("p*i*(a - dag(a))/sqrt(2)")], **settings))
    assert_agrees(result, "qfi", 2 * (shear @ shear.T)[1, 1], within=1e-9)


def test_spin_moments_and_the_best_readout_match_the_exact_ones():
    experiment = case("one_axis_twisting", {**SPIN, "t1": 0.004, "observe.N": "n(a) + n(b)", "stage.1.samples": 2})
    result, exact = fieldtw.run(experiment), fieldtw.exact(experiment)
    for name in ("Sx", "Sy_variance", "Sz_information", "covariance", "readout_information", "spin_qfi"):
        assert_agrees(result, name, exact[name], within=3e-3)
    assert_agrees(result.isel(time=-1), "spin_rotation_axis", exact.spin_rotation_axis[-1], within=3e-3)
    assert_agrees(result.isel(time=-1), "spin_squeezing", exact.spin_squeezing[-1], within=5e-3)
    # Kitagawa and Ueda's closed form for one-axis twisting.
    a, b = 1 - np.cos(0.008) ** 998, 4 * np.sin(0.004) * np.cos(0.004) ** 998
    squeezing = (1 + 999 / 4 * (a - np.hypot(a, b))) / np.cos(0.004) ** 1998
    assert float(exact.spin_squeezing[-1]) == pytest.approx(squeezing, rel=1e-6)
    assert not result.N_variance.any()
    assert not result.N_information.any()


def test_scan_points_use_the_noise_of_a_single_run():
    experiment = case("pump_depletion", {"run.trajectories": 256})
    scan = fieldtw.run(experiment.set({"scan.t1": [0.02, 0.06], "scan.theta": [0, 0.5, 1]}))
    single = fieldtw.run(experiment.set(theta=0.5))
    assert scan.qfi.dims == ("t1", "theta", "parameter", "time")
    for name in ("qfi", "qfi_error", "qfi_by_component", "Na"):
        assert scan[name].sel(t1=0.06, theta=0.5).values == pytest.approx(single[name].values, rel=1e-12)


def test_the_derivative_reaches_through_other_parameters():
    through = case("opo", {"parameters.s": 3, "parameters.omega": "s^2 - 9", "qfi.parameters": ["s", "omega"]})
    matrix = fieldtw.run(through).qfi_matrix.isel(time=-1).values
    assert matrix / matrix[1, 1] == pytest.approx(np.array([[36, 6], [6, 1]]), rel=1e-9)


def test_memory_does_not_grow_with_trajectories_or_steps():
    def peak(trajectories, steps):
        changes = {"run.trajectories": trajectories, "stage.1.steps": steps, "run.workers": 1, "T": 0.2}
        tracemalloc.start()
        fieldtw.run(case("kohn_1d", changes))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2048, 300)
    assert max(peak(10240, 300), peak(2048, 1500)) < 1.25 * peak(2048, 300)


QUADRATIC = ["n(a)", "n(b)", "dag(a)*b", "a^2/4", "a*b/3", "a", "b*dag(b)", "sin(2*t)*dag(b)*a", "t*b"]
HIGHER = ["dag(a)^2*a^2/2", "n(a)*n(b)", "a*dag(a)*a*dag(b)", "dag(a)^2*b", "dag(a)^2*b^2/2", "n(b)^2"]


def hamiltonians(terms):
    size = st.integers(-10, 10).map(lambda n: n / 20)
    term = st.builds("({} + {}*i)*{}".format, size, size, st.sampled_from(terms))
    return st.lists(term, min_size=1, max_size=3).map(lambda parts: f"({' + '.join(parts)} + 0.1*n(a) + h.c.)")


def compare_with_exact(hamiltonian, generator, amplitude, duration, estimator, within):
    experiment = Experiment(
        System(["a", "b"]),
        State({"a": amplitude, "b": f"{amplitude}*(0.6 - 0.5*i)"}),
        [Stage(duration, f"{hamiltonian} + w*{generator}", samples=2)],
        parameters={"w": 0.3},
        qfi=QFI(["w"], estimator=estimator),
        observe={"X": "a + h.c.", "N": "n(b)"},
        run=Run(trajectories=4096, seed=1, check_exact=False),
    )
    result, exact = quietly(experiment), fieldtw.exact(experiment)
    for name in ("qfi", "X", "N", "X_variance", "N_variance"):
        assert_agrees(result, name, exact[name], within=within, errors=4.5)
    scale = np.sqrt(float(exact.qfi.max() * exact.X_variance.max()))  # no slope can exceed this
    assert np.all(np.abs(result.X_slope - exact.X_slope) <= 4.5 * result.X_slope_error + within * scale)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(hamiltonians(QUADRATIC), hamiltonians(QUADRATIC), st.sampled_from(ESTIMATORS))
def test_random_quadratic_hamiltonians_are_exact(hamiltonian, generator, estimator):
    compare_with_exact(hamiltonian, generator, 0.8, 0.5, estimator, within=2e-3)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(hamiltonians(HIGHER), hamiltonians(QUADRATIC), st.sampled_from(ESTIMATORS))
def test_random_interacting_hamiltonians_are_right_at_short_times(hamiltonian, generator, estimator):
    compare_with_exact(hamiltonian, generator, 4, 0.01, estimator, within=5e-3)

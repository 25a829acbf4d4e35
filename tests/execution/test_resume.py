"""A result grows only by samples of the same physics, and then as if it had never stopped."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from execution.runs import BATCH, GAS, LOSSY, SCAN, assert_same
from systems import case

import fieldtw
from fieldtw import FieldtwWarning, InputError
from fieldtw.execution.job import Job

FEW = GAS.set({"run.trajectories": 64})
X = np.linspace(-10, 10, 64, endpoint=False)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.nc"


@pytest.mark.parametrize(
    "experiment",
    [
        GAS,
        SCAN,
        GAS.set({"qfi.split": ["component", "position", "momentum", "stage", "written"]}),
        GAS.set({"qfi.estimator": "flow"}),
        GAS.set({"qfi.estimator": "published", "qfi.split": ["component"], "qfi.split_at": "end"}),
        GAS.set({"run.keep": 6}),
        case("tilted_lattice"),
        LOSSY.set({"run.keep": 6}),
        case("lossy_twisting", {"fluctuations.detuning": 0.2}, kbb=0.004),
    ],
    ids=["plain", "scan", "splits", "flow", "published", "keep", "lattice", "lossy", "lossy modes"],
)
@pytest.mark.filterwarnings("ignore:.*too few for the error bars")
def test_extending_from_counts_that_are_no_whole_batch(experiment, out):
    for count in (9, 300, 601):
        result = fieldtw.run(experiment.set({"run.trajectories": count}), out, resume=True)
    assert_same(result, fieldtw.run(experiment.set({"run.trajectories": 601})))


def test_workers_and_groups_leave_a_lossy_run_alone(monkeypatch):
    few = LOSSY.set({"run.trajectories": BATCH + 40})
    expected = fieldtw.run(few)
    monkeypatch.setattr("fieldtw.dynamics.buffers.CACHE_BYTES", 2**13)
    assert_same(fieldtw.run(few.set({"run.workers": 1})), expected)


def test_extending_through_a_batch_that_checks_the_step(out):
    fieldtw.run(GAS.set({"run.trajectories": 31 * BATCH + 40}), out)
    longer = GAS.set({"run.trajectories": 32 * BATCH + 8})
    assert_same(fieldtw.run(longer, out, resume=True), fieldtw.run(longer))


def test_resuming_with_fewer_trajectories_keeps_them_all(out, monkeypatch):
    whole = fieldtw.run(GAS, out)
    monkeypatch.setattr(Job, "__init__", lambda *_: pytest.fail("there was nothing to do"))
    assert_same(fieldtw.run(FEW, out, resume=True), whole)


def test_a_drawn_seed_is_recorded_and_reproduces_the_run(out, tmp_path):
    unseeded = FEW.set({"run.seed": None})
    first = fieldtw.run(unseeded, out)
    assert first.attrs["seed"] != fieldtw.run(unseeded).attrs["seed"]
    (tmp_path / "again.toml").write_text(first.attrs["run_file"])
    assert_same(fieldtw.run(tmp_path / "again.toml"), first)
    longer = fieldtw.run(unseeded.set({"run.trajectories": 1024}), out, resume=True)
    assert_same(longer, fieldtw.run(GAS.set({"run.seed": first.attrs["seed"]})))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"U": 0.003}, "parameters.U was 0.002, and is now 0.003"),
        ({"stage.1.steps": 9}, "stage[1].steps was 8"),
        ({"system.grid.x.range": [-10, 11]}, "system.grid.x.range[2] was 10"),
        ({"system.components": ["b", "a"]}, "system.components[1]"),
        ({"system.kinetic": "kx^2/3"}, "system.kinetic"),
        ({"observe.N": "n(b)"}, "observe.N was left out"),
        ({"qfi.estimator": "flow"}, "qfi.estimator"),
        ({"run.seed": 2}, "run.seed was 1, and is now 2"),
        ({"run.precision": "single"}, "run.precision"),
        ({"scan.U": [0.002]}, "scan"),
    ],
)
def test_other_physics_is_refused_by_name(changes, named, out):
    fieldtw.run(FEW, out)
    before = out.read_bytes()
    with pytest.raises(InputError, match="different run") as caught:
        fieldtw.run(GAS.set(changes), out, resume=True)
    assert named in str(caught.value) and out.read_bytes() == before


def test_the_same_physics_in_other_words_is_accepted(out):
    fieldtw.run(FEW, out)
    respelt = {
        "U": "2e-3",
        "force": 0.0,
        "system.kinetic": "kx ** 2.0\n / 2",
        "system.grid.x": {"points": "64", "range": ["−10", 1e1]},
        "stage.1.steps": "8",
        "title": "Renamed",
        "run.workers": 1,
    }
    assert_same(fieldtw.run(GAS.set(respelt), out, resume=True), fieldtw.run(GAS))


def test_a_space_that_changes_a_unit_is_a_difference(out):
    rubidium = case("rubidium_gravimeter", {"run.trajectories": 32, "parameters.T": "1 ms"})
    rubidium = replace(rubidium, parameters={**rubidium.parameters, "spare": "1 ms"})
    fieldtw.run(rubidium, out)
    with pytest.raises(InputError, match=r"parameters\.spare"):
        fieldtw.run(rubidium.set(spare="1 m s"), out, resume=True)


def with_potential(potential):
    stages = [replace(GAS.stages[0], hamiltonian="V*n(a)")]
    return replace(FEW, define={"V": potential}, stages=stages)


def test_a_changed_array_is_refused(out):
    fieldtw.run(with_potential(np.cos(X)), out)
    assert fieldtw.run(with_potential(np.cos(X)), out, resume=True).attrs["status"] == "complete"
    with pytest.raises(InputError, match=r"define\.V"):
        fieldtw.run(with_potential(np.cos(X) + 1e-9 * (X == 0)), out, resume=True)


def test_a_changed_function_is_refused(out):
    fieldtw.run(with_potential(lambda x: np.cos(x)), out)
    with pytest.raises(InputError, match=r"define\.V"):
        fieldtw.run(with_potential(lambda x: np.sin(x)), out, resume=True)


def test_a_function_that_reads_changed_data_is_refused(out):
    laser = SimpleNamespace(power=1.0)
    experiment = with_potential(lambda x, t: laser.power * t * np.exp(-(x**2)))
    fieldtw.run(experiment, out)
    assert fieldtw.run(experiment, out, resume=True).attrs["status"] == "complete"
    laser.power = 1.001
    with pytest.raises(InputError, match=r"define\.V has other values"):
        fieldtw.run(experiment, out, resume=True)


def relative_error(result):
    return (result["qfi_error"] / result["qfi"]).isel(time=-1).values


def test_a_target_error_stops_at_the_first_batch_that_meets_it(out):
    scan = GAS.set({"scan.U": [0.01, 0.02]})
    target = 0.6 * relative_error(fieldtw.run(scan.set({"run.trajectories": 2 * BATCH}))).max()
    aimed = scan.set({"run.target_error": target, "run.trajectories": 10**6})
    result = fieldtw.run(aimed)
    assert np.all(relative_error(result) <= target)
    most = int(result["trajectories"].max())
    assert 2 * BATCH < most < 10**5
    with pytest.warns(FieldtwWarning, match="target_error was not met"):
        fieldtw.run(aimed.set({"run.trajectories": most - BATCH}), out)
    assert_same(fieldtw.run(aimed.set({"run.workers": 5}), out, resume=True), result)
    assert_same(fieldtw.run(aimed, out, resume=True), result)


@pytest.mark.parametrize(("estimator", "least"), [("quarter_turn", 128), ("flow", 256)])
def test_a_lucky_start_cannot_end_a_run(estimator, least):
    # So many points make batches of two quartets.
    settings = {"system.grid.x.points": 2048, "T": 1e-4, "run.target_error": 0.5, "qfi.estimator": estimator}
    assert fieldtw.run(GAS.set(settings, U=0)).attrs["trajectories"] == least

import multiprocessing
import signal
import tomllib
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fieldtw as ftw
from fieldtw.api import optimising, searching
from fieldtw.cli.main import main
from fieldtw.dynamics.evolution import BlowUp
from fieldtw.execution.workers import WorkersDiffer
from fieldtw.model.runfile import parse_text
from fieldtw.model.tables import to_text
from fieldtw.planning.plan import Planner

CASES = Path(__file__).parent.parent / "cases"
# b holds 1000 sin²(angle/2) atoms.
RABI = ftw.Experiment(
    ftw.System(["a", "b"]),
    ftw.State({"a": "sqrt(1000)"}),
    [ftw.Kick("angle*(dag(a)*b + h.c.)/2")],
    parameters={"angle": 1, "idle": 0},
    observe={"moved": "n(b)"},
    optimise=ftw.Optimise(maximise="moved", vary={"angle": [0.5, 5]}),
    run=ftw.Run(trajectories=64, seed=1),
)


@pytest.fixture(scope="module")
def expected():
    return ftw.optimise(RABI)


def meddle(monkeypatch, change):
    """Pass each result of the search through `change`, with its angle. Gives the list of experiments run."""
    seen = []

    def run_like(executor, count, experiment, like):
        result, plan = searching.run_like(executor, count, experiment, like)
        seen.append(experiment)
        return change(result, experiment.parameters["angle"]), plan

    monkeypatch.setattr(optimising, "run_like", run_like)
    return seen


def warned(experiment, *arguments, **options):
    with pytest.warns(ftw.FieldtwWarning) as caught:
        result = ftw.optimise(experiment, *arguments, **options)
    assert sorted(str(each.message) for each in caught) == sorted(result.attrs["warnings"].splitlines())
    return result, result.attrs["warnings"]


def test_best_squeezing():
    result = ftw.optimise(CASES / "best_squeezing.toml")
    value, error = result.Jz_information.item(), result.Jz_information_error.item()
    assert abs(value - 83683.8) < 0.02 * 83683.8 + 3 * error
    assert error < 0.02 * value
    assert result.optimum.sel(varied="twist").item() == pytest.approx(0.01152, rel=0.1)


def test_the_result_is_an_ordinary_run_at_the_best_point(expected):
    assert expected.optimum.item() == pytest.approx(np.pi, abs=0.01)
    assert expected.tried_point[expected.tried_value.argmax("tried")].item() == expected.optimum.item()
    again = ftw.run(parse_text(expected.attrs["run_file"], "stored"))
    assert again.moved.item() == expected.moved.item()
    assert "optimum" not in again
    assert f"{expected.sizes['tried']} points were tried" in ftw.summary(expected)
    assert f"angle = {expected.optimum.item():.6g}" in ftw.summary(expected)


def test_the_search_has_one_noise_and_one_pilot_and_the_result_has_others(monkeypatch):
    seen, pilots, pilot = meddle(monkeypatch, lambda result, angle: result), [], Planner._pilot
    monkeypatch.setattr(Planner, "_pilot", lambda self: pilots.append(1) or pilot(self))
    result = ftw.optimise(RABI)
    (seed,) = {experiment.run.seed for experiment in seen}
    assert seed != result.attrs["seed"] == 1
    assert result.moved.item() != result.tried_value.max()
    assert len(pilots) == 3  # the rehearsal, the first point and the last run


def test_si_bounds_a_label_and_the_other_spelling(tmp_path, capsys):
    (file := tmp_path / "rabi.toml").write_text("""
        units = "SI"
        parameters = { T = "1 ms", rabi = "2*pi*100 Hz" }
        system = { components = ["a", "b"] }
        state = { amplitude = { a = 100 } }
        stage = [{ duration = "T", hamiltonian = "hbar*rabi*(dag(a)*b + h.c.)/2" }]
        optimize = { minimize = "atoms[b]", vary = { T = ["500 us", "8 ms"] } }
        run = { trajectories = 64 }
    """)
    output = str(tmp_path / "rabi.nc")
    assert main(["optimize", str(file), "-o", output, "--set", "optimize.minimize=atoms[a]"]) == 0
    printed, result = capsys.readouterr(), ftw.read(output)
    assert "the best so far" in printed.err
    assert "warning" not in printed.err
    assert (result.optimum.item(), result.optimum.units) == (pytest.approx(5e-3, rel=0.01), "s")
    assert printed.out == ftw.summary(result) + "\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rabi.nc", "rabi.toml"]
    assert "would minimise atoms[b], from T = 0.0005 s to T = 0.008 s" in ftw.check(file)
    with pytest.raises(ftw.InputError, match=r"optimise\.vary\.T"):
        ftw.optimise(ftw.load(file).set({"optimise.vary.T": ["1 m", "2 m"]}))


def test_an_interrupted_search_goes_on(monkeypatch, tmp_path, expected):
    def interrupt(result, angle):
        if len(seen) == 10:
            signal.raise_signal(signal.SIGTERM)
        return result

    seen, path = meddle(monkeypatch, interrupt), tmp_path / "best.nc"
    with pytest.raises(ftw.Interrupted) as caught:
        ftw.optimise(RABI, path)
    stored = ftw.read(path)
    assert (caught.value.signal, stored.attrs["status"], stored.sizes["tried"]) == (signal.SIGTERM, "partial", 8)
    assert "from the search's own noise" in ftw.summary(stored)
    with pytest.raises(ftw.InputError, match="no running sums"):
        ftw.merge([stored])
    for change in ({"optimise.vary.angle": [0, 5]}, {"run.seed": 2}, {"state.amplitude.a": 30}):
        with pytest.raises(ftw.InputError, match="Undo the change"):
            ftw.optimise(RABI.set(change), path, resume=True)
    xr.testing.assert_equal(ftw.optimise(RABI, path, resume=True), expected)
    assert len(seen) == 10 + expected.sizes["tried"] - 8
    longer = ftw.optimise(RABI.set({"run.trajectories": 128}), path, resume=True)
    assert (longer.attrs["trajectories"], len(seen)) == (128, 2 + expected.sizes["tried"])


def test_a_search_out_of_points_says_so_and_takes_more(tmp_path, expected):
    result, text = warned(RABI.set({"optimise.points": 5}), tmp_path / "best.nc")
    assert result.sizes["tried"] == 5
    assert "had not settled" in text
    xr.testing.assert_equal(ftw.optimise(RABI, tmp_path / "best.nc", resume=True), expected)


def test_processes_find_the_same(expected):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_allclose(ftw.optimise(RABI, executor=pool).tried_value, expected.tried_value)


def test_dask_finds_the_same(expected):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with warnings.catch_warnings(action="ignore"), distributed.Client(**options) as client:
        result = ftw.optimise(RABI.set({"optimise.points": 4}), executor=client)
    xr.testing.assert_allclose(result.tried_value, expected.tried_value[:4])


def test_an_optimum_on_a_bound_warns():
    result, text = warned(RABI.set({"optimise.vary.angle": [0.5, 2]}))
    assert result.optimum.item() == pytest.approx(2, abs=1e-3)
    assert "upper bound" in text


def test_a_parameter_without_effect_warns():
    assert "same at every point" in warned(RABI.set({"optimise.vary": {"idle": [0, 1]}}))[1]


def test_failed_points_are_not_chosen(monkeypatch):
    def spoil(result, angle):
        if angle < 1.5:  # the start too
            raise BlowUp("it blew up.")
        return result.assign(moved=result.moved * np.inf) if angle > 4 else result

    meddle(monkeypatch, spoil)
    result, text = warned(RABI)
    angles = result.tried_point.values[:, 0]
    assert np.array_equal(np.isnan(result.tried_value), (angles < 1.5) | (angles > 4))
    assert result.optimum.item() == pytest.approx(np.pi, abs=0.01)
    assert "points failed" in text
    assert "At angle = 1: it blew up." in text


@pytest.mark.parametrize(("error", "words"), [(BlowUp, "all 17 points failed"), (WorkersDiffer, "^broken")])
def test_a_search_that_cannot_run_fails(monkeypatch, error, words):
    def fail(result, angle):
        raise error("broken")

    meddle(monkeypatch, fail)
    with pytest.raises(ftw.RunError, match=words):
        ftw.optimise(RABI)


def test_a_best_point_that_warned_and_does_not_repeat_is_reported(monkeypatch):
    def flatter(result, angle):
        return result.assign(moved=2 * result.moved).assign_attrs(warnings="Too few.") if angle > 3 else result

    meddle(monkeypatch, flatter)
    _, text = warned(RABI)
    assert "The best point warned" in text
    assert "The best that did not is angle = 2." in text
    assert "Too few." in text
    assert "with fresh noise" in text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"optimise": None}, "table is missing"),
        ({"optimise.maximise": "movd"}, "Did you mean 'moved'"),
        ({"optimise.maximise": "atoms"}, r"not one number.*'atoms\[a\]'"),
        ({"optimise.maximise": "atoms[c]"}, "no entry 'c'"),
        ({"optimise.minimize": "moved"}, "either maximise or minimise"),
        ({"optimise.vary": {}}, "from 1 to 8"),
        ({"optimise.vary.angle": []}, "two bounds"),
        ({"optimise.vary.angle": [1, 1]}, "no range"),
        ({"optimise.vary.angle": [2, 1]}, "no range"),
        ({"optimise.vary.angel": [1, 2]}, "Did you mean 'angle'"),
        ({"optimise.vary.angle": [1, 9], "state.atoms": "1000*angle"}, "whole number"),
        ({"scan.idle": [1, 2]}, "scan cannot be optimised"),
        ({"observe.optimum": "n(a)"}, "has a use for the name"),
    ],
)
def test_bad_input_is_refused_before_the_search(monkeypatch, changes, words):
    seen = meddle(monkeypatch, lambda result, angle: result)
    with pytest.raises(ftw.InputError, match=words):
        ftw.optimise(RABI.set(changes))
    assert all(experiment.run.trajectories == 16 for experiment in seen)


def test_a_run_ignores_the_table(tmp_path):
    plain = replace(RABI, optimise=None).set({"observe.optimum": "n(a)", "parameters.tried": 0, "angle": "1 + tried"})
    plain = plain.set({"scan.tried": [0, 1]})
    table = replace(plain, optimise=ftw.Optimise(maximize="nothing", vary={"unknown": [1, 0]}))
    assert "optimise" not in tomllib.loads(to_text(plain))
    first = ftw.run(plain, tmp_path / "run.nc")
    assert "were tried" not in ftw.summary(first)
    assert np.array_equal(ftw.run(table, tmp_path / "run.nc", resume=True).moved, first.moved)
    assert ftw.merge([first, ftw.run(table.set({"run.seed": 2}))]).attrs["trajectories"] == 128
    with pytest.raises(ftw.InputError, match="holds no search"):
        ftw.optimise(RABI, tmp_path / "run.nc", resume=True)

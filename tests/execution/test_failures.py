"""A trajectory that blows up, or a function that raises, ends the run and is never passed over."""

from dataclasses import replace

import numpy as np
import pytest
from execution.runs import BATCH, GAS, RUNAWAY, step_in

import fieldtw
from fieldtw import InputError, RunError
from fieldtw.execution import job


@pytest.mark.parametrize(
    "changes",
    [{}, {"stage.1.steps": None}, {"run.precision": "single"}, {"qfi.estimator": "flow"}, {"observe.N": "n(a)"}],
    ids=str,
)
def test_a_blow_up_names_the_stage_the_time_and_a_remedy(changes, tmp_path):
    with pytest.raises(RunError, match=r"stage\[1\] \('growth'\), by t = [\d.]+\. Give") as caught:
        fieldtw.run(RUNAWAY.set(changes), tmp_path / "out.nc")
    assert caught.value.result is None and not list(tmp_path.iterdir())


def test_sums_that_overflow_are_a_blow_up():
    growth = fieldtw.Stage(60, "p*n(a) + i*(dag(a)^2 - a^2)/2", steps=4000)
    with pytest.raises(RunError, match=r"by t = 60 .* overflow"):
        fieldtw.run(replace(RUNAWAY, stages=[growth], observe={"M": "dag(a)^4*a^4"}))


def test_the_survivors_of_a_late_blow_up_never_pass_for_a_result(tmp_path, monkeypatch):
    out, noise = tmp_path / "out.nc", job.quartet_noise

    def one_bad(state, seed, first, count):
        found = noise(state, seed, first, count)
        if 4 * first == 2 * BATCH:
            found[3, 0, 5] = np.inf
        return found

    with monkeypatch.context() as patch:
        patch.setattr(job, "quartet_noise", one_bad)
        with pytest.raises(RunError, match="stopped being finite"):
            fieldtw.run(GAS.set({"run.checkpoint_seconds": 0}), out)
    stored = fieldtw.read(out)
    assert stored.attrs["trajectories"] == 2 * BATCH and np.isfinite(stored["qfi"]).all()
    assert stored.attrs["status"] == "partial" and "biased" in stored.attrs["warnings"]
    with pytest.raises(InputError, match="blew up"):
        fieldtw.run(GAS.set({"run.trajectories": BATCH}), out, resume=True)
    with pytest.raises(InputError, match="blew up"):
        fieldtw.merge([fieldtw.run(GAS.set({"run.seed": 2})), out])


def test_the_points_before_a_blow_up_are_kept(tmp_path):
    with pytest.raises(RunError, match=r"T = 2.*growth"):
        fieldtw.run(RUNAWAY.set({"scan.T": [0.01, 2]}), tmp_path / "out.nc")
    stored = fieldtw.read(tmp_path / "out.nc")
    assert stored["trajectories"].values.tolist() == [64, 0] and np.isnan(stored["qfi"][1]).all()
    np.testing.assert_allclose(stored["qfi"][0], fieldtw.run(RUNAWAY.set(T=0.01))["qfi"])


def test_a_function_that_raises_in_mid_run_is_not_hidden(tmp_path, monkeypatch):
    data = type("Data", (), {"table": {"depth": 1.0}})
    experiment = replace(
        GAS.set({"run.trajectories": 100 * BATCH}),
        define={"V": lambda x, t: data.table["depth"] * t * np.exp(-(x**2))},
        stages=[replace(GAS.stages[0], hamiltonian="V*n(a)")],
    )
    step_in(monkeypatch, data.table.clear)
    with pytest.raises(InputError, match=r"define\.V: the function raised KeyError") as caught:
        fieldtw.run(experiment, tmp_path / "out.nc")
    causes = [caught.value]
    while cause := causes[-1].__cause__:
        causes.append(cause)
    assert isinstance(causes[-1], KeyError)
    assert "KeyError" in fieldtw.read(tmp_path / "out.nc").attrs["warnings"]

"""Files written by earlier releases. Never remake them: a change that breaks one needs a migration."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fieldtw
from fieldtw.dynamics.schedule import chosen, refined
from fieldtw.results.schema import FORMAT_VERSION

FIXTURES = Path(__file__).parent.parent / "fixtures"
STUDY = fieldtw.load(FIXTURES / "study.toml")
pytestmark = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


def assert_same_estimates(found, stored, version):
    """Sums of version 1 have no even part, and so get no factors for N atoms, which are down to 1 − 2/N."""
    for name in stored.data_vars:
        if not name.startswith(("sums_", "check_")) and not (version == 1 and name.endswith("information_error")):
            scaled = version == 1 and name.startswith(("qfi", "X_", "Jx_", "covariance", "readout"))
            size = np.abs(stored[name.removesuffix("_error").removesuffix("_error").removesuffix("_step")]).max()
            assert np.abs(found[name] - stored[name]).max() <= (2.5 / 1000 if scaled else 1e-9) * size, name


@pytest.mark.parametrize("kind", ["result", "checkpoint"])
def test_it_opens_whole(version, kind):
    path = FIXTURES / f"{kind}_v{version}.nc"
    stored = fieldtw.read(path)
    assert set(xr.load_dataset(path).variables) <= set(stored.variables)
    assert stored.attrs["status"] == {"result": "complete", "checkpoint": "partial"}[kind]
    assert "QFI for force" in fieldtw.summary(stored)
    assert fieldtw.plot.overview(stored).axes


def test_a_checkpoint_resumes_to_the_result(version, tmp_path):
    path = shutil.copy(FIXTURES / f"checkpoint_v{version}.nc", tmp_path)
    assert_same_estimates(
        fieldtw.run(STUDY, path, resume=True), fieldtw.read(FIXTURES / f"result_v{version}.nc"), version
    )


def test_a_result_extends_and_merges(version, tmp_path):
    path, longer = (shutil.copy(FIXTURES / f"result_v{version}.nc", tmp_path), STUDY.set({"run.trajectories": 128}))
    assert fieldtw.merge([path, fieldtw.run(STUDY.set({"run.seed": 2}))]).attrs["trajectories"] == 128
    began = {"qfi.estimator": "quarter_turn" if version == 1 else "auto"}
    extended, fresh = fieldtw.run(longer, path, resume=True), fieldtw.run(longer.set(began))
    assert extended.attrs["estimator"] == began["qfi.estimator"]
    assert_same_estimates(extended, fresh, version)


def test_a_resumed_run_never_takes_other_steps(version, tmp_path, monkeypatch):
    path = shutil.copy(FIXTURES / f"checkpoint_v{version}.nc", tmp_path)
    monkeypatch.setattr("fieldtw.planning.plan.chosen", lambda *given: refined(chosen(*given), 2, False))
    if version == 1:
        with pytest.raises(fieldtw.InputError, match=r"began with \[20\] steps"):
            fieldtw.run(STUDY, path, resume=True)
    else:
        assert fieldtw.run(STUDY, path, resume=True).steps[0] == 20

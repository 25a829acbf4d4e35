"""Results of different seeds join into one."""

import signal

import numpy as np
import pytest
import xarray as xr
from execution.runs import BATCH, GAS, SCAN, assert_same, step_in

import fieldtw
from fieldtw import FieldtwWarning, InputError, Interrupted

SPLIT = GAS.set({"qfi.split": ["position"], "run.keep": 2, "run.trajectories": 512})


@pytest.fixture(scope="module")
def parts():
    return [fieldtw.run(SPLIT.set({"run.seed": seed})) for seed in range(4)]


def test_means_average_and_errors_halve(parts):
    whole = fieldtw.merge(parts)
    assert whole.attrs["trajectories"] == 2048 and list(whole.attrs["seed"]) == [0, 1, 2, 3]
    assert "2048 trajectories, seeds 0, 1, 2, 3" in fieldtw.summary(whole)
    for name in ("density", "atoms", "X", "qfi_by_position"):
        np.testing.assert_allclose(whole[name], np.mean([p[name] for p in parts], axis=0), atol=1e-9)
    # Each jackknife error has a relative spread of 1/√(2·63) = 9%; this allows about three times that.
    for name in ("qfi", "qfi_split_total", "X_variance"):
        each = np.sqrt(np.mean([part[f"{name}_error"].values.flat[-1] ** 2 for part in parts]))
        assert whole[f"{name}_error"].values.flat[-1] == pytest.approx(each / 2, rel=0.3)
    xr.testing.assert_identical(whole["kept_end"], parts[0]["kept_end"])


def test_a_plain_error_is_that_of_the_pooled_samples(parts):
    means, errors = (np.array([part[name] for part in parts]) for name in ("density", "density_error"))
    squares = (128 * 127 * errors**2 + 128 * (means - means.mean(axis=0)) ** 2).sum(axis=0)
    np.testing.assert_allclose(fieldtw.merge(parts)["density_error"], np.sqrt(squares / (512 * 511)))


def test_merging_in_stages_and_from_files(parts, tmp_path):
    fieldtw.merge(parts[:2], tmp_path / "half.nc")
    assert_same(fieldtw.merge([tmp_path / "half.nc", fieldtw.merge(parts[2:])]), fieldtw.merge(parts))


def test_a_seed_cannot_count_twice(parts, tmp_path):
    half = fieldtw.merge(parts[:2], tmp_path / "half.nc")
    for results in ([parts[1], parts[1]], [half, parts[1]], [fieldtw.merge(parts[1:]), tmp_path / "half.nc"]):
        with pytest.raises(InputError, match="seed 1 appears twice"):
            fieldtw.merge(results)
    with pytest.raises(InputError, match="merged from several seeds"):
        fieldtw.run(SPLIT, tmp_path / "half.nc", resume=True)


def test_other_physics_and_altered_sums_are_refused(parts):
    with pytest.raises(InputError, match=r"result 2.*parameters\.T was 0\.2"):
        fieldtw.merge([parts[0], fieldtw.run(SPLIT.set(T=0.1))])
    altered = parts[1].copy(deep=True)
    altered["sums_data"][5] += 1
    with pytest.raises(InputError, match="damaged"):
        fieldtw.merge([parts[0], altered])
    with pytest.raises(InputError, match="no running sums"):
        fieldtw.merge([parts[0], parts[1][["qfi"]]])
    for results in ([], "out.nc", [3]):
        with pytest.raises(InputError, match="result"):
            fieldtw.merge(results)


def test_a_partial_scan_adds_what_it_has(monkeypatch):
    whole = fieldtw.run(SCAN)
    step_in(monkeypatch, lambda: signal.raise_signal(signal.SIGTERM), after=BATCH)
    with pytest.raises(Interrupted) as caught:
        fieldtw.run(SCAN.set({"run.seed": 2, "run.trajectories": 10**6}))
    partial = caught.value.result
    with pytest.warns(FieldtwWarning, match="partial"):
        both = fieldtw.merge([partial, whole])
    assert both["trajectories"].values.tolist() == [1024 + partial["trajectories"][0], 1024, 1024]
    np.testing.assert_allclose(both["qfi"][1:], whole["qfi"][1:])

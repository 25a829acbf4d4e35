"""Every kind of result is one flat, labelled Dataset, the same in memory and on disk."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from execution.runs import GAS
from kinds import EXPERIMENTS, compute, result

import fieldtw
from fieldtw import InputError
from fieldtw.diagnostics.registry import figures
from fieldtw.results import netcdf
from fieldtw.results.dataset import result_of
from fieldtw.results.packing import unpack

every_kind = pytest.mark.parametrize("kind", EXPERIMENTS)
DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("result.md", "checks.md"))
DIMENSIONS = {
    "qfi": "parameter time",
    "qfi_step_error": "parameter time",
    "qfi_matrix": "parameter parameter_2 time",
    "qfi_split_total": "parameter",
    "qfi_by_component": "parameter component",
    "qfi_component_matrix": "parameter component component_2",
    "qfi_by_position": "parameter component x y z",
    "qfi_by_momentum": "parameter component kx ky kz",
    "qfi_by_stage": "parameter stage",
    "qfi_written": "parameter time component x y z",
    "density": "time component x y z",
    "X": "time",
    "X_variance": "time",
    "X_information": "parameter time",
    "kept_derivative_end": "trajectory parameter component x y z re_im",
}
NOT_ESTIMATES = (
    "readout_shot_noise",
    "qfi_shot_noise",
    "qfi_choice",
    "qfi_exact",
    "check_",
    "sums_",
    "kept_",
    "step",
    "trajectories",
    "ground_energy",
    "chemical_potential",
)


@every_kind
def test_to_netcdf_and_back(kind, tmp_path):
    path = tmp_path / "résultat 1.nc"
    made = compute(kind, path)
    with xr.open_dataset(path) as stored:
        xr.testing.assert_identical(stored, made)
        assert all(stored[name].dtype.kind == made[name].dtype.kind for name in made.data_vars)
        assert stored["time"].dtype.kind in "fi"
        stored.to_netcdf(tmp_path / "copy.nc")
    assert fieldtw.summary(fieldtw.read(tmp_path / "copy.nc")) == fieldtw.summary(made)
    if "sums_data" in made:
        xr.testing.assert_identical(result_of(unpack(fieldtw.read(path), "")), made)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
@every_kind
def test_ncdump_reads_it(kind, tmp_path):
    netcdf.save(result(kind), tmp_path / "out.nc")
    dump = subprocess.run(["ncdump", tmp_path / "out.nc"], capture_output=True, check=True)
    assert b"double density(" in dump.stdout and not dump.stderr


@every_kind
def test_labels_errors_and_time(kind):
    made = result(kind)
    for name, variable in made.variables.items():
        assert variable.attrs["long_name"] and variable.attrs["units"]
        if name in made.data_vars and not name.endswith("_error") and not name.startswith(NOT_ESTIMATES):
            error = made[f"{name}_error"]
            assert error.dims == variable.dims and error.attrs["units"] == variable.attrs["units"]
            assert np.isfinite(variable).all()
            assert np.isnan(error).all() if kind == "one sample" else (error >= 0).all()
    assert made["time"][0] == 0 and np.all(np.diff(made["time"]) > 0)
    assert made.attrs["format_version"] == 2 and made.attrs["status"] == "complete"


@every_kind
def test_every_name_is_documented(kind):
    made, experiment = result(kind), EXPERIMENTS[kind]
    for name in {*made.variables, *made.dims, *made.attrs} - set(experiment.scan):
        for observable in experiment.observe:
            name = re.sub(f"^{observable}(?=_|$)", "NAME", name)
        assert f"`{name}`" in PAGE or f"`{name.removesuffix('_error')}`" in PAGE
    assert all(f"`check_{check}`" in PAGE for check in figures())


def test_the_order_of_dimensions():
    made = result("3D")
    assert {name: " ".join(made[name].dims) for name in DIMENSIONS} == DIMENSIONS
    assert all(np.all(np.diff(made[name]) > 0) for name in ("kx", "ky", "kz"))
    assert result("equal times")["qfi"].dims == ("U", "force", "parameter", "time")


def test_a_scan_point_is_the_run_at_its_values():
    alone = fieldtw.run(GAS.set({"run.trajectories": 64}, U=0.001, force=0.2))
    point = result("equal times").sel(U=0.001, force=0.2, drop=True)
    for name in ("qfi", "density", "X_information_error"):
        xr.testing.assert_allclose(point[name], alone[name], rtol=1e-9)


def test_times_that_differ_over_a_scan():
    made = result("differing times")
    assert made["time"].values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(made["elapsed"], [[0, 0.05, 0.1], [0, 0, 0], [0, 0.1, 0.2]])


def test_a_repeated_sample_does_not_write_its_share_twice():
    stages = [{"kick": "force*x*n(a)"}, {"duration": "T", "steps": 8, "samples": 2}]
    made = fieldtw.run(GAS.set({"stage": stages, "scan.T": [0, 0.1], "qfi.split": ["written"]}))
    total = made["qfi_written"].sum(["time", "component", "x"])
    np.testing.assert_allclose(total, made["qfi"].isel(time=-1), rtol=1e-9)


def test_units():
    made = result("SI")
    assert made["parameter_units"].values.tolist() == ["m/s^2", "1/s"]
    expected = {"time": "s", "z": "m", "density": "1/m", "Z_variance": "m^2", "wait": "s"}
    assert {name: made[name].attrs["units"] for name in expected} == expected
    assert made["qfi"].attrs["units"] == "parameter_units^-2"
    assert result("SI scan")["qfi"].attrs["units"] == "s^4/m^2"


@pytest.mark.parametrize("name", ["Ξ" * 120, "parameter_units"])
def test_a_name_that_the_file_cannot_hold_is_refused_first(name):
    with pytest.raises(InputError, match=r"^observe\."):
        fieldtw.run(GAS.set({"observe": {name: "n(a)"}}))


def test_damage_to_the_numbers_is_found(tmp_path):
    path = tmp_path / "out.nc"
    made = compute("modes", path)
    data = bytearray(path.read_bytes())
    data[data.index(made["X_variance"].values.tobytes()) + 3] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        fieldtw.read(path)

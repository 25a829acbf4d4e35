"""Detector noise, histograms and images, against closed forms and the exact solver."""

import tomllib
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fieldtw as ftw
from fieldtw.statistics import nested
from fieldtw.statistics.histograms import Histograms, nodes
from fieldtw.statistics.sums import Bins

CASES = Path(__file__).parents[1] / "cases"
SPIN = ftw.load(CASES / "oversqueezed.toml")
FALL = ftw.load(CASES / "imaged_fall.toml").set({"observe": None})
QUICK = FALL.set({"run.trajectories": 512, "run.check_steps": False})


def final(result, name):
    result = result.isel(time=-1)
    return result[name].to_numpy().squeeze(), result[f"{name}_error"].to_numpy().squeeze()


def agrees(result, name, expected, within):
    value, error = final(result, name)
    assert np.all(error < 0.05 * np.abs(expected))
    assert np.all(np.abs(value - expected) <= within * np.abs(expected) + 3 * error), (value, error)


@cache
def oversqueezed():
    return ftw.run(SPIN)


def test_the_oversqueezed_state():
    agrees(oversqueezed(), "Jz_fisher", 2038.17, 0.04)
    agrees(oversqueezed(), "Jz_information", 1207.97, 0.02)


def test_the_histogram_has_the_detected_moments():
    end = oversqueezed().isel(time=-1, parameter=0)
    y = end["Jz_outcome"].to_numpy()
    chances, slopes = (end[name].to_numpy() * (y[1] - y[0]) for name in ("Jz_histogram", "Jz_histogram_slope"))
    assert chances.sum() == pytest.approx(1)
    assert chances @ y**2 == pytest.approx(float(end["Jz_variance"]) + 9, abs=3 * float(end["Jz_variance_error"]))
    assert slopes @ y == pytest.approx(float(end["Jz_slope"]), rel=1e-6)


def test_the_summary_ranks_readouts_against_the_qfi_and_shot_noise():
    text = ftw.summary(oversqueezed())
    assert "Shot noise, without interactions: 400 (the QFI is at +21.6 dB)" in text
    assert text.index("The histogram of Jz") < text.index("Measuring Jz")
    assert "-14.5 dB on the QFI, +7.1 dB on shot noise" in text


def test_shot_noise_is_given_at_every_time():
    changes = {"stage": [{"duration": 2, "hamiltonian": "phi*Jy + 0.001*Jz^2", "samples": 4}], "readout": {}}
    result = ftw.run(SPIN.set({**changes, "run.trajectories": 64})).isel(parameter=0)
    np.testing.assert_allclose(result["qfi_shot_noise"], 400 * result["time"] ** 2, rtol=1e-6)
    assert result["readout_shot_noise"] == result["qfi_shot_noise"][-1]


def test_noise_enters_the_information_and_not_the_variance_at_each_scan_point():
    changes = {"twist": 0, "align": 0, "parameters.rms": 0, "readout": {"noise": {"Jz": "rms"}}, "observe.Jy": "Jy"}
    result = ftw.run(SPIN.set({**changes, "scan.rms": [0, 10], "run.trajectories": 256}))
    agrees(result, "Jz_variance", 100, 1e-3)
    for name in ("Jz_information", "readout_information"):
        agrees(result, name, np.array([400, 200]), 0.003)


def test_a_gaussian_histogram_gains_nothing_from_few_trajectories():
    plain = SPIN.set({"twist": 0, "align": 0, "run.trajectories": 128, "run.check_steps": False})
    found = [final(ftw.run(plain.set({"run.seed": seed})), "Jz_fisher")[0] for seed in range(8)]
    assert np.mean(found) <= 200**2 / 109 * 1.003 + 3 * np.std(found) / np.sqrt(7)


def test_the_vacuum_of_a_grid_is_taken_off_the_detector():
    """128 modes have a vacuum variance of 32. A Poisson count of 100 has no more than its mean."""
    changes = {"state": {"amplitude": {"a": "10*exp(-x^2/4)/(2*pi)^0.25"}}, "observe": {"N": "n(a)"}, "qfi": None}
    counted = {"system.hamiltonian": None, "readout": {"noise": {"N": 6}, "distribution": ["N"]}, "stage": []}
    result = ftw.run(FALL.set({**changes, **counted, "run.trajectories": 16384}))
    y, density = result["N_outcome"].to_numpy(), result["N_histogram"].to_numpy()
    assert density @ (y - 100) ** 2 / density.sum() == pytest.approx(136, abs=3 * 136 * np.sqrt(2 / 4096))


@pytest.mark.parametrize(("noise", "words"), [(0, "single atoms"), (0, "too narrow"), (1, "as fine as a few atoms")])
def test_a_sharp_detector_warns(noise, words):
    with pytest.warns(ftw.FieldtwWarning, match="fieldtw exact"):
        result = ftw.run(SPIN.set({"readout.noise.Jz": noise, "run.trajectories": 8192, "run.check_exact": False}))
    assert words in result.attrs["warnings"]
    assert final(result, "Jz_fisher")[0] >= final(result, "Jz_information")[0]


def test_histograms_merge_as_one_pass_would():
    generator = np.random.default_rng(0)
    values = generator.normal(size=(800, 2)) * np.repeat([1, 30], 400)[:, None] + [5, -1e4]
    weights = generator.normal(size=(800, 2, 3))
    whole = Histograms.of(values, weights, 2)
    parts = Histograms.of(values[:400], weights[:400], 2) + Histograms.of(values[400:], weights[400:], 2)
    np.testing.assert_allclose(parts.data, whole.data, atol=1e-9)
    np.testing.assert_allclose(
        np.vecdot(whole.data[:, :, 0].sum(0), nodes(whole.limits)), (values * weights[..., 0]).sum(0) / 4
    )


def test_a_held_out_fit_finds_nothing_in_noise():
    generator = np.random.default_rng(0)
    found = []
    for _ in range(20):
        values, slopes = generator.normal(size=(2, 128, 40))
        grams, slopes = Bins.of(values[:, :, None] * values[:, None]), Bins.of(slopes).data
        found.append(nested.scores(grams, slopes, nested.held_out(grams, slopes, 2)[1]).mean)
    assert np.mean(found) < 3 * np.std(found) / np.sqrt(19) < 0.1 * 40 / 128


def test_the_imaged_fall():
    result = ftw.run(FALL)
    agrees(result, "image_information", 133333.3, 0.02)
    weights = result["image_weights"].squeeze().sel(pixel_x=slice(-3, 3))
    assert np.polyfit(weights["pixel_x"], weights, 1)[0] == pytest.approx(-1 / 2e5, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"readout.image": {"basis": "momentum", "blur": 0.5}}, 4e5 / (0.5 + (np.pi / 16) ** 2 / 12)),
        ({"readout.image.pixel": 1}, 4e5 / (3 + 1 / 12)),
        ({"system.cutoff": 4}, 4e5 / 3),
        ({"system.loss": [{"jump": "a", "rate": "log(2)/2"}], "run.trajectories": 1024}, 2e5 / 3),
    ],
)
def test_cameras_on_a_gaussian_cloud(changes, expected):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(mixed|bound)")
        agrees(ftw.run(QUICK.set(changes)), "image_information", expected, 0.01)


def test_the_noise_of_the_pixels():
    x = np.arange(-16, 16, 0.25)
    counts = 1e5 * 0.25 * np.exp(-(x**2) / 6) / np.sqrt(6 * np.pi)
    expected = np.sum((2 * x / 3 * counts) ** 2 / (counts + 50**2))
    agrees(
        ftw.run(QUICK.set({"readout.image.noise": 50, "run.trajectories": 1024})), "image_information", expected, 0.01
    )


def test_far_more_pixels_than_trajectories_and_a_line_of_sight():
    axis = {"points": 32, "range": [-10, 10]}
    plane = {"system.grid": {"x": axis, "y": axis}, "system.kinetic": "(kx^2 + ky^2)/2", "run.trajectories": 256}
    plane = QUICK.set({**plane, "state.amplitude.a": "exp(-(x^2 + y^2)/4)"})
    expected = 4e5 / (3 + 0.625**2 / 12)
    agrees(ftw.run(plane), "image_information", expected, 0.01)
    across = ftw.run(plane.set({"readout.image.axes": ["y"], "run.trajectories": 32}))
    assert across["image_weights"].dims == ("parameter", "component", "pixel_y")
    assert abs(final(across, "image_information")[0]) < 1e-3 * expected


def test_stored_runs_merge_in_si(tmp_path):
    experiment = ftw.Experiment(
        units="SI",
        parameters={"g": "0 m/s^2"},
        system=ftw.System(["a"], grid=ftw.Grid(x=(64, "-16 um", "16 um")), hamiltonian="Rb87_mass*g*x*n(a)"),
        state=ftw.State({"a": "exp(-x^2/(4*(1 um)^2))"}, atoms=10000),
        stages=[ftw.Stage("1 ms", kinetic="hbar^2*kx^2/(2*Rb87_mass)")],
        qfi=ftw.QFI(["g"]),
        observe={"X": "x*n(a)"},
        readout=ftw.Readout(noise={"X": "100 um"}, distribution=["X"], image=ftw.Image("position", blur="1 um")),
    )
    for seed in (1, 2):
        ftw.run(experiment.set({"run.seed": seed, "run.trajectories": 256}), tmp_path / f"{seed}.nc")
    result = ftw.merge([tmp_path / "1.nc", tmp_path / "2.nc"])
    variance = 1e-12 + (7.3074e-10 * 1e-3 / 2e-6) ** 2 + 1e-12
    agrees(result, "X_fisher", 1e4 * 0.5e-6**2 / variance, 0.01)
    agrees(result, "image_information", 1e4 * 0.5e-6**2 / (variance + 0.5e-6**2 / 12), 0.01)
    units = [result[name].attrs["units"] for name in ("pixel_x", "X_outcome", "image_information")]
    assert units == ["m", "m", result["qfi"].attrs["units"]]
    with pytest.raises(ftw.InputError, match=r"readout\.noise\.X"):
        ftw.check(experiment.set({"readout.noise.X": "1 s"}))


@pytest.mark.parametrize(
    ("experiment", "changes", "words"),
    [
        (SPIN, {"readout.noise": {"Jq": 1}}, "'Jq' is not in"),
        (SPIN, {"readout.distribution": ["Jq"]}, "'Jq' is not in"),
        (SPIN, {"readout.noise.Jz": -1}, "negative"),
        (SPIN, {"readout.noise.Jz": "1 + phi"}, "estimated"),
        (SPIN, {"observe.Jz": "Jz^2"}, "more than two operators"),
        (SPIN, {"observe.Jz_fisher": "Jx"}, "already has a use"),
        (SPIN, {"readout.image.basis": "position"}, "no image"),
        (FALL, {"readout.image.pixel": 0.1}, "finer than"),
        (FALL, {"readout.image.blur": -1}, "negative"),
        (FALL, {"readout.image.noise": -1}, "negative"),
        (FALL, {"readout.image.axes": ["y"]}, "no axis 'y'"),
        (FALL, {"readout.image.basis": None}, "missing"),
        (FALL, {"observe.image": "n(a)"}, "already has a use"),
        (FALL, {"qfi": None}, "qfi.parameters"),
        (FALL, {"parameters.w": 1, "readout.image.pixel": "w", "scan.w": [1, 2]}, "changes the pixels"),
    ],
)
def test_bad_input(experiment, changes, words):
    with pytest.raises(ftw.InputError, match=words):
        ftw.run(experiment.set(changes))


def test_names_stay_free_and_the_run_file_is_unchanged_without_the_keys():
    result = ftw.run(
        SPIN.set({"readout": None, "observe.image": "Jy", "observe.Jz_fisher": "Jx", "run.trajectories": 512})
    )
    assert "readout" not in tomllib.loads(result.attrs["run_file"])
    assert "The image" not in ftw.summary(result) and "The histogram" not in ftw.summary(result)


def test_the_histogram_of_an_observable_with_wavenumbers():
    readout = {"noise": {"P": 100}, "distribution": ["P"]}
    result = ftw.run(QUICK.set({"observe": {"P": "kx*n(a)"}, "readout": readout}))
    agrees(result, "P_fisher", 4e10 / (25000 + 100**2), 0.005)
    with pytest.warns(ftw.FieldtwWarning, match="below the 41 that the vacuum"):  # √(Σ k²/4)
        ftw.run(QUICK.set({"observe": {"P": "kx*n(a)"}, "readout": {"distribution": ["P"]}, "run.trajectories": 32}))

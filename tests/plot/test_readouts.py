"""Shot noise, brackets, stages, squeezing, histograms, images and searches."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from fieldtw import InputError, plot
from fieldtw.results.optimum import Trial, with_trials


@pytest.fixture
def ax():
    return Figure().subplots()


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_the_qfi_stands_beside_shot_noise_and_every_readout(results, ax):
    result = results("detected").isel(parameter=0)
    drawn = curves(plot.qfi(result, ax))
    for label, name in (("shot noise", "qfi_shot_noise"), ("histogram of Jz", "Jz_fisher"), ("QFI", "qfi")):
        assert_allclose(drawn[label], [result["time"], result[name]])
    imaged = curves(plot.qfi(results("falling"), Figure().subplots()))["image"]
    assert_allclose(imaged.ravel(), [2, results("falling")["image_information"].item()])


def test_an_older_result_has_shot_noise_only_at_the_end(results, ax):
    drawn = curves(plot.qfi(results("detected").drop_vars("qfi_shot_noise"), ax))
    assert_allclose(drawn["shot noise"].ravel(), [1.5, results("detected")["readout_shot_noise"].item()])


def test_shot_noise_far_above_does_not_flatten_the_qfi(results, ax):
    result = results("detected")
    plot.qfi(result.assign(qfi_shot_noise=1e4 * result["qfi_shot_noise"]), ax, moments=False)
    assert ax.get_ylim()[1] < 3 * result["qfi"].max() and "shot noise (off the scale)" in curves(ax)


def test_a_mixed_state_has_both_ends(results, ax):
    result = results("mixed").isel(parameter=0)
    drawn = curves(plot.qfi(result, ax))
    assert_allclose([drawn[f"QFI, {end} end"][1] for end in ("lower", "upper")], [result.qfi_lower, result.qfi_upper])


def test_kicks_and_stages_are_marked_once_at_their_times(results, ax):
    for _ in range(2):
        plot.qfi(results("detected"), ax)
    [top], [shade] = ax.child_axes, ax.patches
    marks = {tick.get_text(): tick.get_position()[0] for tick in top.get_xticklabels()}
    assert marks == {"twist": 0.25, "align": 0.5, "turn": 1.0}
    assert (shade.get_x(), shade.get_width()) == (0.5, 1)
    assert not plot.qfi(results("detected"), Figure().subplots(), stages=False).child_axes


def test_stages_follow_the_scan_point_and_its_units(results):
    assert [span.stop for span in plot.sequence.spans(results("scan").sel(t1=0.02))] == [0.02, 0.02]
    assert plot.sequence.spans(results("si"))[-1].stop == pytest.approx(0.02)


def test_squeezing_is_in_decibels(results, ax):
    line = plot.squeezing(results("detected"), ax).lines[0]
    assert_allclose(10 ** (line.get_ydata() / 10), results("detected")["spin_squeezing"])
    assert ax.get_ylabel().endswith("(dB)")


def test_a_histogram_comes_with_its_change_for_the_stated_step(results, ax):
    result = results("detected").isel(parameter=0)
    (_, (x, density)), (words, (_, change)) = list(curves(plot.histogram(result, ax)).items())[:2]
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
    slope = np.interp(x, result["Jz_outcome"], result["Jz_histogram_slope"])
    assert_allclose(change, float(words.rpartition("= ")[2]) * slope)


def test_an_image_is_drawn_over_its_pixels(results, ax):
    result = results("falling").isel(parameter=0)
    mesh = plot.image(result, ax, component="b").collections[0]
    assert_allclose(mesh.get_array(), result["image_weights"].sel(component="b").T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y", "z")
    line = plot.image(result.isel(pixel_y=2), Figure().subplots()).lines[0]
    assert_allclose(line.get_xydata().T, [result["pixel_z"], result["image_weights"][0, 2]])


def test_a_search_shows_its_points_its_failures_and_its_best(results, ax):
    trials = {(0.1, 1.0): Trial(5, 1, ""), (0.2, 2.0): Trial(7, 1, "odd"), (0.3, 3.0): Trial(np.nan, 0, "blew up")}
    region = SimpleNamespace(units={"T": "s", "N": "1"})
    result = with_trials(results("two_times"), region, trials, (0.2, 2.0), "1").assign_attrs(optimised="maximise qfi")
    drawn = {label: points.ravel().tolist() for label, points in curves(plot.tried(result, ax)).items()}
    assert drawn == {"best": [0.2, 2], "failed": [0.3, 3], "warned": [0.2, 2]}
    assert ax.get_xlabel() == "T (ms)"
    along = plot.tried(result, Figure().subplots(), against="N")
    along.figure.savefig(io.BytesIO(), dpi=20)
    assert_allclose(curves(along)["best, from fresh noise"].ravel(), [2, result["qfi"][0, -1]])
    assert "3 points tried" in plot.overview(result).axes[0].get_title()


@pytest.mark.parametrize(
    ("draw", "setting"),
    [
        (plot.squeezing, "readout.spin"),
        (plot.histogram, "readout.distribution"),
        (plot.image, "readout.image"),
        (plot.observable, "observe"),
        (plot.tried, "fieldtw.optimise"),
    ],
)
def test_what_is_missing_is_named(results, ax, draw, setting):
    with pytest.raises(InputError, match=setting):
        draw(results("line"), ax)

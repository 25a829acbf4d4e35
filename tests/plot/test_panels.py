"""Each function draws the numbers that the result holds, under the right labels."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from fieldtw import InputError, plot


@pytest.fixture
def ax():
    return Figure().subplots()


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_qfi_against_time_has_its_band(results, ax):
    result = results("lattice")
    assert plot.qfi(result, ax, parameter="J") is ax
    value, error = (result[name].sel(parameter="J").values for name in ("qfi", "qfi_error"))
    assert_allclose(ax.lines[0].get_xydata().T, [result["time"], value])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx((value + error).max())


def test_qfi_against_a_scan_is_sorted_and_beside_the_moments(results, ax):
    plot.qfi(results("scan"), ax)
    final = results("scan").isel(time=-1, parameter=0).sortby("t1")
    for line, name in zip(ax.lines, ("qfi", "X_information", "readout_shot_noise"), strict=True):
        assert_allclose(line.get_xydata().T, [final["t1"], final[name]])
    assert entries(ax) == ["QFI", "measuring X", "shot noise"]


def test_time_in_a_scan_of_durations_is_the_time_elapsed(results, ax):
    plot.qfi(results("scan"), ax, against="time")
    assert_allclose([line.get_xdata()[-1] for line in ax.lines], [0.04, 0.01, 0.02])
    assert entries(ax) == ["t1 = 0.04", "t1 = 0.01", "t1 = 0.02"]


def test_bars_of_two_results_share_axes(results, ax):
    both = results("two_times"), results("exact").isel(time=-1)
    for result in both:
        plot.qfi(result, ax, moments=False, shot_noise=False)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["QFI", "QFI, exact"]
    assert_allclose([bar.get_width() for bar in ax.patches], [r["qfi"].values.flat[-1] for r in both])


def test_a_partial_scan_shows_its_last_finished_point(results, ax):
    plot.shares(results("partial"), ax)
    expected = results("partial")["qfi_by_stage"].sel(t1=0.02, alpha0=4, parameter="x0")
    assert_allclose([bar.get_width() for bar in ax.patches], expected)
    assert "t1 = 0.02, alpha0 = 4" in ax.get_title()


@pytest.mark.parametrize(("by", "over"), [("position", None), ("momentum", "kx"), ("written", "y")])
def test_a_map_of_shares_adds_up_and_is_centred_on_zero(results, ax, by, over):
    result = results("volume")
    mesh = plot.shares(result, ax, by=by, over=over).collections[0]
    total = result["qfi"].isel(time=-1) if by == "written" else result["qfi_split_total"]
    assert mesh.get_array().sum() == pytest.approx(total.item())
    assert mesh.norm(0) == 0.5
    assert f"summed over {over or 'z'}" in ax.get_title()


def test_a_map_has_x_across(results, ax):
    mesh = plot.shares(results("plane"), ax, component="b").collections[0]
    expected = results("plane")["qfi_by_position"].sel(parameter="force", component="b")
    assert_allclose(mesh.get_array(), expected.transpose("y", "x"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")


def test_too_many_bars_keep_their_sum(ax):
    values = np.arange(50.0) - 10
    plot.marks.bars(ax, [f"m{j}" for j in range(50)], values, np.ones(50), plot.marks.Label(""))
    assert len(ax.patches) == 20
    assert sum(bar.get_width() for bar in ax.patches) == values.sum()


def test_a_column_density_holds_all_the_atoms(results, ax):
    mesh = plot.density(results("volume"), ax).collections[0]
    atoms = results("volume")["atoms"].isel(time=-1).sum().item()
    assert mesh.get_array().sum() * (12 / 8) * (12 / 10) == pytest.approx(atoms)


@pytest.mark.parametrize(
    ("draw", "across", "up"),
    [
        (plot.qfi, "time (ms)", "Fisher information for g (10⁹ s⁴/m²)"),
        (plot.shares, "z (µm)", "share of the QFI for g (10⁹ s⁴/m²)"),
        (plot.density, "z (µm)", "density (µm⁻¹)"),
        (plot.flow, "Re a (1/√µm)", "Im a (1/√µm)"),
    ],
)
def test_axes_have_units(results, ax, draw, across, up):
    draw(results("si"), ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (across, up)


def test_arrows_show_a_phase_turning_the_field_by_the_stated_change(results, ax):
    arrows = plot.flow(results("modes"), ax).collections[0]
    change = float(ax.get_title().rpartition("= ")[2])
    assert_allclose(arrows.U + 1j * arrows.V, -1j * change * (arrows.X + 1j * arrows.Y), rtol=1e-9)


def test_without_axes_a_pyplot_figure_is_made(results):
    pyplot.switch_backend("agg")
    ax = plot.density(results("line"))
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("draw", "name", "options", "message"),
    [
        (plot.qfi, "thin_lattice", {}, "qfi.parameters"),
        (plot.qfi, "lattice", {"parameter": "tlt"}, "Did you mean 'tilt'"),
        (plot.qfi, "scan", {"against": "chi"}, "t1, time"),
        (plot.shares, "two_times", {}, "qfi.split"),
        (plot.shares, "lattice", {"by": "momentum"}, '"momentum" to qfi.split'),
        (plot.shares, "lattice", {"by": "group"}, "qfi.groups"),
        (plot.shares, "exact", {}, "fieldtw.run"),
        (plot.shares, "line", {"by": "group", "component": "a"}, "not split by component"),
        (plot.shares, "plane", {"over": "z"}, "x, y"),
        (plot.density, "plane", {"history": True}, "at most one axis"),
        (plot.flow, "line", {}, "run.keep"),
    ],
)
def test_what_is_missing_is_named(results, ax, draw, name, options, message):
    with pytest.raises(InputError, match=message):
        draw(results(name), ax, **options)

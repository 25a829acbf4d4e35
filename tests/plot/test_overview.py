"""The overview suits every shape of result."""

import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.text import Text

import fieldtw
from fieldtw.plot import overview


def panels(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def test_every_panel_has_data_and_labels(any_result):
    figure = overview(any_result)
    figure.savefig(io.BytesIO(), dpi=30)
    assert panels(figure)
    for ax in panels(figure):
        assert ax.has_data() and ax.get_xlabel()
        assert ax.get_ylabel() or ax.containers


def test_a_narrowed_result_is_drawn(results):
    narrowed = results("line").sel(parameter="force", component="b").isel(time=2)
    titles = [ax.get_title() for ax in panels(overview(narrowed))]
    assert titles[:2] == ["t = 0.333333", "t = 0.333333, component b"]


def test_users_text_is_drawn_as_typed(results):
    figure = overview(results("awkward"))
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    for text in (results("awkward").attrs["title"], ">$2$<", ">$m$<", "> _a<", "measuring _S"):
        assert text in svg.getvalue()


def test_a_partial_or_doubtful_result_says_so(results):
    assert "PARTIAL" in overview(results("partial")).get_suptitle()
    doubtful = results("two_times").assign_attrs(warnings="one\ntwo")
    assert "2 WARNINGS" in overview(doubtful).get_suptitle()


def test_a_result_with_nothing_done_gives_its_title(results):
    whole = results("partial")
    figure = overview(whole.drop_vars(list(whole.data_vars)))
    assert not figure.axes
    assert any("PARTIAL" in text.get_text() for text in figure.findobj(Text))


def test_a_file_name_is_refused():
    with pytest.raises(fieldtw.InputError, match=r"fieldtw\.read"):
        overview("result.nc")


def test_pyplot_is_never_loaded(tmp_path):
    script = (
        "import sys, fieldtw; fieldtw.plot.overview(fieldtw.exact('kerr')).savefig('kerr.png');"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
    assert (tmp_path / "kerr.png").stat().st_size > 5000


def test_in_three_dimensions_it_shows_where_things_happen(results):
    shown = [(ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) for ax in panels(overview(results("falling")))]
    assert [up for across, up, title in shown if across == "time" and "integrated" in title] == ["z"]
    maps = [(across, up) for across, up, title in shown if "all components" in title]
    assert maps == [("y", "z")] * 2


def test_what_is_only_noise_is_named_and_not_drawn(results):
    result = results("falling")
    figure = overview(result)
    assert [ax.get_ylabel().split(" (")[0] for ax in panels(figure) if "mean" in ax.get_ylabel()] == ["mean of Z"]
    assert "any change of X; any change of N" in figure.get_supxlabel()
    drowned = overview(result.assign(qfi_by_position_error=1e3 * result["qfi_by_position_error"] + result["qfi"].max()))
    assert len(panels(drowned)) == len(panels(figure)) - 1 and "force by position" in drowned.get_supxlabel()


def test_it_closes_in_on_a_small_cloud(results):
    result = results("si")
    low, high = next(ax for ax in overview(result).axes if "density" in ax.get_ylabel()).get_xlim()
    assert high - low < 0.6 * np.ptp(result["z"].values)
    assert result["density"][-1].sel(z=slice(low, high)).sum() > 0.99 * result["density"][-1].sum()


def test_a_notebook_can_show_it_without_pyplot(results):
    assert overview(results("one_time"))._repr_png_().startswith(b"\x89PNG")

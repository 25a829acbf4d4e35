"""What a notebook shows."""

import codecs
import pickle
import sys
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from kinds import EXPERIMENTS, result

import fieldtw

HOSTILE = '<img src=x onerror="alert(1)"> $a$ & </td>'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.rows, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.rows += [[]] * (tag == "tr")
        if tag == "td":
            self.rows[-1].append("")

    def handle_data(self, data):
        self.text += data
        if self.rows and self.rows[-1]:
            self.rows[-1][-1] += data


def test_a_summary_is_text_and_a_table_with_typeset_units():
    summary = fieldtw.summary(result("SI"))
    assert isinstance(summary, str) and pickle.loads(pickle.dumps(summary)) == summary
    rows = Page(summary._repr_html_()).rows
    assert ["At t = 2 ms"] in rows
    assert next(row[1] for row in rows if row[0] == "QFI for g").endswith(" s⁴/m²")


def test_a_scan_has_a_row_for_each_point():
    scanned = result("differing times")
    header, *rows = Page(fieldtw.summary(scanned)._repr_html_()).rows[1:5]
    found = [float(row[header.index("QFI for force")].split()[0]) for row in rows]
    np.testing.assert_allclose(found, scanned["qfi"].isel(time=-1, parameter=0), rtol=1e-3)


def test_users_text_is_never_markup():
    experiment = EXPERIMENTS["modes"].set({"title": HOSTILE, "stage.1.name": HOSTILE})
    warned = result("modes").assign_attrs(title=HOSTILE, warnings=HOSTILE)
    for shown in (experiment, fieldtw.check(experiment), fieldtw.summary(warned)):
        page = Page(html := shown._repr_html_())
        assert page.text.count(HOSTILE) == 2 and "$a$" not in html
        assert page.tags <= {"div", "table", "tr", "td", "span"}


def test_an_experiment_shows_what_was_written_even_if_it_is_faulty():
    experiment = fieldtw.load("gravimeter").set(
        {"stage.2.duration": "no such", "define.V": np.zeros(3), "stage.2.hamiltonian": "V"}
    )
    rows = Page(experiment._repr_html_()).rows
    assert ["T", "50 ms"] in rows and ["1. split", "kick pi/2*Jy"] in rows
    assert ["2. twist_out", "for no such, adding V", "samples = 8"] in rows


def test_ipython_is_told_to_show_a_result_with_its_summary(monkeypatch):
    class Formatter(dict):
        for_type = dict.__setitem__

    shell = SimpleNamespace(display_formatter=SimpleNamespace(formatters={"text/html": (formatter := Formatter())}))
    made = result("SI")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
        assert fieldtw.read
    assert type(made) is xr.Dataset
    for dataset, summarised in ((made, True), (made[["qfi"]], False), (xr.Dataset({"a": 1}), False)):
        text = Page(formatter[xr.Dataset](dataset)).text
        assert "xarray.Dataset" in text and ("in one shot" in text) == summarised


def test_squeezing_is_in_decibels_with_the_best_on_the_way():
    made = result("spin")
    level = made["spin_squeezing"].copy(data=[0.1, 100.0])
    text = fieldtw.summary(made.assign(spin_squeezing=level, spin_squeezing_error=level / 100))
    assert "Wineland ξ²: +20.00 ± 0.05 dB (100.0 ± 1.0)" in text and "Best sample: -10.00 ± 0.05 dB" in text


@pytest.mark.parametrize(("encoding", "expected"), [("ascii", b"3x10^-12 um^2"), ("latin-1", b"3\xd710^-12 \xb5m\xb2")])
def test_a_plain_terminal_gets_its_powers_spelt_out(encoding, expected):
    from fieldtw.api.terminal import _spell_out

    codecs.register_error("spelt", _spell_out)
    assert "3×10⁻¹² µm²".encode(encoding, "spelt") == expected

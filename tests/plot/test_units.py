"""Axes hold SI values, and their labels and ticks agree whatever a user does to them."""

import io
import pickle

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

from fieldtw import plot
from fieldtw.expressions.typeset import axis_unit
from fieldtw.plot.rulers import rule


def read(axis):
    """Its label, what its ticks say over where they stand, and any factor at its end."""
    axis.figure.savefig(io.BytesIO(), format="raw", dpi=20)
    ticks = [(tick.label1.get_text(), tick.get_loc()) for tick in axis.get_major_ticks() if tick.get_loc()]
    scales = {f"{float(text.replace('−', '-')) / place:.5g}" for text, place in ticks if "$" not in text}
    return axis.get_label_text(), *map(float, scales), axis.get_offset_text().get_text()


@pytest.fixture
def ax():
    ax = Figure().subplots()
    ax.plot([1e-5, 2e-4], [1e13, 3e13])
    rule(ax.xaxis, "z", "m")
    rule(ax.yaxis, "F", "s^4/m^2")
    return ax


def test_a_users_own_si_data_fall_on_the_curve(results):
    ax = plot.density(result := results("si"), Figure().subplots())
    assert np.array_equal(ax.lines[0].get_xydata().T, [result["z"], result["density"].isel(time=-1, component=0)])
    assert read(ax.xaxis) == ("z (µm)", 1e6, "") and read(ax.yaxis) == ("density (µm⁻¹)", 1e-6, "")


def test_the_unit_follows_the_view(ax):
    assert read(ax.yaxis) == ("F (10¹² s⁴/m²)", 1e-12, "")
    ax.set_xlim(0, 0.02)
    assert read(ax.xaxis) == ("z (mm)", 1e3, "")
    ax.set_xlim(1e-4, 1.00001e-4)
    assert read(pickle.loads(pickle.dumps(ax)).xaxis) == ("z (µm)", 1e6, "")


def test_a_logarithmic_axis_is_labelled_in_si(ax):
    ax.set_yscale("log")
    assert read(ax.yaxis) == ("F (s⁴/m²)", "")


@pytest.mark.parametrize(("label", "factor"), [("height (m)", "×10⁻⁶"), ("", "×10⁻⁶"), ("h / um", ""), ("h (μm)", "")])
def test_a_label_without_the_unit_brings_the_factor_back(ax, label, factor):
    ax.set_xlabel(label)
    assert read(ax.xaxis) == (label, 1e6, factor)


def test_shared_axes_agree():
    left, right = Figure().subplots(1, 2, sharey=True)
    for ax, top in ((left, 2e-4), (right, 0.5)):
        ax.plot([0, top])
        rule(ax.yaxis, "t", "s")
    right.set_ylabel("")
    assert read(left.yaxis) == ("t (ms)", 1e3, "")


def test_a_font_without_superscripts_gets_mathematics():
    with rc_context({"font.family": "cmss10"}):
        assert plot.text.literal("$ s⁴/m⁻²") == r"\$ s$^{4}$/m$^{-2}$"


@pytest.mark.parametrize(
    ("unit", "largest", "text", "size"),
    [
        ("K", 5e-8, "nK", 1e-9),
        ("T", 3e-7, "mG", 1e-7),
        ("J", 2e-31, "h × Hz", 6.62607e-34),
        ("m^2", 4e-11, "µm²", 1e-12),
    ],
)
def test_units_of_the_laboratory(unit, largest, text, size):
    own = axis_unit(unit, largest)
    assert (own.text, own.size / size) == (text, pytest.approx(1))

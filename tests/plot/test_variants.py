"""The figure of what `converge` gives."""

import io

import numpy as np
import pytest
from execution.runs import GAS

import fieldtw
from fieldtw.plot import overview


@pytest.fixture(scope="module")
def compared():
    return fieldtw.converge(GAS.set({"run.trajectories": 64, "scan.T": [0.1, 0.15, 0.2], "scan.U": [0, 0.002]}))


def test_a_point_gives_bars(compared):
    point = compared.isel(T=0, U=0)
    figure = overview(point)
    figure.savefig(io.BytesIO(), dpi=30)
    for ax, values in zip(figure.axes, (point.qfi, 100 * point.qfi_change), strict=True):
        assert [text.get_text() for text in ax.get_yticklabels()] == ["as given", "finer grid", "larger box"]
        assert [bar.get_width() for bar in ax.patches] == pytest.approx(values.values.ravel())
    assert len(overview(point.sel(variant="finer grid", parameter="force")).axes[0].patches) == 1


def test_scans_give_curves_through_the_largest_change(compared):
    for place in (0, 1):
        moved = compared.copy(deep=True)
        moved["qfi_change"][{"variant": 1, "T": 1, "U": place}] = -5
        qfi, change = overview(moved).axes
        assert np.array_equal([line.get_ydata() for line in qfi.lines], moved.qfi.isel(U=place, parameter=0))
        assert change.lines[1].get_ydata()[1] == -500
        assert change.get_xlabel() == "T" and f"U = {0.002 * place:g}," in change.get_title()


def test_a_single_panel_points_to_the_overview(compared):
    with pytest.raises(fieldtw.InputError, match=r"plot\.overview"):
        fieldtw.plot.qfi(compared)

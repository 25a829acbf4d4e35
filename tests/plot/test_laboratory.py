"""An expanding grid is drawn where it lies. The clouds are free Gaussians, of variance (1 + t²)/2."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from systems import case

import fieldtw
from fieldtw import InputError, plot


@pytest.fixture
def ax():
    return Figure().subplots()


def moments(x, weights):
    mean = np.average(x, weights=weights)
    return mean, np.average((x - mean) ** 2, weights=weights)


def test_a_profile_has_the_laboratorys_places_and_all_the_atoms(results, ax):
    for line, centre in zip(plot.density(results("released"), ax, over="x").lines, (0, -30), strict=False):
        y, density = line.get_xydata().T
        assert np.trapezoid(density, y) == pytest.approx(5e5, rel=0.005)
        assert moments(y, density) == pytest.approx((centre, 50.5), abs=1)


def test_a_history_holds_all_the_atoms_at_every_time(results, ax):
    result = results("released")
    mesh = plot.density(result, ax, over="y", history=True).collections[0]
    cells = result["x_lab"].diff("x").isel(x=0).values
    assert np.asarray(mesh.get_array()).sum(axis=0) * cells == pytest.approx(1e6, rel=0.005)
    assert np.ptp(mesh.get_coordinates()[:, -1, 1]) == pytest.approx(20 * cells[-1])


def test_a_cloud_that_thins_ends_in_the_middle_of_the_colours(results, ax):
    mesh = plot.density(results("released"), ax, over="y", history=True).collections[0]
    assert mesh.norm(mesh.get_array()[:, -1].max()) == pytest.approx(0.5)
    assert mesh.colorbar.extend == "max"


def test_shares_of_waves_that_differ_between_components_are_binned_on_one_grid(results, ax):
    result = results("released")
    mesh = plot.shares(result, ax, by="momentum").collections[0]
    ky, shares = mesh.get_coordinates()[:, 0, 1], np.asarray(mesh.get_array()).sum(axis=1)
    assert shares.sum() == pytest.approx(result["qfi_by_momentum"].sum().item())
    assert moments((ky[1:] + ky[:-1]) / 2, shares) == pytest.approx((-1.5, 0.5 + 1.5**2), abs=0.1)


def test_pixels_lie_where_the_camera_has_them(results, ax):
    x = plot.image(results("released"), ax).lines[0].get_xdata()
    assert np.diff(x) == pytest.approx(8) and ax.get_xlabel() == "x"


def test_what_belongs_to_the_end_is_not_drawn_at_an_earlier_times_places(results, ax):
    with pytest.raises(InputError, match="last time"):
        plot.shares(results("released").isel(time=2), ax, by="position")


def test_check_and_the_summary_say_how_far_the_grid_grows(results):
    assert "Grid: 10.1 times as long in x" in fieldtw.summary(results("released"))
    text = fieldtw.check(case("time_of_flight", {"system.hamiltonian": "force*x*n(a)", "stage.1.duration": 3}))
    assert "Final grid along y: 3.16 times as long, from −19 to 19" in text
    assert "i da/dt = [kx²/2 + ky²/2 + force x] a" in text

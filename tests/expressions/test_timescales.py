"""Steps that follow `rates` and stop at `breaks` must integrate every pulse."""

import numpy as np
import pytest

from fieldtw import InputError
from fieldtw.expressions.calculus import evaluate
from fieldtw.expressions.probes import clock
from fieldtw.expressions.scalars import ONE
from fieldtw.expressions.timescales import timescales
from fieldtw.operators.scope import Scope

WIDTH = 1e-6
GAUSSIAN_AREA = np.sqrt(2 * np.pi) * WIDTH
SPACE = {"x": np.linspace(-1, 1, 256)}
PLACES = [1e-5, 0.5 / 4099, 0.123456789, 0.5, 1 - 2e-5]


def survey(source, start=0.0, **parameters):
    scope = Scope([], {"w": WIDTH, **parameters}, {})
    scope.place(SPACE, ONE, 1.0)
    scalar = scope.scalar(source, "test")
    return scalar, timescales([scalar], SPACE, start, 1.0)


def integral(source, start=0.0, x=0.0, **parameters):
    """The integral over the stage, and the number of steps that it took."""
    scalar, scales = survey(source, start, **parameters)
    needed = np.r_[0, np.cumsum(np.diff(scales.times) * (10 + 20 * scales.rates))]
    walls = np.interp(np.linspace(0, needed[-1], int(needed[-1]) + 1), needed, scales.times)
    # A step may not reach from quiet times far into busy ones.
    busy = np.abs(np.diff(np.floor(np.log10(1 + scales.rates)))) > 0
    walls = np.unique(np.r_[walls, scales.breaks, scales.times[1:-1][busy]])
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(walls)[:, None] / 2
    values = evaluate(scalar, {"x": x, **clock(start, walls[:-1, None] + half * (1 + nodes))})
    return np.sum(values * weights * half), len(walls)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("gaussian(t, t0, w)", GAUSSIAN_AREA),
        ("square(t, t0, w)", WIDTH),
        ("blackman(t, t0, w)", 0.42 * WIDTH),
        ("sech((t - t0)/w)^2", 2 * WIDTH),
        ("step(w - abs(t - t0))", 2 * WIDTH),
        ("exp(-(t - t0)^2/w^2)", np.sqrt(np.pi) * WIDTH),
    ],
)
def test_a_pulse_a_million_times_shorter_than_its_stage(text, area, place):
    found, steps = integral(text, t0=place)
    assert found == pytest.approx(area, rel=1e-3)
    assert steps < 500


def test_a_pulse_late_in_a_long_run():
    assert integral("blackman(t, 1000.3, w)", 1000.0)[0] == pytest.approx(0.42 * WIDTH, rel=1e-3)


def test_a_pulse_on_one_point_beside_a_strong_slow_term():
    spot = SPACE["x"][100]
    text = "x^2*(1e6*cos(pi*t) + gaussian(x, x0, 1e-4)*gaussian(t, 0.3, w))"
    assert integral(text, x=spot, x0=spot)[0] == pytest.approx(spot**2 * GAUSSIAN_AREA, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "area"), [("gaussian(t, 0.3 + w*x, w)", GAUSSIAN_AREA), ("square(t, 0.3 + 1e-9*x, w)", WIDTH)]
)
def test_a_pulse_that_travels(text, area):
    assert integral(text, x=0.5)[0] == pytest.approx(area, rel=1e-3)


def test_a_train_of_a_thousand_pulses():
    assert integral("square(t - floor(1000*t)/1000, 4e-4, w)")[0] == pytest.approx(1000 * WIDTH, rel=1e-3)
    found, _ = integral("gaussian(cos(1000*pi*t), 0, 1000*pi*w)")
    assert found == pytest.approx(1000 * GAUSSIAN_AREA, rel=1e-3)


def test_too_long_a_formula_is_refused():
    with pytest.raises(InputError, match="operations"):
        survey(" + ".join(f"cos({j}*x - t)" for j in range(1, 1000)))


def test_too_many_pulses_are_refused():
    with pytest.raises(InputError, match="jumps or peaks"):
        survey("step(sin(1e6*t))")


@pytest.mark.parametrize("omega", [50, 2 * np.pi * 4099, 1e5, 2e6 * np.pi, 1e8])
def test_a_fast_drive(omega):
    circle, wave = (survey(text, omega=omega)[1] for text in ("exp(i*omega*t)", "1e9*t + cos(omega*t)"))
    assert np.average(circle.rates, weights=np.diff(circle.times)) == pytest.approx(omega / 2, rel=0.05)
    assert omega / 4 < np.average(wave.rates, weights=np.diff(wave.times)) < omega


def test_a_fast_carrier_counts_only_within_its_pulse():
    scales = survey("gaussian(t, 0.3, w)*cos(1e9*t)")[1]
    assert scales.rates.max() == pytest.approx(0.5e9, rel=0.1)
    assert np.sum(scales.rates * np.diff(scales.times)) < 2e3


@pytest.mark.parametrize(
    ("function", "area"),
    [
        (lambda t: np.exp(-(((t - 0.3141) / WIDTH) ** 2) / 2), GAUSSIAN_AREA),
        (lambda t: 1.0 * (abs(t - 0.3141) < WIDTH / 2), WIDTH),
        (lambda t: 1.0 if 0.3 < t < 0.3001 else 0.0, 1e-4),
        (lambda x, t: (1 + x) * np.exp(-(((t - 0.3141) / 1e-4) ** 2) / 2), 100 * GAUSSIAN_AREA),
    ],
)
def test_pulses_in_python(function, area):
    assert integral(function)[0] == pytest.approx(area, rel=1e-3)


class Pulse:
    def __init__(self, delay, wait):
        self.delay, self.wait = delay, wait

    def __call__(self, t):
        return 1.0 * (abs(t - self.delay - self.wait) < 5e-9)


CENTRES = np.array([0.123456, 0.654321])


@pytest.mark.parametrize(
    ("function", "start", "area"),
    [
        (lambda t: np.exp(-(((t - 0.3141) / 1e-9) ** 2) / 2), 0, 1e-3 * GAUSSIAN_AREA),
        (lambda t, t0: 1.0 if t0 < t < t0 + 1e-7 else 0.0, 0, 1e-7),
        (lambda x, t_stage, t0: (1 + x) * np.exp(-(((t_stage - t0 / 2) / 1e-8) ** 2) / 2), 3, 1e-2 * GAUSSIAN_AREA),
        (Pulse(2.5, 0.2137), 2, 1e-8),
        (lambda t: sum(1.0 * (abs(t - centre) < 5e-9) for centre in CENTRES), 0, 2e-8),
    ],
)
def test_a_pulse_between_the_samples_is_found_from_the_numbers_of_its_function(function, start, area):
    assert integral(function, start, t0=0.61803)[0] == pytest.approx(area, rel=1e-3)


def test_a_term_that_is_switched_off_costs_nothing():
    assert not survey("off*cos(1e6*t)", off=0)[1].rates.any()

"""Python functions: whose names their arguments have, and when they are called."""

from functools import partial

import numpy as np
import pytest
from scipy import interpolate, special, stats
from systems import assert_agrees

import fieldtw
from fieldtw import QFI, Experiment, FieldtwWarning, Grid, InputError, Run, Stage, State, System
from fieldtw.execution.joining import signature
from fieldtw.model.resolve import resolve

KNOTS = np.linspace(0, 4, 9)
SPLINE = interpolate.CubicSpline(KNOTS, 1 + KNOTS)


def line(potential=0, amplitude=1):
    system = System(["a"], grid=Grid(x=(4, 0, 4)), hamiltonian="V*n(a)")
    return Experiment(system, State({"a": amplitude}), [Stage(1)], define={"V": potential})


def pulsed(envelope, wait=1, length=1):
    return Experiment(
        System(["a", "b"]),
        State({"a": 1}, atoms=10_000),
        [Stage(wait), Stage(length, "theta*envelope*(dag(b)*a + h.c.)/2")],
        parameters={"theta": "pi/2"},
        define={"envelope": envelope},
        qfi=QFI(["theta"]),
        run=Run(trajectories=64, seed=1, workers=1),
    )


class Table(interpolate.CubicSpline):
    pass


class Own(interpolate.CubicSpline):
    def __call__(self, x):
        return super().__call__(x)

    def height(self, x, scale):
        return scale * self(x)


@pytest.mark.parametrize(
    "source",
    [
        SPLINE,
        SPLINE.__call__,
        partial(SPLINE, nu=1),
        np.vectorize(SPLINE),
        Table(KNOTS, KNOTS),
        interpolate.interp1d(KNOTS, KNOTS),
        interpolate.UnivariateSpline(KNOTS, KNOTS),
        interpolate.make_interp_spline(KNOTS, KNOTS),
        partial(np.interp, xp=KNOTS, fp=KNOTS),
        np.poly1d([1, 2]),
        np.polynomial.Polynomial([1, 2]),
        stats.norm(1, 2).pdf,
        np.sinc,
        np.sin,
        special.erf,
    ],
    ids=lambda source: type(source).__name__,
)
def test_a_librarys_callable_is_refused(source):
    with pytest.raises(InputError, match=r"define\.V: .*lambda t: f\(t\).*lambda x: f\(x\)"):
        resolve(line(source))


@pytest.mark.parametrize(
    "source", [lambda x: SPLINE(x), Own(KNOTS, 1 + KNOTS), partial(Own(KNOTS, 1 + KNOTS).height, scale=1)]
)
def test_the_users_own_callable_is_taken(source):
    problem = resolve(line(source))
    assert problem.size(problem.stages[0].coefficients[0]) == pytest.approx(4)


def test_an_amplitude_on_one_axis_can_only_be_over_position():
    np.testing.assert_allclose(resolve(line(amplitude=SPLINE)).amplitude[0], [1, 2, 3, 4])


@pytest.mark.parametrize(("wait", "length", "end"), [(1, 1, 2), (0.1, 0.2, 0.3)])
def test_a_table_need_cover_only_its_own_stage(wait, length, end, tmp_path):
    table = interpolate.interp1d([wait, wait + length / 2, end], [0, 2 / length, 0])
    experiment = pulsed(lambda t: table(t), wait, length)
    fieldtw.run(experiment, tmp_path / "out.nc")
    result = fieldtw.run(experiment, tmp_path / "out.nc", resume=True).isel(time=-1)
    assert_agrees(result, "qfi", 10_000, within=1e-3)
    assert_agrees(result, "atoms", [5000, 5000], within=1e-3)


def test_a_table_that_is_too_short_is_refused():
    table = interpolate.interp1d([1.001, 2], [0, 2])
    with pytest.raises(InputError, match="all through each stage that uses it"):
        resolve(pulsed(lambda t: table(t)))


def test_an_observable_needs_values_only_at_the_samples():
    def signed(last):
        weights = {0.0: 1, 1.0: 2, 2.0: last}
        changes = {"define.w": lambda t: weights[float(t)], "observe.O": "w*n(a)"}
        return signature(resolve(pulsed(1).set(changes)))

    assert signed(3) == signed(3) != signed(4)


def test_a_pulse_that_is_never_seen_warns():
    with pytest.warns(FieldtwWarning, match=r"define\.envelope .* may have been missed"):
        fieldtw.run(pulsed(lambda t: 1e9 * (abs(t - np.sqrt(2)) < 5e-10)))

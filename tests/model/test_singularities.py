"""Coefficients with a removable singularity give the right QFI. A true one is refused, with its place."""

import numpy as np
import pytest
from scipy.special import sici
from systems import assert_agrees, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, InputError, Kick, Run, Stage, State, System
from fieldtw.expressions.calculus import evaluate
from fieldtw.fock.timing import at_each_point
from fieldtw.model.resolve import resolve

X = np.linspace(-8, 8, 64, endpoint=False)
DENSITY = 100 * np.exp(-(X**2) / 2) / np.exp(-(X**2) / 2).sum()


def single(coefficient, value):
    stages = [Stage(1, f"({coefficient})*n(a)")]
    settings = {"parameters": {"s": value}, "qfi": QFI(["s"]), "run": Run(trajectories=64, seed=1, workers=1)}
    return Experiment(System(["a"]), State({"a": 10}), stages, **settings)


def cloud(stage, value=0):
    system, state = System(["a"], grid=Grid(x=(64, -8, 8)), kinetic=0), State({"a": np.sqrt(4 * DENSITY)})
    run = Run(trajectories=64, seed=1, workers=1)
    return Experiment(system, state, [stage], parameters={"s": value}, qfi=QFI(["s"]), run=run)


def sinc(x):
    return np.sinc(x / np.pi)


@pytest.mark.parametrize(
    ("coefficient", "value", "area"),  # the last is ∂/∂s of the coefficient's integral over time
    [
        ("t^s", 2, -1 / 9),
        ("t^s", 0.5, -1 / 1.5**2),
        ("(t - s)*step(t - s)", 0.3, -0.7),
        ("(1 - exp(-3*(t - s)))*step(t - s)", 0.3, np.exp(-2.1) - 1),
        ("t*sin(pi*(t - s)/0.2)^2*square(t, s, 0.2)", 0.3, 0.1),
        ("t*step(s - t) + s*step(t - s)", 0.3, 0.7),
        ("(s^2 - t^2)*step(1 - t^2/s^2)", 0.6, 2 * 0.6**2),
        ("abs(s)^2 + s", 0, 1),
        ("s*abs(s) + max(s, 0) + min(s, 0)", 0, 1),
        ("sinc(9*(t - s))", 0.3, sinc(2.7) - sinc(6.3)),
        ("sin(9*(t - s))/(9*(t - s))", 0.3, sinc(2.7) - sinc(6.3)),
        ("(1 - cos(t - s))/(t - s)^2", 0.3, (sinc(0.15) ** 2 - sinc(0.35) ** 2) / 2),
    ],
)
def test_in_time(coefficient, value, area):
    assert_agrees(fieldtw.run(single(coefficient, value)).isel(time=-1), "qfi", 400 * area**2, within=1e-3)


@pytest.mark.parametrize(
    ("stage", "generator"),
    [
        (Kick("n(a)/(1 + exp((x - s)/0.005))"), 50 * (X == 0)),
        (Kick("(x - s)*step(x - s)*n(a)"), np.heaviside(X, 0.5)),
        (Stage(1, "(t*sin(x - s)/(x - s) + x^2)*n(a)"), (sinc(X) - np.cos(X)) / np.where(X, X, 1) / 2),
        (Stage(1, "s*(cos(x*t) - 1)/t*n(a)"), sici(abs(X) + 1e-9)[1] - np.log(abs(X) + 1e-9) - np.euler_gamma),
    ],
)
def test_in_space(stage, generator):
    result = quietly(cloud(stage)).isel(time=-1)
    assert_agrees(result, "qfi", 4 * np.sum(DENSITY * generator**2), within=1e-3, ceiling=0.1)


def test_the_exact_solver_can_take_a_limit_along_a_coordinate():
    problem = resolve(cloud(Kick("s*sin(x*(1 + t))/x*n(a)"), 1))
    local = at_each_point(problem.stages[0].coefficients[0], problem)
    np.testing.assert_allclose([evaluate(scalar, {"t": 1.0}) for scalar in local], 2 * sinc(2 * X))


@pytest.mark.parametrize(
    ("experiment", "words"),
    [
        (single("s/(t - 0.25)", 1), "not finite at t = 0.25"),
        (single("t^s", 0), "derivative by 's'.*not finite at t = 0"),
        (single("sqrt(s - 3*t)*step(s - 3*t)", 1), "derivative by 's'.*not finite at t = 0.333333"),
        (single("sqrt(abs(s - 3*t))*step(s - 3*t)", 1), "derivative by 's'.*not finite at t = 0.333333"),
        (single("sqrt(s^2)", 0), "derivative by 's'.*not finite"),
        (single("sin(t - s)/abs(t - s)", 0.3137), "jumps at t = 0.3137"),
        (single("s*step(s)", 0), "at a kink"),
        (single("abs(abs(s))", 0), "at a kink"),
        *(
            (single(f"{factor}*step(t - s)", 0.3), "moves the jump")
            for factor in ("(t - s + 1e-6)", "sin(t - s)/(t - s)", "gaussian(t, 0.3, 1e-6)", "step(2*t - 2*s)")
        ),
        (single("square(t, 0.2999, 2e-4)*step(t - s)", 0.3), "moves the jump"),
        (cloud(Kick("exp(9*(x - s))*step(x - s)*n(a)")), "moves the jump"),
        (cloud(Kick("sin(x - s)/abs(x - s)*n(a)")), "jumps at x = 0"),
        (cloud(Kick("s/(x - 1)*n(a)"), 1), "not finite at x = 1"),
        (cloud(Stage(1, "s*t/((x - 1)^2 + (t - 1)^2)*n(a)"), 1), "not finite at x = 1, t = 1"),
        (cloud(Kick("s*n(a)")).set({"state.amplitude.a": "sqrt(1 - x^2)"}), r"at x = -8.*sqrt\(max\(0"),
        (cloud(Kick("s*(1 + V/x)*n(a)")).set({"define.V": np.sin(X)}), "not finite at x = 0"),
    ],
)
def test_a_true_singularity_is_refused(experiment, words):
    with pytest.raises(InputError, match=words):
        resolve(experiment)


def test_parameters_and_observables_take_limits():
    problem = resolve(cloud(Kick("s*A*n(a)")).set({"parameters.A": "sin(3*s)/s", "observe.O": "sin(x)/x*n(a)"}))
    assert problem.values["A"] == pytest.approx(3)
    assert problem.size(problem.observables["O"].coefficient(((0, 1, 1),))) == pytest.approx(1)

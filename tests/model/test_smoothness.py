"""A parameter at a kink, or one that moves a hidden jump, has no QFI that a derivative could give."""

import numpy as np
import pytest
from systems import assert_agrees

import fieldtw
from fieldtw import QFI, Experiment, Run, Stage, State, System


def detuned(coefficient, value):
    return Experiment(
        System(["a"]),
        State({"a": 10}),
        [Stage(1, f"{coefficient}*n(a)")],
        parameters={"s": value},
        qfi=QFI(["s"]),
        run=Run(trajectories=64, seed=1),
    )


@pytest.mark.parametrize("solver", [fieldtw.run, fieldtw.exact])
@pytest.mark.parametrize(
    ("coefficient", "value", "words"),
    [
        ("abs(s)", 0, "at a kink"),
        ("max(s, 0)", 0, "at a kink"),
        ("min(s*sin(t), 2*sin(t))", 2, "at a kink"),
        ("atan2(t - s, -1)", 0.5, "jumps at t = 0.5"),
        ("atan(1/(t - s))", 0.3137, "jumps at t = 0.3137"),
        ("imag(log(-1 + i*(t - s)))", 0.31, "jumps at t = 0.31"),
        ("imag(sqrt(-1 + i*(t - s)))", 0.31, "jumps at t = 0.31"),
    ],
)
def test_no_derivative_is_refused(solver, coefficient, value, words):
    with pytest.raises(fieldtw.InputError, match=words):
        solver(detuned(coefficient, value))


@pytest.mark.parametrize(
    ("coefficient", "value", "area"),  # the last is ∂/∂s of the coefficient's integral over time
    [
        ("max(s, 0)", 1, 1),
        ("abs(t - s)", 0.31, 2 * 0.31 - 1),
        ("ramp(t, s, 0.2)", 0.31, -1),
        ("tanh((t - s)/1e-6)", 0.31, -2),
        ("atan2(t - s, 1)", 0.31, -np.arctan(0.69) - np.arctan(0.31)),
        ("cos(atan2(t - s, -1))", 0.31, 1 / np.hypot(1, 0.69) - 1 / np.hypot(1, 0.31)),
    ],
)
def test_what_has_a_derivative_is_right(coefficient, value, area):
    assert_agrees(fieldtw.run(detuned(coefficient, value)).isel(time=-1), "qfi", 400 * area**2, within=1e-3)

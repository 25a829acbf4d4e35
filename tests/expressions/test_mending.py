"""Values at removable singularities and past overflows, against their series."""

import numpy as np
import pytest

from fieldtw.expressions.calculus import derivative, evaluate
from fieldtw.expressions.course import Course
from fieldtw.expressions.mending import Mender
from fieldtw.operators.scope import Scope

X = np.array([-3, -1e-9, 0, 1e-16, 1e-5, 1, 2])
NEAR = slice(1, 5)


def scalar(text):
    return Scope([], {"s": 0, "R": 2}, {}).scalar(text, "test")


def values(text, by=None, **variables):
    variables = {"x": X, **variables}
    mended = Mender(Course(variables), [by] if by else []).mended(scalar(text))
    return evaluate(derivative(mended, by) if by else mended, variables)


@pytest.mark.parametrize(
    ("text", "by", "value", "slope"),
    [
        ("sin(x)/x", None, 1, 0),
        ("(1 - cos(x))/x^2", None, 1 / 2, 0),
        ("(x - sin(x))/x^3", None, 1 / 6, 0),
        ("x/(exp(x) - 1)", None, 1, -1 / 2),
        ("1/x - 1/tan(x)", None, 0, 1 / 3),
        ("(exp(i*x) - 1)/x", None, 1j, -1 / 2),
        ("sin(pi*(x + 1))/x", None, -np.pi, 0),
        ("tanh((1 - cos(x))/x^2)", None, np.tanh(0.5), 0),
        ("max(0.2, (1 - cos(x))/x^2)", None, 0.5, 0),
        ("sin(x - s)/(x - s)", "s", 0, 1 / 3),
        ("(1 - cos(x - s))/(x - s)^2", "s", 0, 1 / 12),
        ("exp(-1/(x - s)^2)", "s", 0, 0),
    ],
)
def test_at_and_near_a_removable_singularity(text, by, value, slope):
    np.testing.assert_allclose(values(text, by)[NEAR], value + slope * X[NEAR], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "by", "expected"),
    [
        ("1/(1 + exp((x - 1 - s)*1e6))", "s", [0, 0, 0, 0, 0, 2.5e5, 0]),
        ("sech((x - 1 - s)*1e4)^2", "s", np.zeros(7)),
        ("log(1 + exp(1e4*(x - 0.5)))/1e4", None, np.maximum(X - 0.5, 0)),
        ("exp(400*x)/sqrt(1 + exp(800*x))*step(x - 0.5)", None, X > 0.5),
        ("exp(-1e3*(x - 1))*step(x - 1)", None, 0.5 * (X == 1)),
        ("exp(-exp(1e3*(x - 1 - s)))", "s", 1e3 / np.e * (X == 1)),
        ("sqrt(1 - x^2/4)*step(2 - abs(x))", None, np.sqrt(np.maximum(0, 1 - X**2 / 4))),
        ("sqrt(x)*square(x, 0, 1.5)", None, np.sqrt(np.abs(X)) * (X > 0) * (X < 1.5)),
        ("sqrt(max(0, 1.5 + s - x))", "s", 0.5 / np.sqrt(np.abs(1.5 - X)) * (X < 1.5)),
        ("exp(-1/(1 - x^2))*step(1 - abs(x))", None, (np.abs(X) < 1) / np.e),
        ("abs(x)^R", "R", X**2 * np.log(np.abs(X) + (X == 0))),
        ("sin(s*x)/s", None, X),
        ("(3*cos(s*x) - 3)/s^2", None, -1.5 * X**2),
        ("(exp(s*x) - 1)/s", "s", X**2 / 2),
    ],
)
def test_overflows_masks_and_parameters(text, by, expected):
    np.testing.assert_allclose(values(text, by), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sin(x)/x*sin(y)/y", 1),
        ("sin(x*y)/(x*y)", 1),
        ("tanh(sqrt(x^2 + y^2))/sqrt(x^2 + y^2)*(1 + x + i*y)", 1),
        ("x^2/(x^2 + y^2)", 0.5),
        ("x/(x^2 + y^2)", np.nan),
        ("x*y/(x^2 + y^2)^2", np.nan),
        *((text, np.nan) for text in ("1/x", "log(abs(x))", "1/sqrt(x)", "sin(x)/x^2", "1e6 + 1e-9/x", "sin(1/x)")),
        *((text, np.nan) for text in ("(1 - cos(x))/x^3", "exp(1/x)", "sqrt(x - 1)", "1/max(0, x - 1)", "(1 + x)/s")),
        ("square(x, 1, s)/s", np.nan),
        ("gaussian(x, 1, s)/s", np.nan),
    ],
)
def test_at_the_origin(text, value):
    found = values(text, x=np.zeros(1), y=np.zeros(1))
    np.testing.assert_allclose(np.where(np.isfinite(found), found, np.nan), value, rtol=1e-9)


@pytest.mark.parametrize(
    "text", ["1/(1 + exp(1e4*x))", "atan(1/x)", "atan2(x, x)", "sin(x + 1)/(x + 1)", "1/(x - 1e-15)"]
)
def test_what_plain_arithmetic_gets_right_is_left_alone(text):
    assert Mender(Course({"x": X})).mended(scalar(text)) == scalar(text)

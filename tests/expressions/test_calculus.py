import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldtw import InputError
from fieldtw.expressions.calculus import conjugate, derivative, evaluate
from fieldtw.operators.scope import Scope

X = {"x": np.array([-0.83, 0.21, 1.37])}
# Bounded and smooth for every real argument.
FORMS = [
    "sin({0})*cos({1})",
    "tanh({0}) - atan({1})",
    "sqrt(1 + ({0})^2)/(2 + cos({1}))",
    "(2 + sin({0}))^cos({1})",
    "erf({0})*asinh({1})",
    "abs(2 + exp(i*({0}))) + imag(conj(exp(i*({1}))))",
    "log(2 + sech({0})) + atan2({1}, 3)",
    "gaussian({0}, {1}, 2)",
    "asin(sin({0})/2) + acos(sin({1})/2) + atanh(sin({0})/2)",
    "acosh(3 + sin({0})) + tan(sin({1})) + sinh(sin({1}))",
]


def nested(parts):
    return st.builds(str.format, st.sampled_from(FORMS), parts, parts)


leaves = st.sampled_from(["p", "q", "x*p", "x", "0.3"])


def scalar(text, p=0.6):
    return Scope([], {"p": p, "q": "p^2 - 1"}, {}).scalar(text, "test")


def assert_slope(text):
    h = 1e-3
    at = [evaluate(scalar(text, 0.6 + k * h), X) for k in (-2, -1, 1, 2)]
    difference = (at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * h)
    np.testing.assert_allclose(evaluate(derivative(scalar(text), "p"), X), difference, atol=1e-7)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(nested(nested(leaves) | leaves))
def test_derivative_matches_finite_differences(text):
    assert_slope(text)


@pytest.mark.parametrize(
    "text",
    [
        "min(x, p)",
        "max(x*p, q)",
        "ramp(x, q, 2*p)",
        "blackman(x, q, 3*p)",
        "abs(x - p)",
        "sinc(9*x*p)",
        "sinc(x*p/9)",
        "(p + i*x)^q",
    ],
)
def test_derivative_of_pieces(text):
    assert_slope(text)


def test_a_moving_jump_has_no_derivative():
    with pytest.raises(InputError, match="moves the jump"):
        derivative(scalar("square(x, p, 1)"), "p")


@pytest.mark.parametrize("text", ["sqrt(x + i*p)", "log(i*x)", "exp(i*x)/(1 + i*q)", "(i + x)^(i*p)"])
def test_conjugate(text):
    np.testing.assert_allclose(evaluate(conjugate(scalar(text)), X), evaluate(scalar(text), X).conj())


def test_min_and_max_lose_no_digits_to_the_other_value():
    np.testing.assert_array_equal(evaluate(scalar("min(x, 1e20)"), X), X["x"])
    np.testing.assert_array_equal(evaluate(scalar("max(-1e20*x^2, 0.1)"), X), 0.1)


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("square(x, 1, 2)", 2),
        ("gaussian(x, 2, 0.2)", 0.2 * np.sqrt(2 * np.pi)),
        ("blackman(x, 1, 2)", 0.84),
        ("ramp(x, 1, 2)", 2),
    ],
)
def test_envelopes_peak_at_one_and_have_their_stated_areas(text, area):
    x = np.linspace(0, 4, 4001)
    values = evaluate(scalar(text), {"x": x})
    assert values.max() == pytest.approx(1)
    assert np.trapezoid(values, x) == pytest.approx(area)

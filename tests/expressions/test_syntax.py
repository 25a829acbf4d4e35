import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldtw import Experiment, InputError, Kick, State, System
from fieldtw.expressions.calculus import evaluate
from fieldtw.model.resolve import resolve
from fieldtw.operators.polynomials import Polynomial
from fieldtw.operators.scope import Scope


def read(text, **definitions):
    return Scope(["a", "b"], {"μ": 3, "ω0": 2}, definitions).polynomial(text, "key")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/2/2", 2),
        ("1 - 2 - 3", -4),
        ("1j*i", -1),
        ("−2×µ·π", -6 * np.pi),
        ("ω₀² + 10⁻³", 4.001),
        ("2·10^3", 2000),
        ("1e−2\n + ℏ\u200b", 1.01),
        ("2*(1 + i + h.c.) + 1", 5),
        ("atan2(0, -1)", np.pi),
        ("-2π×50 + 3pi/2 + 2 pi^2", -98.5 * np.pi + 2 * np.pi**2),
        ("100_000 + 1_0.2_5", 100010.25),
        ("1e5 atoms", 1e5),
        ("sin(90°) + 180 deg/2 + 1 rad", 2 + np.pi / 2),
        ("a*dagger(a) - n(a)", 1),
        ("10⁻3 + log₁₀(100) + e⁻ᵉ", 2.001 + np.exp(-np.e)),
        ("sinc(0) + sinc(2)", 1 + np.sin(2) / 2),
    ],
)
def test_values(text, value):
    assert evaluate(read(text).coefficient(()), {}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5", "decimal comma"),
        ("100,000", "thousands separator. Write 100000 or 100_000"),
        ("2*1,000,000", "Write 1000000"),
        ("0,125", "decimal comma"),
        ("1/2π", "unclear where pi"),
        ("10^3pi", "unclear where pi"),
        ("2 [deg]", 'units = "SI"'),
        *((text, "power in brackets") for text in ("x²⁺¹", "10⁻³⁺²", "e⁻ˣ⁺¹", "x¹.⁵", "x²3", "x⁺ - 1", "x²^3")),
        *((text, "after a name") for text in ("10₂", "1.5₀", "1e3₂", "x²₀", "n(a₋₁)", "10ᵐ")),
        ("exp(1,5)", "point"),
        ("1·5", "decimal or a product"),
        ("2 x", "no sign"),
        ("10 ms", 'units = "SI"'),
        ("μ(a + b)", "function"),
        ("exp(a)", "function of an operator"),
        ("1/a", "divides by an operator"),
        ("a^0.5", "whole number"),
        ("a†*a", "dag"),
        ("sinn(1)", "Did you mean 'sin'"),
        ("(1", "left open"),
        ("1e999", "overflows"),
        ("10^400", "overflow"),
        ("((x^1e300)^1e300)^1e300", "overflow"),
        ("1/0", "division by zero"),
        ("(" * 5000 + "1" + ")" * 5000, "nested"),
        ("-" * 5000 + "1", "nested"),
        ("a^1e9", "more than 16 operators"),
        ("(a + b + a*b + h.c.)^4*(a + b + a*b + h.c.)^4", "more than 20000 terms"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert caught.value.key == "key"


def test_circular_definitions():
    with pytest.raises(InputError, match="p -> q -> p"):
        read("p", p="q + 1", q="2*p")


def test_nesting_through_definitions():
    deep = {f"d{j}": "sin(" * 50 + (f"d{j - 1}" if j else "x") + ")" * 50 for j in range(50)}
    with pytest.raises(InputError, match="nested"):
        read("d49", **deep)


def test_a_formula_that_doubles_at_each_definition_is_still_reported():
    doubling = {f"d{j}": f"sin(d{j - 1}) + cos(d{j - 1})" if j else "i*x" for j in range(40)}
    with pytest.raises(InputError, match="complex"):
        read("step(d39)", **doubling)


WORDS = [
    *"+-*/^()[], .",
    *["a", "b", "x", "t", "i", "p", "0", "1", "2", "0.5", "1e300", "1e-300", "2j", "h.c.", "n(", "dag("],
    *["sqrt(", "exp(", "step(", "min(", "contact3d(", "m", " ms", " s", "kg", "Hz", "hbar", "²", "−"],
]
fragments = st.lists(st.sampled_from(WORDS), max_size=12).map("".join)
formulas = st.recursive(
    st.sampled_from(["a", "p", "t", "i", "0", "-1", "0.5", "1e300", "1e-300", "2 ms", "3 [1/s]"]),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(["{}*{}", "{}/{}", "({})^({})", "({} + {})", "max({}, {})", "sqrt({})", "n({})"]),
        parts,
        parts,
    ),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=500, deadline=None, database=None)
@given(st.text(max_size=20) | fragments | formulas, st.sampled_from(["natural", "SI"]))
def test_any_text_is_read_or_refused(text, units):
    experiment = Experiment(System(["a", "b"]), State(), [Kick(text)], parameters={"p": 2}, units=units)
    try:
        outcome = resolve(experiment).stages[0].diagonal_in("position")
    except InputError as error:
        outcome = error.key
    assert isinstance(outcome, Polynomial) or outcome == "stage[1].kick"

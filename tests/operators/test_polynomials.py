"""The operator algebra against matrices in Fock space."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldtw.expressions.calculus import evaluate
from fieldtw.operators.polynomials import VACUUM
from fieldtw.operators.scope import Scope
from fieldtw.operators.symbols import Symbol

LEVELS, SAFE = 7, 3  # four operators take no state below SAFE to the top of the ladder
LOWER = np.diag(np.sqrt(np.arange(1.0, LEVELS)), 1)
MODES = [np.kron(LOWER, np.eye(LEVELS)), np.kron(np.eye(LEVELS), LOWER)]
LOW = [p * LEVELS + q for p in range(SAFE) for q in range(SAFE)]
ONE = np.eye(LEVELS**2)
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)

# Each strategy gives (text, matrix).
leaves = st.sampled_from(
    [
        ("a", MODES[0]),
        ("b", MODES[1]),
        ("dag(a)", MODES[0].T),
        ("dag(b)", MODES[1].T),
        ("1.5", 1.5 * ONE),
        ("i", 1j * ONE),
        ("exp(i*p)", np.exp(0.7j) * ONE),
        ("sqrt(p - 2j)", np.sqrt(0.7 - 2j) * ONE),
    ]
)


def joined(parts):
    return st.one_of(
        st.builds(lambda u, v: (f"({u[0]})*({v[0]})", u[1] @ v[1]), parts, parts),
        st.builds(lambda u, v: (f"{u[0]} - ({v[0]})", u[1] - v[1]), parts, parts),
        st.builds(lambda u: (f"({u[0]})^2", u[1] @ u[1]), parts),
        st.builds(lambda u: (f"n({u[0]})", u[1].conj().T @ u[1]), parts),
        st.builds(lambda u: (f"({u[0]} + h.c.)", u[1] + u[1].conj().T), parts),
    )


expressions = joined(joined(leaves))


def read(text):
    return Scope(["a", "b"], {"p": 0.7}, {}).polynomial(text, "test")


def normal(c, m, n):
    return np.linalg.matrix_power(MODES[c].T, m) @ np.linalg.matrix_power(MODES[c], n)


@cache
def symmetric(c, m, n):
    orders = set(permutations([True] * m + [False] * n))
    words = [[ONE, *(MODES[c].T if up else MODES[c] for up in order)] for order in orders]
    return sum(map(np.linalg.multi_dot, words)) / len(words)


def matrix(polynomial, ordering):
    result = 0 * ONE
    for monomial, coefficient in polynomial.terms.items():
        term = ONE * evaluate(coefficient, {VACUUM: 0.5})
        for factor in monomial:
            term = term @ ordering(*factor)
        result = result + term
    return result


def assert_same(found, wanted):
    np.testing.assert_allclose(found[:, LOW], wanted[:, LOW], atol=1e-10)


@quick
@given(expressions)
def test_normal_order_is_the_same_operator(pair):
    assert_same(matrix(read(pair[0]), normal), pair[1])


@quick
@given(expressions)
def test_adjoint(pair):
    assert_same(matrix(read(f"dag({pair[0]})"), normal), pair[1].conj().T)


@quick
@given(expressions)
def test_weyl_symbol_in_symmetric_order_is_the_same_operator(pair):
    assert_same(matrix(read(pair[0]).weyl(), symmetric), pair[1])


def test_kerr_equation_of_motion():
    alpha = 1.5 - 0.5j
    symbol = Symbol(read("dag(a)^2*a^2/2").weyl(), {VACUUM: 0.5})
    assert symbol.gradient(np.array([[alpha, 0]]))[0, 0] == pytest.approx((abs(alpha) ** 2 - 1) * alpha)

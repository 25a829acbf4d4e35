"""The equations that `check` prints are those of a textbook, and those that a run solves."""

import numpy as np
import pytest

import fieldtw
from fieldtw import Experiment, Grid, Kick, Stage, State, System
from fieldtw.expressions.calculus import evaluate
from fieldtw.expressions.formulas import Writer
from fieldtw.model.equations import Equations
from fieldtw.model.resolve import resolve
from fieldtw.operators.scope import Scope
from fieldtw.operators.symbols import Symbol, monomial_values


def printed(experiment, stage=0, component=0):
    equations = Equations(resolve(experiment))
    return equations.text(equations.sides(stage)[component], experiment.system.components[component])


def gas(hamiltonian, **more):
    system = System(["a", "b"], grid=Grid(x=(8, -4, 4)), kinetic=0, hamiltonian=hamiltonian)
    return Experiment(system, State({"a": 9}), [Stage(1)], parameters={"U": 0.1}, **more)


def test_check_shows_the_gross_pitaevskii_equation_in_si():
    text = fieldtw.check(fieldtw.load("double_well").set({"state.relax": None, "state.noise": None, "T": "1 us"}))
    assert "iħ da/dt = [ħ² kx²/(2 mass) + wells + mass acceleration x + U (|a|² − 1/dV)] a\n" in text
    assert "  wells = mass*omega^2*x^2/2 + barrier" in text and "  waist = 2.5 µm\n" in text
    assert "e-34" not in text and "e+33" not in text


@pytest.mark.parametrize(
    ("hamiltonian", "define", "expected"),
    [
        ("U*n(a)^2", {}, "2 U (|a|² − 1/(2 dV)) a"),
        ("U*n(a)^p", {"p": 2}, "2 U (|a|² − 1/(2 dV)) a"),
        ("U*(dag(a)^2*b^2 + h.c.)", {}, "2 U a* b²"),
        ("pi*gaussian(t, 1/2, U)*(dag(a)*b + h.c.)/2", {}, "π gaussian(t, 1/2, U) b/2"),
        ("w*n(a)", {"w": "x^2 + kx^2"}, "[kx² + x²] a"),
        ("U*total(n(a))*total(n(b))", {}, "U total(|b|² − 1/(2 dV)) a"),
        ("dag(a)*convolve(V, n(a))*a/2", {"V": "exp(-kx^2)"}, "[convolve(V, |a|² − 1/(2 dV)) − mean(V)/(2 dV)] a"),
        ("n(b)*convolve(V, n(a))", {"V": "exp(i*sin(kx))"}, "convolve(V at −k, |b|² − 1/(2 dV)) a"),
    ],
)
def test_terms_keep_their_symbols(hamiltonian, define, expected):
    assert printed(gas(hamiltonian, define=define)) == expected


def test_a_value_keeps_its_unit():
    model = fieldtw.load("bragg").set({"stage.2.hamiltonian": "h*(2 kHz)*cos(z/(3 um))*n(a)"})
    assert "+ h (2 kHz) cos(z/(3 um))] a" in printed(model, 1)


def test_a_kick_has_no_hbar_and_a_time_of_its_own():
    kicked = Experiment(System(["a"]), State({"a": 9}), [Kick("s*n(a)")], parameters={"s": 1}, units="SI")
    assert "i da/dτ = s a" in fieldtw.check(kicked)


@pytest.mark.parametrize("name", ["spin_mixing", "gyroscope", "gravimeter", "pump_depletion"])
def test_they_are_the_equations_that_are_solved(name):
    problem = resolve(fieldtw.load(name))
    equations, root = Equations(problem), problem.space.cell_volume**0.5
    amplitudes = np.random.default_rng(1).normal(size=(1, *problem.field_shape, 2)) @ [1, 1j]
    for index, stage in enumerate(problem.stages):
        variables = {**problem.variables(), **stage.clock(stage.duration / 3)}
        solved = sum(Symbol(term.polynomial.weyl(), variables).gradient(amplitudes) for term in stage.terms)
        for c, side in enumerate(equations.sides(index)):
            found = sum(evaluate(k, variables) * monomial_values(amplitudes / root, m) for m, k in side.terms.items())
            found = found * root / (1 if stage.is_kick else problem.units.hbar)
            np.testing.assert_allclose(found, solved[:, c], rtol=1e-9)


def test_a_loss_on_a_grid_has_the_rate_of_its_fields():
    lossy = gas("U*n(b)").set({"system.loss": [{"jump": "a^2*b", "rate": "U"}]})
    assert printed(lossy) == "−i U |a|² |b|² a − 2 i √U ξ1 a* b*"


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("-p/(q*x^2)/3", "−p/(3 q x²)"),
        ("(p + q)^2*x", "x (p + q)²"),
        ("p/(q - x)", "p/(q − x)"),
        ("(p*q)^1.5", "√(p q)³"),
        ("p^q", "p^q"),
        ("(2*p)^(q + 1)", "(2 p)^(1 + q)"),
        ("(1 - 2*i)*p", "(1 − 2 i) p"),
        ("3e-9*abs(x)", "3×10⁻⁹ |x|"),
    ],
)
def test_brackets_stand_where_they_are_needed(typed, shown):
    assert Writer(["p", "q", "x"])(Scope([], {"p": 1, "q": 2}, {}).scalar(typed, "")) == shown

"""Pulses, scales, truncation and refusals, on systems with known answers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fieldtw import QFI, Experiment, InputError, Kick, Lattice, RunError, Squeeze, Stage, State, System
from fieldtw.fock import budget
from fieldtw.fock.basis import Basis, Windows
from fieldtw.fock.solve import solve
from fieldtw.fock.truncation import conserved_weights
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare

PAIR = System(["a", "b"])
TURN = "(dag(a)*b + h.c.)/2"


def exact(system, state, *stages, observe=None, **parameters):
    """Every parameter is estimated."""
    problem = resolve(
        Experiment(system, state, stages, parameters=parameters, qfi=QFI(list(parameters)), observe=observe or {})
    )
    return solve(problem, prepare(problem))


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("exp(-((t - 0.61803)/1e-6)^2)/1e-6", np.sqrt(np.pi)),
        ("step(t - 0.3)*step(0.300001 - t)/1e-6", 1),
        ("step(t - 0.5)", 0.5),
        ("step(sin(6*pi*t))", 0.5),
        ("t*(1 + 0.1*exp(-((t - 0.5)/1e-3)^2))", 0.5 + 5e-5 * np.sqrt(np.pi)),
        ("t^9", 0.1),
    ],
)
def test_no_pulse_is_stepped_over(shape, area):
    found = exact(PAIR, State({"a": 1}, atoms=3), Stage(1, f"w*{shape}*{TURN}", samples=2), w=1.1)
    assert found.qfi_matrix[0, 0, -1] == pytest.approx(3 * area**2, rel=1e-6)
    assert found.occupation[-1, 1] == pytest.approx(3 * np.sin(1.1 * area / 2) ** 2, rel=1e-6)


def test_a_narrow_pulse_that_moves_is_met_at_each_site():
    chain = System(["a"], lattice=Lattice([2]))
    found = exact(chain, State({"a": 1}), Stage(1, "w*1e5*step(1e-5 - abs(t - 0.3 - x/7))*n(a)"), w=0.5)
    assert found.qfi_matrix[0, 0, -1] == pytest.approx(4 * 2 * 2**2, rel=1e-6)


def test_a_python_function_of_time():
    problem = resolve(
        Experiment(
            PAIR,
            State({"a": 1}, atoms=2),
            [Stage(1, f"w*shape*{TURN}")],
            parameters={"w": 0},
            define={"shape": lambda t: np.where(t > 0.4, t, 0)},
            qfi=QFI(["w"]),
        )
    )
    assert solve(problem, prepare(problem)).qfi_matrix[0, 0, -1] == pytest.approx(2 * 0.42**2, rel=1e-8)


@pytest.mark.parametrize("drive", ["1", "cos(t)"])
def test_the_scale_of_a_parameter_costs_no_accuracy(drive):
    def scaled(unit):
        hamiltonian = f"{unit}*u*{drive}*{TURN} + v/{unit}*n(a)^2"
        found = exact(PAIR, State({"a": 1, "b": 2}, atoms=5), Stage(0.5, hamiltonian), u=1 / unit, v=0.3 * unit)
        return found.qfi_matrix[..., -1] / np.outer([unit, 1 / unit], [unit, 1 / unit])

    assert scaled(1e30) == pytest.approx(scaled(1.0), rel=1e-11)


def test_a_large_conserved_energy_costs_nothing():
    state = State({"a": 2})
    plain = exact(PAIR, state, Stage(1, f"w*{TURN}"), w=1)
    offset = exact(PAIR, state, Stage(1, f"w*{TURN} + 2^40*(n(a) + n(b)) + 1e30"), w=1)
    assert offset.qfi_matrix == pytest.approx(plain.qfi_matrix, rel=1e-10)


@pytest.mark.parametrize("amplitude", [1e-9, 3000])
def test_very_faint_and_very_bright_states(amplitude):
    found = exact(System(["a"]), State({"a": amplitude}), Kick("w*n(a)"), w=0.2)
    assert found.qfi_matrix[0, 0, -1] == pytest.approx(4 * amplitude**2, rel=1e-9, abs=0)


def test_an_excursion_between_samples_enlarges_the_space():
    """A driven oscillator goes out to 64 quanta, and is back in the vacuum after one period."""
    found = exact(System(["a"]), State(), Stage("2*pi", "w*n(a) + 4*(a + h.c.)"), w=1)
    assert found.dimension > 120
    assert found.occupation[-1, 0] == pytest.approx(0, abs=1e-9)
    assert found.qfi_matrix[0, 0, -1] == pytest.approx(4 * (2 * np.pi * 4) ** 2, rel=1e-9)


def test_a_bright_pump_needs_only_the_states_that_it_reaches():
    found = exact(
        System(["a", "b", "c"]), State({"c": 100}), Stage(0.003, "dag(a)*dag(b)*c + h.c."), Kick("w*n(a)"), w=0
    )
    assert found.dimension < 100_000
    assert found.qfi_matrix[0, 0, -1] == pytest.approx(np.sinh(0.6) ** 2, rel=1e-4)  # to order 1/N


def test_a_covariance_matrix_is_reproduced():
    turn = np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
    covariance = turn @ np.diag([0.1, 10]) @ turn.T
    quadratures = {"X": "(a + h.c.)/sqrt(2)", "Y": "(-i*a + h.c.)/sqrt(2)"}
    found = exact(System(["a"]), State({"a": "6 - 3*i"}, covariance=covariance), Stage(0), observe=quadratures)
    assert found.means[:, 0] == pytest.approx(np.sqrt(2) * np.array([6, -3]), rel=1e-8)
    assert 2 * found.covariance[..., 0] == pytest.approx(covariance, rel=1e-7)
    assert (found.qfi_matrix.shape, found.slopes.shape) == ((0, 0, 1), (0, 2, 1))


def test_a_global_phase_holds_no_information():
    found = exact(PAIR, State({"a": 1}, atoms=50), Stage(1, f"{TURN} + w*(n(a) + n(b))"), w=3)
    assert abs(found.qfi_matrix).max() < 1e-20
    assert (found.means.shape, found.covariance.shape) == ((0, 2), (0, 0, 2))


def test_an_observable_is_read_at_its_time_and_held_fixed():
    found = exact(System(["a"]), State(), Stage(1, "f*(a + h.c.)", samples=2), observe={"S": "f*t*n(a) + 2"}, f=0.7)
    times = np.array([0, 0.5, 1])
    assert found.means[0] == pytest.approx((0.7 * times) ** 3 + 2)
    assert found.covariance[0, 0] == pytest.approx((0.7 * times) ** 4)
    assert found.slopes[0, 0] == pytest.approx(2 * 0.7**2 * times**3)


def test_a_long_chain_of_states_agrees_with_its_formula():
    """Large sectors take the real, banded form of the recurrence."""
    state = State({"a": 1, "b": "0.5*i"}, atoms=2500)
    stages = Stage(0.2, f"w*{TURN} + 0.7*n(a)", samples=2), Kick(f"v*{TURN}")
    many, one = (exact(PAIR, replace(state, atoms=n), *stages, w=1, v=0.1) for n in (2500, 1))
    assert many.qfi_matrix == pytest.approx(2500 * one.qfi_matrix, rel=1e-9)


def test_runaway_growth_is_an_error(monkeypatch):
    monkeypatch.setattr(budget, "WORK", 1e8)
    with pytest.raises(RunError, match=r"stage\[1\]: the state outgrows.*Shorten"):
        exact(System(["a"]), State(), Stage(10, "a^2 + h.c."))


def test_too_long_a_stage_is_refused():
    with pytest.raises(InputError, match=r"stage\[2\]: too large.*101 Fock states.*minutes"):
        exact(PAIR, State({"a": 1}, atoms=100), Stage(1, TURN), Stage(1e9, TURN))


def test_states_without_an_exact_form_are_refused():
    with pytest.raises(InputError, match=r"state\.atoms: a squeezed state"):
        exact(PAIR, State({"a": 1}, atoms=10, squeeze=[Squeeze({"b": 1}, 0.2)]), Stage(1, TURN))
    problem = resolve(Experiment(PAIR, State({"a": 1}, atoms=10), [Stage(1, TURN)]))
    with pytest.raises(InputError, match=r"state\.noise: .*Bogoliubov"):
        solve(problem, replace(prepare(problem), squeezing=object()))


def test_conserved_weights():
    assert conserved_weights(np.array([[2, -1], [-2, 1]])).tolist() == [[1, 2]]
    assert conserved_weights(np.array([[2, -1], [1, 0]])).shape == (0, 2)
    spinor = conserved_weights(np.array([[1, -2, 1]]))
    assert np.linalg.matrix_rank(spinor) == 2
    assert not (spinor @ [1, -2, 1]).any()


def test_the_basis_lists_and_counts_every_state_in_its_windows():
    weights = np.vstack([np.eye(4, dtype=int), [[1, 2, 0, 1], [-2, 1, 3, 0]]])
    windows = Windows(weights, np.array([0, 1, 0, 2, 6, -3]), np.array([6, 5, 4, 7, 14, 4]))
    expected = [
        list(n)
        for n in product(range(8), repeat=4)
        if all((windows.low <= weights @ n) & (weights @ n <= windows.high))
    ]
    assert Basis(windows).occupations.T.tolist() == expected
    assert windows.count() == (len(expected), True)


def test_pade_steps_agree_with_the_series(monkeypatch):
    """With derivatives, a complex coupling, and a sector for each number of atoms."""
    stage = Stage(1, "w*(exp(i*t)*dag(a)*b + h.c.) + u*n(a)^2")
    experiment = Experiment(
        PAIR, State({"a": 1, "b": 0.5}), [stage], parameters={"w": 1, "u": 0.3}, qfi=QFI(["w", "u"])
    )
    problem = resolve(experiment)
    series = solve(problem, prepare(problem))
    monkeypatch.setattr("fieldtw.fock.stepping.Drive.work", lambda *_: np.inf)
    monkeypatch.setattr("fieldtw.fock.sectors.chebyshev_exponential", lambda *_: pytest.fail("it took the series"))
    found = solve(problem, prepare(problem), budget.Allowance(strict=True))
    assert found.qfi_matrix == pytest.approx(series.qfi_matrix, rel=1e-6)

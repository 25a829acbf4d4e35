"""The exact solver beside a run: what it catches, and what it may cost."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from systems import CASES, case

import fieldtw
from fieldtw.diagnostics import exact_gap
from fieldtw.diagnostics.check import Evidence
from fieldtw.estimators.measurement import Value
from fieldtw.fock import solve as solver
from fieldtw.model.resolve import resolve
from fieldtw.results.packing import unpack
from fieldtw.states.prepare import prepare

SWEEP = fieldtw.load(Path(__file__).parents[1] / "faults" / "spinor_sweep.toml")
KERR = case("kerr", {"run.trajectories": 256})


@pytest.fixture
def allowances(monkeypatch):
    """That of each call of the solver."""
    found, solve = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda *given: found.append(given[2]) or solve(*given))
    return found


# The exact values are from Crank-Nicolson steps on the chain of pair numbers.
@pytest.mark.parametrize(("atoms", "time", "qfi"), [(200, 20, 568.10), (2000, 186, 6339)])
def test_a_sweep_through_a_phase_transition_is_caught(atoms, time, qfi):
    with pytest.warns(fieldtw.FieldtwWarning, match=f"At t = {time}, the exact QFI for phi is {qfi:.4g}"):
        result = fieldtw.run(SWEEP.set(N=atoms, T=time))
    assert result.qfi_exact.sel(parameter="phi").values == pytest.approx([0, qfi], rel=2e-4)
    assert result.check_exact_gap > 0.15
    assert f"Exact, in Fock space: {float(result.qfi_exact[0, -1]):.5g}" in fieldtw.summary(result)


def test_it_is_solved_once_and_then_stored(allowances, tmp_path):
    fieldtw.check(KERR)
    unchecked = fieldtw.run(KERR.set({"run.check_exact": False, "run.seed": 2}))
    assert not allowances and "qfi_exact" not in unchecked
    fieldtw.run(KERR, tmp_path / "out.nc")
    resumed = fieldtw.run(KERR.set({"run.trajectories": 512}), tmp_path / "out.nc", resume=True)
    assert len(allowances) == 1
    for result in (resumed, fieldtw.merge([unchecked, resumed])):
        assert result.qfi_exact.values == pytest.approx(np.array([[0, 11.3814]]), abs=1e-4)


def test_only_quadratic_problems_are_left_out(allowances):
    for experiment in (case("opo", {"run.trajectories": 64}), KERR.set(chi=0)):
        assert "qfi_exact" not in fieldtw.run(experiment)
    assert not allowances
    sensed = fieldtw.run(KERR.set({"qfi.parameters": ["chi"], "run.ignore": ["cubic_noise"]}, chi=0))
    assert sensed.qfi_exact[0, -1] == pytest.approx(2 * (16 * 0.07) ** 2)


def test_a_scan_shares_the_work_and_a_point_may_go_without(allowances):
    result = fieldtw.run(KERR.set({"scan.alpha0": [4, 1e5]}, t1=1e-7))
    assert [allowance.work for allowance in allowances] == [exact_gap.FREE_WORK / 2] * 2
    assert np.isnan(result.qfi_exact[:, 0, -1]).values.tolist() == [False, True]
    assert fieldtw.summary(result).count("Exact, in Fock space") == 1


def test_a_longer_run_affords_more_but_a_mere_cap_does_not(allowances, monkeypatch):
    monkeypatch.setattr(exact_gap, "FREE_WORK", 0)
    long = KERR.set(
        {
            "stage.1.steps": 2000,
            "stage.1.hamiltonian": "n(a)^2/2 + (a + h.c.)",
            "run.trajectories": 2048,
            "run.check_steps": False,
        }
    )
    assert "qfi_exact" not in fieldtw.run(KERR)
    assert "qfi_exact" not in fieldtw.run(long.set({"run.target_error": 0.5}))
    assert not allowances
    assert "qfi_exact" in fieldtw.run(long)


@pytest.mark.parametrize("name", ["pump_depletion", "sixteen_signals"])
def test_a_hopeless_case_is_given_up_before_any_work(name, allowances):
    assert "qfi_exact" not in fieldtw.run(case(name, {"run.trajectories": 256}))
    assert [allowance.spent for allowance in allowances] == [0]


def test_work_that_outgrows_its_estimate_is_abandoned(allowances, monkeypatch):
    monkeypatch.setattr(exact_gap, "FREE_WORK", 5e7)
    result = fieldtw.run(SWEEP.set({"run.trajectories": 256}))
    assert "qfi_exact" not in result and result.attrs["warnings"] == ""
    assert 1e7 < allowances[0].spent <= 5e7


def test_a_mixed_state_is_solved_if_that_is_cheap():
    def survey(experiment):
        problem = resolve(experiment)
        path = SimpleNamespace(problem=problem, state=prepare(problem), evolution=SimpleNamespace(substeps=10))
        return exact_gap.ExactGap().survey(path)

    found = survey(case("lossy_twisting"))
    assert found["exact_is_mixed"] and found["exact_qfi"][-1] == pytest.approx([96.33634])
    assert survey(case("lossy_twisting", N=300)) == survey(case("lossy_amplifier")) == {}


def test_a_large_grid_does_not_import_the_solver():
    code = (
        "import sys, fieldtw; fieldtw.run(fieldtw.load(sys.argv[1]).set({'run.trajectories': 64}));"
        "sys.exit('fieldtw.fock' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, CASES / "kohn_1d.toml"], check=True)


def test_a_failing_solver_does_not_end_the_run_but_ctrl_c_does(monkeypatch):
    def fail(*_):
        raise errors.pop()

    errors = [KeyboardInterrupt, MemoryError]
    monkeypatch.setattr(solver, "solve", fail)
    assert fieldtw.run(KERR).attrs["status"] == "complete"
    with pytest.raises(fieldtw.Interrupted):
        fieldtw.run(KERR)


@pytest.mark.parametrize(
    ("exact", "mixed", "warns"),
    [
        ([0, 105], False, False),
        ([0, 106], False, True),
        ([0, 94], False, True),
        ([0.015, 100], False, False),
        ([0.025, 100], False, True),
        ([0, 150], True, False),
        ([0, 215], True, False),
        ([0, 225], True, True),
        ([0, 94], True, True),
    ],
)
def test_the_limit_is_two_percent_and_three_errors(exact, mixed, warns):
    ensemble = unpack(fieldtw.run(KERR.set({"run.check_exact": False})), "")
    lower = Value("", "1", (), np.array([[0.0], [100]]), np.array([[0.0], [1]]))
    values = {
        "qfi": lower,
        "qfi_lower": lower,
        "qfi_upper": replace(lower, value=2 * lower.value, error=5 * lower.error),
    }
    survey = {"exact_qfi": [[value] for value in exact], "exact_is_mixed": mixed}
    estimates = ensemble.accumulators[0].estimates(ensemble.layout)
    [finding] = exact_gap.ExactGap().findings(Evidence(ensemble.layout, survey, 16, estimates, values, times=[0, 1]))
    assert finding.failed == warns

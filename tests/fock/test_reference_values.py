"""The exact solver against the reference values, and against formulas."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from fieldtw import InputError, load
from fieldtw.fock.solve import solve
from fieldtw.model.resolve import resolve
from fieldtw.model.runfile import parse_setting
from fieldtw.states.prepare import prepare

CASES = Path(__file__).parents[1] / "cases"
SMALL = ("opo", "kerr", "pump_depletion", "one_axis_twisting", "four_point_field", "tilted_lattice")
CHECKS = [
    check
    for check in tomllib.loads((CASES / "expected.toml").read_text())["check"]
    if check["file"] in SMALL and not any("estimator" in setting for setting in check.get("set", ()))
]


@cache
def solved(name, *settings):
    problem = resolve(load(CASES / f"{name}.toml").set(dict(map(parse_setting, settings))))
    return problem, solve(problem, prepare(problem))


def final(problem, solution, variable):
    if variable.startswith("qfi"):
        return solution.qfi_matrix[..., -1].ravel()
    name, _, kind = variable.partition("_")
    j = list(problem.observables).index(name)
    variance = solution.covariance[j, j, -1]
    information = solution.slopes[0, j, -1] ** 2 / variance
    return [{"": solution.means[j, -1], "variance": variance, "information": information}[kind]]


@pytest.mark.parametrize(
    "check", CHECKS, ids=lambda c: " ".join([c["file"], *c.get("set", ()), c.get("variable", "qfi")])
)
def test_reference_value_to_its_last_digit(check):
    problem, solution = solved(check["file"], *check.get("set", ()))
    found = final(problem, solution, check.get("variable", "qfi"))
    for value, expected in zip(found, check["value"], strict=True):
        decimals = len(repr(float(expected)).partition(".")[2]) if expected else 12
        assert value == pytest.approx(expected, abs=10.0**-decimals, rel=0)
    assert solution.truncation < 2e-10


def test_the_pump_keeps_its_weighted_number():
    _, solution = solved("pump_depletion")
    assert solution.occupation @ [1, 2] == pytest.approx([2100] * 3, rel=1e-10)
    assert np.einsum("i,ijt,j->t", [1, 2], solution.covariance, [1, 2]) == pytest.approx([4100] * 3, rel=1e-8)
    assert solution.dimension < 1_100_000


def test_four_modes_with_eighty_atoms():
    """Without interactions, N atoms hold N times the information of one."""
    _, many = solved("four_point_field", "state.atoms=80", "U=0", "T=0.5")
    _, one = solved("four_point_field", "state.atoms=1", "U=0", "T=0.5")
    assert (many.dimension, one.dimension) == (83 * 82 * 81 // 6, 4)
    assert many.qfi_matrix == pytest.approx(80 * one.qfi_matrix, rel=1e-9)
    assert many.occupation == pytest.approx(80 * one.occupation, rel=1e-9)


def test_one_atom_on_a_grid_obeys_kohns_theorem():
    problem, solution = solved("kohn_1d", "state.atoms=1")
    x, k = problem.space.positions["x"], problem.space.wavenumbers["kx"]
    state, time = problem.amplitude[0], problem.sample_times[-1].time
    spreads = [
        np.cov(values, aweights=np.abs(wave) ** 2, ddof=0)
        for values, wave in ((x, state), (k, problem.space.to_waves(state)))
    ]
    expected = 4 * (spreads[0] * np.sin(time) ** 2 + spreads[1] * (1 - np.cos(time)) ** 2)
    assert solution.qfi_matrix[0, 0, -1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["sixteen_signals", "kasevich_chu", "twisting_in_a_trap"])
def test_a_large_system_is_refused_with_its_size(name):
    with pytest.raises(InputError, match=r"too large.*(e\+|10\^)\d+ Fock states.*fieldtw run"):
        solved(name)

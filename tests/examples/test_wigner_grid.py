"""The Kerr Wigner equation on a grid, against the Schrödinger equation and the exact trajectories."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import gammaln

from fieldtw import load
from fieldtw.fock.solve import solve
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare

ROOT = Path(__file__).parents[2]
TIMES = (0, 0.03, 0.07, 0.11, 0.15)
solve_kerr = runpy.run_path(str(ROOT / "examples" / "wigner_grid.py"))["solve_kerr"]


@pytest.fixture(scope="module")
def full():
    return solve_kerr(TIMES, third_order=True)


@pytest.fixture(scope="module")
def truncated():
    return solve_kerr(TIMES, third_order=False)


def flow(alpha, time):
    return alpha * np.exp(-1j * time * (np.abs(alpha) ** 2 - 1 - 16))


def published_qfi(time):
    """4|ū|² + 8 E[r²] for noise with E|η|² = ¼, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    noise = (nodes + 1j * nodes[:, None]) / np.sqrt(8)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    end, shift = flow(4 + noise, time), 1e-6
    rewound = (flow(end + shift, -time) - flow(end - shift, -time)) / (2 * np.sqrt(2) * shift)
    mean = np.sum(weights * rewound)
    return 4 * abs(mean) ** 2 + 8 * np.sum(weights * (2 * np.real((rewound - mean).conj() * noise)) ** 2)


def test_the_full_equation_gives_the_exact_qfi(full):
    problems = [resolve(load(ROOT / "tests" / "cases" / "kerr.toml").set(t1=time)) for time in TIMES]
    exact = [solve(problem, prepare(problem)).qfi_matrix[0, 0, -1] for problem in problems]
    assert full.qfi == pytest.approx(exact, rel=1e-5)


def test_the_truncated_equation_gives_the_published_qfi(truncated):
    assert truncated.qfi == pytest.approx([published_qfi(time) for time in TIMES], rel=1e-5)
    assert truncated.qfi[-1] == pytest.approx(40.7535, rel=1e-5)


def test_the_truncated_function_is_carried_along_the_trajectories(truncated):
    alpha = truncated.axis + 1j * truncated.axis[:, None]
    for time, wigner in zip(TIMES, truncated.wigner, strict=True):
        assert np.abs(wigner - 2 / np.pi * np.exp(-2 * np.abs(flow(alpha, -time) - 4) ** 2)).max() < 1e-6


@pytest.mark.filterwarnings("ignore:matplotlib not found")
def test_the_full_function_is_that_of_the_quantum_state(full):
    qutip = pytest.importorskip("qutip")
    n = np.arange(70)
    energies = n * (n - 1) / 2 - 16 * n
    ket = np.exp(-8 + n * np.log(4) - gammaln(n + 1) / 2 - 1j * TIMES[-1] * energies)
    expected = qutip.wigner(qutip.Qobj(ket), full.axis[::4], full.axis[::4], g=2)
    assert expected.min() < -0.1
    assert np.abs(full.wigner[-1, ::4, ::4] - expected).max() < 1e-6


def test_a_faint_state_revives():
    found = solve_kerr([0, np.pi], third_order=True, alpha0=0.6 + 0.8j, chi=2, omega0=0)
    assert np.abs(found.wigner[1] - found.wigner[0]).max() < 1e-6
    assert found.qfi == pytest.approx([2, 2], rel=1e-4)


def test_too_fine_a_spiral_is_refused():
    with pytest.raises(ValueError, match="Lower χt"):
        solve_kerr([100], third_order=False)

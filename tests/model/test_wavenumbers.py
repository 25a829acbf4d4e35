"""Observables that hold wavenumbers."""

import numpy as np
import pytest
from systems import CASES, assert_agrees, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, InputError, Kick, Lattice, Run, Stage, State, System
from fieldtw.estimators.vacuum import vacuum_bounds
from fieldtw.model.resolve import resolve
from fieldtw.model.runfile import parse_text


def fall(changes=None):
    text = (CASES / "imaged_fall.toml").read_text()
    return parse_text(text.replace('image = { basis = "position", blur = 1 }', ""), "fall").set(changes)


def test_the_momentum_of_a_falling_cloud_shows_the_force():
    result = fieldtw.run(fall({"observe.energy": "(kx^2/2 + x^2/2)*n(a)", "run.trajectories": 256})).isel(time=-1)
    assert result.momentum_information.item() == pytest.approx(1_600_000, rel=0.005)
    assert result.momentum_slope.item() == pytest.approx(-2e5, rel=1e-3)
    assert_agrees(result, "energy", 1e5 * (1 / 8 + 1))


@pytest.mark.parametrize("cutoff", [None, 1.1])
def test_mixed_bases_agree_with_the_exact_solver(cutoff):
    """One free atom, for which truncated Wigner is exact, and whose moments the vacuum's noise would swamp."""
    experiment = Experiment(
        System(["a", "b"], grid=Grid(x=(4, -3, 3), y=(3, -3, 3)), kinetic="(kx^2 + ky^2)/2", cutoff=cutoff),
        State({"a": "1 + 0.5*exp(i*pi*x/3) + 0.4*exp(i*pi*y/3)", "b": "0.7*exp(i*pi*x/3)"}, atoms=1),
        [Stage(0.5, "f*sin(pi*x/3)*n(a)")],
        parameters={"f": 0.3},
        qfi=QFI(["f"]),
        observe={"L": "(x*ky - y*kx)*n(a)", "E": "(kx^2 + (ky - x)^2 + t*y^2)*n(a)", "C": "kx*(dag(a)*b + h.c.)"},
        run=Run(trajectories=2**15, seed=1, ignore=["momentum_edge", "box_edge"]),
    )
    exact, result = fieldtw.exact(experiment).isel(time=-1), quietly(experiment).isel(time=-1)
    for name in "LEC":
        variance = exact[f"{name}_variance"].item()
        assert_agrees(result, f"{name}_variance", variance, 2e-3)
        for figure in (name, f"{name}_slope"):
            assert_agrees(result, figure, exact[figure].item(), size=variance**0.5, ceiling=0.1)


def test_the_exact_solver_gives_a_plane_wave_its_momentum():
    ring = System(["a"], lattice=Lattice([5], periodic=True), hopping=1)
    experiment = Experiment(ring, State({"a": "exp(2*pi*i*x/5)"}, atoms=3), [Stage(1)], observe={"P": "kx*n(a)"})
    result = fieldtw.exact(experiment)
    assert result.P.values == pytest.approx(3 * 2 * np.pi / 5) and not result.P_variance.any()


def test_pairs_finds_the_momentum_of_an_interacting_cloud():
    """By Kohn's theorem the total momentum turns into the position, whatever the collisions."""
    changes = {"observe": {"P": "kx*n(a)"}, "qfi.estimator": "pairs", "run.trajectories": 128}
    trap = {"system.hamiltonian": "(x^2/2 + force*x)*n(a) + 0.001*dag(a)^2*a^2", "state.atoms": 2000}
    result = fieldtw.run(fall(changes | trap | {"system.grid.x.range": [-10, 10], "stage.1.duration": 1}))
    assert_agrees(result.isel(time=-1), "P_variance", 2000 * (np.cos(1) ** 2 / 4 + np.sin(1) ** 2), 5e-3)
    assert_agrees(result.isel(time=-1), "P_slope", -2000 * np.sin(1), 5e-3)


def test_the_bound_on_the_leak_holds_for_a_sum_of_bases():
    problem = resolve(fall({"observe": {"E": "(kx^2 + x^2)*n(a)"}}))
    space, unit = problem.space, np.eye(128)
    matrix = space.from_waves(space.to_waves(unit) * space.wavenumbers["kx"] ** 2) + unit * space.positions["x"] ** 2
    squares = np.linalg.eigvalsh(matrix) ** 2
    bound = vacuum_bounds(problem, np.zeros((2, 1, 128)))[0, -1, -1]
    assert squares[:-2].sum() <= bound <= 1.5 * squares.sum()


def test_a_momentum_has_its_unit():
    experiment = Experiment(
        System(["a"], grid=Grid(x=(32, "-8 um", "8 um"))),
        State({"a": "exp(-x^2/(4*w^2))"}, atoms=10**6),
        [Kick("q*x*n(a)")],
        parameters={"w": "1 um", "q": "0.5 um^-1"},
        qfi=QFI(["q"]),
        observe={"P": "hbar*kx*n(a)"},
        run=Run(trajectories=64, seed=1),
        units="SI",
    )
    result = fieldtw.run(experiment).isel(time=-1)
    assert result.P_information.item() == pytest.approx(4e6 * 1e-12, rel=1e-3, abs=0)
    assert result.P_slope.item() == pytest.approx(-1e6 * 1.054571817e-34, rel=1e-3, abs=0)
    assert result.P.attrs["units"] == "kg*m/s"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x*kx*n(a)", "do not commute"),
        ("(x + kx)^2*n(a)", "do not commute"),
        ("exp(x + kx)*n(a)", "do not commute"),
        ("n(a)/(x^2 + kx^2 + 1)", "do not commute"),
        ("kx*n(a)^2", "may only multiply"),
        ("kx*(a^2 + h.c.)", "may only multiply"),
        ("i*kx*n(a)", "not Hermitian"),
        ("ky*n(a)", "this space lacks"),
    ],
)
def test_what_has_no_one_meaning_is_refused(text, words):
    with pytest.raises(InputError, match=f"observe.momentum.*{words}"):
        resolve(fall({"observe.momentum": text}))


def test_standing_waves_have_no_momentum():
    chain = System(["a"], lattice=Lattice([5]), hopping=1)
    with pytest.raises(InputError, match="Make it periodic"):
        resolve(Experiment(chain, State({"a": 1}), [Stage(1)], observe={"P": "sin(kx)*n(a)"}))

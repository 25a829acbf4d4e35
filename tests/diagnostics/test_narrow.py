"""Terms narrower than a cell: each run warns, and is right and silent on a finer grid."""

import numpy as np
import pytest
from systems import assert_agrees, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Run, Stage, State, System

ATOMS = 10**6


def cloud(stage, define=None):
    return Experiment(
        System(["a"], grid=Grid(x=(64, -8, 8)), kinetic="kx^2/2"),
        State({"a": "exp(-x^2/4)"}, atoms=ATOMS),
        [stage],
        parameters={"s": 0},
        define=define or {},
        qfi=QFI(["s"]),
        run=Run(trajectories=64, seed=1),
    )


def mean_of_gaussian(centre, width):
    return width / np.hypot(1, width) * np.exp(-(centre**2) / (2 + 2 * width**2))


@pytest.mark.parametrize(("centre", "width"), [(0, 0.05), (0.11, 0.05), (0.11, 0.1)])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_narrow_generator(centre, width, as_function):
    def function(x):
        return np.exp(-((x - centre) ** 2) / (2 * width**2))

    experiment = cloud(Kick("s*V*n(a)"), {"V": function if as_function else f"gaussian(x, {centre}, {width})"})
    qfi = 4 * ATOMS * (mean_of_gaussian(centre, width / 2**0.5) - mean_of_gaussian(centre, width) ** 2)
    coarse = quietly(experiment)
    assert abs(coarse.qfi[0, -1] / qfi - 1) > 0.1
    assert "stage[1] has a feature too narrow for the grid along x" in coarse.attrs["warnings"]
    assert_agrees(fieldtw.run(experiment.set({"system.grid.x.points": 512})), "qfi", qfi, within=1e-4)


@pytest.mark.parametrize("barrier", ["gaussian(x, 0, 0.05)", "gaussian(x, t, 0.05)", "step(0.05 - abs(x))"])
def test_a_narrow_barrier_is_seen_before_the_run(barrier):
    with pytest.warns(fieldtw.FieldtwWarning, match="too narrow"):
        fieldtw.check(cloud(Stage(0.01, f"(s*x + {barrier})*n(a)")))


@pytest.mark.parametrize(
    "trap", ["100*step(abs(x) - 7)", "1e-9*exp(3*x)", "cos(3*x)^2", "gaussian(x, 0, 0.2)", "1e-3*cosh(x)"]
)
def test_walls_and_lattices_are_silent(trap):
    assert "Modes: 64" in fieldtw.check(cloud(Stage(0.01, f"(s*tanh(x) + {trap})*n(a)")))

"""Atoms that pass an edge unseen: each run is wrong and warns, and is right and silent with more room."""

import numpy as np
import pytest
from scipy.interpolate import interp1d
from systems import assert_agrees, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Run, Stage, State, System

ATOMS = 10**6
SQUARE = {"x": (64, -10, 10), "y": (64, -10, 10)}
MASS = Stage(0.1, kinetic="(1 + p)*kx^2/2")


def cloud(stages, axes=None, amplitude="exp(-x^2/4)", define=None, **system):
    axes = axes or {"x": (128, -16, 16)}
    kinetic = "+".join(f"k{name}^2/2" for name in axes)
    return Experiment(
        System(["a", "b"], grid=Grid(**axes), kinetic=kinetic, **system),
        State({"a": amplitude}, atoms=ATOMS),
        stages,
        parameters={"p": 0},
        define=define or {},
        qfi=QFI(["p"]),
        run=Run(trajectories=64, seed=1),
    )


def raman(wave, angle="pi"):
    return f"{angle}*(dag(b)*a*{wave} + h.c.)/2"


def weighed(k):
    """The QFI of MASS for each atom: T² Var(k²), for a cloud at k with Var(k) = 1/4."""
    return 0.1**2 * (k**2 + 1 / 8)


FINER, WIDER = {"system.grid.x.points": 256}, {"system.grid.x": {"points": 1024, "range": [-64, 64]}}
PULSE = f"blackman(t_stage, 0, 1e-5)/0.42e-5*{raman('exp(8*i*x)')}"
PASSED = {
    "two imprints": (cloud([Kick("8*x*n(a)"), Kick("8*x*n(a)"), MASS]), "kx", FINER, weighed(16)),
    "two Raman kicks": (cloud([Kick(raman("exp(8*i*x)")), Kick(raman("exp(-8*i*x)")), MASS]), "kx", FINER, weighed(16)),
    "a finite pulse": (cloud([Kick("-8*x*n(a)"), Stage(1e-2, PULSE), MASS]), "kx", FINER, weighed(16)),
    "a Python function": (
        cloud([Kick(raman("wave")), MASS], define={"wave": lambda x: np.exp(18j * x)}),
        "kx",
        {"system.grid.x.points": 512},
        weighed(18),
    ),
    "a strong force": (
        cloud([Stage(1e-4, "16e4*8*pi*x*n(a)", steps=16), MASS]).set({"stage.2.duration": 1e-3}),
        "kx",
        {"system.grid.x.points": 8192},
        weighed(128 * np.pi) * 1e-4,
    ),
    "a diagonal": (
        cloud([Kick("7*(x + y)*n(a)"), Kick("7*(x + y)*n(a)"), MASS], SQUARE, "exp(-(x^2 + y^2)/4)"),
        "ky",
        {"system.grid.x.points": 128, "system.grid.y.points": 128},
        weighed(14),
    ),
    "a cutoff": (cloud([Kick(raman("exp(8*i*x)")), MASS], cutoff=5), "kx", {**FINER, "system.cutoff": 12}, weighed(8)),
    # 4 Var(x): the first width, the spreading, and half the distance between the two halves.
    "free flight": (
        cloud([Kick(raman("exp(16*i*x)", "pi/2")), Stage(2), Kick("p*x*(n(a) + n(b))")], {"x": (256, -16, 16)}),
        "x",
        WIDER,
        4 * (1 + 1 + 16**2),
    ),
    "a whole box between two looks": (
        cloud(
            [
                Kick(raman("1", "pi/2")),
                Stage(1, "n(a)", kinetic={"a": 0, "b": "512*kx"}, steps=16),
                Kick("p*x*(n(a) + n(b))"),
            ]
        ),
        "x",
        {"system.grid.x": {"points": 2048, "range": [-100, 600]}},
        4 * (1 + 256**2),
    ),
}


@pytest.mark.parametrize("name", PASSED)
def test_atoms_that_pass_an_edge_are_seen(name):
    experiment, edge, room, qfi = PASSED[name]
    cramped = quietly(experiment)
    assert abs(cramped.qfi[0, -1] / (qfi * ATOMS) - 1) > 0.1
    assert f" along {edge}" in cramped.attrs["warnings"] and "pass the edge" in cramped.attrs["warnings"]
    assert_agrees(fieldtw.run(experiment.set(room)).isel(time=-1), "qfi", qfi * ATOMS, within=1e-3)


FEW = 50 / ATOMS
SPLIT = f"2*asin({FEW**0.5})"
MINORITY = {
    "x": ([Kick(raman("exp(16*i*x)", SPLIT)), Stage(2), Kick("p*x*n(b)")], WIDER, 4 * FEW * (2 + 32**2 * (1 - FEW))),
    "kx": (
        [Kick(raman("1", SPLIT)), *[Kick("16*x*n(b)")] * 2, Stage(1e-3, kinetic={"a": 0, "b": "p*kx"})],
        {"system.grid.x.points": 512},
        4e-6 * FEW * (1 / 4 + 32**2 * (1 - FEW)),
    ),
}


@pytest.mark.parametrize("edge", MINORITY)
def test_a_small_component_that_holds_the_information_is_seen_to_pass(edge):
    stages, room, qfi = MINORITY[edge]
    experiment = cloud(stages, {"x": (256, -16, 16)}).set({"run.trajectories": 256})
    cramped = quietly(experiment)
    assert abs(cramped.qfi[0, -1] / (qfi * ATOMS) - 1) > 0.1
    assert f" along {edge}" in cramped.attrs["warnings"] and "of the atoms in b" in cramped.attrs["warnings"]
    assert_agrees(fieldtw.run(experiment.set(room)).isel(time=-1), "qfi", qfi * ATOMS, within=1e-3)


@pytest.mark.parametrize(
    ("stage", "edge"),
    [
        # A whole box between two samples, and so an even number of boxes in every two.
        (Stage(1, "n(a)", kinetic={"a": 0, "b": "2048*kx"}, steps=64, samples=64), "box"),
        # Over the edge at one sample, and back at the next.
        (Stage(1e-4, f"64e4*{raman('exp(18*i*x)')}", steps=64, samples=64), "momentum grid"),
    ],
)
def test_a_passage_that_the_next_sample_hides_is_seen(stage, edge):
    split = [Kick(raman("1", "pi/2"))] * (edge == "box")
    with pytest.warns(fieldtw.FieldtwWarning) as caught:
        fieldtw.check(cloud([*split, stage, Kick("p*x*(n(a) + n(b))")]))
    assert any(f"pass the edge of the {edge}" in str(warning.message) for warning in caught)


def test_check_sees_it_before_the_run():
    with pytest.warns(fieldtw.FieldtwWarning, match="pass the edge of the momentum grid"):
        fieldtw.check(PASSED["two Raman kicks"][0])


GAS = "3e-5*dag(a)^2*a^2 + p*x*n(a)"
X = np.linspace(-16, 16, 256, endpoint=False)
WALLS = {
    "steps": "200*step(abs(x) - 6.03)",
    "a function with steps": lambda x: 200.0 * (np.abs(x) > 6.03),
    "an array": X**2 / 2,
    "a table that ends with the grid": lambda x: interp1d(X, X**2 / 2)(x),
}


@pytest.mark.parametrize("name", WALLS)
def test_a_trap_that_cannot_be_moved_by_half_a_cell_is_silent(name):
    held = cloud([Stage(20)], {"x": (256, -16, 16)}, define={"V": WALLS[name]}, hamiltonian=f"V*n(a) + {GAS}")
    assert "Modes: 512" in fieldtw.check(held.set({"state.relax": True}))


def test_a_phase_from_a_table_that_ends_with_the_grid_is_imprinted():
    table = {"phase": lambda x: interp1d(X, 3 * X)(x)}
    imprinted = cloud([Kick("phase*n(a)"), MASS], {"x": (256, -16, 16)}, define=table)
    assert_agrees(fieldtw.run(imprinted).isel(time=-1), "qfi", weighed(3) * ATOMS, within=1e-3)


def test_a_lattice_under_a_cutoff_is_silent():
    held = cloud([Stage(100)], cutoff=6, hamiltonian=f"(x^2/2 + cos(x))*n(a) + {GAS}")
    assert "Modes: 122" in fieldtw.check(held.set({"state.relax": True}))

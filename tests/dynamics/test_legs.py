"""However the same steps are cut into samples and stages, the same values come of them."""

from dataclasses import replace

import numpy as np
import pytest
from systems import ZOO, evolution_of, noisy_fields, quietly, to_the_end

from fieldtw import QFI, Experiment, Grid, Kick, Run, Stage, State, System
from fieldtw.dynamics.schedule import Stretch, joined

GAS = Experiment(
    System(["a"], grid=Grid(x=(32, -8, 8)), kinetic="kx^2/2", hamiltonian="x^2/2*n(a) + 1e-3*dag(a)^2*a^2"),
    State({"a": "exp(-x^2/2)"}, atoms=1000),
    [],
    parameters={"w": 0},
    observe={"X": "x*n(a)", "late": "t*x^2*n(a)"},
    qfi=QFI(["w"]),
    run=Run(trajectories=16, seed=1, workers=1),
)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("name", ZOO)
def test_legs_taken_one_by_one_equal_one_leg(name):
    stage = f"stage.{len(ZOO[name].stages)}"
    whole, cut = (evolution_of(ZOO[name].set({f"{stage}.steps": 300, f"{stage}.samples": n})) for n in (1, 150))
    field, legs = noisy_fields(whole.problem), [leg for legs in cut.legs for leg in legs]

    def values(trajectories):
        return trajectories.field.copy(), trajectories.tangent(1), trajectories.take_generator()

    forward = to_the_end(whole, field, [0, 1])
    there = values(forward)
    forward.rewind(1, field.copy)
    back = values(forward)
    for in_turn in (True, False):
        forward = cut.start(field, [0, 1], "row")
        for expected, backward in ((there, False), (back, True)):
            if in_turn:
                for leg in legs[::-1] if backward else legs:
                    forward.advance(leg, backward)
            else:
                forward.rewind(150, field.copy) if backward else forward.advance_to(150)
            for pair in zip(values(forward), expected, strict=True):
                assert_same(*pair)


def test_only_equal_steps_are_joined():
    first, second = Stretch(1, 0, 0.1, 2), Stretch(2, 0.1, 0.1 + 0.2, 4)
    others = Stretch(3, 0.3, 0.4, 3), Stretch(4, 0.4, 0.5, 3, repeats=2)
    assert joined([first, second, *others]) == (Stretch(2, 0, second.stop, 6), *others)


@pytest.mark.parametrize("force", ["w*x*n(a)", "(w + sin(3*t))*x*n(a)"])
def test_many_samples_and_many_stages_end_as_one_does(force):
    one, *others = (
        quietly(replace(GAS, stages=stages)).isel(time=-1)
        for stages in (
            [Stage(0.6, force, steps=120)],
            [Stage(0.6, force, steps=120, samples=120)],
            [Stage(0.05, force, steps=10)] * 12,
        )
    )
    for other in others:
        for name in ("qfi", "density", "X", "X_variance", "late"):
            assert_same(other[name].values, one[name].values)


def test_stages_with_the_same_terms_keep_their_own_lengths():
    stages = [s for j in range(7) for s in (Kick("(w + 0.1)*x*n(a)"), Stage(0.1 * (1 + j % 3), steps=4))]
    evolution = evolution_of(replace(GAS, stages=stages))
    field = noisy_fields(evolution.problem)
    expected = field
    for leg in (leg for legs in evolution.legs for leg in legs):
        afresh = evolution.start(expected)
        afresh.advance(leg)
        expected = afresh.field.copy()
    assert [stepping.stretches[0].stop for stepping in evolution.schedule[1:6:2]] == [0.1, 0.2, 0.1 * 3]
    assert_same(to_the_end(evolution, field).field, expected)


def test_samples_read_in_blocks_equal_those_read_singly(monkeypatch):
    experiment = replace(GAS, stages=[Stage(0.1, steps=10, samples=5), Stage(0.5, "w*x*n(a)", steps=50, samples=50)])
    in_blocks = quietly(experiment)
    monkeypatch.setattr("fieldtw.estimators.recording.BLOCK_BYTES", 0)
    singly = quietly(experiment)
    for name, values in singly.data_vars.items():
        if values.dtype == float:
            np.testing.assert_allclose(in_blocks[name], values, rtol=1e-7, atol=1e-9, err_msg=name)

"""The noise of a loss: its distribution, and its address."""

import numpy as np
import pytest
from baths import Recording
from scipy import stats
from systems import evolution_of

from fieldtw import Experiment, Grid, Loss, Stage, State, System
from fieldtw.dynamics.evolution import Evolution
from fieldtw.dynamics.kernels import jit
from fieldtw.dynamics.schedule import refined
from fieldtw.dynamics.shots import Shots

LOSS = [Loss("a", 0.1), Loss("a^2", 1e-4)]


def evolution_on(grid=None, precision="double", samples=1):
    stages = [Stage(0.1, steps=2), Stage(0.1, steps=6, samples=samples)]
    return evolution_of(Experiment(System(["a"], grid=grid, loss=LOSS), State({"a": 1}), stages), precision)


def inflow(evolution, shots):
    """(steps, rows, channels, *space)"""
    trajectories = evolution.start(np.zeros((len(shots), *evolution.problem.field_shape)), shots=shots)
    trajectories.environment = recording = Recording()
    for leg in (leg for legs in evolution.legs for leg in legs):
        trajectories.advance(leg)
    assert list(recording.inflows) == list(range(len(evolution.loss_steps)))
    return np.array(list(recording.inflows.values()))[:, 0]


def philox(counter, key):
    for _ in range(10):
        left, right = 0xD2511F53 * counter[0], 0xCD9E8D57 * counter[2]
        counter = [right >> 32 ^ counter[1] ^ key[0], right % 2**32, left >> 32 ^ counter[3] ^ key[1], left % 2**32]
        key = (key[0] + 0x9E3779B9) % 2**32, (key[1] + 0xBB67AE85) % 2**32
    return counter


@pytest.mark.parametrize("grid", [None, Grid(x=(5, 0, 1))])
def test_the_noise_is_philox_at_its_address(grid):
    assert philox([0] * 4, (0, 0)) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]  # the published test vector
    evolution, first = evolution_on(grid), 2**34 + 3
    shots, points = Shots.drawn(evolution.problem, 7, first, 3), evolution.problem.space.points
    assert shots.key == (2234724314, 3259368143)
    found = inflow(evolution, shots).reshape(8, 12, 2, points)
    for (step, row, channel, point), value in np.ndenumerate(found):
        pair, odd = divmod((first + row // 4) * points + point, 2)
        stage, own = (0, step) if step < 2 else (1, step - 2)
        size, turn = philox([pair % 2**32, pair >> 32, own, stage << 18 | 2 * channel], shots.key)[2 * odd :][:2]
        angle = ((turn + 2**29) % 2**30 - 2**29) * np.pi / 2**31
        angle = (np.pi / 2 - angle if turn >> 30 & 1 else angle) + np.pi * (turn >> 31) + np.pi / 2 * row
        assert value == pytest.approx(np.sqrt(-np.log((size >> 1 | 1) / 2**31) / 2) * np.exp(1j * angle), abs=2e-6)


def test_the_noise_is_an_independent_vacuum():
    evolution = evolution_on(Grid(x=(1000, 0, 1)))
    noise = inflow(evolution, Shots.drawn(evolution.problem, 1, 0, 16))[:, ::4]
    assert stats.kstest(2 * np.abs(noise.ravel()) ** 2, "expon").pvalue > 1e-4
    assert stats.kstest(np.angle(noise.ravel()), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-4
    others = [np.roll(noise, 1, axis) for axis in (0, 1, 2, 3)]
    others += [
        inflow(evolution, s)[:, ::4]
        for s in (Shots.drawn(evolution.problem, 2, 0, 16), Shots.drawn(evolution.problem, 1, 0, 16, 1))
    ]
    for other in others:
        for product in (noise * other, noise * other.conj(), noise**2, (abs(noise) ** 2 - 0.5) * abs(other) ** 2):
            assert abs(product.mean()) < 4 * product.std() / np.sqrt(product.size / 2)


@pytest.mark.parametrize(
    "grid", [None, Grid(x=(3, 0, 1), y=(2, 0, 1), z=(64, 0, 1)), Grid(x=(3, 0, 1), y=(16, 0, 1), z=(3, 0, 1))]
)
def test_rows_samples_and_precision_leave_the_noise_alone(grid):
    evolution = evolution_on(grid)
    shots = Shots.drawn(evolution.problem, 1, 5, 3)
    whole = inflow(evolution, shots)
    assert whole.all()
    for rows in (slice(1, 2), slice(3, 10), slice(8, 12)):
        np.testing.assert_array_equal(inflow(evolution, shots[rows]), whole[:, rows])
    np.testing.assert_array_equal(inflow(evolution, Shots.drawn(evolution.problem, 1, 6, 1)), whole[:, 4:8])
    np.testing.assert_array_equal(inflow(evolution_on(grid, "single", 3), shots), whole)
    assert evolution_on(grid, samples=3).loss_steps == [(0, 1)] * 2 + [(1, m) for m in (2, 2, 3, 3, 4, 4)]


@pytest.mark.parametrize("grid", [None, Grid(x=(37, 0, 1))])
def test_the_oldest_processor_draws_the_same_bits(grid, monkeypatch):
    evolution = evolution_on(grid)
    shots = Shots.drawn(evolution.problem, 1, 5, 11)
    expected, native = inflow(evolution, shots), jit.processor()
    for module in ("gaussian", "loss"):
        monkeypatch.setattr(f"fieldtw.dynamics.kernels.{module}.register_bytes", lambda: 16)
    for name, value in {"_LOADED": {}, "recall": lambda _: None, "remember": lambda *_: None}.items():
        monkeypatch.setattr(jit, name, value)
    monkeypatch.setattr(jit, "processor", lambda: ("x86-64", "") if "+sse2" in native[1] else native)
    np.testing.assert_array_equal(inflow(evolution, shots), expected)


def test_half_the_step_follows_the_same_path():
    coarse = evolution_on(Grid(x=(500, 0, 1)))
    fine = Evolution(coarse.dynamics, (coarse.schedule[0], refined(coarse.schedule, 2, False)[1]))
    shots = Shots.drawn(coarse.problem, 1, 0, 2)
    whole = inflow(coarse, shots)
    halves, mirrored = (inflow(fine, each) for each in shots.halved([2, 6]))
    np.testing.assert_array_equal(halves[:2], whole[:2])
    early, late = halves[2::2], halves[3::2]
    np.testing.assert_allclose((early + late) / np.sqrt(2), whole[2:], atol=1e-6)
    np.testing.assert_array_equal(mirrored[2::2], late)
    error = 0.5 / np.sqrt(early.size / 4)
    assert abs(np.mean(abs(early) ** 2) - 0.5) < 4 * error and abs(np.mean(early * late.conj())) < 4 * error
    with pytest.raises(ValueError, match="half of it"):
        inflow(fine, shots.halved([2, 5])[0])

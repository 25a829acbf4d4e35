"""The loss substep against plain NumPy, and its derivatives against finite differences."""

from functools import cache

import numpy as np
import pytest
from baths import LossyTwin, Recording
from systems import ZOO, evolution_of, noisy_fields

from fieldtw import Grid
from fieldtw.dynamics.evolution import Evolution
from fieldtw.dynamics.shots import Shots


def losses(one_body, two_body="4e-4"):
    rates = {"a": one_body, "b^2": two_body, "a*b": "3e-4*(1 + t)", "a^2*b": 2e-6}
    return {"system.loss": [{"jump": jump, "rate": rate} for jump, rate in rates.items()]}


# With a cutoff the Hamiltonian takes Runge-Kutta steps, which undo one another only to fourth order.
PROJECTED = ZOO["cutoff"].set({"stage.2.steps": 18})
LOSSY = {
    "modes": ZOO["modes"].set(losses("0.5 + t")),
    "absorber": ZOO["large phases"].set(losses("x^4*step(x)", "4e-4*exp(-(x - t)^2)") | {"stage.2.hamiltonian": None}),
    "gaps": ZOO["moving potential"].set(losses("0.1*x^2") | {"system.grid": Grid(x=(3, -5, 5), z=(64, 0, 90))}),
    "cutoff": PROJECTED.set(losses("3*x^2")),
    "even loss and a cutoff": PROJECTED.set({"system.loss": [{"jump": "a", "rate": "9*t"}]}),
    "open lattice": ZOO["open lattice"].set(losses("x")),
}
MIDPOINT = 2e-7  # what the iterations leave, at these rates


@cache
def setting(name, precision="double"):
    evolution = evolution_of(LOSSY[name], precision)
    return evolution, noisy_fields(evolution.problem), Shots.drawn(evolution.problem, 1, 0, 2)[2:5]


def through(evolution, field, shots, tangents=(), environment=None):
    trajectories = evolution.start(field, tangents, "row", shots=shots)
    trajectories.environment = environment
    trajectories.advance_to(len(evolution.legs) - 1)
    return trajectories


def close(found, expected, within):
    assert np.abs(np.subtract(found, expected)).max() <= within * np.abs(expected).max()


@pytest.mark.parametrize(
    ("name", "precision"), [*((n, "double") for n in LOSSY), ("gaps", "single"), ("cutoff", "single")]
)
def test_kernels_match_the_numpy_twin(name, precision):
    (evolution, field, shots), seen = setting(name, precision), Recording()
    watched = through(evolution, field, shots, environment=seen).field.copy()
    expected = LossyTwin(evolution.problem, field, [b[0] for b in seen.inflows.values()]).evolve(evolution.schedule)
    found, within = through(evolution, field, shots), MIDPOINT if precision == "double" else 1e-4
    close(watched, expected.field, within)
    close(found.field, expected.field, within)
    close(found.take_generator(), expected.generator, within)
    close([beta[0] for beta in seen.outflows.values()], expected.outflows, within)
    assert np.count_nonzero(found.memory.memory[0, :3]) == np.count_nonzero(found.field) or name == "modes"
    assert name != "gaps" or found.memory.length > evolution.problem.space.points


@pytest.mark.parametrize("name", LOSSY)
def test_tangents_match_finite_differences(name):
    (evolution, field, shots), change = setting(name), 1e-5
    direction, channels = field[::-1] - evolution.problem.amplitude, len(evolution.problem.stages[1].terms[-1].jumps)
    push = np.zeros((4, 3, channels, *field.shape[2:]), complex)
    push[3] = 1 + 2j
    seen = Recording({2: push})
    found = through(evolution, field, shots, [0, direction, 0 * direction], seen)
    tangents, scales = [found.tangent(j) for j in range(3)], found.tangent_scales
    close(through(evolution, field, shots, [0, direction, 0 * direction]).tangent(1), tangents[1], 1e-12)

    def moved(j, size):
        other = (
            Evolution(evolution_of(LOSSY[name].set(p=0.3 + size)).dynamics, evolution.schedule) if j == 0 else evolution
        )
        own = Recording({2: size * push[3] * (j == 2)})
        return through(other, field + size * direction * (j == 1), shots, (), own).field.copy(), own.outflows[4][0]

    for j, tangent in enumerate(tangents):
        for exact, up, down in zip(
            (tangent, seen.outflows[4][1 + j] * scales[j]), moved(j, change), moved(j, -change), strict=True
        ):
            close(exact, (up - down) / (2 * change), 1e-6)


@pytest.mark.parametrize("name", LOSSY)
def test_the_rewound_derivative_matches_finite_differences(name):
    (evolution, field, shots), change, seen = setting(name), 1e-5, Recording()
    back = evolution.start(through(evolution, field, shots).field.copy(), [0], purpose="rewind", shots=shots)
    back.environment = seen
    back.rewind(len(evolution.legs) - 1, field.copy)
    assert not seen.inflows and list(seen.outflows) == list(range(evolution.schedule[1].steps))[::-1]
    direction = field[::-1] - evolution.problem.amplitude
    rewound = back.tangent(0), seen.outflows[1][1] * back.tangent_scales[0]
    push = np.random.default_rng(0).normal(size=(*rewound[1].shape, 2)) @ [1, 1j]
    for j, (u, move) in enumerate(zip(rewound, (direction, push), strict=True)):
        up, down = (
            through(
                evolution, field + s * direction * (j == 0), shots, (), Recording({1: s * push * j})
            ).take_generator()
            for s in (change, -change)
        )
        close(2 * (np.conj(1j * u) * move).real.reshape(3, -1).sum(axis=1), (up - down)[:, 0] / (2 * change), 1e-6)

"""What Bogoliubov noise costs against the points: to prepare, and for each trajectory. In processor time."""

import time

import numpy as np
from problems import case

from fieldtw import Experiment, Grid, Stage, State, System
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare
from fieldtw.statistics.noise import quartet_noise
from fieldtw.statistics.quartets import whole_quartets

TRAPS = [(1, 1024, 0), (1, 2048, 0), (1, 8192, 0), (2, 48, 0), (2, 96, 0), (2, 48, 4), (2, 96, 4)]


def trap(dimensions, points, temperature):
    axes = "xy"[:dimensions]
    radius = " + ".join(f"{axis}^2" for axis in axes)
    system = System(
        ["a"],
        grid=Grid(**dict.fromkeys(axes, (points, -10, 10))),
        kinetic=" + ".join(f"k{axis}^2/2" for axis in axes),
        hamiltonian=f"({radius})/2*n(a) + {2e-4 * 10 ** (dimensions - 1)}*dag(a)^2*a^2",
    )
    state = State({"a": f"exp(-({radius})/16)"}, atoms=10**5, relax=True, noise="bogoliubov", temperature=temperature)
    return Experiment(system, state, [Stage(0)])


def _timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def bogoliubov(rounds):
    experiments = {f"{d}D trap, {n**d} points, T = {warmth}": trap(d, n, warmth) for d, n, warmth in TRAPS}
    for name, experiment in (experiments | {"kohn_rubidium_3d": case("kohn_rubidium_3d", {})}).items():
        state, seconds = _timed(prepare, resolve(experiment))
        yield f"{name}: seconds to prepare", seconds, ""
        times = []
        for seed in range(rounds):
            rows = whole_quartets(quartet_noise(state, seed, 0, 1))
            fields, forward = _timed(state.field, rows)
            times.append([forward, _timed(state.pull, rows, fields)[1]])
        for what, quartet in zip(("start", "end a backward sweep of"), np.median(times, axis=0), strict=True):
            yield f"{name}: ms to {what} one trajectory", 250 * quartet, ""

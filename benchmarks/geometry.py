"""Steps with rotation and nonlocal terms, against the bare transforms that each needs, and against XMDS2.

Times are processor times. A step is of order 2, for two interacting components in a trap, and gathers the generator
of the new term's strength.
"""

import time
from dataclasses import replace

import numpy as np
import pyfftw
from problems import ATOMS, DURATION, GRIDS, gas
from timing import interleaved
from xmds import Program

from fieldtw import QFI
from fieldtw.dynamics.evolution import Dynamics, Evolution
from fieldtw.dynamics.schedule import coarsest
from fieldtw.model.resolve import resolve

PLANE, BOX = "128²", "32×32×64"
STEPS = {PLANE: 256, BOX: 64}
RATE = 0.3
ATOM = "(n(a) + n(b))"
ROTATION = f"-s*(x*ky - y*kx)*{ATOM}"
NONLOCAL = f"s/{ATOMS}*(dag(a)*convolve(V, {ATOM})*a + dag(b)*convolve(V, {ATOM})*b)"
SOFT_CORE = NONLOCAL.replace("V", "exp(-kx^2 - ky^2)")
DIPOLES = NONLOCAL.replace("V", "dipolar(30, 0, 0, 1)")
GOAL = "≤ 1.6"
# The grid, the term, the axes of each pair of transforms of the field, the real pairs, and the goal.
CASES = {
    "Rotation, 2D": (PLANE, ROTATION, ["x", "x", "y"], 0, GOAL),
    "Rotation, 3D": (BOX, ROTATION, ["x", "x", "yz"], 0, GOAL),
    "Rotation about a tilted axis, 3D": (BOX, f"{ROTATION} - s*(y*kz - z*ky)*{ATOM}", [*"xxyyz"], 0, GOAL),
    "Gauge field": (PLANE, f"(s*(y*kx - x*ky) + s^2*(x^2 + y^2)/2)*{ATOM}", ["x", "x", "y"], 0, GOAL),
    "Spin-orbit coupling": (PLANE, "s*((kx - i*ky)*dag(a)*b + h.c.)", ["xy"], 0, GOAL),
    "Square of a total": (PLANE, f"s/{ATOMS}*total(n(a) - n(b))^2", ["xy"], 0, GOAL),
    "Convolution, 2D": (PLANE, SOFT_CORE, ["xy"], 1, GOAL),
    "Dipoles, 3D": (BOX, DIPOLES, ["xyz"], 1, GOAL),
    "Rotation that changes in time, 2D": (PLANE, f"cos(t)*{ROTATION}", ["x", "x", "y"], 0, ""),
    "Dipoles that change in time, 3D": (BOX, f"cos(t)*{DIPOLES}", ["xyz"], 1, ""),
    "Convolution whose range changes in time, 2D": (PLANE, SOFT_CORE.replace("ky^2", "ky^2/(1 + t)"), ["xy"], 1, ""),
    "Square of a total that is no density": (PLANE, f"s/{ATOMS}*total(dag(a)*b + h.c.)^2", ["xy"], 0, ""),
}


def spent(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def bare(axes, pairs, real):
    """Times FFTW's measured plans for one step. Each is there and back, with 1/n left out."""
    shape, noise = tuple(points for points, _ in axes.values()), np.random.default_rng(0).normal(size=2**18) * 1e-200
    field, density = pyfftw.empty_aligned((2, *shape), complex), pyfftw.empty_aligned(shape, float)
    waves = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), complex)
    ends = [(field, field, [1 + list(axes).index(axis) for axis in along]) for along in pairs]
    ends += [(density, waves, range(len(shape)))] * real
    plans = [
        pyfftw.FFTW(*arrays[::way], tuple(along), direction, ["FFTW_MEASURE"])
        for *arrays, along in ends
        for way, direction in ((1, "FFTW_FORWARD"), (-1, "FFTW_BACKWARD"))
    ]

    def timed():
        for array in (field, density):
            array.flat = noise
        return spent(lambda: [plan.execute() for _ in range(40) for plan in plans]) / 40

    return timed


def stepping(grid, term):
    """The evolution, and a field with vacuum noise to start from."""
    plain = gas(GRIDS[grid], STEPS[grid], 8).set({"stage.1.hamiltonian": term})
    problem = resolve(replace(plain, parameters={**plain.parameters, "s": RATE}, qfi=QFI(["s"])))
    noise = np.random.default_rng(0).normal(0, 0.5, (2, 1, *problem.field_shape))
    evolution = Evolution(Dynamics(problem, "double"), coarsest(problem, problem.amplitude))
    return evolution, problem.amplitude + noise[0] + 1j * noise[1]


def to_the_end(evolution, field):
    trajectory = evolution.start(field, (), "row")
    trajectory.advance_to(1)
    return trajectory.field


def step(evolution, field):
    to_the_end(evolution, field)  # compiles and plans
    return lambda: spent(lambda: to_the_end(evolution, field)) / evolution.substeps


def against_xmds(folder, grid, rounds):
    evolution, field = stepping(grid, ROTATION)
    count, root = STEPS[grid] // 4, evolution.problem.space.cell_volume**0.5
    trial = {"trials": [("RK4", count)], "generator": False, "duration": DURATION / 4, "rotation": RATE}
    program = Program(folder / f"rotation{len(GRIDS[grid])}", GRIDS[grid], **trial)
    contenders = {"ours": step(evolution, field), "XMDS2": lambda: program.run(field / root)[0].item() / count}
    times = interleaved(contenders, rounds)
    yield f"XMDS2's RK4 step over the rotating step, {grid}", times["XMDS2"] / times["ours"], "≥ 4"
    theirs = smooth = evolution.problem.amplitude[None]
    for _ in range(4):
        theirs = program.run(theirs / root)[2][0] * root
    apart = np.linalg.norm(to_the_end(evolution, smooth) - theirs) / np.linalg.norm(theirs)
    yield f"Relative difference of their fields, {grid}", apart, "≤ 0.001"


def steps(rounds, folder=None):
    """Without a `folder` to build in, XMDS2 is left out."""
    for name, (grid, term, pairs, real, goal) in CASES.items():
        times = interleaved({"ours": step(*stepping(grid, term)), "bare": bare(GRIDS[grid], pairs, real)}, rounds + 2)
        yield f"{name}: step over its bare transforms, {grid}", times["ours"] / times["bare"], goal
    for grid in STEPS if folder else ():
        yield from against_xmds(folder, grid, rounds)

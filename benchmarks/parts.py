"""Where the time of a step goes, as a Markdown table: python benchmarks/parts.py

It puts a clock round two of the engine's own functions, and so runs apart from the other benchmarks.
"""

import math
import warnings
from collections import Counter

import numpy as np
from engine import STEPS, TRAJECTORIES
from problems import GRIDS, gas
from timing import seconds, whole_run

import fieldtw
from fieldtw.dynamics import axis_phases, local

PARTS = ("Transforms and kinetic phase", "Local phase and generator", "The rest")
ROUNDS = 5
spent = Counter()


def clocked(part, function):
    def call(*arguments):
        spent[part] += seconds(lambda: function(*arguments))

    return call


def fit_clocks():
    bind = axis_phases.AxisPhases.bind
    axis_phases.AxisPhases.bind = lambda *arguments: (turn := bind(*arguments)) and clocked(PARTS[0], turn)
    local.Bound.__call__ = clocked(PARTS[1], local.Bound.__call__)


def parts(experiment):
    spent.clear()
    total = whole_run(experiment)()
    return np.array([*(spent[part] for part in PARTS[:2]), total - spent.total()])


def added(experiment):
    """The time of each part that twice as many trajectories again add to a run."""
    both = experiment, experiment.set({"run.trajectories": 3 * experiment.run.trajectories})
    few, many = np.min([[parts(each) for each in both] for _ in range(ROUNDS)], axis=0)
    return many - few


def main():
    warnings.simplefilter("ignore", fieldtw.FieldtwWarning)
    fit_clocks()
    print("Nanoseconds for each point of one component in a step, in double and in single precision:\n")
    print(f"| Points | {' | '.join(PARTS)} |\n|{' --- |' * (1 + len(PARTS))}")
    for name, axes in GRIDS.items():
        trajectories = 2 * TRAJECTORIES[name]
        values = 2 * math.prod(points for points, _ in axes.values())  # of both components
        work = values * STEPS * 2 * trajectories  # what `added` times
        both = [gas(axes, STEPS, trajectories).set({"run.precision": p}) for p in ("double", "single")]
        found = np.array([added(experiment) for experiment in both])
        cells = [f"{double:.1f}, {single:.1f}" for double, single in 1e9 * found.T / work]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

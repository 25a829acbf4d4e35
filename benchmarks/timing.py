"""Timing side by side: the contenders take turns, and each is given its shortest time."""

import time

import fieldtw


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def interleaved(contenders, rounds):
    """Each contender is a function that returns a time. Compiling, and other work on the machine, only add to it."""
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            times[name].append(contender())
    return {name: min(found) for name, found in times.items()}


def whole_run(experiment):
    return lambda: seconds(lambda: fieldtw.run(experiment))


def step_times(experiments, others, rounds):
    """Seconds for one step of one trajectory of each experiment, timed in turn with `others`.

    It is the time that more trajectories add to `fieldtw.run`, so it holds all that is done for each
    of them, their noise and their sums too, and leaves out what is done once in a run.
    """
    contenders = dict(others)
    for name, experiment in experiments.items():
        contenders[name, 1] = whole_run(experiment)
        contenders[name, 3] = whole_run(experiment.set({"run.trajectories": 3 * experiment.run.trajectories}))
    times = interleaved(contenders, rounds)
    steps = {name: 2 * e.run.trajectories * e.stages[0].steps for name, e in experiments.items()}
    return {name: (times[name, 3] - times[name, 1]) / steps[name] for name in experiments} | {
        name: times[name] for name in others
    }

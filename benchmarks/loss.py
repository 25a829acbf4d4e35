"""A step with loss, against the bare FFT pair and against XMDS2 on the same equation. All in processor time."""

import time
from unittest.mock import patch

import numpy as np
import xmds
from engine import TRAJECTORIES, fft_pair
from problems import GRIDS, INTERACTION, gas
from rivals import fields
from timing import step_times

STEPS = 100
ONE_BODY, TWO_BODY = 0.1, 0.02  # the second is over U


def lossy(axes, trajectories):
    """The gas of the other benchmarks. Both components lose single atoms, and b also loses pairs."""
    rates = {"a": ONE_BODY, "b": ONE_BODY, "b^2": f"{TWO_BODY}*U"}
    changes = {"system.loss": [{"jump": jump, "rate": rate} for jump, rate in rates.items()]}
    return gas(axes, STEPS, trajectories).set(changes | {"stage.1.duration": STEPS / 300})


class LossyProgram(xmds.Program):
    """XMDS2 integrates the Stratonovich equation. Its complex Wiener noise has twice the variance of ours."""

    def build(self, script):
        noise = '<noise_vector name="bath" kind="wiener" type="complex" method="dsfmt" seed="1">'
        half, pairs = ONE_BODY / 2, f"{TWO_BODY}*U"
        for old, new in {
            "CLOCK_MONOTONIC": "CLOCK_PROCESS_CPUTIME_ID",
            "</geometry>": f"</geometry>{noise}<components>wa wb wp</components></noise_vector>",
            "<dependencies>trap<": "<dependencies>trap bath<",
            "*nb)*a;": f"*nb)*a - {half}*a - {half**0.5}*wa;",
            "*na)*b;": f"*na)*b - {half}*b - {half**0.5}*wb - {pairs}*nb*b - sqrt(2*{pairs})*conj(b)*wp;",
        }.items():
            assert old in script, old
            script = script.replace(old, new)
        super().build(script)


def steps(rounds, folder=None):
    for name, axes in GRIDS.items():
        experiment, others = lossy(axes, TRAJECTORIES[name]), {"pair": fft_pair(axes)}
        plain = experiment.set({"system.loss": None})
        if folder:
            paths = 32 if name == "512" else 1
            program = LossyProgram(
                folder / f"loss {len(axes)}",
                axes,
                [("RK4", STEPS)],
                paths,
                True,
                INTERACTION[len(axes)],
                duration=STEPS / 300,
            )
            start, end = fields(experiment, paths)
            others["XMDS2"] = lambda program=program, start=start: program.run(start)[0].mean() / STEPS
        with patch("timing.time.perf_counter", time.process_time):
            times = step_times({"lossy": experiment, "plain": plain}, others, rounds)
        yield f"Step with one- and two-body loss, {name}: microseconds", 1e6 * times["lossy"], ""
        yield f"That step over the FFTW pair, {name}", times["lossy"] / times["pair"], "≤ 2.5"
        yield f"That step over one without loss, {name}", times["lossy"] / times["plain"], ""
        if folder:
            yield f"XMDS2's RK4 step with loss over that step, {name}", times["XMDS2"] / times["lossy"], "≥ 3"
            theirs, ours = (np.sum(np.abs(start) ** 2) - np.sum(np.abs(f) ** 2) for f in (program.run(start)[2], end))
            yield f"Relative gap between the atoms that the two programs lose, {name}", abs(theirs / ours - 1), "≤ 0.05"

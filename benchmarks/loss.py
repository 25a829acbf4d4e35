"""A step with loss, against the bare FFT pair and against XMDS2 on the same equation. All in processor time."""

import time
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import xmds
from engine import fft_pair
from problems import GRIDS, gas
from rivals import fields
from timing import step_times

from fieldtw import QFI

SIZES = {"512": (300, 128), "128²": (100, 8), "32×32×64": (100, 4)}  # steps and trajectories
STEP = 1 / 300
ONE_BODY, TWO_BODY = 0.1, 0.02  # the second is over U


def lossy(axes, steps, trajectories):
    """The gas of the other benchmarks. Both components lose single atoms, and b also loses pairs."""
    rates = {"a": ONE_BODY, "b": ONE_BODY, "b^2": f"{TWO_BODY}*U"}
    changes = {"system.loss": [{"jump": jump, "rate": rate} for jump, rate in rates.items()]}
    return gas(axes, steps, trajectories).set(changes | {"stage.1.duration": steps * STEP})


def moments_only(experiment):
    """What XMDS2 computes. The bracket would also carry ∂α/∂ω and the amplitudes of the lost atoms."""
    return replace(experiment, qfi=QFI(), observe={"left": "n(a) + n(b)"})


class LossyProgram(xmds.Program):
    """XMDS2 integrates the Stratonovich equation. Its complex Wiener noise has twice the variance of ours."""

    def build(self, script):
        noise = '<noise_vector name="bath" kind="wiener" type="complex" method="dsfmt" seed="1">'
        half, pairs = ONE_BODY / 2, f"{TWO_BODY}*U"
        for old, new in {
            "</geometry>": f"</geometry>{noise}<components>wa wb wp</components></noise_vector>",
            "<dependencies>trap<": "<dependencies>trap bath<",
            "*nb)*a;": f"*nb)*a - {half}*a - {half**0.5}*wa;",
            "*na)*b;": f"*na)*b - {half}*b - {half**0.5}*wb - {pairs}*nb*b - sqrt(2*{pairs})*conj(b)*wp;",
        }.items():
            assert old in script, old
            script = script.replace(old, new)
        super().build(script)


def _rows(name, rounds, folder):
    axes, count, paths = GRIDS[name], SIZES[name][0], 8 if name == "512" else 1
    experiment, others = lossy(axes, *SIZES[name]), {"pair": fft_pair(axes)}
    if folder:
        program = LossyProgram(folder / f"loss {len(axes)}", axes, [("RK4", count)], paths, duration=count * STEP)
        start, end = fields(experiment, paths)
        others["XMDS2"] = lambda: program.run(start)[0].mean() / count
    with patch("time.perf_counter", time.process_time):
        times = step_times({"lossy": moments_only(experiment), "bracket": experiment}, others, rounds)
    yield f"Step with one- and two-body loss, {name}: microseconds", 1e6 * times["lossy"], ""
    yield f"That step over the FFTW pair, {name}", times["lossy"] / times["pair"], "≤ 2.5"
    yield f"A step with the bracket of the QFI over that step, {name}", times["bracket"] / times["lossy"], ""
    if folder:
        yield f"XMDS2's RK4 step with loss over the step with no QFI, {name}", times["XMDS2"] / times["lossy"], "≥ 3"
        yield f"The same over the step with the bracket, {name}", times["XMDS2"] / times["bracket"], ""
        theirs, ours = (np.sum(np.abs(start) ** 2) - np.sum(np.abs(f) ** 2) for f in (program.run(start)[2], end))
        yield f"Relative gap between the atoms that the two programs lose, {name}", abs(theirs / ours - 1), "≤ 0.05"


def steps(rounds, folder=None):
    for name in GRIDS:
        yield from _rows(name, rounds, folder)

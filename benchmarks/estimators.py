"""What `auto` costs: where it needs no backward sweep, against the first release; and on a 3D condensate."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from problems import case
from timing import interleaved

import fieldtw

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE = "4f324fe12aacac49f5d9c4c3bdba4abf59fd6fb6"
FORWARD_ONLY = {"kerr": 400_000, "one_axis_twisting": 400_000, "twisting_in_a_trap": 4096, "kohn_1d": 8192}
PROGRAM = """
import sys, time, fieldtw
experiment = fieldtw.load(sys.argv[1]).set({"qfi.split": None, "observe": None, "readout": None, "run.workers": 1})
fieldtw.run(experiment.set({"run.trajectories": 2048}))
start = time.process_time()
assert "qfi_pairs" not in fieldtw.run(experiment.set({"run.trajectories": int(sys.argv[2])}))
print(time.process_time() - start)
"""


def _seconds(source, name, trajectories):
    command = [sys.executable, "-P", "-c", PROGRAM, ROOT / "tests/cases" / f"{name}.toml", str(trajectories)]
    environment = {**os.environ, "PYTHONPATH": str(source)}
    return lambda: float(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def forward_only(rounds):
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        for name, count in FORWARD_ONLY.items():
            times = interleaved({source: _seconds(source, name, count) for source in (ROOT, old)}, rounds)
            yield (f"A run with no backward sweep over the first release's, {name}", times[ROOT] / times[old], "≤ 1.1")


def condensate(rounds):
    start = time.process_time()
    result = fieldtw.run(case("kohn_rubidium_3d", {"run.trajectories": 96, "run.workers": None}))
    minutes, final = (time.process_time() - start) / 60, result.isel(time=-1)
    yield "kohn_rubidium_3d, 96 trajectories: minutes of processor time", minutes, "≤ 5"
    yield "Its relative error", (final.qfi_error / final.qfi).item(), "≤ 0.02"
    yield "Its QFI over Kohn's", final.qfi.item() / 1.41234e7, ""

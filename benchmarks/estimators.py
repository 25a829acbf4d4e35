"""What `auto` costs: where it needs no backward sweep, against the first release; and on a 3D condensate."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from problems import CASES
from timing import interleaved

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE = "4f324fe12aacac49f5d9c4c3bdba4abf59fd6fb6"
FIRST_PAIRS = "0a8ab3a4971e27a18e2b673e1417ad09b656c48b"
FORWARD_ONLY = {"kerr": 400_000, "one_axis_twisting": 400_000, "twisting_in_a_trap": 4096, "kohn_1d": 8192}
PROGRAM = """
import sys, time, fieldtw
experiment = fieldtw.load(sys.argv[1]).set({"qfi.split": None, "observe": None, "readout": None, "run.workers": 1})
fieldtw.run(experiment.set({"run.trajectories": 2048}))
start = time.process_time()
assert "qfi_pairs" not in fieldtw.run(experiment.set({"run.trajectories": int(sys.argv[2])}))
print(time.process_time() - start)
"""
TO_ONE_PERCENT = """
import sys, time, warnings, fieldtw
warnings.simplefilter("ignore")
changes = {"run.target_error": 0.01, "run.trajectories": 1024, "run.workers": 1}
result = fieldtw.run(fieldtw.load(sys.argv[1]).set(changes)).isel(time=-1)
print(time.process_time(), result.attrs["trajectories"], result.qfi.item(), result.qfi_error.item())
"""
KOHN = 1.41234e7


@contextmanager
def _checked_out(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def _printed(program, source, name, *arguments):
    command = [sys.executable, "-P", "-c", program, CASES / f"{name}.toml", *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    return list(map(float, subprocess.run(command, env=environment, capture_output=True, check=True).stdout.split()))


def _seconds(*arguments):
    return lambda: _printed(PROGRAM, *arguments)[0]


def forward_only(rounds):
    with _checked_out(FIRST_RELEASE) as old:
        for name, count in FORWARD_ONLY.items():
            times = interleaved({source: _seconds(source, name, count) for source in (ROOT, old)}, rounds)
            yield (f"A run with no backward sweep over the first release's, {name}", times[ROOT] / times[old], "≤ 1.1")


def condensate(rounds):
    """One round, since it takes minutes. Each run is whole, with its set-up, and stops at an error of 1%."""
    with _checked_out(FIRST_PAIRS) as old:
        found = {"now": _printed(TO_ONE_PERCENT, ROOT, "kohn_rubidium_3d")}
        found["the first `pairs`"] = _printed(TO_ONE_PERCENT, old, "kohn_rubidium_3d")
    for name, (seconds, trajectories, qfi, error) in found.items():
        yield f"kohn_rubidium_3d to 1%, {name}: seconds of processor time", seconds, ""
        yield "Its trajectories", trajectories, ""
        yield "Its relative error", error / qfi, "≤ 0.01"
        yield "Its QFI over Kohn's", qfi / KOHN, ""
    now, before = (row[0] for row in found.values())
    yield "Time to 1% over that of the first `pairs`", now / before, "≤ 0.5"

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from systems import CASES, case, evolution_of, quietly, to_the_end

from fieldtw import Experiment, InputError, Kick, Lattice, State, System
from fieldtw.dynamics.kernels import jit
from fieldtw.dynamics.kernels.processor import processor

# 110 points have the factor 11, and so are left to FFTW.
RUNS = (
    ("twisting_in_a_trap", {"stage.2.steps": 200}),
    ("twisting_in_a_trap", {"stage.2.steps": 200, "system.grid.x.points": 110}),
    ("tilted_lattice", {}),
)
PROGRAM = f"""
import fieldtw
for name, changes in {RUNS!r}:
    experiment = fieldtw.load({str(CASES)!r} + f"/{{name}}.toml").set({{**changes, "run.trajectories": 64}})
    print(float(fieldtw.run(experiment).qfi[0, -1]))
"""


def start(**environment):
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env={**os.environ, **environment}, stdout=subprocess.PIPE)


def answers(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return [float(line) for line in output.split()]


@pytest.fixture(scope="module")
def expected():
    found = [quietly(case(name, {**changes, "run.trajectories": 64})).qfi[0, -1] for name, changes in RUNS]
    return pytest.approx(list(map(float, found)), rel=1e-9)


def test_jobs_share_a_cache_and_survive_a_damaged_one(tmp_path, expected):
    for process in [start(FIELDTW_CACHE=str(tmp_path)) for _ in range(3)]:
        assert answers(process) == expected
    entries = sorted(tmp_path.iterdir())
    assert {entry.suffix for entry in entries} == {".kernel", ".wisdom"}
    kept, damaged = [e for e in entries if e.suffix == ".kernel"][::2], entries[1::2]
    kept = {entry: entry.stat().st_ino for entry in kept if entry not in damaged}
    for entry in damaged:
        entry.write_bytes(entry.read_bytes()[:-20])
    assert answers(start(FIELDTW_CACHE=str(tmp_path))) == expected
    assert kept == {entry: entry.stat().st_ino for entry in kept}


def test_no_writable_folder_and_the_oldest_instruction_set(tmp_path, expected):
    (tmp_path / "file").touch()
    oldest = "x86-64" if platform.machine() in ("x86_64", "AMD64") else "generic"
    assert answers(start(FIELDTW_CACHE=str(tmp_path / "file" / "cache"), FIELDTW_CPU=oldest)) == expected


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="the names are those of x86")
def test_a_processor_that_would_end_the_process_is_refused(monkeypatch):
    def chosen(name):
        monkeypatch.setenv("FIELDTW_CPU", name)
        return processor.__wrapped__()

    assert chosen("native") == chosen("") and chosen(" x86-64 ") == ("x86-64", "")
    for name in ("hasswell", "i686"):
        with pytest.raises(InputError, match=f"FIELDTW_CPU: '{name}' is no 64-bit processor"):
            chosen(name)
    if "+fma4" not in chosen("")[1]:
        with pytest.raises(InputError, match="this machine lacks"):
            chosen("bdver1")


def test_a_scan_compiles_once(monkeypatch):
    experiment = case("pump_depletion", {"run.trajectories": 64})
    quietly(experiment)
    monkeypatch.setattr(jit, "recall", lambda name: pytest.fail("another kernel was needed"))
    assert quietly(experiment.set({"scan.chi": [0, 0.5, 1], "scan.theta": [0, 1], "scan.omega": [0, 2]})).qfi.any()


@pytest.mark.parametrize(("precision", "largest"), [("double", 1e12), ("single", 1e5)])
def test_sine_and_cosine_are_as_good_as_their_argument(precision, largest):
    real = np.float64 if precision == "double" else np.float32
    angles = np.geomspace(1e-6, 1, 4001) * (-1) ** np.arange(4001)
    for scale in (0.78, 7, largest):
        exact = (angles.astype(real) * real(scale)).astype(float)
        experiment = Experiment(
            System(["a"], lattice=Lattice([4001])), State({"a": 1}), [Kick(f"{scale}*V*n(a)")], define={"V": angles}
        )
        found = to_the_end(evolution_of(experiment, precision), np.ones((1, 1, 4001))).field[0, 0]
        assert np.all(np.abs(found - np.exp(-1j * exact)) <= 2 * np.finfo(real).eps * (1 + np.abs(exact)))

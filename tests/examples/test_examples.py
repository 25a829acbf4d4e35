"""Every example runs at its small size, and leaves a figure or a table with something in it."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import fieldtw

EXAMPLES = Path(__file__).parents[2] / "examples"
SCRIPTS = sorted(path for path in EXAMPLES.glob("*.py") if path.stem not in ("wigner_grid", "options"))


def has_content(path):
    if path.suffix == ".png":
        pixels = imread(path)[..., :3]
        # Empty axes are grey all over, so it is colour that shows data.
        return min(pixels.shape[:2]) >= 200 and np.count_nonzero(np.ptp(pixels, axis=-1) > 0.15) > 300
    text = path.read_text(encoding="utf-8")
    return len(re.findall(r"\d\.\d", text)) >= 6 and not re.search(r"\b(nan|inf)\b", text)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example_runs_small(script, tmp_path):
    output = tmp_path / "output"
    output.mkdir()
    done = subprocess.run(
        [sys.executable, script, "--small", "--output", output],
        cwd=tmp_path,
        env={**os.environ, "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.iterdir()) == [output]
    written = [path for path in output.iterdir() if path.suffix in (".png", ".md", ".csv", ".txt")]
    assert written
    assert [path.name for path in written if not has_content(path)] == []


def test_the_tables_own_solution_for_many_modes_is_the_exact_one(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    _, experiment, qfi = runpy.run_path(str(EXAMPLES / "estimator_table.py"))["signals"](2, 0.01)
    assert qfi == pytest.approx(fieldtw.exact(experiment)["qfi"].values[0, -1], rel=1e-6)

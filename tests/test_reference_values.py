"""Every check in cases/expected.toml, whose head says how to read it."""

import tomllib
from functools import cache

import numpy as np
import pytest
from systems import CASES, case, quietly

from fieldtw.model.runfile import parse_setting

# api/test_optimise.py has the one with a `verb`.
CHECKS = [check for check in tomllib.loads((CASES / "expected.toml").read_text())["check"] if "verb" not in check]


# The 3D cloud runs for a fifth of its time, half a trap period, after which the exact QFI is the same.
SMALLER = {"kohn_rubidium_3d": ("T=10 ms", "stage.1.steps=160", "run.trajectories=64", "run.check_steps=false")}
SMALLER["kohn_wide_box"] = SMALLER["sensing_the_interaction"] = ("run.check_steps=false", "run.trajectories=256")


@cache
def result_of(file, settings):
    settings = SMALLER.get(file, ()) + settings
    return quietly(case(file, dict(map(parse_setting, settings))))


def name(check):
    return "-".join([check["topic"], check["file"], check.get("variable", "qfi"), *check.get("set", [])])


@pytest.mark.parametrize("check", CHECKS, ids=name)
def test_reference_value(check):
    result = result_of(check["file"], tuple(check.get("set", []))).isel(time=-1)
    variable, expected = check.get("variable", "qfi"), np.array(check["value"], float)
    found = result[variable].values.ravel()
    error = result[f"{variable}_error"].values.ravel() if f"{variable}_error" in result else 0
    size = np.abs(expected).max() if "matrix" in variable else np.where(expected == 0, 1, np.abs(expected))
    least, most = check.get("ratio") or (1 - check["within"], 1 + check["within"])
    assert np.all(found - expected >= (least - 1) * size - 3 * error), (found, error)
    assert np.all(found - expected <= (most - 1) * size + 3 * error), (found, error)
    assert np.all(error < 0.05 * size)
    assert "set" in check or result.attrs["warnings"] == ""

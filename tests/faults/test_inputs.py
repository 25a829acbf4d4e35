"""Each file opens with its right answer."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import sici
from systems import assert_agrees, quietly

import fieldtw


def fault(name):
    return fieldtw.load(Path(__file__).with_name(f"{name}.toml"))


@pytest.mark.parametrize(
    ("name", "qfi"),
    [
        ("logistic_edge_derivative", 1e4 * np.pi**2),
        ("ring_trap_centre", 200),
        ("sinc_pulse", 1e4 * (sici(10 * np.pi)[0] / (10 * np.pi)) ** 2),
        ("thomas_fermi_step", 127_500),
        ("covariance_six_decimals", 8 * np.exp(2)),
    ],
)
def test_ordinary_input(name, qfi):
    assert_agrees(quietly(fault(name)).isel(time=-1), "qfi", qfi, within=1e-3)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("latex_nu", r"stage\[1\]\.kick: .*backslash of '\\nu'"),
        ("degrees_per_hour", r"parameters\.Omega: 'h' is Planck's constant, not an hour"),
    ],
)
def test_refusals(name, words):
    with pytest.raises(fieldtw.InputError, match=words):
        fieldtw.run(fault(name))


def test_a_peierls_phase_drives_a_current():
    assert_agrees(quietly(fault("complex_hopping_advice")).isel(time=-1), "density", [4521, 1458, 4021], within=1e-3)

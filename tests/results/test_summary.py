"""The summary reads well, and its numbers are those of the result."""

import re
from math import nan

import pytest
from kinds import EXPERIMENTS, result

import fieldtw
from fieldtw.results.notation import with_errors


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((91600.3, 152.1), "91600 152"),
        ((11.1859, 0.17, 1e-15), "11.19 0.17 0.01"),
        ((112.3291, 0.0512), "112.329 0.051"),
        ((400.0, 0.0), "400.0000 0.0000"),
        ((-1e-17, 0.3), "0.0000 0.3000"),
        ((2.5e14, 3.1e11), "2.5000e+14 0.0031e+14"),
        ((-4.2e-9, 3e-10), "-4.200e-09 0.300e-09"),
        ((2.5e14, nan), "2.500e+14 nan"),
        ((0.0, 0.0), "0 0"),
    ],
)
def test_a_value_and_its_errors_share_a_notation(numbers, text):
    assert " ".join(with_errors(*numbers)) == text


@pytest.mark.parametrize("kind", EXPERIMENTS)
def test_it_gives_the_final_qfi(kind):
    made = result(kind)
    text = fieldtw.summary(made)
    assert text.replace("\n", "").isprintable() and ("nan" in text) == (kind == "one sample")
    printed = re.findall(r"^QFI for \w+: (\S+)(?: ± (\S+))?", text, re.MULTILINE)
    final = made.isel(time=-1)
    expected = zip(final["qfi"].values.flat, final["qfi_error"].values.flat, strict=True) if printed else ()
    assert bool(printed) == ("qfi" in made)
    for (value, error), (qfi, qfi_error) in zip(printed, expected, strict=True):
        assert float(value) == pytest.approx(qfi, rel=1e-3, abs=1e-300)
        assert float(error or 0) == pytest.approx(qfi_error, rel=0.05, abs=1e-6 * abs(qfi), nan_ok=True)


@pytest.mark.parametrize(
    ("kind", "pattern"),
    [
        ("SI", r"QFI for g: .* s\^4/m\^2\n  Estimate: quarter_turn, as .*\n  Bound: Δg ≥ \S+ m/s\^2 in one shot"),
        ("SI", r"Z: \S+ ± \S+ m, variance \S+ ± \S+ m\^2"),
        ("SI scan", r"64 trajectories at each point.*At T = 0\.002 s, t = 0\.004 s:"),
        ("1D", r"Shares by group, at the start.*:\n    left .*%\)\n    rest"),
        ("lattice", "Bound with the other parameters unknown: ΔJ ≥"),
        ("differing times", "At T = 0, t = 0:.*none, as the QFI is zero"),
        ("spin", "Wineland ξ²"),
        ("relaxed", "Chemical potential: "),
        ("no QFI", r"seed 1\n.*Atoms in b: "),
        ("exact", "Schrödinger equation"),
    ],
)
def test_wording(kind, pattern):
    assert re.search(pattern, fieldtw.summary(result(kind)), re.DOTALL)


def test_parameters_that_cannot_be_told_apart_get_no_joint_bound():
    twins = EXPERIMENTS["modes"].set(
        {"parameters.x1": 0, "stage.2.kick": "(x0 + 2*x1)*(a + h.c.)", "qfi.parameters": ["x0", "x1"]}
    )
    assert "cannot be told apart" in fieldtw.summary(fieldtw.run(twins.set({"run.trajectories": 256})))


def test_a_mixed_state_is_bounded_by_its_upper_end():
    found = fieldtw.run(fieldtw.load("warm_junction").set({"run.trajectories": 64, "run.workers": 1}))
    bound, reached = map(
        float, re.search(r"Bound: .* ≥ (\S+) .*lower end gives (\S+)", fieldtw.summary(found)).groups()
    )
    assert bound == pytest.approx(found.qfi_upper[0, -1].item() ** -0.5, rel=1e-3)
    assert reached == pytest.approx(found.qfi_lower[0, -1].item() ** -0.5, rel=1e-3)

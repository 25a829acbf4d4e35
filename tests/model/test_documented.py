"""The examples in docs/run-file.md and docs/units.md do what the pages say."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from fieldtw import QFI, Kick, Readout, Run, Stage, State, System
from fieldtw.expressions.calculus import evaluate
from fieldtw.expressions.constants import CONSTANTS
from fieldtw.expressions.functions import FUNCTIONS
from fieldtw.expressions.quantities import unit
from fieldtw.model.resolve import resolve
from fieldtw.model.runfile import parse_text

DOCS = Path(__file__).parents[2] / "docs"
RUN_FILE, UNITS, TUTORIAL = (
    (DOCS / f"{name}.md").read_text(encoding="utf-8") for name in ("run-file", "units", "tutorial")
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_pulse_areas():
    periods = resolve(parse_text("\n".join(blocks(RUN_FILE, "toml")), "docs")).stages
    raman, bragg = periods[2:6], periods[6]
    for stage in raman:
        times = np.linspace(0, stage.span, 1001)
        coupling = stage.diagonal_in("position").coefficient(((0, 0, 1), (1, 1, 0)))
        rabi = 2 * evaluate(coupling, {"z": 0.0, **stage.clock(times)}) * np.ones_like(times)
        assert np.trapezoid(rabi, times) == pytest.approx(np.pi / 2)
    times = np.linspace(0, bragg.span, 1001)
    crest = {"z": 2 * (bragg.start + times), **bragg.clock(times)}
    depth = evaluate(bragg.diagonal_in("position").coefficient(((0, 1, 1),)), crest)
    assert np.trapezoid(depth, times) == pytest.approx(np.pi / 2)


def test_the_si_example():
    assert resolve(parse_text(blocks(TUTORIAL, "toml")[0], "docs")).units.parameters["U"] == "J*m"


@pytest.mark.parametrize("page", [RUN_FILE, UNITS], ids=["run-file", "units"])
def test_python_examples(page):
    names = {}
    exec(blocks(page, "python")[0], names)
    assert resolve(names["experiment"]).atoms == 1000


def test_every_key_function_and_constant_is_listed():
    keys = [f.name for kind in (System, State, Stage, Kick, QFI, Readout, Run) for f in fields(kind)]
    assert {*keys, *FUNCTIONS} <= set(re.findall(r"\w+", " ".join(re.findall("`+([^`]+)`+", RUN_FILE))))
    assert all(f"`{name}`" in UNITS for name in CONSTANTS)


def test_every_listed_unit_is_known():
    prefixed, plain = (re.search(rf"{word}.*: `(.*)`", UNITS)[1].split() for word in ("- with ", "- without"))
    assert all(unit(name) for name in prefixed + plain)
    assert [unit("n" + name).value / unit(name).value for name in prefixed] == pytest.approx([1e-9] * 18)

"""The edge checks, with the absorbing edge of docs/loss.md."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from systems import evolution_of, to_the_end

import fieldtw
from fieldtw import FieldtwWarning, Stage
from fieldtw.model.runfile import parse_text

PAGE = (Path(__file__).parents[2] / "docs/loss.md").read_text(encoding="utf-8")
FLIGHT = parse_text(next(b for b in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL) if "absorber" in b), "docs")


def test_the_recipe_absorbs_a_cloud_in_silence():
    result = fieldtw.run(FLIGHT.set({"run.trajectories": 32, "run.seed": 1}))
    assert abs(result.atoms[-1]) < 4 * result.atoms_error[-1] < 20
    assert result.steps < 400 and 0 < result.check_box_edge < 1e-4


@pytest.mark.parametrize(("k0", "part"), [(1, 7e-3), (3, 5e-9), (5, 8e-6)])
def test_what_the_recipe_reflects(k0, part):
    evolution = evolution_of(FLIGHT.set({"stage.1.steps": 1000, "stage.1.duration": 50 / k0}, k0=k0))
    waves = evolution.problem.space.to_waves(to_the_end(evolution, evolution.problem.amplitude[None]).field)
    assert np.sum(np.abs(waves[..., 64:]) ** 2) / 1e4 == pytest.approx(part, rel=0.1)


@pytest.mark.parametrize(
    "experiment",
    [
        FLIGHT.set(depth=1),
        FLIGHT.set({"define.absorber": 0.1}),
        FLIGHT.set({"define.absorber": "10*step(-20 - x)"}),
        FLIGHT.set({"define.absorber": "10*step(abs(x) - 20)*step(5 - t)"}),
        replace(FLIGHT.set({"system.loss": None}), stages=[Stage(1, loss=FLIGHT.system.loss), Stage(12)]),
    ],
    ids=["weak", "even", "on the other side", "switched off", "in another stage"],
)
def test_atoms_that_get_through_are_noticed(experiment):
    with pytest.warns(FieldtwWarning) as caught:
        fieldtw.check(experiment)
    assert any("edge of the box" in str(warning.message) for warning in caught)

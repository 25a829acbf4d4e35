from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from states.gases import CASES, gas

import fieldtw
from fieldtw import Experiment, Run, Stage, State
from fieldtw.model.runfile import parse_text


def test_the_trap_case_obeys_kohns_theorem():
    result = fieldtw.run(fieldtw.load(CASES / "bogoliubov_trap.toml"))
    error = result.qfi_error.values[0, -1]
    assert error < 10_000
    assert result.qfi.values[0, -1] == pytest.approx(200_000, abs=2000 + 3 * error)
    assert float(result.ground_energy) == pytest.approx(3.981004, rel=1e-4)
    assert float(result.chemical_potential) == pytest.approx(6.552683, rel=1e-4)


def test_a_bogoliubov_vacuum_stays_still_where_plain_vacuum_rings():
    state = State({"a": "exp(-x^2/4)"}, atoms=100_000, relax=True, noise="bogoliubov")
    experiment = Experiment(
        gas(1, 64, 8, "R2/2*n(a) + 31.371/100000/2*dag(a)^2*a^2"),
        state,
        [Stage(1.5, samples=3, steps=3000)],
        observe={"width": "x^2*n(a)"},
        run=Run(trajectories=1024, seed=1, check_steps=False, workers=1),
    )

    def change(result, name):
        """The largest change, in standard errors, beyond the theory's relative error of modes per atom."""
        value, error = result[name].values, result[name + "_error"].values
        excess = np.abs(value[1:] - value[0]) - 64 / 100_000 * value[0].max()
        return np.max(excess / np.hypot(error[1:], error[0]))

    still = fieldtw.run(experiment)
    assert change(still, "density") < 3
    assert change(still, "width_variance") < 3
    ringing = fieldtw.run(replace(experiment, state=replace(state, noise="vacuum")))
    assert change(ringing, "width_variance") > 100


def test_the_documented_trap_is_released():
    page = (CASES.parents[1] / "docs" / "states.md").read_text(encoding="utf-8")
    text = page.split("## Releasing a trap")[1].split("```toml")[1].split("```")[0]
    result = fieldtw.run(parse_text(text, "docs").set({"run": {"trajectories": 32, "seed": 1, "workers": 1}}))
    # A Thomas-Fermi cloud in one dimension grows by b, with b'' = 1/b².
    growth = solve_ivp(lambda _, b: [b[1], b[0] ** -2], (0, 2), [1, 0], rtol=1e-8).y[0, -1]
    centre = result.density.sel(x=slice(-0.6, 0.6)).mean("x").values.ravel()
    assert centre[0] / centre[1] == pytest.approx(growth, rel=0.03)

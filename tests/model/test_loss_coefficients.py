"""The Rb-87 losses of docs/loss.md give the published rate equations, in any number of dimensions."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp
from systems import assert_agrees

import fieldtw
from fieldtw import Experiment, Grid, InputError, Loss, Run, Stage, State, System
from fieldtw.model.resolve import resolve

PAGE = (Path(__file__).parents[2] / "docs/loss.md").read_text(encoding="utf-8")
LOSS = tomllib.loads(next(b for b in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL) if "Rb87" in b))["system"][
    "loss"
]
GAMMA_12, GAMMA_22, GAMMA_111 = 1.51e-14 * 1e-6, 8.1e-14 * 1e-6, 5.4e-30 * 1e-12


def gas(axes, loss, density):
    return Experiment(
        System(["a", "b"], grid=Grid(**dict.fromkeys("xyz"[:axes], (2, "0 m", "1 cm"))), kinetic=0, loss=loss),
        State({"a": f"sqrt({density} m^-{axes})", "b": f"sqrt({density / 2} m^-{axes})"}),
        [Stage("0.2 s")],
        units="SI",
        run=Run(trajectories=32, seed=1),
    )


@pytest.mark.parametrize("frozen", [(), (5000,), (5000, 9000)])
def test_the_rate_equations(frozen):
    """A frozen axis has a Gaussian profile, over which the equations are integrated."""
    axes, overlaps, peak, loss = 3 - len(frozen), np.ones(2), 5e20, []
    for omega in frozen:
        z = np.linspace(-8, 8, 201) * (width := np.sqrt(constants.hbar / (86.909180527 * constants.u * omega)))
        profile = np.exp(-((z / width) ** 2)) / (np.sqrt(np.pi) * width)
        overlaps, peak = overlaps * np.trapezoid([profile**2, profile**3], z), peak / profile.max()
    for entry in LOSS:
        function = f"{'three' if '111' in entry['rate'] else 'two'}_body{axes}d"
        reduced = f"{function}({entry['rate']}, Rb87_mass, {', '.join(f'{w} s^-1' for w in frozen)})"
        loss.append(Loss(entry["jump"], reduced if frozen else entry["rate"]))

    def change(_, n):
        (a, b), (two, three) = n, overlaps
        return [-GAMMA_111 * three * a**3 - GAMMA_12 * two * a * b, -two * b * (GAMMA_12 * a + GAMMA_22 * b)]

    expected = solve_ivp(change, (0, 0.2), [peak, peak / 2], rtol=1e-9).y[:, -1] * 0.01**axes
    result = fieldtw.run(gas(axes, loss, float(peak))).isel(time=-1)
    for c in range(2):
        assert_agrees(result.isel(component=c), "atoms", expected[c], within=1e-3, ceiling=1e-3)


def test_a_coefficient_for_another_dimension_is_refused():
    with pytest.raises(InputError, match=r"loss\[1\].rate.*m/s"):
        resolve(gas(1, [Loss("a^2", "Rb87_gamma22/2")], 1e8))
    with pytest.raises(InputError, match="the 'coefficient' of two_body2d"):
        resolve(gas(2, [Loss("a^2", "two_body2d(Rb87_gamma111, Rb87_mass, 1 kHz)")], 1e8))

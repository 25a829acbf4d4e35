import numpy as np
import pytest
import twin
from scipy.special import eval_hermite
from systems import ZOO, assert_agrees, case, evolution_of, quietly, to_the_end

import fieldtw
from fieldtw import Squeeze
from fieldtw.estimators.adjoint import rewind
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare
from fieldtw.statistics.noise import quartet_noise
from fieldtw.statistics.quartets import turned


def rewound(experiment, quartets=1, scale=1.0):
    evolution = evolution_of(experiment)
    state = prepare(evolution.problem)
    noise = quartet_noise(state, 1, 0, quartets) * scale
    rows = turned(noise, slice(0, 4 * quartets))
    final = np.concatenate(
        [to_the_end(evolution, state.field(rows[g])).field.copy() for g in evolution.groups(len(rows), 0)]
    )
    parameters = range(len(evolution.problem.estimated))
    return (evolution, state, rows, rewind(evolution, state, rows, final, len(evolution.legs) - 1, parameters)[0])


@pytest.mark.parametrize("name", [name for name in ZOO if name != "34 components"])
def test_the_rewound_derivative_is_the_papers_finite_difference(name):
    """Forward at ω ± Δω/2, back at ω, and take the difference."""
    experiment = ZOO[name].set({"stage.2.steps": 24})
    evolution, state, noise, derivatives = rewound(experiment)
    problem, schedule = evolution.problem, evolution.schedule
    ends = [
        twin.evolve(resolve(experiment.set(q=problem.values["q"] + change)), schedule, state.field(noise))[0]
        for change in (5e-6, -5e-6)
    ]
    back = twin.evolve(problem, schedule, np.concatenate(ends), backward=True)[0]
    expected = (back[:4] - back[4:]) / 1e-5
    assert np.abs(derivatives[1] - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize("atoms", [None, 200])
def test_the_rewound_derivative_is_the_generators_gradient_in_the_noise(atoms):
    squeeze = [Squeeze({"a": "x*exp(-x^2/9)"}, 0.6, 0.3)]
    experiment = ZOO["moving potential"].set(
        {"system.grid.x.range": [-5.5, 6.5], "state.atoms": atoms, "state.squeeze": squeeze}
    )
    evolution, state, noise, derivatives = rewound(experiment)
    change = 1e-5 * quartet_noise(state, 2, 0, 4)
    up, down = (to_the_end(evolution, state.field(noise + s * change)).take_generator() for s in (1, -1))
    expected = 2 * np.real(np.vecdot(1j * derivatives.reshape(2, 4, -1), change.reshape(4, -1)))
    assert pytest.approx(expected, rel=1e-4, abs=1e-6 * np.abs(expected).max()) == (up - down).T / 2


def hermite(order, component):
    return {component: lambda x: eval_hermite(order, x) * np.exp(-(x**2) / 2)}


EVERY_SPLIT = {
    "qfi.split": ["component", "position", "momentum", "stage", "written"],
    "qfi.parameters": ["phi", "U"],
    "qfi.modes": {f"{c}{n}": hermite(n, c) for n in range(3) for c in "ab"},
    "system.grid.x": {"points": 60, "range": [-9, 9]},
    "stage.2": {"duration": 1, "steps": 60, "samples": 2},
    "run.trajectories": 200,
}


@pytest.mark.parametrize("estimator", ["quarter_turn", "flow", "published"])
@pytest.mark.parametrize("split_at", ["start", "end"])
@pytest.mark.parametrize("groups", [{"left": "step(-x)", "b": {"b": "step(x - 1)"}}, {"slow": "step(1 - abs(kx))"}])
def test_shares_add_up_in_every_basis(estimator, split_at, groups):
    changes = {**EVERY_SPLIT, "qfi.estimator": estimator, "qfi.split_at": split_at, "qfi.groups": groups}
    result = fieldtw.run(case("twisting_in_a_trap", changes))
    final = result.isel(time=-1)

    def total(name):
        return pytest.approx(result[name].values.reshape(2, -1).sum(axis=1), rel=1e-9)

    for name in ("component", "position", "momentum", "mode", "group"):
        assert result.qfi_split_total.values == total(f"qfi_by_{name}")
    assert final.qfi_quarter_turn.values == total("qfi_by_stage")
    assert final.qfi_quarter_turn.values == total("qfi_written")
    assert result.qfi_by_stage.sel(parameter="phi").values[:2].tolist() == [0, 0]
    if split_at == "start":
        for name, dim in (("component", "component_2"), ("group", "group_2")):
            rows = result[f"qfi_{name}_matrix"].sum(dim) / result.qfi_split_total
            assert rows.values == pytest.approx((result[f"qfi_by_{name}"] / result.qfi_split_total).values, abs=1e-9)
    if split_at == "start" and estimator != "quarter_turn":
        assert result.qfi_split_total.values == pytest.approx(final.qfi.values, rel=1e-9)
    gap = np.abs(result.qfi_split_total - final.qfi_quarter_turn)
    assert np.all(gap < 4 * np.hypot(result.qfi_split_total_error, final.qfi_quarter_turn_error) + 0.01 * final.qfi)


@pytest.mark.parametrize("estimator", ["flow", "published"])
def test_shares_are_those_of_the_plain_formula(estimator):
    """Far from Gaussian, against F_jl = 4|ū_j|² δ_jl + w E[r_j r_l] with ū from all the trajectories."""
    changes = {
        "state.atoms": 12,
        "U": 0.25,
        "qfi.parameters": ["tilt"],
        "stage.1.steps": 40,
        "qfi.estimator": estimator,
    }
    groups = {f"{j}": f"step(0.5 - abs(x - {j}))" for j in range(2)}
    experiment = case("tilted_lattice", {**changes, "qfi.groups": groups, "run.trajectories": 200_000, "run.seed": 7})
    weight, scale = (2, 1) if estimator == "flow" else (8, 0.5**0.5)
    _, _, noise, (u,) = rewound(experiment, 100_000, scale)
    u, noise = u[:, 0], noise[:, 0]
    radial = 2 * np.real((u - u.mean(axis=0)).conj() * noise)
    expected = 4 * np.diag(np.abs(u.mean(axis=0)) ** 2) + weight * radial.T @ radial / len(u)
    result = quietly(experiment).isel(parameter=0)
    expected *= 12 / 12.5  # the factor for single excitations. The few pairs have another
    assert_agrees(result, "qfi_group_matrix", expected, 1e-3, errors=4 * np.sqrt(1.5))  # both are samples
    assert_agrees(result, "qfi_by_group", expected.sum(axis=1), 1e-3, errors=4 * np.sqrt(1.5))


def one_atom(gravity, z):
    k = 2 * np.pi * np.fft.fftfreq(len(z), z[1] - z[0])
    state = np.array([np.exp(-(z**2) / 4), 0 * z], complex)
    state /= np.linalg.norm(state)
    for angle, time in ((np.pi / 4, 2), (np.pi / 2, 2), (np.pi / 4, 0)):
        state = np.cos(angle) * state - 1j * np.sin(angle) * state[::-1] * np.exp(4j * np.outer([-1, 1], z))
        half = np.exp(-0.5j * gravity * z * time)  # for a linear potential, one split step is exact
        state = half * np.fft.ifft(np.exp(-0.5j * k**2 * time) * np.fft.fft(half * state))
    return state


def test_shares_at_the_end_are_those_of_one_atom():
    result = fieldtw.run(case("kasevich_chu", {"qfi.split_at": "end", "qfi.split": ["position", "momentum"]}))
    z = result.z.values
    state, slope = one_atom(0, z), (one_atom(1e-6, z) - one_atom(-1e-6, z)) / 2e-6
    slope -= state * np.vdot(state, slope)
    waves = np.fft.fftshift(np.fft.fft(slope, norm="ortho"), axes=1)
    for name, amplitudes in (("qfi_by_position", slope), ("qfi_by_momentum", waves)):
        assert np.abs(result[name].values[0] - 4000 * np.abs(amplitudes) ** 2).sum() < 0.03 * 384000


def test_a_given_mode_takes_its_share():
    """A force pushes atoms from the ground state of a trap into the first excited state alone."""
    modes = {f"{n}": hermite(n, "a") for n in range(3)}
    result = fieldtw.run(case("kohn_1d", {"U": 0, "state.amplitude.a": "exp(-x^2/2)", "qfi.modes": modes}))
    assert result.qfi_by_mode.values[0] / float(result.qfi[0, -1]) == pytest.approx([0, 1, 0, 0], abs=1e-5)
    assert result["mode"].values.tolist() == ["0", "1", "2", "rest"]


@pytest.mark.parametrize("estimator", ["quarter_turn", "flow", "published"])
def test_squeezing_the_input_that_holds_the_information_multiplies_it(estimator):
    squeeze = [Squeeze({"b": "exp(-x^2/6)"}, 1.0, np.pi / 2)]
    changes = {
        "T": 0,
        "stage.1.kick": "0*Jy",
        "stage.3.kick": "phi*Jx",
        "state.squeeze": squeeze,
        "qfi.estimator": estimator,
    }
    result = fieldtw.run(case("twisting_in_a_trap", changes)).isel(time=-1)
    assert_agrees(result, "qfi", 10000 * np.exp(2), within=1e-3)
    assert_agrees(result, "qfi_by_component", [0, 10000 * np.exp(2)], within=1e-3)


def test_kept_trajectories_come_with_their_derivatives():
    result = fieldtw.run(case("opo", {"run.keep": 10, "run.tolerance": 1e-9}))
    start, end, back, slope = (
        result[f"kept_{name}"].values.reshape(10, 2) @ [1, 1j]
        for name in ("start", "end", "derivative_start", "derivative_end")
    )
    cosh, sinh = np.cosh(0.5), np.sinh(0.5)
    assert end == pytest.approx(cosh * start - 1j * sinh * start.conj(), rel=1e-7)
    assert slope == pytest.approx(-1j * end, rel=1e-12)
    assert back == pytest.approx(cosh * slope + 1j * sinh * slope.conj(), rel=1e-7)

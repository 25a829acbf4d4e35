"""Parameters that change from shot to shot."""

import numpy as np
import pytest
from systems import ZOO, assert_agrees, case, evolution_of, noisy_fields, to_the_end

import fieldtw
from fieldtw import Experiment, Grid, InputError, Kick, Loss, Run, Stage, State, System
from fieldtw.dynamics.evolution import Evolution
from fieldtw.dynamics.shots import Shots
from fieldtw.estimators.forward import Generators, sweep
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare

TIMES = np.linspace(0, 1, 5)
CLOCK = Experiment(
    System(["a", "b"], hamiltonian="w*Jz"),
    State({"a": 1, "b": 1}, atoms="N"),
    [Stage("T", samples=4)],
    parameters={"w": 2, "N": 1000, "T": 1, "k": 1},
    define={"Jz": "(n(a) - n(b))/2"},
    observe={"Jx": "(dag(a)*b + h.c.)/2", "total": "n(a) + n(b)"},
    run=Run(trajectories=32768, seed=1),
)
TRAP = Experiment(
    System(["a"], grid=Grid(x=(32, -8, 8)), kinetic="kx^2/2", hamiltonian="w^2*x^2/2*n(a)"),
    State({"a": "exp(-(x - 2)^2/2)"}, atoms=10_000),
    [Stage(4, samples=4)],
    parameters={"w": 1, "N": 10_000},
    observe={"X": "x*n(a)"},
    fluctuations={"w": 0.1},
    run=Run(trajectories=2048, seed=1),
)


def close(found, expected, within):
    assert np.abs(found - expected).max() <= within * np.abs(expected).max()


@pytest.mark.parametrize(("name", "precision"), [*((n, "double") for n in list(ZOO)[:-1]), ("ring", "single")])
def test_each_row_evolves_as_with_its_own_parameters(name, precision):
    """q is estimated too, and U is not."""
    experiment, spreads = ZOO[name].set({"qfi.parameters": ["q"]}), {"U": 0.003, "q": 0.1}
    evolution = evolution_of(experiment.set({"fluctuations": spreads}), precision)
    field, technical = noisy_fields(evolution.problem), np.array([[0.5, -0.3j], [0.2 + 1j, 0.7], [-1, -0.4]])
    found = evolution.start(field, [1, 2], "row", shots=Shots.given(technical))
    found.advance_to(len(evolution.legs) - 1)
    estimated, own = found.take_generators()
    np.testing.assert_array_equal(estimated[:, 0], own[:, 1])
    values = found.field.copy(), found.tangent(0), found.tangent(1), own
    for row in (1, 2):
        moved = {
            p: evolution.problem.values[p] + 2 * s * z.real
            for (p, s), z in zip(spreads.items(), technical[row], strict=True)
        }
        fixed = evolution_of(experiment.set({"qfi.parameters": list(spreads)}, **moved))
        one = to_the_end(Evolution(fixed.dynamics, evolution.schedule), field, [0, 1])
        for got, expected in zip(
            values, (one.field, one.tangent(0), one.tangent(1), one.take_generator()), strict=True
        ):
            close(got[row], expected[row], 1e-10 if precision == "double" else 1e-4)


def test_a_sweep_adds_up_the_generators_of_what_fluctuates():
    evolution = evolution_of(CLOCK.set({"fluctuations.w": 0.1, "state.amplitude.b": 0}))
    generators = Generators(evolution.problem, 4)
    shots = Shots.drawn(evolution.problem, 1, 0, 1)
    sweep(evolution, prepare(evolution.problem), np.zeros((1, 2)), generators, shots=shots)
    np.testing.assert_allclose(generators.technical, np.broadcast_to(1000.5 / 2 * TIMES[:, None], (4, 5, 1)))
    np.testing.assert_array_equal(shots.technical, shots.technical[0] * np.array([[1], [1j], [-1], [-1j]]))
    wide, narrow = Shots.drawn(evolution.problem, 1, 2000, 100), Shots.drawn(evolution.problem, 1, 2047, 3)
    np.testing.assert_array_equal(wide[188:200].technical, narrow.technical)


@pytest.mark.parametrize("noise", [{"w": 0.3}, {"T": 0.15}], ids=str)
def test_a_ramsey_fringe_dephases(noise):
    result = fieldtw.run(CLOCK.set({"fluctuations": noise, "qfi.parameters": ["w"]}))
    fringe = np.exp(2j * TIMES - (0.3 * TIMES) ** 2 / 2)
    squared = (1 + np.exp(4j * TIMES - 2 * (0.3 * TIMES) ** 2).real) / 2
    assert_agrees(result, "Jx", 500 * fringe.real, within=1e-4, ceiling=2e-3)
    assert_agrees(
        result, "Jx_variance", 500**2 * (squared - fringe.real**2) + 250 * (1 - squared), within=1e-3, ceiling=0.02
    )
    slope = (1j * TIMES - ("T" in noise) * 2 * (0.15 * TIMES) ** 2) * fringe
    assert_agrees(result, "Jx_slope", 500 * slope.real[None], within=1e-4, ceiling=2e-3)


def test_a_noisy_number_that_also_shifts_the_clock():
    experiment = CLOCK.set({"fluctuations.N": 100, "w": "N/500"})
    result, angle = fieldtw.run(experiment), TIMES / 500
    assert resolve(experiment).beyond_hamiltonian == {"N"}
    assert_agrees(result, "total", 1000, ceiling=1e-4)
    assert_agrees(result, "total_variance", 100**2, within=1e-3, ceiling=0.02)
    expected = (1000 + 1j * angle * 100**2) / 2 * np.exp(1000j * angle - (100 * angle) ** 2 / 2)
    assert_agrees(result, "Jx", expected.real, within=1e-4, ceiling=2e-3)


def test_a_noisy_amplitude_and_a_noisy_loss_rate():
    changes = {"state.atoms": None, "state.amplitude": {"a": "N/50", "b": 0}, "system.loss": [Loss("a", "k")]}
    result = fieldtw.run(CLOCK.set(changes | {"fluctuations": {"N": 200, "k": 0.19}}))
    assert_agrees(result, "total", (20**2 + 4**2) * np.exp(-TIMES + (0.19 * TIMES) ** 2 / 2), ceiling=1e-3)


def test_a_rate_that_is_zero_only_at_the_stated_value():
    result = fieldtw.run(CLOCK.set({"system.loss": [Loss("a", "k^2")], "k": 0, "fluctuations.k": 1}))
    assert_agrees(result, "total", 500 + 500 / np.sqrt(1 + 2 * TIMES), ceiling=2e-3)


def test_a_noisy_trap_frequency_damps_the_mean_position():
    assert_agrees(
        fieldtw.run(TRAP), "X", 2e4 * np.cos(4 * TIMES) * np.exp(-((0.4 * TIMES) ** 2) / 2), within=1e-3, ceiling=0.01
    )


@pytest.mark.parametrize(
    ("stage", "turned"),
    [
        (Kick("k*(dag(a)*b + h.c.)"), (1 - np.exp(-2)) / 2),
        (Stage(40, "pi/4/(sqrt(2*pi)*0.1)*gaussian(t, 20 + k, 0.1)*(dag(a)*b + h.c.)"), 0.5),
    ],
    ids=["a pulse whose mean area is zero", "a pulse that jitters by ten widths"],
)
def test_steps_allow_for_the_fluctuations(stage, turned):
    experiment = Experiment(System(["a", "b"]), State({"a": 1000}), [stage], parameters={"k": 0}, fluctuations={"k": 1})
    experiment = experiment.set({"run.seed": 1, "run.trajectories": 8192 if isinstance(stage, Kick) else 64})
    expected = 1e6 * np.array([1 - turned, turned])
    assert_agrees(fieldtw.run(experiment).isel(time=-1), "atoms", expected, within=1e-4, ceiling=0.015)


def test_a_relaxed_state_that_would_follow_the_noise_warns():
    relaxed = TRAP.set({"state.relax": True, "run.trajectories": 64})
    colliding = {"system.hamiltonian": "(x^2/2 + w)*n(a) + 1e-4*dag(a)^2*a^2", "state.atoms": "N"}
    for experiment, name in ((relaxed, "w"), (relaxed.set(colliding | {"fluctuations.N": 100}), "N")):
        with pytest.warns(fieldtw.FieldtwWarning, match=f"'{name}' fluctuates, but the shape"):
            fieldtw.check(experiment)
    assert "check_fixed_state" not in fieldtw.run(relaxed.set(colliding))


def test_a_variance_that_the_empty_modes_spoil_is_in_doubt():
    """A turn about the mean spin changes nothing, but the members of a quartet turn the vacuum differently."""
    system = System(["a", "b"], grid=Grid(x=(64, 0, 1)), kinetic=0)
    experiment = Experiment(
        system, State({"a": 1, "b": 1}, atoms=100), [Kick("k*(dag(a)*b + h.c.)")], parameters={"k": 0}
    )
    with pytest.warns(fieldtw.FieldtwWarning, match="variance of D lies between"):
        fieldtw.run(experiment.set({"fluctuations.k": 1, "observe.D": "n(a) - n(b)", "run.seed": 1}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system.grid.x.range": ["-8*w", 8]}, "system.grid.x.range: it depends on 'w'.*second parameter"),
        ({"stage.1.steps": "100*w"}, r"stage\[1\].steps: it depends on 'w'"),
        ({"observe.X": "w*x*n(a)"}, "observe.X: it depends on 'w'"),
        ({"state.amplitude.a": "exp(-w*x^2)"}, "needs a coherent state"),
        ({"state.squeeze": [{"mode": {"a": "(x - 2)*exp(-(x - 2)^2/2)"}, "r": "w"}]}, "state.squeeze.r: it depends"),
        ({"fluctuations.N": 1}, "fluctuations.N: the parameter enters nothing"),
        ({"fluctuations.N": 3000, "state.atoms": "N"}, "state.atoms: it does not stay positive"),
        ({"stage.1.duration": "w - 0.6"}, "duration: it does not stay positive"),
        ({"stage.1.duration": "w", "stage.1.hamiltonian": "t*x*n(a)"}, "cannot depend on time"),
        ({"stage.1.hamiltonian": "step(t - w)*x*n(a)"}, "'w' fluctuates, but moves the jump"),
        ({"define.V": lambda x, w: w * x, "stage.1.hamiltonian": "V*n(a)"}, "fluctuates, but enters the Python"),
        ({"stage.1.hamiltonian": "sqrt(w - 0.75)*n(a)"}, "within 5 times the rms.*not finite"),
        ({"system.loss": [Loss("a", "w - 0.7")]}, "within 5 times the rms.*negative"),
    ],
)
def test_what_cannot_fluctuate_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        resolve(TRAP.set(changes))
    assert resolve(TRAP.set(changes | {"fluctuations": {"w": 0}})).fluctuations == {}


def test_kept_trajectories_are_those_of_the_run():
    changes = {
        "fluctuations": {"detuning": 0.2, "N": 4},
        "run.keep": 64,
        "run.trajectories": 64,
        "run.ignore": ["few_atoms"],
    }
    result = fieldtw.run(case("lossy_twisting", changes, kbb=0.004))
    atoms = (result.kept_end**2).sum("re_im").mean("trajectory") - 0.5
    np.testing.assert_allclose(atoms, result.atoms.isel(time=-1), rtol=1e-12)

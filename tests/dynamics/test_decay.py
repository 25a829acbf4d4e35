"""Runs with loss, against exact answers."""

import warnings

import numpy as np
import pytest
from baths import Recording
from scipy.linalg import expm
from systems import assert_agrees, case, evolution_of, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, InputError, Kick, Lattice, Loss, Run, Stage, State, System
from fieldtw.dynamics.shots import Shots
from fieldtw.estimators.batch import Batch
from fieldtw.estimators.recording import Recorder
from fieldtw.model.resolve import resolve
from fieldtw.planning.plan import Planner
from fieldtw.statistics.noise import quartet_noise
from fieldtw.statistics.quartets import information, whole_quartets

TIMES = np.linspace(0, 1, 5)


def decay(loss, state, trajectories=4096, **system):
    return Experiment(
        System(list(state.amplitude), loss=loss, **system),
        state,
        [Stage(1, samples=4)],
        observe={"N": "n(a)"},
        run=Run(trajectories=trajectories, seed=1),
    )


@pytest.mark.parametrize(
    ("rate", "lost"), [(1.5, 1.5 * TIMES), ("3*t", 1.5 * TIMES**2), ("4*step(t - 0.6)", 4 * (TIMES - 0.6).clip(0))]
)
def test_one_body_loss_leaves_a_binomial_number(rate, lost):
    result, left = fieldtw.run(decay([Loss("a", rate)], State({"a": 1}, atoms=50), 65536)), np.exp(-lost)
    assert_agrees(result, "N", 50 * left, within=1e-12, ceiling=1e-3)
    assert_agrees(result, "N_variance", 50 * left * (1 - left), within=1e-12, ceiling=0.01)
    assert rate != 1.5 or result.steps.item() == 4


@pytest.mark.parametrize(
    ("jump", "rate", "left"),
    [
        ("a^2", 1e-6, 1 / (1 + 2 * TIMES)),
        ("a*b", 1e-6, 1 / (1 + TIMES)),
        ("a^3", 1e-12, (1 + 6 * TIMES) ** -0.5),
        ("a^2*b", 1e-12, None),
    ],
)
def test_decay_laws(jump, rate, left):
    """With half as many atoms in b, a²b keeps that ratio, and dn/dt = −rate n³."""
    b, left = (1000, left) if left is not None else (1000 / 2**0.5, (1 + 2 * TIMES) ** -0.5)
    result = fieldtw.run(decay([Loss(jump, rate)], State({"a": 1000, "b": b}), 64))
    assert_agrees(result, "N", 1e6 * left, within=1e-3, ceiling=1e-5)


@pytest.mark.parametrize("changes", [{}, {"system.cutoff": 5}, {"run.precision": "single"}], ids=str)
def test_a_uniform_gas_loses_pairs(changes):
    result = fieldtw.run(case("two_body_decay", changes | {"run.trajectories": 32})).isel(time=-1)
    assert_agrees(result, "atoms", 66666.7, within=0.002, errors=0, ceiling=1e-3)


@pytest.mark.parametrize("cutoff", [None, 2])
def test_the_vacuum_stays_the_vacuum(cutoff):
    """Under an absorber that takes everything in a step, too."""
    space = {"grid": Grid(x=(16, -8, 8)), "kinetic": "kx^2/2", "cutoff": cutoff}
    result = quietly(decay([Loss("a", "x^4")], State({"a": 0}), 8192, **space).set({"stage.1.steps": 8}))
    assert_agrees(result, "density", 0, size=0.5, ceiling=0.03)
    assert_agrees(result, "N", 0, size=8, ceiling=0.01)
    assert np.abs(result.N_variance).max() < 1e-9


def test_independent_atoms_on_a_lattice_that_loses_them_on_one_side():
    sites = np.arange(6)
    result = fieldtw.run(decay([Loss("a", "x")], State({"a": "exp(i*x)"}, atoms=600), lattice=Lattice([6]), hopping=2))
    motion = 2j * (np.eye(6, k=1) + np.eye(6, k=-1)) - np.diag(sites) / 2
    density = np.abs([expm(motion * t) @ (10 * np.exp(1j * sites)) for t in TIMES]) ** 2
    left = density.sum(axis=1) / 600
    assert_agrees(result, "density", density[:, None], within=1e-3, ceiling=1e-3)
    assert_agrees(result, "N_variance", 600 * left * (1 - left), within=2e-3, ceiling=0.04)


def test_moments_and_slopes_against_qutip():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qutip

    a = qutip.destroy(90)
    observables = {"N": a.dag() * a, "X": a + a.dag()}

    def moments(omega):
        hamiltonian = omega * a.dag() * a + 0.01 * a.dag() ** 2 * a**2
        jumps = [0.2**0.5 * a, 0.004**0.5 * a**2, 2e-5**0.5 * a**3]
        state = qutip.mesolve(
            hamiltonian, qutip.coherent(90, 7), [0, 1], jumps, options={"atol": 1e-10, "rtol": 1e-8}
        ).states[-1]
        return np.array([[qutip.expect(o, state), qutip.variance(o, state)] for o in observables.values()])

    down, up = moments(-1e-3), moments(1e-3)
    loss = [Loss("a", 0.2), Loss("a^2", 0.004), Loss("a^3", 2e-5)]
    experiment = decay(loss, State({"a": 7}), 32768, hamiltonian="omega*n(a) + 0.01*dag(a)^2*a^2")
    result = quietly(
        experiment.set({"parameters.omega": 0, "observe.X": "a + h.c.", "qfi.parameters": ["omega"]})
    ).isel(time=-1)
    # Truncated Wigner errs by about 1/N² in a mean, and 1/N in a variance.
    for name, (mean, variance) in zip(observables, (up + down) / 2, strict=True):
        assert_agrees(result, name, mean, within=1e-3, ceiling=1e-3)
        assert_agrees(result, f"{name}_variance", variance, within=1 / 49, ceiling=0.01)
    assert_agrees(result, "X_slope", (up - down)[1, 0] / 2e-3, within=1e-3, ceiling=2e-3)


def test_the_weak_order_is_two():
    loss = [Loss("a", 0.7), Loss("b", 0.2), Loss("a^2", 0.004), Loss("a*b", 0.006)]
    experiment = decay(loss, State({"a": 8, "b": 6}), hamiltonian="dag(a)*b + h.c.").set({"stage.1.samples": 1})
    evolutions = {steps: evolution_of(experiment.set({"stage.1.steps": steps})) for steps in (4, 8, 16, 32)}
    problem = evolutions[4].problem
    start = problem.amplitude + whole_quartets(quartet_noise(Planner(problem).state, 1, 0, 8192))

    def moments(steps, shots):
        trajectories = evolutions[steps].start(start, shots=shots)
        trajectories.advance_to(1)
        atoms = np.abs(trajectories.field[:, :1]) ** 2
        return np.array([trajectories.field[:, 1].real.mean(), atoms.mean(), information(atoms).mean()])

    shots = Shots.drawn(problem, 1, 0, 8192)
    errors = [moments(n, shots) - sum(moments(2 * n, half) for half in shots.halved([n])) / 2 for n in (4, 8, 16)]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.2)


@pytest.mark.parametrize("name", ["lossy_amplifier", "lossy_kerr", "lossy_twisting", "lossy_ring"])
def test_the_pilot_meets_the_tolerance_without_waste(name):
    result = fieldtw.run(case(name, {"run.trajectories": 1024, "run.order": 4})).isel(time=-1)
    assert result.qfi_step_error < 1e-3 * result.qfi + 2 * result.qfi_step_error_error
    assert result.steps[0] < 100 and result.step_order == 2


def test_steps_that_are_too_long_are_noticed():
    with pytest.warns(fieldtw.FieldtwWarning, match="The step is too long"):
        fieldtw.run(case("lossy_amplifier", {"run.trajectories": 1024, "stage.1.steps": 2}))


def test_an_environment_outlasts_the_start_of_the_tangents():
    class Hook(Recorder):
        def follow(self, stage, rows, trajectories):
            if stage < 0:
                trajectories.environment = seen

    stages = [Stage(1, steps=2), Kick("w*n(a)"), Stage(1, steps=3)]
    experiment = Experiment(
        System(["a"], loss=[Loss("a", 1)]), State({"a": 3}), stages, parameters={"w": 0}, qfi=QFI(["w"])
    )
    (_, sweeps), seen = Planner(resolve(experiment)).make(), Recording()
    batch = Batch(sweeps, quartet_noise(sweeps.state, 1, 0, 2), 1)
    batch.recorders, batch.slopes = [Hook(batch.problem)], True
    batch.sweep()
    assert sweeps.evolution.loss_steps == [(0, 1), (2, 2)]  # each stage is exact in one step
    assert [values.shape for values in seen.outflows.values()] == [(1, 8, 1), (2, 8, 1)]
    left, passed = np.exp(-1 / 2), np.sqrt(1 - np.exp(-1))
    field = left * sweeps.state.field(whole_quartets(batch.noise)) - passed * seen.inflows[0][0]
    np.testing.assert_allclose(seen.outflows[1], [left * seen.inflows[1][0] + passed * field, -1j * passed * field])


def test_a_rate_has_its_limit_at_a_removable_singularity():
    experiment = decay([Loss("a", "(sin(x)/x)^2")], State({"a": 10}), 256, lattice=Lattice([3]), hopping=0)
    expected = 100 * np.exp(-(np.sinc(np.arange(3) / np.pi) ** 2))
    assert_agrees(fieldtw.run(experiment).isel(time=-1), "density", expected, ceiling=2e-3)


def test_check_shows_the_loss_and_the_fluctuations():
    text = fieldtw.check(case("lossy_twisting", {"fluctuations.detuning": 0.2}, kbb=0.01))
    assert "Loss: a, b, b^2;" in text and "detuning = 0 ± 0.2" in text
    assert "− i kbb |b|²] b − 2 i √kbb ξ3 b*" in text


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (Loss("dag(a)", 1), "cannot be created"),
        (Loss("a + a^2", 1), "one product"),
        (Loss("a", "sin(9*t)"), "negative"),
    ],
)
def test_what_is_no_loss_is_refused(loss, words):
    with pytest.raises(InputError, match=words):
        resolve(decay([loss], State({"a": 1})))

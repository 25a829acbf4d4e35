import numpy as np
import pytest
from systems import ZOO, assert_agrees, case, evolution_of, noisy_fields, quietly, to_the_end

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Lattice, Run, Stage, State, System
from fieldtw.dynamics.evolution import Evolution
from fieldtw.dynamics.schedule import refined
from fieldtw.operators.symbols import Symbol

GAS = Experiment(
    System(
        ["a", "b"],
        grid=Grid(x=(24, -8, 8)),
        kinetic="kx^2/2",
        hamiltonian="(x^2/8 + f*x)*(n(a) + n(b)) + 0.02*(dag(a)^2*a^2 + n(a)*n(b))",
    ),
    State({"a": "6*exp(-x^2/4)", "b": "2*exp(-x^2/6)"}),
    [Stage(1, steps=16)],
    parameters={"f": 0.2},
    qfi=QFI(["f"]),
)
COUPLED = GAS.set({"stage.1.hamiltonian": "0.4*(dag(a)*b + h.c.) + 0.003*(dag(a)^2*b^2 + h.c.)"})
ORDERED = {
    "gas": GAS,
    "coupled": COUPLED,
    "driven": GAS.set({"stage.1.hamiltonian": "sin(3*t)*(dag(a)*b + h.c.) + exp(-(x - t)^2)*n(a)"}),
    "ramped kinetic": GAS.set({"stage.1.kinetic": "(1 + f*t^2)*kx^2/2"}),
    "cutoff": COUPLED.set({"system.cutoff": 3.5, "stage.1.steps": 100}),
    "lattice": GAS.set(
        {"system.grid": None, "system.kinetic": None, "system.lattice.sites": [5], "system.hopping": "1 + f*t"}
    ),
    "modes": ZOO["modes"].set({"stage.2.steps": 12, "stage.1.kick": "n(a)"}),
}


@pytest.mark.parametrize("name", ORDERED)
@pytest.mark.parametrize("order", [2, 4])
def test_measured_order(name, order):
    evolution = evolution_of(ORDERED[name].set({"run.order": order}))
    field, ends = noisy_fields(evolution.problem), []
    for factor in (1, 2, 4):
        finer = Evolution(evolution.dynamics, refined(evolution.schedule, factor, free_only=False))
        end = to_the_end(finer, field)
        ends.append((end.field.copy(), end.take_generator()))
    for coarse, middle, fine in zip(*ends, strict=True):
        measured = np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
        assert measured == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(("experiment", "number_drift"), [(GAS, 1e-12), (COUPLED, 1e-9)])
@pytest.mark.parametrize(("order", "energy_drift"), [(2, 1e-4), (4, 1e-9)])
def test_number_and_energy_are_conserved(experiment, number_drift, order, energy_drift):
    evolution = evolution_of(experiment.set({"run.order": order, "stage.1.duration": 5, "stage.1.steps": 1000}))
    problem = evolution.problem
    local = Symbol(problem.stages[0].diagonal_in("position").weyl(), problem.variables())

    def energy(field):
        kinetic = problem.space.wavenumbers["kx"] ** 2 / 2 * np.abs(problem.space.to_waves(field)) ** 2
        return local.total(field) + kinetic.sum(axis=(1, 2))

    start = noisy_fields(problem)
    end = to_the_end(evolution, start).field
    assert np.sum(np.abs(end) ** 2, axis=(1, 2)) == pytest.approx(
        np.sum(np.abs(start) ** 2, axis=(1, 2)), rel=number_drift
    )
    assert energy(end) == pytest.approx(energy(start), rel=energy_drift)


@pytest.mark.parametrize("shape", [(36, 30), (22, 20, 18)])
def test_kohn_theorem(shape):
    """A force along x moves the centre of mass as if there were no interactions."""
    axes, atoms, time = "xyz"[: len(shape)], 200_000, 1.3
    squared = "+".join(f"{axis}^2" for axis in axes)
    experiment = Experiment(
        System(
            ["a"],
            grid=Grid(**{axis: (n, -(n**0.5) * 1.2, n**0.5 * 1.2) for axis, n in zip(axes, shape, strict=True)}),
            kinetic="(" + "+".join(f"k{axis}^2" for axis in axes) + ")/2",
            hamiltonian=f"(({squared})/2 + force*x)*n(a) + {10 / atoms}/2*dag(a)^2*a^2",
        ),
        State({"a": f"exp(-({squared})/3)"}, atoms=atoms),
        [Stage(time)],
        parameters={"force": 0},
        qfi=QFI(["force"]),
        run=Run(trajectories=32, seed=1),
    )
    expected = 4 * atoms * (0.75 * np.sin(time) ** 2 + (1 - np.cos(time)) ** 2 / 3)
    assert_agrees(fieldtw.run(experiment).isel(time=-1), "qfi", expected, within=2e-3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", ["tilted_lattice", "pump_depletion", "kohn_1d"])
def test_the_chosen_step_meets_the_tolerance_and_its_error_is_reported(name, order, tolerance):
    experiment = case(name, {"stage.1.steps": None, "run.trajectories": 256, "qfi.split": None})
    found = quietly(experiment.set({"run.tolerance": tolerance, "run.order": order})).isel(time=-1)
    limit = quietly(experiment.set({"run.order": 4, "stage.1.steps": 600, "run.check_steps": False})).isel(time=-1)
    actual = np.abs(found.qfi - limit.qfi)
    assert np.all(actual <= tolerance * limit.qfi)
    assert np.all(actual <= 2 * found.qfi_step_error + 4 * found.qfi_step_error_error + 1e-9 * limit.qfi)
    assert found.check_step_phase < np.pi


@pytest.mark.parametrize("estimator", ["flow", "published"])
def test_the_step_suits_an_estimator_that_rewinds(estimator):
    result = quietly(case("pump_depletion", {"t1": 0.1075, "qfi.estimator": estimator}))
    assert result.check_step_error < 1e-3


def test_the_default_order_is_the_cheaper():
    experiment = case("kohn_1d", {"stage.1.steps": None, "run.trajectories": 64})
    loose, tight = (fieldtw.run(experiment.set({"run.tolerance": t})) for t in (1e-3, 1e-7))
    assert (loose.step_order, tight.step_order) == (2, 4)
    assert 6 * tight.steps < fieldtw.run(experiment.set({"run.tolerance": 1e-7, "run.order": 2})).steps


def _rabi(envelope, **stage):
    return Experiment(
        System(["a", "b"], hamiltonian="phase*n(b)"),
        State({"a": 1}, atoms=1000),
        [Stage(10, f"{envelope}*(dag(a)*b + h.c.)/2", **stage)],
        parameters={"phase": 0, "t0": 3.1416, "w": 1e-5},
        qfi=QFI(["phase"]),
        run=Run(trajectories=64, seed=1),
    )


@pytest.mark.parametrize("stage", [{}, {"steps": 10}, {"samples": 3}])
@pytest.mark.parametrize(
    "envelope",
    [
        "pi/2/w*square(t, t0, w)",
        "pi/2/w/sqrt(2*pi)*gaussian(t, t0, w)",
        "pi/2/w/0.42*blackman(t, t0, w)",
        "pi/4/w/cosh((t - t0)/w)^2",
    ],
)
def test_a_short_pulse_is_never_stepped_over(envelope, stage):
    result = quietly(_rabi(envelope, **stage)).isel(time=-1)
    assert_agrees(result, "qfi", 1000.5 * (10 - 3.1416) ** 2, within=2e-3)
    assert_agrees(result, "atoms", [500, 500], within=3e-3)
    assert result.steps < 3000


def test_a_weak_short_pulse_is_seen_beside_a_strong_drive():
    experiment = _rabi("(1 + t/10)*(100*sin(2*pi*t) + gaussian(t, t0, 100*w))").set({"run.tolerance": 1e-5})
    angle = -100 / (2 * np.pi) + 1.31416 * np.sqrt(2 * np.pi) * 1e-3
    result = fieldtw.run(experiment.set({"state.atoms": 10**9, "qfi.parameters": None})).isel(time=-1)
    assert float(result.atoms.sel(component="b")) / 1e9 == pytest.approx(np.sin(angle / 2) ** 2, abs=5e-5)


def test_a_fast_drive_is_resolved():
    """At a whole number of periods in each step, midpoints would see a constant."""
    result = fieldtw.run(_rabi("50*cos(2*pi*64*t)").set({"state.atoms": 10**8})).isel(time=-1)
    assert float(result.atoms.sel(component="b")) < 1e-6 * 10**8


def test_a_strong_coupling_is_accurate_in_one_step():
    result = fieldtw.run(_rabi("3", steps=1).set({"state.atoms": 10**9, "qfi.parameters": None})).isel(time=-1)
    assert float(result.atoms.sel(component="b")) / 1e9 == pytest.approx(np.sin(15) ** 2, abs=1e-4)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("sites", [[1], [2], [7], [3, 2, 4]])
def test_hopping_joins_each_pair_of_neighbours_once(sites, periodic):
    index = np.arange(np.prod(sites)).reshape(sites)
    bonds = np.zeros((index.size, index.size))
    for axis, n in enumerate(sites):
        for j in range(n if periodic and n > 2 else n - 1):
            bonds[index.take(j, axis).ravel(), index.take((j + 1) % n, axis).ravel()] = 1
    energies, waves = np.linalg.eigh(-0.7 * (bonds + bonds.T))
    experiment = Experiment(System(["a"], lattice=Lattice(sites, periodic), hopping=0.7), State({"a": 1}), [Stage(61)])
    evolution = evolution_of(experiment)
    start = noisy_fields(evolution.problem)
    expected = start.reshape(3, -1) @ (waves * np.exp(-61j * energies)) @ waves.T
    assert to_the_end(evolution, start).field.reshape(3, -1) == pytest.approx(expected, abs=1e-11)


def test_a_cutoff_has_its_own_ordering_correction():
    """With one wave kept, a field is a Kerr mode, however many points hold it."""
    stages = [Stage(0.3, "0.75*dag(a)^2*a^2 - 7.5*n(a)"), Kick("p*i*(a - dag(a))")]
    settings = {"parameters": {"p": 0}, "qfi": QFI(["p"]), "observe": {"X": "a + h.c.", "pairs": "n(a)^2"}}
    settings["run"] = Run(trajectories=4096, seed=1, tolerance=1e-4, ignore=["momentum_edge", "vacuum_term"])
    system = System(["a"], grid=Grid(x=(6, 0, 1)), kinetic="kx^2", cutoff=1)
    field = fieldtw.run(Experiment(system, State({"a": 3}), stages, **settings)).isel(time=-1)
    mode = fieldtw.run(Experiment(System(["a"]), State({"a": 3}), stages, **settings).set({"run.trajectories": 10**6}))
    for name in ("qfi", "X", "pairs", "atoms"):
        assert_agrees(field, name, mode[name].isel(time=-1), within=2e-3, size=6 if name == "X" else None)


def test_a_cutoff_above_the_cloud_changes_nothing():
    experiment = case("kohn_1d", {"system.cutoff": 7, "run.trajectories": 64, "stage.1.steps": None})
    assert_agrees(fieldtw.run(experiment).isel(time=-1), "qfi", 76173.10, within=0.003)


def test_single_precision_agrees():
    experiment = case("twisting_in_a_trap", {"run.trajectories": 64})
    double, single = (fieldtw.run(experiment.set({"run.precision": p})) for p in ("double", "single"))
    for name in ("qfi", "qfi_split_total"):
        assert single[name].values == pytest.approx(double[name].values, rel=1e-3)


@pytest.mark.parametrize(("precision", "within"), [("double", 1e-9), ("single", 1e-3)])
def test_si_and_natural_units_agree(precision, within):
    mass, omega, hbar = 1.443e-25, 2 * np.pi * 50, 6.62607015e-34 / (2 * np.pi)
    length, changes = np.sqrt(hbar / mass / omega), {"run.trajectories": 64, "stage.1.steps": None}
    natural = fieldtw.run(case("kohn_1d", {**changes, "qfi.parameters": ["force", "U"], "qfi.split": ["position"]}))
    si = fieldtw.run(
        Experiment(
            System(
                ["a"],
                grid=Grid(x=(64, "-12*l", "12*l")),
                kinetic="hbar^2*kx^2/(2*mass)",
                hamiltonian="(mass*omega^2*x^2/2 + force*x)*n(a) + U/2*dag(a)^2*a^2",
            ),
            State({"a": "exp(-x^2/(8*l^2))"}, atoms=10000),
            [Stage("2/omega")],
            parameters={
                "mass": f"{mass} kg",
                "omega": "2*pi*50 Hz",
                "l": "sqrt(hbar/mass/omega)",
                "force": "0 N",
                "U": "0.002*hbar*omega*l",
            },
            qfi=QFI(["force", "U"], split=["position"]),
            run=Run(trajectories=64, seed=1, precision=precision),
            units="SI",
        )
    )
    units = np.array([hbar * omega / length, hbar * omega * length])[:, None]
    for name, scale in (("qfi", units**2), ("qfi_by_position", units[:, None] ** 2), ("density", length)):
        assert np.abs(si[name].values * scale - natural[name].values).max() <= within * natural[name].max()
    assert si.qfi.values[:, -1] * units[:, 0] ** 2 == pytest.approx(natural.qfi.values[:, -1], rel=within)

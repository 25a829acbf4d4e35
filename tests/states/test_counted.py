"""A fixed number of atoms in each component."""

import numpy as np
import pytest
from systems import assert_agrees, case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, InputError, Kick, Run, Stage, State, System

SPIN = {"observe": {"Jz": "(n(a) - n(b))/2", "Jx": "(dag(a)*b + h.c.)/2"}}
COUPLING = "(dag(a)*b + h.c.)"
SEQUENCES = {
    "unequal": {"state.atoms": {"a": 300, "b": 30}, "phi": 1},
    "twisted": {
        "state.atoms": {"a": 60, "b": 60},
        "stage": [{"duration": 1, "samples": 2, "hamiltonian": f"0.01*(n(a) - n(b))^2 + phi*n(a) + cos(t)*{COUPLING}"}],
    },
    "an empty component": {
        "system.components": ["a", "b", "c"],
        "state.atoms": {"a": 40, "b": 40},
        "stage": [{"duration": 1, "hamiltonian": f"0.004*n(a)^2 + phi*n(a) + (dag(a)*c + h.c.) + {COUPLING}"}],
    },
    "two sites": {
        "system.lattice": {"sites": [2]},
        "system.hopping": 1,
        "state": {"atoms": {"a": 26, "b": 25}, "amplitude": {"a": "1 + x", "b": "2 - x"}},
        "stage": [{"duration": 0.5, "hamiltonian": f"0.005*n(a)^2 + phi*x*n(a) + {COUPLING}"}],
    },
}


def twins(changes=None):
    return case("twin_fock", changes)


def test_twin_fock_beats_shot_noise():
    assert_agrees(fieldtw.run(twins()), "qfi", 80400, 0.005, errors=3)
    assert fieldtw.exact(twins()).qfi.item() == pytest.approx(80400, rel=1e-9)
    assert "200 + 200 with no relative phase" in fieldtw.check(twins())


@pytest.mark.parametrize("name", SEQUENCES)
def test_trajectories_agree_with_the_exact_solver(name):
    experiment = twins(SPIN | SEQUENCES[name])
    result, exact = fieldtw.run(experiment), fieldtw.exact(experiment)
    for figure in ("qfi", "covariance", "atoms"):
        assert_agrees(result, figure, exact[figure].values, 0.01)


def test_the_error_bar_is_the_scatter():
    runs = [fieldtw.run(twins({"run.seed": seed, "run.trajectories": 512})) for seed in range(24)]
    scores = [(run.qfi.item() - 80400) / run.qfi_error.item() for run in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_clouds_that_partly_overlap_among_many_empty_modes():
    experiment = Experiment(
        System(["a", "b"], grid=Grid(x=(64, -10, 10)), kinetic="kx^2/2"),
        State({"a": "exp(-(x - 0.5)^2/2)", "b": "7*exp(-(x + 0.5)^2/2)"}, atoms={"a": 100, "b": 50}),
        [Kick(f"phi*{COUPLING}/2"), Stage(0.5)],
        parameters={"phi": 0},
        qfi=QFI(["phi"]),
        observe={"P": "kx*n(a)"},
        run=Run(trajectories=8192, seed=1),
    )
    result = fieldtw.run(experiment).isel(time=-1)
    assert_agrees(result, "qfi", 2 * 100 * 50 * np.exp(-1 / 2) + 150)
    assert_agrees(result, "P_variance", 100 / 2, 1 / 200 + 1e-4)


def test_a_leak_is_warned_of():
    """Kohn's theorem gives the QFI for a force. The quarter turn is 3% above it."""
    gas = "(x^2/2 + f*x)*(n(a) + n(b)) + 0.01*(n(a) + n(b))^2"
    experiment = Experiment(
        System(["a", "b"], grid=Grid(x=(64, -10, 10)), kinetic="kx^2/2", hamiltonian=gas),
        State({"a": "exp(-x^2/2)", "b": "exp(-x^2/2)"}, atoms={"a": 500, "b": 500}),
        [Kick(f"0.7*{COUPLING}"), Stage(3)],
        parameters={"f": 0},
        qfi=QFI(["f"]),
        run=Run(trajectories=256, seed=1, check_steps=False),
    )
    result = quietly(experiment).isel(time=-1)
    assert "QFI for f lies between" in result.attrs["warnings"] and result.qfi_lower < 0.97 * result.qfi
    assert_agrees(result, "qfi_lower", 8000 * np.sin(1.5) ** 2)


def test_each_component_relaxes_with_its_own_number():
    trap = System(["a", "b"], grid=Grid(x=(32, -7, 7)), kinetic="kx^2/2", hamiltonian="x^2/2*(n(a) + n(b))")
    state = State({"a": "exp(-x^2/4)", "b": "exp(-x^2)"}, atoms={"a": 3000, "b": 1000}, relax=True)
    experiment = Experiment(trap, state, [Stage(1)], observe={"X": "x*n(b)"}, run=Run(trajectories=256, seed=1))
    result = fieldtw.run(experiment)
    assert_agrees(result, "atoms", [3000, 1000])
    assert_agrees(result, "X_variance", 500, 1e-3)


@pytest.mark.parametrize("stages", [{}, {"stage": [{"duration": 1, "hamiltonian": "(phi + cos(t))*n(a)"}]}], ids=str)
def test_a_number_that_is_fixed_has_no_variance_and_no_information(stages):
    result = fieldtw.run(twins(SPIN | stages | {"run.trajectories": 256}))
    assert not result.Jz_variance.any() and not result.Jz_information.any()


def test_the_step_follows_the_variance_over_the_phases():
    stage = {"duration": 3, "hamiltonian": f"phi*cos(9*t)*{COUPLING} + 7*sin(5*t)*n(a)"}
    found = [
        fieldtw.run(twins({"stage": [stage | steps], "run.trajectories": 64})).qfi.values[0, -1]
        for steps in ({}, {"steps": 4000})
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-3)


def test_one_filled_component_is_a_plain_number():
    table, total = (twins({"state.atoms": {"a": 50, "b": 0}}), twins({"state": {"atoms": 50, "amplitude": {"a": 1}}}))
    assert fieldtw.run(table).qfi.item() == fieldtw.run(total).qfi.item() == pytest.approx(50)


def test_a_stored_run_goes_on_and_a_number_is_scanned(tmp_path):
    scanned = twins({"parameters.M": 1, "state.atoms.b": "M", "scan.M": [0, 30], "run.trajectories": 4096})
    fieldtw.run(scanned, tmp_path / "twins.nc")
    merged = fieldtw.merge([tmp_path / "twins.nc", fieldtw.run(scanned.set({"run.seed": 2}))])
    assert_agrees(merged.isel(time=-1, parameter=0), "qfi", [200, 2 * 200 * 30 + 230])


def test_few_atoms_in_one_component_are_warned_of():
    assert "only 3 atoms" in quietly(twins({"state.atoms.b": 3, "run.trajectories": 256})).attrs["warnings"]


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"state.atoms": {"a": 5}}, "state.atoms.b"),
        ({"state.atoms.b": -1}, "state.atoms.b"),
        ({"state.atoms.b": 2.5}, "state.atoms.b"),
        ({"state.atoms.b": "200 + phi"}, "state.atoms.b"),
        ({"state.atoms.c": 1}, "state.atoms.c"),
        ({"state.atoms": {"a": 0, "b": 0}}, "state.atoms"),
        ({"state.amplitude": {"a": 1}}, "state.amplitude.b"),
        ({"state.noise": "bogoliubov"}, "state.noise"),
        ({"state.squeeze": [{"mode": {"a": 1}, "r": 1}]}, "state.squeeze"),
        ({"state.relax": "total"}, "state.relax"),
        ({"state.relax": True, "system.hamiltonian": COUPLING}, "state.relax"),
        ({"state.occupation": {"a": 1}}, "state.occupation"),
        ({"fluctuations.phi": 0.1}, "fluctuations"),
        ({"system.loss": [{"jump": "a", "rate": 1}], "stage": [{"duration": 1, "hamiltonian": "phi*n(a)"}]}, "loss"),
        ({"qfi.estimator": "pairs"}, "qfi.estimator"),
        ({"qfi.estimator": "flow"}, "qfi.estimator"),
        ({"qfi.split": ["stage"]}, "qfi.split"),
        ({"qfi.modes": {"m": {"a": 1}}}, "qfi.modes"),
        ({"observe.S": "(n(a) - n(b))^2"}, "observe.S"),
        ({"stage.1.kick": "phi*n(a)^2"}, "qfi.parameters"),
        ({"run.precision": "single"}, "run.precision"),
    ],
    ids=str,
)
def test_what_cannot_be_made_right_is_refused(changes, key):
    with pytest.raises(InputError, match=key):
        fieldtw.check(twins(changes))


def test_the_exact_solver_reads_the_square_of_the_difference():
    result = fieldtw.exact(twins({"observe.S": "((n(a) - n(b))/2)^2", "phi": 1e-5}))
    assert result.S_information.item() == pytest.approx(80400, rel=1e-4)


def test_the_exact_solver_loses_atoms_from_each_component():
    stage = {"duration": 1, "loss": [{"jump": "a", "rate": 0.5}]}
    kick = {"kick": f"phi*{COUPLING}/2"}
    result = fieldtw.exact(twins({"state.atoms": {"a": 6, "b": 4}, "stage": [stage, kick]})).isel(time=-1)
    left = 6 * np.exp(-0.5)  # each total is then a Fock state of its own
    assert result.qfi.item() == pytest.approx(2 * left * 4 + left + 4, rel=1e-5)

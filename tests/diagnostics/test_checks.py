import numpy as np
import pytest
from systems import case, quietly

import fieldtw
from fieldtw import QFI, Experiment, Grid, Run, Stage, State, System
from fieldtw.model.description import Lattice

RING = Experiment(
    System(["a"], grid=Grid(x=(32, 0, "2*pi")), kinetic="kx^2/2", hamiltonian="V*cos(q*x)*n(a) + 1e-4*dag(a)^2*a^2"),
    State({"a": "exp(i*m*x)"}, atoms=10000),
    [Stage(1)],
    parameters={"V": 0.1, "q": 2, "m": 1},
    qfi=QFI(["V"]),
    run=Run(trajectories=64, seed=1),
)
FEW = {"run.trajectories": 64}
UNSOUND = {
    "modes_per_atom": (case("kohn_1d", {**FEW, "state.atoms": 40}), "more atoms than modes"),
    "few_atoms": (case("tilted_lattice", {**FEW, "state.atoms": 5}), "only 5 atoms"),
    "box_edge": (case("kasevich_chu", {**FEW, "system.grid.z.range": [-10, 14]}), "Widen system.grid.z.range"),
    "momentum_edge": (case("kasevich_chu", {**FEW, "system.grid.z.points": 72}), "Raise system.grid.z.points"),
    "plane_wave": (RING.set(q=2.3), "does not fit"),
    "step_phase": (case("kohn_1d", {**FEW, "stage.1.steps": 18}), "resonates"),
    "step_error": (case("tilted_lattice", {"stage.1.steps": 8}), "halving it"),
    "energy_drift": (case("tilted_lattice", {"stage.1.steps": 2, "U": 0.2}), "energy should be conserved"),
    "number_drift": (
        case(
            "one_axis_twisting",
            {
                "stage.1": {"duration": 0.01, "hamiltonian": "Jy^2 + dag(a)^2*b^2 + dag(b)^2*a^2", "steps": 18},
                "state.amplitude.b": 0.5,
            },
        ),
        "number should be conserved",
    ),
    "vacuum_term": (
        case(
            "kohn_1d",
            {
                **FEW,
                "state.atoms": 1000,
                "qfi.estimator": "quarter_turn",
                "U": 0.02,
                "T": 6,
                "system.grid.x": {"points": 128, "range": [-20, 20]},
            },
        ),
        "the noise of the empty modes may have raised it",
    ),
    "aliasing": (case("kasevich_chu", {**FEW, "k0": 30}), "passes for a longer one"),
    "idle_term": (case("kohn_1d", {**FEW, "system.hamiltonian": "x^2/2 + force*x*n(a)"}), "has no operator"),
    "no_motion": (RING.set({"system.kinetic": None}), "never move"),
    "revival": (case("kerr", {**FEW, "t1": "pi"}), "Cat states"),
    "narrow_term": (case("kohn_1d", {**FEW, "stage.1.hamiltonian": "gaussian(x, 0, 0.05)*n(a)"}), "too narrow"),
    "cubic_noise": (
        case("kerr", {**FEW, "stage": [{"kick": "x0*(dag(a)^3 + h.c.)"}], "alpha0": 0}),
        "cannot tell where",
    ),
    "rounding": (
        case("kohn_1d", {**FEW, "run.precision": "single", "stage.1.kinetic": "kx^2/2 + 1e5*force", "force": 0}),
        "used double",
    ),
    "exact_gap": (case("kerr", {"t1": "pi"}), "the exact QFI for x0 is 130"),
    "samples": (case("opo", {"run.trajectories": 8}), "too few"),
    "estimator_gap": (case("kerr", {"t1": 0.4, "qfi.split": ["component"]}), "split by mode is unreliable"),
}


@pytest.mark.parametrize("check", UNSOUND)
def test_an_unsound_run_says_what_to_change(check):
    experiment, words = UNSOUND[check]
    with pytest.warns(fieldtw.FieldtwWarning) as caught:
        result = fieldtw.run(experiment)
    assert words in result.attrs["warnings"]
    assert [str(warning.message) for warning in caught] == result.attrs["warnings"].splitlines()
    assert result[f"check_{check}"] > 0
    assert words not in quietly(experiment.set({"run.ignore": [check]})).attrs["warnings"]


@pytest.mark.parametrize(
    "changes",
    [
        {"state.amplitude.a": "exp(-x^2/8 + 16*i*x)"},
        {"stage.1": {"kick": "(16 + force)*x*n(a)"}},
        {"stage.1.hamiltonian": "sin(16*x - t)*n(a)"},
    ],
)
def test_any_wave_too_short_for_the_grid_is_seen_before_the_run(changes):
    with pytest.warns(fieldtw.FieldtwWarning) as caught:
        fieldtw.check(case("kohn_1d", changes))
    assert any("1.91 times the grid's largest" in str(warning.message) for warning in caught)


def test_a_term_that_normal_ordering_leaves_is_not_idle():
    experiment = case("kohn_1d", {**FEW, "system.hamiltonian": "(x^2/2 + force*x)*a*dag(a)"})
    assert fieldtw.run(experiment).attrs["warnings"] == ""


def test_atoms_that_are_meant_to_stand_still_are_silent():
    assert fieldtw.run(RING.set({"system.kinetic": 0})).attrs["warnings"] == ""


def test_the_pair_phase_is_that_of_the_cloud_and_not_of_the_grid():
    for points in (32, 64):
        result = fieldtw.run(RING.set({"system.grid.x.points": points}))
        assert float(result.check_revival) == pytest.approx(2e-4 / (2 * np.pi))


def test_a_ring_is_silent_until_its_state_does_not_fit():
    assert fieldtw.run(RING).attrs["warnings"] == ""
    assert "state.amplitude does not fit" in quietly(RING.set(m=1.3)).attrs["warnings"]


def test_a_cloud_that_touches_the_edge_only_between_samples_is_seen():
    swing = {**FEW, "U": 0, "force": 5.5, "T": "2*pi", "state.amplitude.a": "exp(-x^2/2)", "system.grid.x.points": 128}
    result = quietly(case("kohn_1d", swing))
    assert float(result.density[-1, 0, :4].sum()) < 5
    assert "edge of the box" in result.attrs["warnings"]


def test_the_vacuum_noise_at_the_edges_is_not_taken_for_atoms():
    assert fieldtw.run(case("kasevich_chu", {**FEW, "state.atoms": 30})).attrs["warnings"] == ""


def test_converge_finds_a_box_that_is_too_small():
    sound = fieldtw.converge(case("kasevich_chu", FEW))
    assert sound.variant.values.tolist() == ["as given", "finer grid", "larger box"]
    assert np.abs(sound.qfi_change).max() < 1e-6
    with pytest.warns(fieldtw.FieldtwWarning):
        small = fieldtw.converge(UNSOUND["box_edge"][0])
    moved = small.sel(variant="larger box")
    assert abs(moved.qfi_change) > 1e-3 + 4 * moved.qfi_change_error
    assert fieldtw.converge(RING).variant.values.tolist() == ["as given", "finer grid"]


def test_chaos_leaves_single_trajectories_unconverged():
    system = System(["a"], lattice=Lattice([4], periodic=True), hopping=1, hamiltonian="0.002*dag(a)^2*a^2 + p*x*n(a)")
    state = State({"a": "cos(pi*x)"}, atoms=4000)  # the top of the band, which is unstable
    chaotic = Experiment(system, state, [Stage(120)], parameters={"p": 0}, qfi=QFI(["p"]))
    result = quietly(chaotic.set({"run.trajectories": 32, "run.seed": 1}))
    assert result.check_unconverged == 1 and "Single trajectories did not converge" in result.attrs["warnings"]

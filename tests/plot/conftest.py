"""Small results of every shape, each computed once."""

import warnings
from functools import cache

import pytest
from systems import case

import fieldtw
from fieldtw import QFI, Experiment, Grid, Image, Kick, Lattice, Readout, Run, Stage, State, System

RUN = Run(trajectories=64, seed=1, workers=1, check_steps=False)
SMALL = {"run.trajectories": 64, "run.workers": 1}
AWKWARD = r"_cost $\nonsense{ and \$ or $x^"


def cloud(axes, points, samples=1, **qfi):
    return Experiment(
        System(
            ["a", "b"],
            grid=Grid(**{name: (points + 2 * j, -6, 6) for j, name in enumerate(axes)}),
            kinetic="+".join(f"k{name}^2/2" for name in axes),
            hamiltonian="force*x*n(a) + (dag(a)*b + h.c.)/2",
        ),
        State({"a": "exp(-(" + "+".join(f"{name}^2" for name in axes) + ")/3)"}, atoms=1000),
        [Stage(1, steps=12, samples=samples)],
        qfi=QFI(["force"], split=["component", "position", "momentum", "written"], **qfi),
        parameters={"force": 0},
        run=RUN,
    )


def awkward():
    return Experiment(
        System(["_a", "b"]),
        State({"_a": 3}),
        [Stage(1, "_w*n(_a) + (dag(_a)*b + h.c.)", samples=4, name=AWKWARD), Kick("_w*n(b)", name="$2$")],
        qfi=QFI(["_w"], split=["component", "stage", "written"], modes={"$m$": {"b": 1}}),
        parameters={"_w": 0.5},
        observe={"_S": "n(b)"},
        run=RUN,
        title=AWKWARD,
    )


def detected():
    spin = {"Jx": "(dag(a)*b + h.c.)/2", "Jy": "(dag(a)*b - h.c.)/(2*i)", "Jz": "(n(a) - n(b))/2"}
    return Experiment(
        System(["a", "b"]),
        State({"a": 1, "b": 1}, atoms=400),
        [
            Stage(0.5, "0.01*Jz^2", samples=2, name="twist"),
            Kick("-0.4*Jx", name="align"),
            Stage(1, "w*Jy", samples=2, name="turn"),
        ],
        qfi=QFI(["w"]),
        parameters={"w": 0},
        define=spin,
        observe={name: name for name in spin},
        readout=Readout(spin=list(spin), noise={"Jz": 3}, distribution=["Jz"]),
        run=Run(trajectories=256, seed=1, workers=1, check_steps=False, check_exact=False),
    )


def falling():
    """In a round trap, two components part along z. The force is along y, and nothing happens along x."""
    return Experiment(
        System(
            ["a", "b"],
            grid=Grid(x=(10, -4, 4), y=(10, -4, 4), z=(12, -4.8, 4.8)),
            kinetic="(kx^2 + ky^2 + kz^2)/2",
            hamiltonian="((x^2 + y^2 + z^2)/2 + force*y)*(n(a) + n(b)) + z*(n(a) - n(b))/2",
        ),
        State(dict.fromkeys("ab", "exp(-(x^2 + y^2 + z^2)/2)"), atoms=10_000),
        [Stage(2, steps=12, samples=4)],
        qfi=QFI(["force"], split=["position"]),
        parameters={"force": 0},
        observe={"X": "x*n(a)", "Z": "z*n(a)", "N": "n(a) + n(b)"},
        readout=Readout(image=Image("position", axes=["y", "z"], pixel=1.6)),
        run=RUN,
    )


def released():
    """Two free Gaussian clouds, of which one is pushed along y."""
    return Experiment(
        System(
            ["a", "b"],
            grid=Grid(x=(20, -6, 6), y=(32, -9, 9)),
            kinetic="(kx^2 + ky^2)/2",
            hamiltonian="force*x*(n(a) + n(b))",
        ),
        State(dict.fromkeys("ab", "exp(-(x^2 + y^2)/2)"), atoms=10**6),
        [Stage(1e-3, expand=True), Kick("3*y*n(b)"), Stage(10, samples=5)],
        qfi=QFI(["force"], split=["position", "momentum", "written"], split_at="end"),
        parameters={"force": 0},
        readout=Readout(image=Image("position", axes=["x"], pixel=8)),
        run=Run(trajectories=32, seed=1, workers=1, check_steps=False, keep=4),
    )


EXPERIMENTS = {
    "released": released,
    "detected": detected,
    "falling": falling,
    "mixed": lambda: case("lossy_kerr", {**SMALL, "stage.1.samples": 3, "run.check_exact": False}),
    "modes": lambda: case("pump_depletion", {**SMALL, "stage.1.samples": 6, "run.keep": 40}),
    "two_times": lambda: case("kerr", SMALL),
    "one_time": lambda: case("kerr", {**SMALL, "t1": 0}),
    "scan": lambda: case("kerr", {**SMALL, "scan.t1": [0.04, 0.01, 0.02], "stage.1.samples": 3}),
    "two_scans": lambda: case(
        "kerr", {**SMALL, "scan.t1": [0, 0.02, 0.04], "scan.alpha0": [3, 4], "qfi.split": ["stage"]}
    ),
    "lattice": lambda: case("tilted_lattice", {**SMALL, "qfi.split": ["position"], "stage.1.samples": 4}),
    "thin_lattice": lambda: Experiment(
        System(["a"], lattice=Lattice([1, 5]), hopping=1),
        State({"a": "y"}),
        [Stage(1, samples=3)],
        observe={"Y": "y*n(a)"},
        run=Run(trajectories=64, seed=1, keep=8),
    ),
    "si": lambda: case("rubidium_gravimeter", {**SMALL, "qfi.split": ["position"], "run.keep": 16}),
    "line": lambda: cloud("x", 32, 6, groups={"left": "step(-x - 0.01)"}),
    "plane": lambda: cloud("xy", 16),
    "volume": lambda: cloud("xyz", 8),
    "many_modes": lambda: case("sixteen_signals", {**SMALL, "qfi.split": ["component"]}),
    "awkward": awkward,
}


@cache
def _result(name):
    if name == "exact":
        return fieldtw.exact(case("kerr", {"stage.1.samples": 5}))
    if name == "partial":
        whole = _result("two_scans")
        holes = {key: array.where(whole["t1"] < 0.03) for key, array in whole.data_vars.items() if "t1" in array.dims}
        return whole.assign(holes).assign_attrs(status="partial")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fieldtw.FieldtwWarning)
        return fieldtw.run(EXPERIMENTS[name]())


@pytest.fixture
def results():
    return _result


@pytest.fixture(params=[*EXPERIMENTS, "exact", "partial"])
def any_result(request):
    return _result(request.param)

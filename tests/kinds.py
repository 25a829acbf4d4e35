"""A small result of every kind."""

import warnings
from dataclasses import replace
from functools import cache

from execution.runs import GAS
from systems import case

import fieldtw

_SPIN = {
    "observe": {"Sx": "(dag(a)*b + h.c.)/2", "Sy": "Jy", "Sz": "Jz"},
    "readout.spin": ["Sx", "Sy", "Sz"],
    "state.atoms": 40,
}
_SPLITS = {"qfi.split": ["component", "position", "momentum", "stage", "written"]}
_PARTS = {
    "qfi.groups": {"left": "step(-x)"},
    "qfi.modes": {"ground": {"a": "exp(-x^2/2)"}, "ψ₁": {"a": "x*exp(-x^2/2)*step(9.9 + x)"}},
}
_SI = {
    "T": "1 ms",
    "parameters.delta": "0 Hz",
    "system.hamiltonian": "mass*g*z*(n(a) + n(b)) + hbar*delta*n(b)",
    "qfi.parameters": ["g", "delta"],
    "observe": {"Z": "z*n(a)", "N": "n(b)", "wait": "T*n(a)"},
    "run.keep": 1,
}
_GREEK = fieldtw.Experiment(
    fieldtw.System(["ψ"]),
    fieldtw.State({"ψ": 3}),
    [fieldtw.Stage(1, "ω*n(ψ) + χ*n(ψ)^2", name="déphasage \0 / 1")],
    parameters={"ω": 0, "χ": 0.01},
    qfi=fieldtw.QFI(["ω"], split=["stage", "component"]),
    observe={"Ξ": "ψ + h.c."},
    scan={"χ": [0.02, 0.01]},
    title='"Quoted" \\ {braces} %s $x^$ \x1b[31m\nsecond line \0 \udcff 🙂',
)


def _grid(axes):
    changes = {f"system.grid.{name}": {"points": 4 + j, "range": [-3, 3]} for j, name in enumerate(axes)}
    return GAS.set({**changes, **_SPLITS, "run.keep": 1})


EXPERIMENTS = {
    "modes": case("kerr", {"run.seed": 2**63 - 1, "title": ""}),
    "lattice": case("tilted_lattice", _SPLITS),
    "1D": GAS.set({**_SPLITS, **_PARTS, "run.keep": 3}),
    "2D": _grid("xy"),
    "3D": _grid("xyz"),
    "single": GAS.set({**_SPLITS, "run.precision": "single", "run.keep": 1}),
    "SI": case("rubidium_gravimeter", _SI),
    "SI scan": case("rubidium_gravimeter", {"scan.T": ["1 ms", "2 ms"]}),
    "equal times": GAS.set({"scan.U": [0.001, 0.002], "scan.force": [0, 0.1, 0.2], "run.keep": 1}),
    "differing times": GAS.set({"scan.T": [0.1, 0, 0.2], **_SPLITS}),
    "spin": case("one_axis_twisting", _SPIN),
    "relaxed": case("bogoliubov_trap"),
    "no stages": replace(GAS, stages=[], qfi=fieldtw.QFI()),
    "no QFI": replace(GAS, qfi=fieldtw.QFI(), observe={}),
    "Greek": _GREEK,
    "one sample": GAS,
    "exact": case("one_axis_twisting", {**_SPIN, "scan.t1": [0.01, 0.02]}),
    "exact lattice": case("tilted_lattice", {"state.atoms": 5}),
}


def compute(kind, output=None):
    experiment = EXPERIMENTS[kind].set({"run.trajectories": 4 if kind == "one sample" else 64})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fieldtw.FieldtwWarning)
        return (fieldtw.exact if kind.startswith("exact") else fieldtw.run)(experiment, output)


result = cache(compute)

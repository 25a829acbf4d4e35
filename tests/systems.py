"""Small systems that several tests share."""

import warnings
from pathlib import Path

import numpy as np

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Lattice, Stage, State, System
from fieldtw.dynamics.evolution import Dynamics, Evolution
from fieldtw.dynamics.schedule import coarsest
from fieldtw.model.resolve import resolve

CASES = Path(__file__).parent / "cases"


def case(name, changes=None, **parameters):
    return fieldtw.load(CASES / f"{name}.toml").set(changes, **parameters)


def _two_components(system, stage_terms, amplitude="3*exp(-x^2/9)", **stage):
    return Experiment(
        system,
        State({"a": amplitude, "b": f"0.5*i*{amplitude}"}),
        [Kick("0.7*(dag(b)*a*exp(i*q) + h.c.) + 0.2*p*n(a)"), Stage(0.4, stage_terms, steps=6, samples=2, **stage)],
        parameters={"p": 0.3, "q": 1.1, "U": 0.02},
        qfi=QFI(["p", "q"]),
    )


_GAS = "U*dag(a)^2*a^2 + U*p*n(a)*n(b) + p*x*n(b)"
_CHAIN = [f"m{j}" for j in range(34)]

# Between them, these reach every kind of term, space and coefficient.
ZOO = {
    "modes": _two_components(
        System(["a", "b"], hamiltonian="U*n(a)^3/50 + p*n(b)"),
        "q*U*(dag(a)^2*b*exp(i*t) + h.c.) + p*(a + h.c.) + 0.1*(b^2 + h.c.)",
        amplitude="3",
    ),
    "large phases": _two_components(
        System(["a", "b"], grid=Grid(x=(37, -5, 5)), kinetic="kx^2/2", hamiltonian=_GAS), "4000*x*n(a)"
    ),
    "moving potential": _two_components(
        System(["a", "b"], grid=Grid(x=(12, -5, 5), z=(7, 0, 4)), kinetic="(kx^2 + kz^2)/2", hamiltonian=_GAS),
        "exp(-(x - q*t)^2 - z)*n(a) + sin(t)*x*(dag(a)*b*exp(i*(z - p*t)) + h.c.) + cos(t)*(x + z*t)*n(b)",
    ),
    "estimated kinetic": _two_components(
        System(["a", "b"], grid=Grid(x=(6, -5, 5), y=(5, 0, 4), z=(4, 0, 3)), kinetic="kx^2", hamiltonian=_GAS),
        None,
        kinetic={"a": "q*(kx^2 + ky^2 + kz^2)/2", "b": "cos(kx - p*t)"},
    ),
    "cutoff": _two_components(
        System(["a", "b"], grid=Grid(x=(24, -9, 9)), kinetic="q*kx^2/2", hamiltonian=_GAS, cutoff=2.5),
        "0.3*(dag(a)*b + h.c.)",
    ),
    "open lattice": _two_components(
        System(["a", "b"], lattice=Lattice([5, 1, 3]), hopping={"a": "q*(1 + t)", "b": 300}, hamiltonian=_GAS), None
    ),
    "ring": _two_components(
        System(["a", "b"], lattice=Lattice([5, 2], periodic=True), hopping="q", hamiltonian=_GAS), None
    ),
    "34 components": Experiment(
        System(_CHAIN, hamiltonian="+".join(f"p*U*dag({m})^2*{m}^2" for m in _CHAIN)),
        State({"m0": 4, "m33": 2}),
        [Stage(0.3, "q*(" + "+".join(f"dag(m{j})*m{j + 1}" for j in range(33)) + "+ h.c.)", steps=5)],
        parameters={"p": 0.3, "q": 1.1, "U": 0.02},
        qfi=QFI(["p", "q"]),
    ),
}


def evolution_of(experiment, precision="double"):
    problem = resolve(experiment)
    return Evolution(Dynamics(problem, precision), coarsest(problem, problem.amplitude))


def noisy_fields(problem, rows=3):
    noise = np.random.default_rng(0).normal(size=(2, rows, *problem.field_shape)) / 2
    return problem.amplitude + problem.space.project(noise[0] + 1j * noise[1])


def to_the_end(evolution, field, tangents=(), tally="row"):
    trajectories = evolution.start(field, tangents, tally)
    trajectories.advance_to(len(evolution.legs) - 1)
    return trajectories


def quietly(experiment):
    """The result of a run that may warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fieldtw.FieldtwWarning)
        return fieldtw.run(experiment)


def assert_agrees(result, name, expected, within=0.0, errors=4, ceiling=0.05, size=None):
    """To within a number of standard errors, plus a fraction of `size`, by default the largest expected value.

    No error bar may exceed the part `ceiling` of that size, since a wide enough one agrees with anything.
    """
    value, error = result[name].values, result[f"{name}_error"].values
    size = np.abs(np.asarray(expected)).max() if size is None else size
    assert np.all(error <= ceiling * size), (name, "the error bar is too wide", error, size)
    assert np.all(np.abs(value - np.asarray(expected)) <= errors * error + within * size), (
        name,
        value,
        expected,
        error,
    )

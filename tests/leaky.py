"""Systems with many empty modes and an exact QFI."""

import numpy as np
from systems import case

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Lattice, Run, Stage, State, System

ONSITE = "U/2*dag(a)^2*a^2"
WIDTH = 2.0  # the variance of position in the trapped clouds, so that of momentum is 1/8
SPIN = {"Jx": "(dag(a)*b + h.c.)/2", "Jy": "(dag(a)*b - dag(b)*a)/(2*i)", "Jz": "(n(a) - n(b))/2"}


def _trapped(system, amplitudes, atoms, time, steps):
    return Experiment(
        system,
        State(amplitudes, atoms=atoms),
        [Stage(time, steps=steps)],
        parameters={"force": 0, "drift": 0, "U": 20 / atoms},
        qfi=QFI(["force"]),
        run=Run(trajectories=256, seed=1, check_steps=False),
    )


def kohn(atoms, time):
    """The QFI matrix for a force and a drift velocity. The centre of mass ignores the interactions."""
    s, c = np.sin(time), 1 - np.cos(time)
    x, p = WIDTH, 1 / (4 * WIDTH)
    matrix = [[x * s**2 + p * c**2, (p - x) * s * c], [(p - x) * s * c, p * s**2 + x * c**2]]
    return 4 * atoms * np.moveaxis(np.array(matrix), (0, 1), (-2, -1))


_LINE, _CLOUD = Grid(x=(96, -16, 16)), "exp(-x^2/8)"
GAS = _trapped(
    System(["a"], grid=_LINE, kinetic="kx^2/2 + drift*kx", hamiltonian=f"(x^2/2 + force*x)*n(a) + {ONSITE}"),
    {"a": _CLOUD},
    atoms=500,
    time=7,
    steps=350,
)
MIXTURE = _trapped(
    System(
        ["a", "b"],
        grid=_LINE,
        kinetic="kx^2/2",
        hamiltonian=f"(x^2/2 + force*x)*(n(a) + n(b)) + {ONSITE} + 0.45*U*dag(b)^2*b^2 + 0.8*U*n(a)*n(b)",
    ),
    {"a": _CLOUD, "b": f"0.7*{_CLOUD}"},
    atoms=1000,
    time=7,
    steps=350,
)
PANCAKE = _trapped(
    System(
        ["a"],
        grid=Grid(x=(48, -9, 9), y=(24, -7, 7)),
        kinetic="(kx^2 + ky^2)/2",
        hamiltonian=f"((x^2 + y^2)/2 + force*x)*n(a) + {ONSITE}",
    ),
    {"a": f"{_CLOUD}*exp(-y^2/3)"},
    atoms=2000,
    time=7,
    steps=280,
).set(U=0.02)


def ideal_gas(shape, atoms, time, samples=1):
    """A uniform gas at U = 0, and its QFI for U at each time: the generator makes pairs of waves k and −k."""
    waves = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(n) for n in shape])
    energy, times = sum(2 - 2 * np.cos(k) for k in waves).ravel()[1:], np.linspace(0, time, samples + 1)
    pairs = np.sum((np.sin(energy * times[:, None]) / energy) ** 2, axis=1)
    changes = {"system.lattice.sites": shape, "stage.1.steps": None, "stage.1.samples": samples}
    experiment = case("sensing_the_interaction", changes, N=atoms, T=time)
    return experiment, 2 * atoms * (atoms - 1) / np.prod(shape) ** 2 * pairs


def twisted_spin(atoms, twist, sites):
    """A spin that twists on one site of many, whose others stay empty; and the exact result without those."""
    stages = [Stage(twist, "Jz^2"), Kick("phi*Jy")]
    settings = {"parameters": {"phi": 0}, "define": SPIN, "qfi": QFI(["phi"])}
    alone = Experiment(System(["a", "b"]), State({"a": 1, "b": 1}, atoms=atoms), stages, **settings)
    system = System(["a", "b"], lattice=Lattice([sites], periodic=True), hopping=0)
    state = State(dict.fromkeys("ab", np.eye(sites)[0]), atoms=atoms)
    observed = {"observe": {f"S{name[1]}": name for name in SPIN}, "readout.spin": ["Sx", "Sy", "Sz"]}
    spread = Experiment(system, state, stages, run=Run(trajectories=2048, seed=1), **settings)
    return spread.set(observed), fieldtw.exact(alone.set(observed))

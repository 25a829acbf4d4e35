"""The problems that are timed."""

from pathlib import Path

import fieldtw
from fieldtw import QFI, Experiment, Grid, Lattice, Run, Stage, State, System

CASES = Path(__file__).parent.parent / "tests" / "cases"
# Points and half-length of each axis.
GRIDS = {
    "512": {"x": (512, 24)},
    "128²": {"x": (128, 12), "y": (128, 12)},
    "32×32×64": {"x": (32, 6), "y": (32, 6), "z": (64, 12)},
}
ATOMS = 200_000
INTERACTION = {1: 10 / ATOMS, 2: 40 / ATOMS, 3: 100 / ATOMS}  # U, for a chemical potential of a few ħω
CROSS = 0.9  # U_ab / U
DURATION = 1.0


def settings(trajectories):
    """One core, and no run at half the step. Some timed runs are unsound, which does not matter here."""
    return Run(trajectories=trajectories, seed=1, workers=1, check_steps=False)


def gas(axes, steps, trajectories, components=("a", "b")):
    """A trapped, interacting gas that breathes, with the generator of a force being accumulated."""
    squared = "+".join(f"{name}^2" for name in axes)
    own = "+".join(f"dag({c})^2*{c}^2" for c in components)
    cross = "+".join(f"n({c})*n({d})" for j, c in enumerate(components) for d in components[:j])
    density = "+".join(f"n({c})" for c in components)
    system = System(
        components,
        grid=Grid(**{name: (points, -half, half) for name, (points, half) in axes.items()}),
        kinetic="(" + "+".join(f"k{name}^2" for name in axes) + ")/2",
        hamiltonian=f"(({squared})/2 + force*x)*({density}) + U/2*({own}) + {CROSS}*U*({cross})",
    )
    return Experiment(
        system,
        State(dict.fromkeys(components, f"exp(-({squared})/4)"), atoms=ATOMS),
        [Stage(DURATION, steps=steps)],
        parameters={"force": 0, "U": INTERACTION[len(axes)]},
        qfi=QFI(["force"]),
        run=settings(trajectories),
    )


def chain(space, steps, trajectories):
    """One tilted, interacting component on 4096 points: a "grid", or an "open" or "periodic" lattice."""
    where = {"grid": Grid(x=(4096, 0, 4096)), "kinetic": "kx^2/2"}
    if space != "grid":
        where = {"lattice": Lattice([4096], periodic=space == "periodic"), "hopping": 1}
    return Experiment(
        System(["a"], hamiltonian="tilt*x*n(a) + 0.005*dag(a)^2*a^2", **where),
        State({"a": 10}),
        [Stage(0.05 * steps, steps=steps)],
        parameters={"tilt": 1e-3},
        qfi=QFI(["tilt"]),
        run=settings(trajectories),
    )


def case(name, changes):
    return fieldtw.load(CASES / f"{name}.toml").set({"qfi.split": None, "observe": None, "run.workers": 1, **changes})

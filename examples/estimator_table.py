"""Each estimator of the QFI, divided by the exact value, as a Markdown table.

    published     F = 4|ū|² + 8 E[r²], on noise of half the variance
    flow          F = 4|ū|² + 2 E[r²]
    quarter_turn  F = 2 E[(g(η) − g(iη))²]
    pairs         F = 4|ū|² + 8 Σ |M_jl|²
    auto          one of the last two

docs/estimators.md explains the symbols and the table. It takes a few minutes.
"""

import warnings

import numpy as np
from options import options
from scipy.sparse import diags_array
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Lattice, Stage, State, System

ESTIMATORS = ("published", "flow", "quarter_turn", "pairs", "auto")
PUMP = 400  # photons, in the cases with many signal modes


def solved(title, experiment):
    return title, experiment, fieldtw.exact(experiment)["qfi"].isel(time=-1).item()


def twisting(atoms, time):
    """H = Jz² on atoms along x, then a rotation about y."""
    return Experiment(
        System(["a", "b"]),
        State({"a": 1, "b": 1}, atoms=atoms),
        [Stage(time, "((n(a) - n(b))/2)^2"), Kick("phi*(dag(a)*b - dag(b)*a)/(2*i)")],
        qfi=QFI(["phi"]),
        parameters={"phi": 0},
    )


def chain(sites, atoms, time):
    """The tilt of an open Bose-Hubbard chain with J = 1 and UN = 3, evenly filled."""
    hamiltonian = f"tilt*x*n(a) + 1.5/{atoms}*dag(a)^2*a^2"
    return Experiment(
        System(["a"], lattice=Lattice([sites]), hopping=1, hamiltonian=hamiltonian),
        State({"a": 1}, atoms=atoms),
        [Stage(time)],
        qfi=QFI(["tilt"]),
        parameters={"tilt": 0.3},
    )


def wide_box(atoms, time):
    """A force on a trapped gas among many empty modes. Its centre of mass ignores the interactions."""
    hamiltonian = f"(x^2/2 + force*x)*n(a) + 10/{atoms}*dag(a)^2*a^2"
    experiment = Experiment(
        System(["a"], grid=Grid(x=(96, -16, 16)), kinetic="kx^2/2", hamiltonian=hamiltonian),
        State({"a": "exp(-x^2/8)"}, atoms=atoms),
        [Stage(time, steps=100 * time)],
        qfi=QFI(["force"]),
        parameters={"force": 0},
    )
    exact = 4 * atoms * (2 * np.sin(time) ** 2 + (1 - np.cos(time)) ** 2 / 8)
    return f"Wide box, ωt = {time}", experiment, exact


def signals(modes, time):
    """H = (b† Σ aⱼ² + h.c.)/2 fills empty modes from a coherent pump; then they all gain a phase."""
    names = [f"a{j}" for j in range(modes)]
    pairs, number = (" + ".join(form.format(name) for name in names) for form in ("{}^2", "n({})"))
    experiment = Experiment(
        System(["b", *names]),
        State({"b": np.sqrt(PUMP)}),
        [Stage(time, f"(dag(b)*({pairs}) + h.c.)/2"), Kick(f"phi*({number})")],
        qfi=QFI(["phi"]),
        parameters={"phi": 0},
    )
    mean, variance = pair_moments(modes, time)
    return f"Pump into {modes} modes, {100 * mean / PUMP:.2g}% depleted", experiment, 16 * variance


def pair_moments(modes, time):
    """The exact mean and variance of the number of pairs, where the Fock space is far too large.

    Σ aⱼ²/2 is the lowering operator of SU(1,1), so n pump photons reach only the n + 1 states of m pairs.
    """
    sectors = np.arange(int(poisson.ppf(1e-12, PUMP)), int(poisson.isf(1e-12, PUMP)) + 1)
    photons = np.repeat(sectors, sectors + 1)
    m = np.concatenate([np.arange(n + 1) for n in sectors])
    coupling = np.sqrt((photons - m) * (m + 1) * (m + modes / 2))[:-1]  # zero between sectors
    start = np.sqrt(poisson.pmf(photons, PUMP)) * (m == 0)
    # With a factor iᵐ on each state, the Schrödinger equation is real.
    chance = expm_multiply(time * diags_array([coupling, -coupling], offsets=[-1, 1], format="csr"), start) ** 2
    mean = (chance * m).sum()
    return mean, (chance * (m - mean) ** 2).sum()


def cases(small):
    kerr = fieldtw.load("kerr")
    yield solved("Amplifier, gt = 0.5", fieldtw.load("amplifier"))
    for time in (0.07, 0.15, 0.4):
        yield solved(f"Kerr, α₀ = 4, χt = {time}", kerr.set(t1=time))
    yield solved("Kerr cat, α₀ = 4, χt = π", kerr.set(t1="pi"))
    yield solved("No interactions, N = 10", twisting(10, 0))
    if small:
        yield solved("Tilted chain, 2 sites, 40 atoms, Jt = 1", chain(2, 40, 1))
        return
    yield solved("Twisting, N = 1000, χt = 0.01", twisting(1000, 0.01))
    yield solved("Twisting, N = 1000, χt = 4/√N", twisting(1000, 4 / np.sqrt(1000)))
    yield solved("Depleted pump, χt = 0.06", fieldtw.load("pump_depletion").set({"qfi.split": []}))
    for modes, time in ((16, 0.025), (16, 0.125), (128, 0.1)):
        yield signals(modes, time)
    yield solved("Tilted chain, 4 sites, 40 atoms, Jt = 6", chain(4, 40, 6))
    yield wide_box(500, 7)


def row(title, experiment, exact, trajectories):
    cells, parted = [title, f"{exact:.6g}"], []
    for estimator in ESTIMATORS:
        settings = {
            "qfi.estimator": estimator,
            "run.trajectories": trajectories,
            "run.seed": 1,
            "run.check_exact": False,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fieldtw.FieldtwWarning)  # the last column reports them
            result = fieldtw.run(experiment.set(settings)).isel(time=-1)
        ratio, error = (result[name].item() / exact for name in ("qfi", "qfi_error"))
        digits = 3 if ratio < 10 else 1
        cells.append(f"{ratio:.{digits}f} ± {error:.{digits}f}")
        parted += [f"`{estimator}`"] * bool(result.attrs["warnings"])
    return [*cells, "all" if len(parted) == len(ESTIMATORS) else ", ".join(parted) or "none"]


def main():
    arguments = options(__doc__)

    head = ["Case", "Exact QFI", *(f"`{name}`" for name in ESTIMATORS), "Runs that warn"]
    rows = [head, ["---"] * len(head)]
    rows += [row(*case, 512 if arguments.small else 16384) for case in cases(arguments.small)]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    (arguments.output / "estimator_table.md").write_text(table, encoding="utf-8")
    print(table, end="")


if __name__ == "__main__":
    main()

"""The same steps, cut into many samples or many stages, against one stage with one sample."""

from dataclasses import replace

from timing import interleaved, whole_run

from fieldtw import QFI, Experiment, Grid, Kick, Run, Stage, State, System

# So small a field that a step costs little, and whatever is done for each sample or stage shows.
SMALL = Experiment(
    System(["a"], grid=Grid(x=(64, -8, 8)), kinetic="kx^2/2", hamiltonian="(x^2/2 + w*x)*n(a) + 0.0005*dag(a)^2*a^2"),
    State({"a": "exp(-x^2/2)"}, atoms=10_000),
    [Stage(0.05, steps=500)],
    parameters={"w": 0},
    qfi=QFI(["w"]),
    run=Run(trajectories=32, seed=1, workers=1),
)
USUAL = SMALL.set({"system.grid.x": {"points": 512, "range": [-16, 16]}, "run.trajectories": 256})
SHORT = Stage(0.0005, steps=5)
CUTS = {
    "500 samples": [Stage(0.05, steps=500, samples=500)],
    "100 equal stages": [SHORT] * 100,
    "100 different stages": [replace(SHORT, hamiltonian=f"{j + 1}/100*x^2*n(a)") for j in range(100)],
    "100 stages, each after a kick": [Kick("0.01*cos(pi*x/4)*n(a)"), SHORT] * 100,
}


def cuts(rounds):
    for size, whole in {"32 × 64 points": SMALL, "256 × 512 points": USUAL}.items():
        contenders = {name: whole_run(replace(whole, stages=stages)) for name, stages in CUTS.items()}
        times = interleaved({"whole": whole_run(whole), **contenders}, rounds)
        for name in CUTS:
            goal = "≤ 3" if whole is USUAL or name == "500 samples" else ""
            yield f"{name} over one stage of the same steps, {size}", times[name] / times["whole"], goal

"""How far twisting pays when atoms are lost: the two ends of the QFI against the twisting time.

    H = χ Jz², with dρ/dt += κ (aρa† + bρb† − ½{N, ρ}), and then a rotation by φ about y

It takes about a minute.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure
from options import options

import fieldtw
from fieldtw import QFI, Experiment, Kick, Loss, Run, Stage, State, System

ATOMS = 1000
RATES = (1, 4, 16)  # κ/χ


def main():
    arguments = options(__doc__)
    times = np.linspace(0.002, 0.05, 3 if arguments.small else 13)
    experiment = Experiment(
        System(["a", "b"], hamiltonian="(n(a) - n(b))^2/4", loss=[Loss("a", "kappa"), Loss("b", "kappa")]),
        State({"a": 1, "b": 1}, atoms=ATOMS),
        [Stage("T"), Kick("phi*(dag(a)*b - h.c.)/(2*i)")],
        parameters={"phi": 0, "T": 0, "kappa": 0},
        scan={"kappa": RATES, "T": times},
        qfi=QFI(["phi"]),
        run=Run(trajectories=256 if arguments.small else 8192, seed=1, tolerance=0.01),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fieldtw.FieldtwWarning)  # the figure shows where the ends part
        result = fieldtw.run(experiment).isel(time=-1, parameter=0)
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.add_subplot(yscale="log", xlabel="twisting time χt", ylabel="QFI over shot noise, F/N")
    for rate in RATES:
        lower, upper = (result[f"qfi_{end}"].sel(kappa=rate) / ATOMS for end in ("lower", "upper"))
        (line,) = ax.plot(times, lower, "o-", markersize=3, label=f"κ = {rate}χ")
        ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.25)
    ax.legend(title=f"N = {ATOMS}; bands reach the upper end")
    figure.savefig(arguments.output / "study_loss.png", dpi=130)


if __name__ == "__main__":
    main()

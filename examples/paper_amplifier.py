"""The paper's figure 2: the QFI of a parametric amplifier, against the formula.

    H = (g/2)(a†² exp(iθ) + h.c.) for the time t₁, then H = ω a†a for unit time, from |α₀ exp(iϑ)⟩.
    F = (4α₀² + 1) cosh 4gt₁ − 4α₀² sin(2ϑ − θ) sinh 4gt₁ − 1

It takes about 30 s.
"""

import numpy as np
from matplotlib.figure import Figure
from options import options

import fieldtw

ALPHA0 = 10


def formula(gt, vartheta):
    return (4 * ALPHA0**2 + 1) * np.cosh(4 * gt) - 4 * ALPHA0**2 * np.sin(2 * vartheta) * np.sinh(4 * gt) - 1


def main():
    arguments = options(__doc__)

    times = np.linspace(0, 1, 3 if arguments.small else 26)
    settings = {
        "qfi.estimator": "published",
        "scan.t1": times,
        "run.trajectories": 512 if arguments.small else 1_000_000,
        "observe": None,
    }
    model = fieldtw.load("amplifier").set(settings, alpha0=ALPHA0)
    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    phases = {"ϑ = 0": 0, "ϑ = π/4: the amplitude is squeezed": np.pi / 4}
    for ax, (title, vartheta) in zip(figure.subplots(1, 2), phases.items(), strict=True):
        result = fieldtw.run(model.set(vartheta=vartheta))
        expected = formula(times, vartheta)
        fieldtw.plot.qfi(result, ax)
        ax.plot(times, expected, "o", color="C3", fillstyle="none", label="formula")
        ax.set(xlabel="g t₁", ylabel="QFI for ω", title=title)
        ax.legend()
        worst = np.abs(result["qfi"].isel(time=-1, parameter=0) / expected - 1).max().item()
        print(f"{title}: at most {worst:.3%} from the formula")
    figure.savefig(arguments.output / "paper_amplifier.png", dpi=110)


if __name__ == "__main__":
    main()

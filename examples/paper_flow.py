"""The paper's figure 1: trajectories and their derivative by ω, over the Wigner function.

    H = (g/2)(a†² + a²) for the time t₁, then H = ω a†a for unit time, from the vacuum.

It takes about 5 s.
"""

import numpy as np
from matplotlib.figure import Figure
from options import options

import fieldtw

SQUEEZING = 0.5  # g t₁


def wigner(alpha, r):
    """The squeezed vacuum's: the vacuum's, at the point from which a trajectory reaches α."""
    start = np.cosh(r) * alpha + 1j * np.sinh(r) * alpha.conj()
    return 2 / np.pi * np.exp(-2 * np.abs(start) ** 2)


def main():
    arguments = options(__doc__)

    settings = {"run.keep": 48, "run.trajectories": 1024 if arguments.small else 1_000_000}
    model = fieldtw.load("amplifier").set(settings, alpha0=0)
    vacuum, squeezed = (fieldtw.run(model.set(t1=t1)) for t1 in (0, SQUEEZING))
    axis = np.linspace(-2.2, 2.2, 161)
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    panels = [
        ("(a) vacuum", vacuum, "end", 0),
        ("(b) squeezed", squeezed, "end", SQUEEZING),
        ("(c) rewound", squeezed, "start", 0),
    ]
    for ax, (title, result, when, r) in zip(figure.subplots(1, 3), panels, strict=True):
        levels = np.linspace(0, 2 / np.pi, 11)
        contours = ax.contourf(axis, axis, wigner(axis + 1j * axis[:, None], r), levels, cmap="viridis")
        ax.set(xlim=axis[[0, -1]], ylim=axis[[0, -1]])
        fieldtw.plot.flow(result, ax, when=when, color="white")
        qfi, error = (result[name].isel(time=-1).item() for name in ("qfi", "qfi_error"))
        ax.set_title(f"{title}: QFI = {qfi:.2f} ± {error:.2f}\n{ax.get_title()}", fontsize="medium")
        ax.set(xlabel="Re α", ylabel="Im α")
    figure.colorbar(contours, label="W(α)", format="%.2f")
    figure.savefig(arguments.output / "paper_flow.png", dpi=100)
    print(f"Squeezed vacuum: QFI {qfi:.4f} ± {error:.4f}; the formula gives {np.cosh(4 * SQUEEZING) - 1:.4f}")


if __name__ == "__main__":
    main()

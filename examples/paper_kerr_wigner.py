"""The paper's figure 5: the Kerr oscillator's Wigner function, whole and truncated, beside trajectories.

    ∂W/∂t = i ∂_α [(χ(|α|² − 1) − ω₀) α W] − (iχ/4) ∂_α² ∂_α* [α W] + c.c., from |α₀ = 4⟩.

The truncated equation lacks the second term. It takes about 5 s.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from options import options
from wigner_grid import solve_kerr

import fieldtw

TIMES = (0, 0.03, 0.07)


def main():
    arguments = options(__doc__)

    alpha0 = 2 if arguments.small else 4
    axis = np.linspace(-6.5, 6.5, 41 if arguments.small else 326)
    solutions = {
        title: solve_kerr(TIMES, third_order=third_order, alpha0=alpha0, omega0=alpha0**2, axis=axis)
        for title, third_order in (("with third-order terms", True), ("without them", False))
    }
    settings = {"scan.t1": TIMES, "run.trajectories": 1024, "run.keep": 600, "run.check_exact": False}
    result = fieldtw.run(fieldtw.load("kerr").set(settings, alpha0=alpha0))

    figure = Figure(figsize=(7.6, 9), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey=True, subplot_kw={"aspect": "equal"})
    # Levels crowd towards zero, where the fringes are.
    above = 2 / np.pi * np.linspace(0.06, 1.001, 9) ** 2
    levels = np.concatenate([-above[::-1], above])
    colours = colormaps["RdBu"](np.linspace(0, 1, len(levels) - 1))
    colours[len(above) - 1] = 1
    for row, (time, axes) in enumerate(zip(TIMES, grid, strict=True)):
        for ax, (title, solution) in zip(axes, solutions.items(), strict=False):
            contours = ax.contourf(axis, axis, solution.wigner[row], levels, colors=colours)
            ax.set_title(f"{title}\nχt = {time}", fontsize="medium")
            print(f"χt = {time}, {title}: the least W is {solution.wigner[row].min():.2g}")
        kept = result["kept_end"].sel(t1=time, component="a")
        axes[2].plot(kept.sel(re_im="re"), kept.sel(re_im="im"), ".", markersize=2)
        axes[2].set_title(f"trajectories\nχt = {time}", fontsize="medium")
        axes[0].set(ylabel="Im α", xlim=(alpha0 - 4, alpha0 + 2.5), ylim=(-5.7, 3.2))
    for ax in grid[-1]:
        ax.set_xlabel("Re α")
    figure.colorbar(contours, ax=grid, label="W(α); negative in red", shrink=0.6, format="%.3f", ticks=levels)
    figure.savefig(arguments.output / "paper_kerr_wigner.png", dpi=100)


if __name__ == "__main__":
    main()

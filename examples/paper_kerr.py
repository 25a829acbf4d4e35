"""The paper's figure 4: the QFI of a Kerr oscillator for a displacement, by five routes.

    H = (χ/2) a†²a² − ω₀ a†a for the time t₁, then the kick exp(−i x₀ Y), from |α₀ = 4⟩.
    Y = i(a − a†)/√2, and ω₀ = χα₀²

It takes about 20 s.
"""

import numpy as np
from matplotlib.figure import Figure
from options import options
from wigner_grid import solve_kerr

import fieldtw


def main():
    arguments = options(__doc__)

    times = np.linspace(0, 0.2, 5 if arguments.small else 41)
    alpha0 = 2 if arguments.small else 4
    settings = {"scan.t1": times, "run.trajectories": 1024 if arguments.small else 262144, "run.check_exact": False}
    model = fieldtw.load("kerr").set(settings, alpha0=alpha0)
    exact, turned, published = (
        result.isel(time=-1, parameter=0)
        for result in (
            fieldtw.exact(model),
            fieldtw.run(model),
            # The figure is there to show the gap between the estimators, of which this run would warn.
            fieldtw.run(model.set({"qfi.estimator": "published", "run.ignore": ["estimator_gap"]})),
        )
    )
    full, truncated = (
        solve_kerr(times[::2], third_order=third_order, alpha0=alpha0, omega0=alpha0**2, axis=np.zeros(1))
        for third_order in (True, False)
    )

    figure = Figure(figsize=(7, 4.6), layout="constrained")
    ax = figure.subplots()
    ax.plot(times, published["qfi"], label="trajectories: published")
    ax.plot(times, turned["qfi"], "C4", linewidth=4, alpha=0.45, label="trajectories: quarter_turn")
    ax.plot(times, exact["qfi"], "k--", linewidth=1.2, label="Schrödinger equation")
    ax.plot(full.times, full.qfi, "C2*", label="Wigner equation, whole")
    ax.plot(truncated.times, truncated.qfi, "C3o", fillstyle="none", label="Wigner equation, truncated")
    ax.plot(times, 1 / exact["X_variance"], "C1-.", label="1/Var(X), exact")
    ax.set(xlabel="χ t₁", ylabel="Fisher information for x₀")
    ax.legend()
    figure.savefig(arguments.output / "paper_kerr.png", dpi=110)

    print("χt₁     exact    whole W  published  truncated W  quarter_turn")
    columns = (exact["qfi"][::2], full.qfi, published["qfi"][::2], truncated.qfi, turned["qfi"][::2])
    for row in zip(full.times, *map(np.asarray, columns), strict=True):
        print("{:.2f}  {:7.3f}  {:9.3f}  {:9.3f}  {:11.3f}  {:12.3f}".format(*row))


if __name__ == "__main__":
    main()

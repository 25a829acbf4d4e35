"""The gravimeter's gain over shot noise against its interaction time: the QFI, and what counting achieves.

    gain = F / (N k₀² T⁴), where F is the QFI for g, or (∂⟨S⟩/∂g)² / Var S for S = N_a − N_b

The aligning pulse is tuned for counting at each time. It takes about 35 s on two cores.
"""

import numpy as np
from matplotlib.figure import Figure
from options import options

import fieldtw

ATOMS = 2000
K0 = 4 * np.pi / 780.241e-9  # 1/m


def final(model):
    return fieldtw.run(model).isel(time=-1, parameter=0)


def best_align(model):
    """A turn by θ makes a variance A + B cos 2θ + C sin 2θ, so three angles find its minimum."""
    angles = np.array([-1, 0, 1]) * np.pi / 3
    variance = final(model.set({"scan.align": angles}))["difference_variance"].values
    return float(np.angle(-np.sum(variance * np.exp(2j * angles))) / 2)


def main():
    arguments = options(__doc__)

    fall, twists = (0.012, np.array([0.003, 0.008])) if arguments.small else (0.05, np.arange(1, 7) * 0.004)
    settings = {"qfi.split": [], "run.trajectories": 32, "run.tolerance": 0.01, "run.check_steps": False}
    settings |= {f"stage.{name}.samples": 1 for name in ("twist_out", "twist_back", "apart", "together")}
    if arguments.small:
        settings["system.grid.z"] = {"points": 96, "range": ["-180 um", "180 um"]}
    model = fieldtw.load("gravimeter").set(settings, N=ATOMS, k0=f"{K0} m^-1", T=f"{fall} s")
    shot_noise = ATOMS * (K0 * fall**2) ** 2

    squeezed, plain = [], []
    print("2 T_twist/ms  align   QFI gain  counting gain  QFI without interactions")
    for twist in twists:
        point = model.set(T_twist=f"{twist} s")
        align = best_align(point)
        point = point.set(align=align)
        squeezed.append(final(point.set({"run.trajectories": 32 if arguments.small else 256})))
        plain.append(final(point.set(interactions=0)))
        gains = squeezed[-1]["qfi"], squeezed[-1]["difference_information"], plain[-1]["qfi"]
        row = (2e3 * twist, align, *(float(gain) / shot_noise for gain in gains))
        print("{:12.0f}  {:5.2f}  {:9.2f}  {:13.2f}  {:24.2f}".format(*row))

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    ax = figure.subplots()
    for results, name, style, label in (
        (squeezed, "qfi", "o-", "QFI"),
        (squeezed, "difference_information", "s-", "counting atoms"),
        (plain, "qfi", "^--", "QFI without interactions"),
    ):
        gain, error = (np.array([float(r[key]) for r in results]) / shot_noise for key in (name, f"{name}_error"))
        ax.errorbar(2e3 * twists, gain, error, fmt=style, label=label)
    ax.axhline(1, color="grey", linewidth=0.8)
    ax.set(xlabel="interaction time, 2 T_twist (ms)", ylabel="information about g / (N k₀² T⁴)", yscale="log")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_yticks([1, 2, 5, 10, 20])
    ax.legend()
    figure.savefig(arguments.output / "study_gain.png", dpi=110)


if __name__ == "__main__":
    main()

"""Which input modes of the gravimeter carry the information, and the gain from squeezing just one.

    F(r) ≈ F + F_j (e^(2r) − 1), for a mode j with the share F_j that is squeezed by r at the best angle

The modes are the cloud's Hermite-Gauss modes, in the filled state a and in the empty state b.
It takes about 17 s on two cores.
"""

import numpy as np
from matplotlib.figure import Figure
from options import options

import fieldtw

HERMITE = ["1", "z/sigma", "((z/sigma)^2 - 1)", "((z/sigma)^3 - 3*z/sigma)"]
# a0 is the condensate itself, which has no noise when the number of atoms is fixed.
MODES = {
    f"{state}{order}": {state: f"{HERMITE[order]}*exp(-z^2/(4*sigma^2))"}
    for state, orders in (("a", (1, 2)), ("b", (0, 1, 2, 3)))
    for order in orders
}


def final(model):
    return fieldtw.run(model).isel(time=-1, parameter=0)


def squeezing_scan(model, mode, strengths, trajectories):
    """The QFI against r. It varies with the angle θ as A + B cos 2θ + C sin 2θ, so three angles find the best."""
    squeeze = [fieldtw.Squeeze(MODES[mode], r="r", angle="angle")]
    model = model.set({"state.squeeze": squeeze, "parameters.r": 0.5, "parameters.angle": 0})
    angles = np.array([-1, 0, 1]) * np.pi / 3
    qfi = final(model.set({"scan.angle": angles}))["qfi"].values
    best = float(np.angle(np.sum(qfi * np.exp(2j * angles))) / 2)
    return final(model.set({"scan.r": strengths, "run.trajectories": trajectories}, angle=best))


def main():
    arguments = options(__doc__)

    settings = {"qfi.split": [], "observe": None}
    settings |= {"run.trajectories": 32, "run.tolerance": 0.01, "run.check_steps": False}
    settings |= {f"stage.{name}.samples": 1 for name in ("twist_out", "twist_back", "apart", "together")}
    if arguments.small:
        settings |= {"T": "20 ms", "T_twist": "5 ms"}
        settings["system.grid.z"] = {"points": 96, "range": ["-220 um", "220 um"]}
    model = fieldtw.load("gravimeter").set(settings)
    trajectories = 64 if arguments.small else 256
    strengths = np.array([0.5]) if arguments.small else np.linspace(0.25, 1, 4)

    split = final(model.set({"qfi.modes": MODES, "run.trajectories": trajectories}))
    total, shares, errors = float(split["qfi_split_total"]), split["qfi_by_mode"], split["qfi_by_mode_error"]
    for label in shares["mode"].values:
        print(f"{label:5} {float(shares.sel(mode=label)) / total:7.2%} ± {float(errors.sel(mode=label)) / total:.2%}")

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    bars = left.bar(shares["mode"].values, 100 * shares / total, yerr=100 * errors / total)
    left.bar_label(bars, fmt="%.1f")
    left.set(xlabel="input mode: state and Hermite-Gauss order", ylabel="share of the QFI (%)")

    ranked = sorted(MODES, key=lambda label: -float(shares.sel(mode=label)))
    smooth = np.linspace(0, strengths[-1])
    for colour, mode in zip(("C0", "C1"), ranked[: 1 if arguments.small else 2], strict=False):
        scan = squeezing_scan(model, mode, strengths, trajectories // 2)
        gain, error = (scan[name].values / float(split["qfi"]) for name in ("qfi", "qfi_error"))
        expected = 1 + float(shares.sel(mode=mode)) / total * np.expm1(2 * smooth)
        right.errorbar(strengths, gain, error, fmt="o", color=colour, label=f"{mode} squeezed")
        right.plot(smooth, expected, color=colour, linewidth=1, label=f"from the share of {mode}")
        print(f"Squeezing {mode} by r = {strengths[-1]:g} multiplies the QFI by {gain[-1]:.2f} ± {error[-1]:.2f}")
    right.set(xlabel="squeezing r of that input", ylabel="QFI / QFI with vacuum there")
    right.legend()
    figure.savefig(arguments.output / "study_modes.png", dpi=110)


if __name__ == "__main__":
    main()

"""fieldtw against XMDS2. Both start from the same noisy fields, so their final fields can be compared."""

import numpy as np
from engine import STEPS, TRAJECTORIES
from matplotlib.figure import Figure
from problems import GRIDS, case, gas
from timing import interleaved, step_times, whole_run
from xmds import Program

import fieldtw

ERRORS = (1e-4, 1e-7)
# The fewest steps that are below the split-step resonance, roughly, on each grid.
FEWEST = {"512": 200, "128²": 100, "32×32×64": 40}


def fields(experiment, count=1):
    """The first trajectories of a run, at its start and at its end."""
    changes = {"run.keep": count, "run.trajectories": max(4, count), "qfi.parameters": None}
    result = fieldtw.run(experiment.set(changes))
    return [result[name].to_numpy() @ [1, 1j] for name in ("kept_start", "kept_end")]


def distance(field, reference):
    return float(np.linalg.norm(field - reference) / np.linalg.norm(reference))


def rk4_step(folder):
    def rival(name, axes):
        paths = 32 if name == "512" else 1
        program = Program(folder / f"step {len(axes)}", axes, [("RK4", STEPS)], paths)
        start = fields(gas(axes, 1, 4), paths)[0]
        return {"XMDS2's RK4 step": lambda: program.run(start)[0].mean() / STEPS}

    return rival


def time_at(curve, error):
    """From (error, seconds) points of rising cost: the time to reach `error`, by interpolation in log-log."""
    for (coarse, quick), (fine, slow) in zip([curve[0], *curve], curve, strict=False):
        if fine <= error:
            return (
                slow if coarse <= error else quick * (slow / quick) ** (np.log(coarse / error) / np.log(coarse / fine))
            )
    return np.inf


def _curves(folder, name, axes, rounds):
    fewest = FEWEST[name]
    start, reference = fields(gas(axes, 10 * fewest, 4).set({"run.order": 4}))
    trials = [("RK4", round(fewest * factor)) for factor in (2, 4, 8, 16)]
    trials += [("RK9", round(fewest * factor)) for factor in (0.5, 1, 2, 3)]
    trials += [("ARK45", 10.0**-digits) for digits in (2, 4, 7)] + [("ARK89", 10.0**-digits) for digits in (2, 4, 6)]
    program = Program(folder / f"precision {len(axes)}", axes, trials)
    ours = {
        order: gas(axes, STEPS // (1 if order == 2 else 6), TRAJECTORIES[name]).set({"run.order": order})
        for order in (2, 4)
    }
    times, steps = [], []
    for _ in range(rounds):
        found, _, ends = program.run(start)
        times.append(found[:, 0])
        steps.append(step_times(ours, {}, 3))
    curves = {}
    for (algorithm, _), time, end in zip(trials, np.min(times, axis=0), ends, strict=True):
        curves.setdefault(f"XMDS2 {algorithm}", []).append((np.nan_to_num(distance(end, reference), nan=1), time))
    for order, factors in ((2, (0.5, 1, 2, 4, 8, 16)), (4, (0.25, 0.5, 0.7, 1, 1.5, 2, 3))):
        step = np.median([found[order] for found in steps])
        curves[f"fieldtw order {order}"] = [
            (distance(fields(gas(axes, count, 4).set({"run.order": order}))[1], reference), count * step)
            for count in (round(fewest * factor) for factor in factors)
        ]
    return curves


def work_precision(folder, rounds, figure_path):
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    for ax, (name, axes) in zip(figure.subplots(1, 3, sharey=True), GRIDS.items(), strict=True):
        curves = _curves(folder, name, axes, max(1, rounds - 1))
        for label, curve in curves.items():
            ax.loglog(*np.transpose(curve)[::-1], "o-" if label.startswith("fieldtw") else ".--", label=label)
        closest = min(error for label, curve in curves.items() if label.startswith("XMDS2") for error, _ in curve)
        yield f"Closest that the two programs' final fields come, {name}", closest, "≤ 1e-8"
        for error in ERRORS:
            ax.axhline(error, color="0.8", linewidth=0.8, zorder=0)
            (theirs, rival), (ours, own) = (
                min((time_at(curve, error), label) for label, curve in curves.items() if label.startswith(program))
                for program in ("XMDS2", "fieldtw")
            )
            yield f"Time to a field error of {error:.0e}, {name}: {rival} over {own}", theirs / ours, "≥ 3"
        ax.set(title=f"{name} points", xlabel="seconds for one trajectory", ylim=(1e-10, 1e-1))
    figure.axes[0].set_ylabel("relative error of the final field")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(figure_path, dpi=110)


def time_to_qfi(folder, rounds):
    """XMDS2's time is extrapolated: a variance from n paths has the relative error √(2/n)."""
    target, paths = 0.003, 1024
    experiment = case(
        "twisting_in_a_trap", {"run.target_error": target, "run.trajectories": 100_000, "stage.2.steps": None}
    )
    result = fieldtw.run(experiment)
    steps = int(result.steps[1])
    # The state after the first pulse, for one member of each quartet, so that the paths are independent.
    start = fields(experiment.set({"T": 0, "run.target_error": None}), 4 * paths)[0][::4]
    start = np.stack([start[:, 0] - start[:, 1], start[:, 0] + start[:, 1]], axis=1) / np.sqrt(2)
    program = Program(folder / "twisting", {"x": (128, 12)}, [("RK4", steps)], paths, False, 0.002, 0.5, 4.0)
    took = interleaved({"ours": whole_run(experiment), "path": lambda: program.run(start)[0].mean()}, rounds)
    a, b = np.moveaxis(program.run(start)[2][0], 1, 0)
    variance = 4 * np.var(np.imag(a.conj() * b).sum(axis=1) * 24 / 128, ddof=1)
    gap = abs(variance / float(result.qfi[0, -1]) - 1) / np.sqrt(2 / paths)
    needed, used = 2 / target**2, result.attrs["trajectories"]
    yield f"XMDS2's plain variance from {paths} paths less our QFI, in its standard errors", gap, "≤ 4"
    yield "Time to a QFI within 0.3%: fieldtw, in seconds", took["ours"], ""
    yield (
        "Time to a QFI within 0.3%: XMDS2 (extrapolated) over fieldtw",
        needed * took["path"] / took["ours"],
        "≥ 1000",
    )
    yield f"  of which from the estimator: {needed:.0f} paths over {used} trajectories", needed / used, ""
    yield ("  and from the engine, with its set-up and step checks counted", took["path"] * used / took["ours"], "")

"""Every benchmark, side by side, as a Markdown table. Run it on an idle machine.

    python benchmarks/run.py [SECTION ...] [--rounds 3] [--figure work_precision.png]

It needs `pip install '.[benchmark]'`, and for the rows on XMDS2, Debian's xmds2 and libfftw3-dev.
"""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path

import engine
import estimators
import geometry
import legs
import loss
import rivals
import states

import fieldtw


def sections(folder, rounds, figure):
    found = {
        name: getattr(engine, name)(rounds)
        for name in ("steps", "terms", "runs", "lattices", "pump", "scaling", "memory", "start_up")
    }
    found["cuts"] = legs.cuts(rounds)
    found["forward_only"] = estimators.forward_only(rounds)
    found["condensate"] = estimators.condensate(rounds)
    found["loss"] = loss.steps(rounds, folder if shutil.which("xmds2") else None)
    found["geometry"] = geometry.steps(rounds, folder if shutil.which("xmds2") else None)
    found["bogoliubov"] = states.bogoliubov(rounds)
    if shutil.which("xmds2"):
        found["steps"] = engine.steps(rounds, rivals.rk4_step(folder))
        found["work_precision"] = rivals.work_precision(folder, rounds, figure)
        found["time_to_qfi"] = rivals.time_to_qfi(folder, rounds)
    else:
        print("xmds2 is not installed, so its rows are left out.\n")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--figure", default="work_precision.png")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fieldtw.FieldtwWarning)
    with tempfile.TemporaryDirectory() as folder:
        available = sections(Path(folder), arguments.rounds, arguments.figure)
        if unknown := set(arguments.sections) - set(available):
            parser.error(f"no section {min(unknown)!r}. Choose from: {', '.join(available)}")
        print("| Measure | Found | Goal |\n| --- | --- | --- |")
        for name in arguments.sections or available:
            for measure, value, goal in available[name]:
                met = not goal or (value <= float(goal[2:]) if goal[0] == "≤" else value >= float(goal[2:]))
                shown = f"{value:.0f}" if value >= 100 else f"{value:.3g}"
                print(f"| {measure} | {shown} | {goal}{' (missed)' * (not met)} |", flush=True)


if __name__ == "__main__":
    main()

"""The figures of docs/gallery.md: one or two panels for each built-in model.

Running every model takes several minutes. With --results, each is run only once, and drawn again from its file.
"""

import io
from functools import partial
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from options import options
from PIL import Image

import fieldtw
from fieldtw.plot import density, flow, observable, qfi, shares

# Shot noise is left out where interactions shape the cloud, since uncorrelated atoms would then move otherwise.
qfi_alone = partial(qfi, shot_noise=False)
history = partial(density, history=True)
PANELS = {
    "gravimeter": (history, qfi),
    "gravimeter_3d": (partial(history, over=["x", "y"]), qfi),
    "bragg": (lambda result, ax: history(result, ax).set_ylim(-25e-6, 25e-6), qfi),
    "gyroscope": (qfi,),
    "gyroscope_2d": (density, qfi),
    "clock_3d": (partial(density, over="y"), qfi),
    "lossy_clock": (density, qfi),
    "double_well": (density, qfi_alone),
    "warm_junction": (qfi_alone, partial(shares, by="position")),
    "force_2d": (density, qfi_alone),
    "kohn_rubidium_3d": (partial(density, over="y"), qfi_alone),
    "dipolar_magnetometer": (density, qfi_alone),
    "bose_hubbard": (history, partial(qfi_alone, moments=False)),
    "spin_mixing": (observable,),
    "amplifier": (flow, qfi),
    "pump_depletion": (history, shares),
    "kerr": (flow, qfi),
}
# These have too few samples for a curve, or keep no trajectories.
CHANGES = {
    "amplifier": {"run.keep": 40, "stage.squeeze.samples": 4, "stage.encode.samples": 16},
    "pump_depletion": {"stage.squeeze.samples": 30, "stage.encode": {"name": "encode", "kick": "omega*n(a)"}},
    "kerr": {"run.keep": 48, "scan.t1": [0.01 * step for step in range(8)]},
    "kohn_rubidium_3d": {"stage.1.samples": 5},
    "lossy_clock": {"stage.interrogate.samples": 6},
}


def result_of(name, folder, small):
    path = folder and folder / f"{name}{'_changed' * (name in CHANGES)}.nc"
    if path and path.exists():
        return fieldtw.read(path)
    return fieldtw.run(
        fieldtw.load(name).set({**CHANGES.get(name, {}), **({"run.trajectories": 256} if small else {})}), path
    )


def main():
    arguments = options(
        __doc__,
        **{
            "models": {"nargs": "*", "metavar": "MODEL", "help": "by default, all"},
            "--results": {"type": Path, "metavar": "FOLDER", "help": "where to keep and find the results"},
        },
    )
    for name in arguments.models or (["amplifier"] if arguments.small else PANELS):
        result = result_of(name, arguments.results, arguments.small)
        with rc_context({"font.size": 9}):
            panels = PANELS[name]
            figure = Figure(figsize=(8.2 if len(panels) > 1 else 5, 3.2), layout=ConstrainedLayoutEngine(wspace=0.06))
            for ax, draw in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
                draw(result, ax)
            figure.savefig(png := io.BytesIO(), dpi=120)
        Image.open(png).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(
            arguments.output / f"gallery_{name}.png", optimize=True
        )


if __name__ == "__main__":
    main()

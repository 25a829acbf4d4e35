"""A stored gravimeter result, analysed with xarray alone: the bound on g, and where the information lies.

    Δg ≥ 1/√F in one shot, and a relative error ε of F is one of ε/2 in Δg

Given a file, it takes about 2 s. Without one, it first runs `fieldtw run gravimeter`: about 20 s on two cores.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from options import options

SMALL = [
    *("T=20 ms", "T_twist=5 ms", "run.trajectories=64", "run.tolerance=0.01", "system.grid.z.points=96"),
    "system.grid.z.range=[-220 um, 220 um]",
]


def fresh_result(settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "gravimeter.nc"
        command = [sys.executable, "-m", "fieldtw", "run", "gravimeter", "-o", path]
        command += [word for setting in settings for word in ("--set", setting)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return xr.load_dataset(path)


def main():
    arguments = options(__doc__, file={"nargs": "?", "type": Path, "help": "a result of the gravimeter model"})

    stored = xr.load_dataset(arguments.file) if arguments.file else fresh_result(SMALL * arguments.small)
    result = stored.sel(parameter="g")
    print(f"{result.attrs['trajectories']} trajectories. Warnings: {result.attrs['warnings'] or 'none'}")
    final = result.isel(time=-1)
    for name, words in (("qfi", "The best measurement"), ("difference_information", "Counting atoms")):
        bound = float(final[name]) ** -0.5
        error = bound * float(final[f"{name}_error"] / final[name]) / 2
        print(f"{words}: Δg = {bound:.3e} ± {error:.1e} m/s² in one shot")

    # Shares belong to single modes, so a plain sum adds them up, and dividing by dz makes a density.
    shares = result["qfi_by_position"] / result["qfi_split_total"]
    cloud = result["density"].isel(time=0).sum("component")
    cloud = cloud / cloud.sum()
    width = float(np.sqrt((cloud * result["z"] ** 2).sum()))
    core = {"z": slice(-width, width)}
    print(
        f"Within one rms width of the centre are {float(cloud.sel(core).sum()):.0%} of the atoms "
        f"and {float(shares.sel(core).sum()):.0%} of the QFI."
    )

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    later = result.isel(time=slice(1, None))
    left.semilogy(1e3 * later["time"], later["qfi"] ** -0.5, label="bound from the QFI")
    left.semilogy(1e3 * final["time"], final["difference_information"] ** -0.5, "o", label="counting atoms")
    left.set(xlabel="time (ms)", ylabel="Δg in one shot (m/s²)")
    left.legend()

    near = {"z": slice(-4 * width, 4 * width)}
    z = 1e6 * result["z"].sel(near).values
    right.fill_between(z, cloud.sel(near) / (z[1] - z[0]), color="0.85", label="atoms")
    for component in shares["component"].values:
        right.plot(z, shares.sel(near).sel(component=component) / (z[1] - z[0]), label=f"QFI, input {component}")
    right.set(xlabel="z at the start (µm)", ylabel="fraction per µm")
    right.legend()
    figure.savefig(arguments.output / "study_netcdf.png", dpi=110)


if __name__ == "__main__":
    main()

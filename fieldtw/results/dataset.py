"""Values at each scan point, gathered into one flat Dataset."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from .. import __version__
from ..diagnostics.check import Evidence, Finding
from ..diagnostics.registry import CHECKS, figures, warned
from ..errors import InputError
from ..estimators.measurement import Value, Values
from ..expressions.units import combine
from ..model.experiment import Experiment
from ..model.layout import Layout
from ..planning.registry import measurements
from .ensemble import Accumulator, Ensemble
from .packing import pack
from .schema import FORMAT_VERSION

_FIRST = ("trajectory", "parameter", "parameter_2")
_NAME_BYTES = 200  # netCDF allows 255, and a name gains endings such as _information_error


def check_storable(experiment: Experiment) -> None:
    """Refuse now a name that the result could not hold at the end."""
    for key, names in (("observe", experiment.observe), ("scan", experiment.scan)):
        for name in names:
            if len(name.encode()) > _NAME_BYTES:
                raise InputError(f"a name is over {_NAME_BYTES} bytes long. Shorten it.", f"{key}.{name[:20]}…")


def _text(text: str) -> str:
    """netCDF holds UTF-8 without NUL. Anything else is written as its escape."""
    return text.replace("\0", "\\u0000").encode(errors="backslashreplace").decode()


@cache
def _versions() -> str:
    others = (f"{package} {version(package)}" for package in ("numpy", "pyfftw", "llvmlite", "xarray"))
    return ", ".join([f"fieldtw {__version__}", *others])


def _samples(layout: Layout) -> np.ndarray:
    """For each scan point, the sample of each entry along `time`."""
    slots = np.array(layout.slots)
    return slots[:, np.diff(slots, prepend=-1).any(axis=0)]


def _coordinates(layout: Layout, dims: set[str]) -> dict[str, Any]:
    space, units = layout.space, layout.units
    length = units["length"]
    times = np.array([np.take(t, s) for t, s in zip(layout.times, _samples(layout), strict=True)])
    found: dict[str, tuple[Any, Any, str, str]] = {"time": ("time", times[0], "time", units["time"])}
    if not np.allclose(times, times[0], rtol=1e-12, atol=0):
        shape = [len(values) for values in layout.scan.values()]
        found["time"] = ("time", np.arange(times.shape[1]), "number of the sample", "1")
        found["elapsed"] = ((*layout.scan, "time"), times.reshape(*shape, -1), "time", units["time"])
    for name, values in layout.scan.items():
        found[name] = (name, np.array(values), name, layout.scan_units[name])
    for name, axis in space.positions.items():
        found[name] = (name, axis.ravel(), "position" if space.continuous else "site", length)
    for name, axis in space.wavenumbers.items():
        found[name] = (name, np.sort(axis.ravel()), "wavenumber", combine((length, -1)))
    for name, centres in layout.pixels.items():
        found[name] = (name, np.array(centres), "centre of the pixel", combine((length, -1 if "_k" in name else 1)))
        if isinstance(centres[0], int):  # on a grid that expands
            found[name] = (name, np.array(centres), "number of the pixel", "1")
    labels = {
        "parameter": list(layout.parameters),
        "component": layout.components,
        "observable": list(layout.observables),
        "stage": layout.stages,
        "mode": [*layout.modes, "rest"],
        "group": [*layout.groups, "rest"],
        "axis": layout.spin,
        "re_im": ["re", "im"],
    }
    for name in dims:
        if (kind := name.removesuffix("_2")) in labels and name not in layout.scan:
            found[name] = (name, np.array(list(map(_text, labels[kind])), str), kind, "1")
    for kind, table in (("parameter", layout.parameters), ("observable", layout.observables)):
        if kind in dims and set(table.values()) != {"1"}:
            found[f"{kind}_units"] = (kind, np.array(list(table.values()), str), f"unit of the {kind}", "1")
    return {
        name: (along, values, {"long_name": long_name, "units": unit})
        for name, (along, values, long_name, unit) in found.items()
        if set(np.atleast_1d(along)) <= dims
    }


def _variable(layout: Layout, dims: tuple[str, ...], arrays: Sequence[np.ndarray | None], gain: bool) -> xr.Variable:
    """One array for each scan point, or None for one not yet reached, as a variable over the scan.

    Where a stage has no duration at one point, its samples repeat the last; a `gain` since then is zero.
    """
    space = layout.space
    expand = {"space": space.axes, "waves": tuple(space.wavenumbers)}
    names = [name for dim in dims for name in expand.get(dim, (dim,))]
    parts = {}
    for point, (array, samples) in enumerate(zip(arrays, _samples(layout), strict=True)):
        if array is not None:
            array = space.ascending(array) if "waves" in dims else np.asarray(array)
            if dims[:1] == ("time",) and len(samples) != len(array):
                array = array[samples]
                array[(np.diff(samples, prepend=-1) == 0) & gain] = 0
            parts[point] = array
    first = next(iter(parts.values()))
    if layout.scan:
        data = np.full((len(arrays), *first.shape), np.nan)
        for point, array in parts.items():
            data[point] = array
        first = data.reshape(*(len(values) for values in layout.scan.values()), *first.shape)
    order = [name for name in _FIRST if name in names]
    return xr.Variable([*layout.scan, *names], np.asarray(first, float)).transpose(*layout.scan, *order, ...)


def assemble(layout: Layout, points: Sequence[Values], attributes: Mapping[str, Any]) -> xr.Dataset:
    variables = {}
    for name in dict.fromkeys(name for values in points for name in values):
        entries = [values.get(name) for values in points]
        known = next(entry for entry in entries if entry is not None)
        long_name, unit, gain = known.long_name, known.unit, known.is_gain
        variables[name] = _variable(layout, known.dims, [e.value if e else None for e in entries], gain)
        variables[name].attrs = {"long_name": long_name, "units": unit}
        if known.error is not None:
            variables[f"{name}_error"] = _variable(layout, known.dims, [e.error if e else None for e in entries], gain)
            variables[f"{name}_error"].attrs = {"long_name": f"standard error of: {long_name}", "units": unit}
    dims = {str(dim) for variable in variables.values() for dim in variable.dims}
    common = {"title": layout.title, "format_version": FORMAT_VERSION, "versions": _versions()}
    attributes = {
        name: _text(value) if isinstance(value, str) else value for name, value in {**common, **attributes}.items()
    }
    result = xr.Dataset(variables, _coordinates(layout, dims), attributes)
    return result.set_coords([name for name in variables if name == f"{(variables[name].dims or [0])[-1]}_lab"])


def ground_values(layout: Layout, ground: Sequence[float]) -> Values:
    names = {"ground_energy": "ground-state energy per atom", "chemical_potential": "chemical potential"}
    return {
        n: Value(names[n], layout.units["energy"], (), rate * layout.hbar)
        for n, rate in zip(names, ground, strict=False)
    }


def _point(layout: Layout, accumulator: Accumulator, times: list[float]) -> tuple[Values, list[Finding]]:
    plan, estimates, values = accumulator.plan, accumulator.estimates(layout), Values()
    with np.errstate(all="ignore"):
        for measurement in measurements(layout.estimator):
            values |= measurement.values(estimates)
            values |= measurement.derived(estimates, values)
        atoms = float(values["atoms"].value.sum(axis=1).max())
        evidence = Evidence(estimates.layout, plan.survey, atoms, estimates, values, plan.choice, times)
        found = [finding for check in CHECKS for finding in check.findings(evidence)]
    values |= {name: value for check in CHECKS for name, value in check.variables(evidence).items()}
    values = {name: value for name, value in values.items() if name.startswith("qfi")} | values
    values |= ground_values(layout, plan.ground)
    values["step_order"] = Value("order of the split step in the stages without `steps`", "1", (), plan.choice.order)
    if layout.stages:
        values["steps"] = Value("steps taken", "1", ("stage",), plan.steps)
    for name, meaning in figures().items():
        if own := [finding.figure for finding in found if finding.name == name]:
            values[f"check_{name}"] = Value(meaning, "1", (), np.max(own))
    return values, warned(found, layout)


def _standing(ensemble: Ensemble) -> list[str]:
    """The warning that a result is not the one that was asked for."""
    if ensemble.blow_up:
        return [f"The run blew up, so this result is partial and biased: {ensemble.blow_up}"]
    remedy = (
        "If it has an output file, go on with --resume."
        if len(ensemble.seeds) == 1
        else "Resume its runs, and merge them again."
    )
    return [] if ensemble.complete else [f"This result is partial. {remedy}"]


def result_of(ensemble: Ensemble) -> xr.Dataset:
    """The result, complete or partial, with the sums from which it can go on."""
    layout = ensemble.layout
    points: list[Values] = []
    raised: dict[str, list[str]] = {}
    for accumulator, times, values in zip(
        ensemble.accumulators, layout.times, product(*layout.scan.values()), strict=True
    ):
        point, warnings = _point(layout, accumulator, times) if accumulator and accumulator.quartets else ({}, [])
        done = Value("trajectories done", "1", (), 4 * accumulator.quartets if accumulator else 0)
        points.append({**point, "trajectories": done})
        where = ", ".join(f"{name} = {value:g}" for name, value in zip(layout.scan, values, strict=True))
        for check, _, _, warning in warnings:
            raised.setdefault(check, []).append(f"At {where}: {warning}" if where else warning)
    # In a long scan, each check speaks for the first point and the last.
    lines = [line for found in raised.values() for line in (found if len(found) <= 3 else [found[0], found[-1]])]
    attributes = {
        "run_file": ensemble.run_file,
        "method": "truncated Wigner",
        "estimator": layout.estimator,
        "split_at": layout.split_at,
        "seed": ensemble.seeds[0] if len(ensemble.seeds) == 1 else np.array(ensemble.seeds),
        "trajectories": min(4 * accumulator.quartets if accumulator else 0 for accumulator in ensemble.accumulators),
        "status": "complete" if ensemble.complete else "partial",
        "warnings": "\n".join(_standing(ensemble) + ensemble.notes + lines),
    }
    return assemble(layout, points, attributes).assign(pack(ensemble))

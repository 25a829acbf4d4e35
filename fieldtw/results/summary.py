"""A result as a few lines of text."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ..estimators.choosing import BY_NAME, GAUSSIAN, LEAK, MIXED, NO_LEAK, UNDECIDED, WOUND_UP
from ..expressions.units import combine
from .notation import with_errors
from .optimum import optimum_lines


def parameter_unit(result: xr.Dataset, name: str) -> str:
    return str(result["parameter_units"].sel(parameter=name).item()) if "parameter_units" in result.coords else "1"


def _unit(unit: str, power: float = 1) -> str:
    unit = combine((unit, power))
    return "" if unit == "1" else f" {unit}"


def _estimate(point: xr.Dataset, name: str, **where: Any) -> str:
    value, error = (float(point[key].sel(where)) for key in (name, f"{name}_error"))
    return f"{value:.7g}" if point.attrs["method"] == "exact" else " ± ".join(with_errors(value, error))


def _choice(point: xr.Dataset, name: str) -> list[str]:
    """Which estimate is reported, and why."""
    if "qfi_choice" not in point:
        return []
    lower, upper = (_estimate(point, f"qfi_{end}", parameter=name) for end in ("lower", "upper"))
    words = {
        BY_NAME: f"{point.attrs['estimator']}, as qfi.estimator asks",
        NO_LEAK: "quarter_turn, as the empty modes add next to nothing to it",
        WOUND_UP: "quarter_turn, as the state has wound up, which pairs misses",
        UNDECIDED: f"quarter_turn, which may be off: the QFI lies between {lower} and {upper}",
        MIXED: f"the lower end, as the state is mixed: the QFI lies between {lower} and {upper}",
        GAUSSIAN: "the closed form for a mixed Gaussian state",
        LEAK: f"pairs, as the state has not wound up, and the empty modes can raise quarter_turn (to {upper})",
    }
    return [f"  Estimate: {words[int(point['qfi_choice'].sel(parameter=name))]}"]


def _shares(point: xr.Dataset, parameter: str) -> list[str]:
    lines = []
    for dim in ("component", "mode", "group", "stage"):
        if (name := f"qfi_by_{dim}") in point:
            shares = point[name].sel(parameter=parameter)
            when = "where it was written" if dim == "stage" else f"at the {point.attrs['split_at']}"
            width, total = max(len(str(entry)) for entry in shares[dim].values), float(shares.sum())
            if not np.isclose(total, float(point["qfi"].sel(parameter=parameter)), rtol=1e-6, atol=0):
                source = "quarter_turn" if dim == "stage" else "pairs" if "qfi_pairs" in point else "flow"
                source = "the matched readout" if "qfi_matched" in point else source
                whole = "qfi_quarter_turn" if dim == "stage" else "qfi_split_total"
                if whole in point and total:
                    when += f"; they add up to the estimate of {source}, {_estimate(point, whole, parameter=parameter)}"
            lines.append(f"  Shares by {dim}, {when}:")
            for entry in shares[dim].values:
                part = f"  ({float(shares.sel({dim: entry})) / total:z.1%})" if total > 0 else ""
                lines.append(
                    f"    {entry:<{width}}  {_estimate(point, name, parameter=parameter, **{dim: entry})}{part}"
                )
    return lines


def _joint_bound(point: xr.Dataset, name: str) -> list[str]:
    matrix, errors = point["qfi_matrix"].to_numpy(), point["qfi_matrix_error"].to_numpy()
    if len(matrix) < 2 or not np.all(np.diag(matrix) > 0) or not np.isfinite(matrix).all():
        return []
    scale, index = np.sqrt(np.diag(matrix)), list(point["parameter"].values).index(name)
    scaled = matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(scaled)
    bound = "none, as the parameters cannot be told apart"
    if values[0] > 1e-9:
        size = np.sqrt(np.linalg.inv(scaled)[index, index]) / scale[index]
        bound = f"Δ{name} ≥ {size:.4g}{_unit(parameter_unit(point, name))}"
        weakest = np.abs(vectors[:, 0]) / scale
        if not values[0] > weakest @ errors @ weakest:
            bound += " (unsure: the matrix is singular within its errors)"
    return [f"  Bound with the other parameters unknown: {bound}"]


def _decibels(value: float, reference: float) -> str:
    return f"{10 * np.log10(value / reference):+z.1f} dB"


def _readouts(point: xr.Dataset, name: str, observables: list[str]) -> list[str]:
    """The best first, each against the QFI and against shot noise."""
    words = {f"{o}_information": f"Measuring {o}" for o in observables}
    words |= {f"{o}_fisher": f"The histogram of {o}" for o in observables if f"{o}_bin" in point.dims}
    words["readout_information"] = "The best linear readout"
    if "image" not in observables and "image_weights" in point:
        words["image_information"] = "The image"
    own, unit, lines = point.sel(parameter=name), _unit(parameter_unit(point, name), -2), []
    qfi, shot = float(own["qfi"]), float(own.get("readout_shot_noise", 0))
    if shot > 0:
        gain = f" (the QFI is at {_decibels(qfi, shot)})" if qfi > 0 else ""
        lines.append(f"  Shot noise: {shot:.4g}{unit}{gain}")
    for key in sorted((key for key in words if key in point), key=lambda key: -np.nan_to_num(float(own[key]))):
        value = float(own[key])
        line = f"  {words[key]} reaches {_estimate(point, key, parameter=name)}{unit}"
        line += f" ({value / qfi:z.1%} of the QFI)" if qfi > 0 else ""
        if value > max(float(own[f"{key}_error"]), 1e-12 * qfi):
            against = [(what, size) for what, size in (("the QFI", qfi), ("shot noise", shot)) if size > 0]
            line += ": " * bool(against) + ", ".join(f"{_decibels(value, size)} on {what}" for what, size in against)
        lines.append(line)
    return lines


def _parameter(point: xr.Dataset, name: str, observables: list[str]) -> list[str]:
    unit = parameter_unit(point, name)
    qfi, error = (float(point[key].sel(parameter=name)) for key in ("qfi", "qfi_error"))
    line = _estimate(point, "qfi", parameter=name)
    if "qfi_step_error" in point:
        step = float(point["qfi_step_error"].sel(parameter=name))
        line = "{} ± {} (sampling) ± {} (step)".format(*with_errors(qfi, error, step))
    bound = (
        f"Δ{name} ≥ {qfi**-0.5:.4g}{_unit(unit)} in one shot"
        if qfi > 0 and not qfi <= error
        else "none, as the QFI is zero within its error"
    )
    lines = [f"QFI for {name}: {line}{_unit(unit, -2)}", *_choice(point, name), f"  Bound: {bound}"]
    if "qfi_exact" in point and np.isfinite(exact := float(point["qfi_exact"].sel(parameter=name))):
        lines.insert(-1, f"  Exact, in Fock space: {exact:.5g}{_unit(unit, -2)}")
    lines += _joint_bound(point, name)
    lines += _readouts(point, name, observables)
    return lines + _shares(point, name)


def _point(point: xr.Dataset, observables: list[str]) -> list[str]:
    lines = [
        line
        for name in point.coords.get("parameter", xr.DataArray([])).values
        for line in _parameter(point, str(name), observables)
    ]
    for name in observables:
        unit, squared = (_unit(point[name].attrs["units"], power) for power in (1, 2))
        lines.append(
            f"{name}: {_estimate(point, name)}{unit}, variance {_estimate(point, f'{name}_variance')}{squared}"
        )
    if "spin_squeezing" in point:
        lines.append(f"Wineland ξ²: {_estimate(point, 'spin_squeezing')}")
    if "spin_rotation_axis" in point:
        axis = ", ".join(f"{entry:z.3f}" for entry in point["spin_rotation_axis"].values)
        lines[-1] += f"; best rotation axis ({axis})"
    for name in ("ground_energy", "chemical_potential"):
        if name in point:
            words, unit = point[name].attrs["long_name"], point[name].attrs["units"]
            lines.append(f"{words.capitalize()}: {float(point[name]):.7g}{_unit(unit)}")
    return lines or [f"Atoms in {c}: {_estimate(point, 'atoms', component=c)}" for c in point["component"].values]


def scan_dimensions(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result["atoms"].dims if dim not in ("time", "component")]


def observable_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if f"{name}_variance" in result]


def _method(result: xr.Dataset) -> str:
    attrs = result.attrs
    if attrs["method"] == "exact":
        return f"{'Lindblad' if attrs.get('state') == 'mixed' else 'Schrödinger'} equation in Fock space"
    seeds = [str(seed) for seed in np.atleast_1d(attrs["seed"])]
    if len(seeds) > 8:
        seeds[3:] = [f"and {len(seeds) - 3} more"]
    counts = result["trajectories"]
    done = " to ".join(dict.fromkeys(f"{float(count):.0f}" for count in (counts.min(), counts.max())))
    return (
        f"{done} trajectories{' at each point' * bool(counts.ndim)}, seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}"
        + f", estimator {attrs['estimator']}" * ("qfi" in result)
        + " (PARTIAL)" * (attrs["status"] != "complete")
    )


def _points(result: xr.Dataset, scan: list[str]) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Each scan point, and the words that say where it is."""
    for indices in product(*(range(result.sizes[name]) for name in scan)):
        point = result.isel(dict(zip(scan, indices, strict=True)))
        yield [f"{n} = {float(point[n]):.12g}{_unit(point[n].attrs['units'])}" for n in scan], point


def _variants(result: xr.Dataset) -> list[str]:
    """The lines for what `converge` gives."""
    lines = []
    scan = [str(dim) for dim in result["qfi"].dims if dim not in ("variant", "parameter")]
    for (where, point), name in product(_points(result, scan), result["parameter"].values):
        lines += ["", " at ".join([f"QFI for {name}", *[", ".join(where)] * bool(where)]) + ":"]
        unit = _unit(parameter_unit(result, name), -2)
        for index, variant in enumerate(result["variant"].values):
            own = point.sel(parameter=name, variant=variant)
            moved = f"; moved by {float(own['qfi_change']):+.3%} ± {float(own['qfi_change_error']):.3%}"
            lines.append(f"  {variant}: {_estimate(own, 'qfi')}{unit}{moved * bool(index)}")
    return lines


def summary(result: xr.Dataset) -> str:
    """The main figures at the final time, for each scan point."""
    title = [result.attrs["title"]] * bool(result.attrs["title"])
    if "qfi_change" in result:
        return printable(title + _variants(result)).lstrip("\n")
    lines = [*title, _method(result), *optimum_lines(result)]
    for where, point in _points(result.isel(time=-1), scan_dimensions(result)):
        time = point["elapsed" if "elapsed" in point.coords else "time"]
        lines += ["", f"At {', '.join([*where, f't = {float(time):g}'])}{_unit(time.attrs['units'])}:"]
        lines += ["Not run yet."] if np.isnan(point["atoms"]).all() else _point(point, observable_names(result))
    return printable(lines)


def printable(lines: list[str]) -> str:
    """A title or a label is the user's text: it must not drive the terminal."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)

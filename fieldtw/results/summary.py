"""A result as a few lines of text."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ..estimators.choosing import BY_NAME, GAUSSIAN, LEAK, MIXED, NO_LEAK, UNDECIDED, WOUND_UP
from ..expressions.scalars import POSITIONS
from ..expressions.typeset import quantity
from ..expressions.units import combine
from ..model.report import Report, Row, Section
from .notation import decibels, in_print, measured, setting, with_errors
from .optimum import optimum_sections


def parameter_unit(result: xr.Dataset, name: str) -> str:
    return str(result["parameter_units"].sel(parameter=name).item()) if "parameter_units" in result.coords else "1"


def _unit(unit: str, power: float = 1) -> str:
    unit = combine((unit, power))
    return "" if unit == "1" else f" {unit}"


def _estimate(point: xr.Dataset, name: str, **where: Any) -> str:
    value, error = (float(point[key].sel(where)) for key in (name, f"{name}_error"))
    return f"{value:.7g}" if point.attrs["method"] == "exact" else " ± ".join(with_errors(value, error))


def _is_bracketed(point: xr.Dataset, name: str) -> bool:
    return "qfi_choice" in point and int(point["qfi_choice"].sel(parameter=name)) == MIXED


def _choice(point: xr.Dataset, name: str) -> list[Row]:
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
    choice = int(point["qfi_choice"].sel(parameter=name))
    doubt = {MIXED: "lower end", UNDECIDED: "may be off"}.get(choice, "")
    return [Row("Estimate", words[choice], depth=1, shown=in_print(words[choice]), main=bool(doubt), brief=doubt)]


def _shares(point: xr.Dataset, parameter: str) -> list[Row]:
    rows = []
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
            rows.append(Row(f"Shares by {dim}, {when}:", depth=1))
            for entry in shares[dim].values:
                part = f"  ({float(shares.sel({dim: entry})) / total:z.1%})" if total > 0 else ""
                share = _estimate(point, name, parameter=parameter, **{dim: entry})
                rows.append(measured(f"{entry:<{width}}", share, note=part, depth=2, joint="  "))
    return rows


def _bound(words: str, name: str, size: float, unit: str, **more: Any) -> Row:
    shown = f"Δ{name} ≥ {quantity(size, unit, 4)}"
    return Row(words, f"Δ{name} ≥ {size:.4g}{_unit(unit)}", depth=1, shown=shown, **more)


def _joint_bound(point: xr.Dataset, name: str) -> list[Row]:
    matrix, errors = point["qfi_matrix"].to_numpy(), point["qfi_matrix_error"].to_numpy()
    if len(matrix) < 2 or not np.all(np.diag(matrix) > 0) or not np.isfinite(matrix).all():
        return []
    scale, index = np.sqrt(np.diag(matrix)), list(point["parameter"].values).index(name)
    scaled = matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(scaled)
    words = f"{'At the lower end,' if _is_bracketed(point, name) else 'Bound'} with the other parameters unknown"
    if not values[0] > 1e-9:
        return [Row(words, "none", ", as the parameters cannot be told apart", 1)]
    size, weakest = np.sqrt(np.linalg.inv(scaled)[index, index]) / scale[index], np.abs(vectors[:, 0]) / scale
    unsure = "" if values[0] > weakest @ errors @ weakest else " (unsure: the matrix is singular within its errors)"
    return [_bound(words, name, size, parameter_unit(point, name), note=unsure)]


def _gain(value: float, reference: float) -> str:
    return f"{decibels(value / reference)[0]:+z.1f} dB"


def _readouts(point: xr.Dataset, name: str) -> list[Row]:
    """The best first, each against the QFI and against shot noise."""
    own, unit, rows = point.sel(parameter=name), combine((parameter_unit(point, name), -2)), []
    qfi, shot = float(own["qfi"]), float(own.get("readout_shot_noise", 0))
    if shot > 0:
        gain = f" (the QFI is at {_gain(qfi, shot)})" if qfi > 0 else ""
        rows.append(measured("Shot noise, without interactions", f"{shot:.4g}", unit, note=gain, depth=1, main=True))
    whole = "the lower end" if _is_bracketed(point, name) else "the QFI"
    for key, words in sorted(readout_names(point).items(), key=lambda entry: -np.nan_to_num(float(own[entry[0]]))):
        value = float(own[key])
        note = f" ({value / qfi:z.1%} of {whole})" if qfi > 0 else ""
        if value > max(2 * float(own[f"{key}_error"]), 1e-12 * qfi):
            against = [(what, size) for what, size in ((whole, qfi), ("shot noise", shot)) if size > 0]
            note += ": " * bool(against) + ", ".join(f"{_gain(value, size)} on {what}" for what, size in against)
        words = f"M{words[1:]}" if words.startswith("measuring") else f"The {words}"
        rows.append(measured(words, _estimate(own, key), unit, note=note, depth=1, joint=" reaches ", main=True))
    return rows


def _parameter(point: xr.Dataset, name: str) -> list[Row]:
    unit = parameter_unit(point, name)
    qfi, error = (float(point[key].sel(parameter=name)) for key in ("qfi", "qfi_error"))
    value, inverse_square = _estimate(point, "qfi", parameter=name), combine((unit, -2))
    if "qfi_step_error" in point:
        step = float(point["qfi_step_error"].sel(parameter=name))
        value = "{} ± {} (sampling) ± {} (step)".format(*with_errors(qfi, error, step))
    brief = measured("", _estimate(point, "qfi", parameter=name), inverse_square).shown
    rows = [measured(f"QFI for {name}", value, inverse_square, main=True, brief=brief), *_choice(point, name)]
    if "qfi_exact" in point and np.isfinite(exact := float(point["qfi_exact"].sel(parameter=name))):
        rows.append(measured("Exact, in Fock space", f"{exact:.5g}", inverse_square, depth=1))
    note = " in one shot"
    if _is_bracketed(point, name):  # only the upper end bounds every measurement
        reached = f"; the lower end gives {qfi**-0.5:.4g}{_unit(unit)}" if qfi > error else ""
        note += f", from the upper end{reached}"
        qfi, error = (float(point[key].sel(parameter=name)) for key in ("qfi_upper", "qfi_upper_error"))
    if qfi > 0 and not qfi <= error:
        rows.append(_bound("Bound", name, qfi**-0.5, unit, note=note, main=True))
    else:
        rows.append(Row("Bound", "none", ", as the QFI is zero within its error", 1, main=True))
    return rows + _joint_bound(point, name) + _readouts(point, name) + _shares(point, name)


def _squeezing(words: str, point: xr.Dataset, note: str = "", depth: int = 0) -> Row:
    level, error = decibels(float(point["spin_squeezing"]), float(point["spin_squeezing_error"]))
    linear = _estimate(point, "spin_squeezing")
    if not np.isfinite(level):
        return Row(words, linear, note, depth)
    spread = "" if point.attrs["method"] == "exact" else f" ± {np.ceil(100 * error) / 100:.2f}"
    return measured(words, f"{level:+z.2f}{spread} dB", note=f" ({linear}){note}", depth=depth, main=not depth)


def _spin(history: xr.Dataset) -> list[Row]:
    """The final squeezing, and the best if that came earlier."""
    point, note = history.isel(time=-1), ""
    if "spin_rotation_axis" in point:
        note = f"; best rotation axis ({', '.join(f'{entry:z.3f}' for entry in point['spin_rotation_axis'].values)})"
    rows = [_squeezing("Wineland ξ²", point, note)]
    level, error = history["spin_squeezing"].to_numpy(), history["spin_squeezing_error"].to_numpy()
    assured = np.where(level > 0, level + 2 * np.nan_to_num(error), np.inf)
    if assured[best := int(assured.argmin())] < 0.99 * min(1, level[-1]):
        earlier = history.isel(time=best)
        rows.append(
            _squeezing("Best sample", earlier, f", at t = {float(clock(earlier)):g}{_unit(clock(earlier).units)}", 1)
        )
    return rows


def _point(history: xr.Dataset, observables: list[str]) -> list[Row]:
    point = history.isel(time=-1)
    names = point.coords.get("parameter", xr.DataArray([])).values
    rows = [row for name in names for row in _parameter(point, str(name))]
    if "spin_squeezing" in point:
        rows += _spin(history)
    for name in observables:
        unit = point[name].attrs["units"]
        mean = measured(name, _estimate(point, name), unit, main=True)
        variance = measured("", _estimate(point, f"{name}_variance"), combine((unit, 2)))
        rows.append(replace(mean, note=f", variance {variance.value}", shown_note=f"variance {variance.shown}"))
    for name in ("ground_energy", "chemical_potential"):
        if name in point:
            words, unit, value = point[name].attrs["long_name"], point[name].attrs["units"], float(point[name])
            rows.append(Row(words.capitalize(), f"{value:.7g}{_unit(unit)}", shown=quantity(value, unit, 7)))
    components = point["component"].values
    rows = rows or [measured(f"Atoms in {c}", _estimate(point, "atoms", component=c), main=True) for c in components]
    return rows + _growth(point)


def _growth(point: xr.Dataset) -> list[Row]:
    axes = [axis for axis in POSITIONS if f"{axis}_lab" in point.coords and axis in point[f"{axis}_lab"].dims]
    spans = {axis: [np.ptp(point[name].values) for name in (f"{axis}_lab", axis)] for axis in axes}
    grown = [
        f"{now / first:.3g} times as long in {axis}" for axis, (now, first) in spans.items() if first and now != first
    ]
    return [Row("Grid", ", ".join(grown))] if grown else []


def scan_dimensions(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result["atoms"].dims if dim not in ("time", "component")]


def observable_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if f"{name}_variance" in result]


def histogram_names(result: xr.Dataset) -> list[str]:
    return [name for name in observable_names(result) if f"{name}_bin" in result.dims]


def readout_names(result: xr.Dataset) -> dict[str, str]:
    """Each variable that holds what a readout reaches, and words for it."""
    observables = observable_names(result)
    words = {f"{name}_information": f"measuring {name}" for name in observables}
    words |= {f"{name}_fisher": f"histogram of {name}" for name in histogram_names(result)}
    words["readout_information"] = "best linear readout"
    if "image" not in observables and "image_weights" in result:
        words["image_information"] = "image"
    return {name: text for name, text in words.items() if name in result}


def clock(result: xr.Dataset) -> xr.DataArray:
    return result["elapsed" if "elapsed" in result.coords else "time"]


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


def _points(result: xr.Dataset, scan: list[str]) -> Iterator[xr.Dataset]:
    for indices in product(*(range(result.sizes[name]) for name in scan)):
        yield result.isel(dict(zip(scan, indices, strict=True)))


def _section(words: str, settings: list[xr.DataArray], rows: list[Row]) -> Section:
    plain = (
        f"t = {float(each):g}" if each.name in ("time", "elapsed") else f"{each.name} = {float(each):.12g}"
        for each in settings
    )
    where = ", ".join(text + _unit(each.attrs["units"]) for text, each in zip(plain, settings, strict=True))
    return Section(f"{words}{where}:", rows, words + ", ".join(map(setting, settings)))


def _variants(result: xr.Dataset) -> Iterator[Section]:
    """For what `converge` gives."""
    scan = [str(dim) for dim in result["qfi"].dims if dim not in ("variant", "parameter")]
    for point, name in product(_points(result, scan), result["parameter"].values):
        rows = []
        for index, variant in enumerate(result["variant"].values):
            own = point.sel(parameter=name, variant=variant)
            moved = f"; moved by {float(own['qfi_change']):+.3%} ± {float(own['qfi_change_error']):.3%}"
            unit = combine((parameter_unit(result, name), -2))
            rows.append(measured(str(variant), _estimate(own, "qfi"), unit, note=moved * bool(index), depth=1))
        yield _section(f"QFI for {name}{' at ' * bool(scan)}", [point[dim] for dim in scan], rows)


def summary(result: xr.Dataset) -> str:
    """The main figures at the final time, for each scan point. A notebook shows them as tables, with any warnings."""
    title, warnings = result.attrs["title"], result.attrs.get("warnings", "").splitlines()
    if "qfi_change" in result:
        return Report.of(title, list(_variants(result)), warnings=warnings)
    scan, points = scan_dimensions(result), []
    for history in _points(result, scan):
        point = history.isel(time=-1)
        rows = [Row("Not run yet.")] if np.isnan(point["atoms"]).all() else _point(history, observable_names(result))
        points.append(_section("At ", [*(point[name] for name in scan), clock(point)], rows))
    return Report.of(
        title, [Section("", [Row(_method(result))], spaced=False), *optimum_sections(result)], points, warnings
    )

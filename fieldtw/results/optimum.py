"""The points that a search tried, as variables of a result and as lines of its summary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..errors import InputError, suggest
from ..model.region import Region
from ..model.report import Section
from .notation import measured, with_errors

NAMES = ("optimum", "varied", "varied_units", "tried", "tried_point", "tried_value", "tried_warnings")


@dataclass(frozen=True)
class Trial:
    """The value is NaN where the run failed, and the warnings then say why."""

    value: float
    error: float
    warnings: str


Trials = dict[tuple[float, ...], Trial]


def _scalar(result: xr.Dataset, name: str, labels: list[str]) -> xr.DataArray:
    found = result[name].isel(time=-1, missing_dims="ignore")
    for label in labels:
        known = {dim: list(map(str, found[dim].values)) for dim in found.dims}
        dim = next((dim for dim in known if label in known[dim]), None)
        if dim is None:
            raise InputError(f"{name} has no entry '{label}'. {suggest(label, set().union(*known.values()))}")
        found = found.isel({dim: known[dim].index(label)})
    if (found := found.squeeze()).ndim:
        remedy = "Choose another variable, or define an observable."
        if all(found[dim].dtype.kind in "UO" for dim in found.dims):
            entry = ", ".join([*labels, *(str(found[dim].values[0]) for dim in found.dims)])
            remedy = f"Name one entry, as in '{name}[{entry}]'."
        raise InputError(f"{name} is not one number: it runs over {', '.join(map(str, found.dims))}. {remedy}")
    return found


def objective(result: xr.Dataset, variable: str) -> tuple[Trial, str]:
    """A variable such as `qfi` or `qfi[g]` at the final time, and its unit."""
    parts = re.fullmatch(r"\s*(\w+)\s*\[(.*)\]\s*", variable)
    name, labels = (parts[1], [label.strip() for label in parts[2].split(",")]) if parts else (variable.strip(), [])
    if name not in result.data_vars:
        raise InputError(f"the result has no variable '{name}'. {suggest(name, map(str, result.data_vars))}")
    found = _scalar(result, name, labels)
    error = float(_scalar(result, f"{name}_error", labels)) if f"{name}_error" in result else 0.0
    return Trial(float(found), error, result.attrs["warnings"]), found.attrs["units"]


def with_trials(result: xr.Dataset, region: Region, trials: Trials, best: tuple[float, ...], unit: str) -> xr.Dataset:
    units = set(region.units.values())
    own = next(iter(units)) if len(units) == 1 else "varied_units"
    values, errors, warnings = zip(*((t.value, t.error, t.warnings) for t in trials.values()), strict=True)
    table = {
        "varied": ("varied", list(region.units), "varied parameter", "1"),
        "varied_units": ("varied", list(region.units.values()), "unit of the varied parameter", "1"),
        "optimum": ("varied", best, "best value found", own),
        "tried_point": (("tried", "varied"), list(trials), "point tried", own),
        "tried_value": ("tried", values, "value there, from the search's noise", unit),
        "tried_value_error": ("tried", errors, "standard error of: value there, from the search's noise", unit),
        "tried_warnings": ("tried", warnings, "warnings there, or why the run failed", "1"),
    }
    variables = {
        name: xr.Variable(dims, np.array(data), {"long_name": words, "units": unit})
        for name, (dims, data, words, unit) in table.items()
    }
    return result.assign(variables).set_coords("varied_units")


def stored_trials(result: xr.Dataset) -> Trials:
    columns = (result[f"tried_{name}"].values.tolist() for name in ("point", "value", "value_error", "warnings"))
    return {tuple(point): Trial(*rest) for point, *rest in zip(*columns, strict=True)}


def figure(trial: Trial) -> str:
    return " ± ".join(with_errors(trial.value, trial.error))


def optimum_sections(result: xr.Dataset) -> Iterator[Section]:
    """For the summary. A result that no search made has none."""
    if "optimised" not in result.attrs:
        return
    goal, _, variable = result.attrs["optimised"].partition(" ")
    trials, done = stored_trials(result), result.attrs["status"] == "complete"
    final, unit = objective(result, variable)
    failed = sum(np.isnan(trial.value) for trial in trials.values())
    warned = sum(bool(trial.warnings) for trial in trials.values()) - failed
    rows = []
    for index, (name, own) in enumerate(zip(result["varied"].values, result["varied_units"].values, strict=True)):
        column, best = result["tried_point"].values[:, index], result["optimum"].values[index]
        span = f"  (tried from {column.min():.4g} to {column.max():.4g}{f' {own}' * (own != '1')})"
        rows.append(measured(str(name), f"{best:.6g}", str(own), note=span, depth=1, joint=" = "))
    noise = ", from fresh noise" if done else ", so far, from the search's own noise"
    rows.append(measured(variable, figure(final), "1" if "_units" in unit else unit, note=noise, depth=1, joint=" = "))
    yield Section(
        f"To {goal} {variable}, {len(trials)} points were tried; {warned} warned and {failed} failed. The best:", rows
    )

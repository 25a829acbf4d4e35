"""An Experiment as nested tables, in the layout of a run file, and back."""

import re
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from ..errors import InputError, blame, suggest
from ..expressions.constants import CONSTANTS
from ..expressions.latex import refuse_latex
from ..expressions.tokens import normalise
from .description import QFI, Grid, Image, Kick, Lattice, Loss, Readout, Run, Squeeze, Stage, State, System
from .literals import literal, refuse_placeholders
from .optimise import Optimise, respelt


def _keys(table: Any, key: str, known: list[str], required: list[str]) -> dict[str, Any]:
    """A copy of a table that has only `known` keys, and all the `required` ones."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table with the keys {', '.join(known)}, not {table!r:.60}.", key)
    prefix = f"{key}." if key else ""
    for name in table:
        if name not in known:
            raise InputError(f"unknown key. {suggest(name, known)}", f"{prefix}{name}")
    for name in required:
        if name not in table:
            raise InputError("this key is missing. Add it; `fieldtw models` has examples.", prefix + name)
    return dict(table)


def _settings(kind: Any, table: Any, key: str) -> dict[str, Any]:
    required = [f.name for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING]
    return _keys(table, key, [f.name for f in fields(kind)], required)


def _listed(kind: Any, settings: dict[str, Any], word: str, key: str) -> dict[str, Any]:
    """The settings with objects for the tables under `word`, of which there may be one or a list."""
    entries = settings.get(word, [])
    entries = entries if isinstance(entries, list | tuple) else [entries]
    return {
        **settings,
        word: [e if isinstance(e, kind) else kind(**_settings(kind, e, f"{key}.{word}")) for e in entries],
    }


def _system(table: Any) -> System:
    settings = _settings(System, table, "system")
    if "grid" in settings:
        axes = _settings(Grid, settings["grid"], "system.grid")
        for name, axis in axes.items():
            axis = _keys(axis, f"system.grid.{name}", ["points", "range"], ["points", "range"])
            if not isinstance(axis["range"], list | tuple) or len(axis["range"]) != 2:
                raise InputError(
                    "expected two ends, as in [-10, 10.5], with decimal points.", f"system.grid.{name}.range"
                )
            axes[name] = (axis["points"], *axis["range"])
        settings["grid"] = Grid(**axes)
    if "lattice" in settings:
        settings["lattice"] = Lattice(**_settings(Lattice, settings["lattice"], "system.lattice"))
    return System(**_listed(Loss, settings, "loss", "system"))


def _state(table: Any) -> State:
    return State(**_listed(Squeeze, _settings(State, table, "state"), "squeeze", "state"))


def _readout(table: Any) -> Readout:
    settings = _settings(Readout, table, "readout")
    if "image" in settings:
        settings["image"] = Image(**_settings(Image, settings["image"], "readout.image"))
    return Readout(**settings)


def _stage(table: Any, key: str) -> Stage | Kick:
    if isinstance(table, Mapping) and "kick" in table:
        for name in table:
            if name != "name" and name in [f.name for f in fields(Stage)]:
                raise InputError("a kick is instant. Put this key in a stage of its own.", f"{key}.{name}")
        return Kick(**_settings(Kick, table, key))
    if isinstance(table, Mapping) and not isinstance(table.get("name", ""), str):
        raise InputError(f"expected text in quotes, not {table['name']!r:.60}.", f"{key}.name")
    settings = _keys(table, key, [*(f.name for f in fields(Stage)), "kick"], ["duration"])
    return Stage(**_listed(Loss, settings, "loss", key))


def from_table(kind: Any, table: Mapping[str, Any]) -> Any:
    """An Experiment, which is the `kind`."""
    known = ["stage" if f.name == "stages" else f.name for f in fields(kind)]
    if "optimize" in table:
        if "optimise" in table:
            raise InputError("there is also an [optimise]. Keep one of them.", "optimize")
        table = {"optimise" if key == "optimize" else key: value for key, value in table.items()}
    settings = _keys(table, "", known, ["system"])
    refuse_placeholders(settings, "")
    stages = settings.pop("stage", [])
    if not isinstance(stages, list):
        raise InputError("write each stage under [[stage]], with double brackets.", "stage")
    settings["stages"] = [_stage(stage, f"stage[{number}]") for number, stage in enumerate(stages, 1)]
    settings["system"] = _system(settings["system"])
    settings["state"] = _state(settings.get("state", {}))
    settings["readout"] = _readout(settings.get("readout", {}))
    for key, part in (("qfi", QFI), ("run", Run)):
        settings[key] = part(**_settings(part, settings.get(key, {}), key))
    if "optimise" in settings:
        settings["optimise"] = Optimise(**_settings(Optimise, settings["optimise"], "optimise"))
    return kind(**settings)


def _plain(value: Any) -> Any:
    if isinstance(value, Grid):
        axes = {name: getattr(value, name) for name in "xyz"}
        return {name: {"points": a[0], "range": list(a[1:])} for name, a in axes.items() if a is not None}
    if is_dataclass(value) and type(value).__module__.startswith(__package__):
        settings = {f.name: _plain(getattr(value, f.name)) for f in fields(value)}
        return {
            "stage" if name == "stages" else name: setting
            for name, setting in settings.items()
            if setting is not None and not (isinstance(setting, list | dict) and not setting)
        }
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def to_table(experiment: Any) -> dict[str, Any]:
    """Fresh tables, with every default filled in. Arrays and functions stay as they are."""
    return _plain(experiment)


def to_text(experiment: Any) -> str:
    """The whole run file, with every default filled in.

    An array or a function becomes a placeholder that identifies it, and that cannot be loaded.
    """
    import tomli_w

    return tomli_w.dumps(literal(to_table(experiment)), multiline_strings=True)


def changed(experiment: Any, changes: Mapping[str, Any]) -> Any:
    """A copy in which each parameter or dotted key has a new value. None removes a key."""
    table = to_table(experiment)
    known = {*experiment.parameters, *(CONSTANTS if experiment.units == "SI" else ())}
    added = {}
    for key, value in changes.items():
        if not isinstance(key, str) or key.count(".") + key.count("[") > 8:
            raise InputError(f"{key!r:.60} is no key. Give a parameter, or a path such as run.seed.", "--set")
        if "." not in key:
            with blame("--set"):
                refuse_latex(key)
        path = re.sub(r"\[(\d+)\]", r".\1", normalise(key).strip()).split(".")
        path = respelt(path, experiment.parameters)
        top = [f.name for f in fields(experiment)] + ["stage"]
        if len(path) == 1 and (path[0] in experiment.parameters or path[0] not in top):
            if path[0] in experiment.define:
                raise InputError(f"this is a definition, not a parameter. Set 'define.{path[0]}'.", key)
            if path[0] not in known:
                hint = suggest(path[0], experiment.parameters)
                if path[0] in [f.name for f in fields(Run)]:
                    hint = f"Did you mean 'run.{path[0]}'?"
                raise InputError(f"there is no such parameter. {hint}", key)
            path = ["parameters", *path]
        if len(path) == 2 and path[0] in ("parameters", "define") and value is not None:
            existing = getattr(experiment, path[0])
            if path[1] not in existing:
                added[key] = (path[1], existing)
        if (
            path[0] == "parameters"
            and isinstance(table.get("scan"), dict)
            and path[-1] in table.get("scan", {})
            and f"scan.{path[-1]}" not in changes
        ):
            del table["scan"][path[-1]]  # one value takes the place of the scanned ones
        _assign(table, path, _plain(value) if is_dataclass(value) or isinstance(value, list | dict) else value, key)
    for key, (name, existing) in added.items():
        if not _mentions(table, name):
            raise InputError(f"nothing uses this new name. {suggest(name, existing)}", key)
    return from_table(type(experiment), table)


def _mentions(value: Any, name: str) -> bool:
    if isinstance(value, dict | list):
        return any(_mentions(entry, name) for entry in (value.values() if isinstance(value, dict) else value))
    return callable(value) or (isinstance(value, str) and name in re.findall(r"\w+", normalise(value)))


def _assign(table: Any, path: list[str], value: Any, key: str) -> None:
    place: Any = path[0]
    if isinstance(table, list):
        labels = [entry.get("name") if isinstance(entry, dict) else None for entry in table]
        if place.isdecimal() and len(place) < 9 and 1 <= int(place) <= len(table):
            place = int(place) - 1
        elif place in labels:
            place = labels.index(place)
        else:
            raise InputError(f"there is no entry '{place}'. Give a name, or a number from 1 to {len(table)}.", key)
    elif not isinstance(table, dict):
        raise InputError(f"what holds '{place}' is a single value, not a table. Set it as a whole.", key)
    if len(path) > 1:
        _assign(table[place] if isinstance(table, list) else table.setdefault(place, {}), path[1:], value, key)
    elif value is not None:
        table[place] = value
    elif isinstance(table, list) or place in table:
        del table[place]

"""Run files: TOML text to an Experiment. Reading one never runs code."""

import os
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, blame, suggest
from .experiment import Experiment
from .tables import from_table
from .toml_text import decode, read_tables


def model_names() -> list[str]:
    entries = files("fieldtw.models").iterdir()
    return sorted(entry.name.removesuffix(".toml") for entry in entries if entry.name.endswith(".toml"))


def model_text(name: str) -> str:
    if name not in model_names():
        raise InputError(f"there is no such file or built-in model. {suggest(name, model_names())}", name)
    return files("fieldtw.models").joinpath(f"{name}.toml").read_text(encoding="utf-8")


def parse_text(text: str, origin: str) -> Experiment:
    with blame(origin):
        tables = read_tables(text)
        if not tables:
            raise InputError("it is empty. `fieldtw models` lists run files to start from.")
    return from_table(Experiment, tables)


def read_text(source: str | os.PathLike[str]) -> str:
    """The text of a run file, or of the built-in model of that name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or the name of a model, not {source!r:.60}.")
    path, name = Path(source), os.fspath(source)
    try:
        if path.is_dir() and name not in model_names():
            raise InputError("this is a folder. Give the run file in it.", name)
        if path.is_dir() or not path.exists():
            if name == path.stem:
                return model_text(name)
            beside = [entry.name for entry in path.parent.glob("*.toml")]
            hint = suggest(path.name, beside) if beside else "`fieldtw models` lists the built-in models."
            raise InputError(f"there is no such file. {hint}", name)
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. Check the path.", name[:200]) from None
    with blame(name):
        if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
            raise InputError("this is a netCDF file, not a run file. `fieldtw show` reads results.")
        if len(data) > limits.FILE_BYTES:
            raise InputError(f"it is over the limit of {limits.FILE_BYTES} bytes. Give arrays in Python.")
        return decode(data)


def load(source: str | os.PathLike[str]) -> Experiment:
    """The experiment in a run file, or the built-in model of that name."""
    return parse_text(read_text(source), os.fspath(source))


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. The value is TOML if it reads as such, and otherwise text."""
    key, sign, value = (part.strip() for part in text.partition("="))
    if not sign or not key:
        raise InputError(f"expected KEY=VALUE, as in T=3 or run.seed=2, not {text!r:.60}.", "--set")
    # A shell takes the quotes out of ["1 ms", "2 ms"].
    unquoted = re.fullmatch(r"\[([^\[\]\"'{}]*[^\W\d][^\[\]\"'{}]*)\]", value[:10_000])
    slot = "title" if re.fullmatch(r"title|stage\W.*\.name", key) else "value"  # free text may hold any escape
    try:
        tables = read_tables(f"{slot} = {value}")
    except InputError as error:
        if unquoted and (", " not in value or not re.search(r"\d,\d", value)):
            return key, [entry.strip() for entry in re.split(r",(?![^()]*\))", unquoted[1])]
        if value.startswith(("[", "{")):
            raise InputError(error.message, key) from None
        return key, value
    return key, tables[slot] if len(tables) == 1 else value

"""An experiment as tables, with its values as they were written. Nothing is evaluated, so a faulty one shows too."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from .description import Stage
from .literals import literal
from .report import Report, Row, Section
from .tables import to_table

_MOST_ENTRIES = 12
_HEADINGS = {
    "system": "System",
    "state": "State",
    "stage": "Sequence",
    "qfi": "QFI",
    "observe": "Observables",
    "readout": "Readout",
    "define": "Definitions",
    "parameters": "Parameters",
    "fluctuations": "Fluctuations (rms)",
    "scan": "Scan",
    "optimise": "Search",
    "run": "Run",
}


def written(value: Any, nested: bool = False) -> str:
    """On one line. A long list loses its middle."""
    value = literal(value)
    if isinstance(value, Mapping):
        text = ", ".join(f"{name} = {written(entry, True)}" for name, entry in value.items())
        return f"{{{text}}}" if nested else text
    if isinstance(value, list):
        entries = value if len(value) <= _MOST_ENTRIES else [*value[:3], f"… {len(value) - 4} more …", value[-1]]
        text = ", ".join(written(entry, True) for entry in entries)
        return f"[{text}]" if nested else text
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else " ".join(str(value).split())


def _rows(table: Mapping[str, Any], prefix: str = "") -> Iterator[Row]:
    for name, value in table.items():
        if isinstance(value, Mapping) and not prefix:
            yield from _rows(value, f"{name}.")
        else:
            yield Row(prefix + name, written(value), depth=1, code=True)


def _unusual(settings: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    usual = {each.name: written(each.default) for each in fields(kind)}
    return {name: value for name, value in settings.items() if written(value) != usual.get(name)}


def _stages(stages: list[dict[str, Any]]) -> Iterator[Row]:
    for number, stage in enumerate(stages, 1):
        words = f"{number}. {stage.pop('name', '')}"
        what = f"kick {written(stage.pop('kick'))}" if "kick" in stage else f"for {written(stage.pop('duration'))}"
        if "hamiltonian" in stage:
            what += f", adding {written(stage.pop('hamiltonian'))}"
        yield Row(words, what, written(_unusual(stage, Stage)), 1, code=True)


def described(experiment: Any) -> Report:
    """Settings that are at their defaults are left out."""
    table = to_table(experiment)
    sections = []
    for key, heading in _HEADINGS.items():
        settings = table.get(key, {})
        if key in ("system", "state", "qfi", "readout", "optimise", "run") and settings:
            settings = _unusual(settings, getattr(experiment, key))
        if rows := list(_stages(settings) if key == "stage" else _rows(settings)):
            sections.append(Section(heading + f", in {experiment.units} units" * (key == "system"), rows))
    return Report.of(experiment.title or "Experiment", sections)

"""The [optimise] table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import validators
from .validators import check_settings

_MOST_VARIED = 8


def _bounds(value: Any, key: str) -> dict[str, tuple[Any, ...]]:
    found = {name: validators.listed(ends, f"{key}.{name}") for name, ends in validators.table(value, key).items()}
    if not 1 <= len(found) <= _MOST_VARIED:
        raise InputError(f"name from 1 to {_MOST_VARIED} parameters, as in {{ T = [0, 2] }}.", key)
    for name, ends in found.items():
        if len(ends) != 2 or any(end is None for end in ends):
            raise InputError("expected two bounds, as in [0, 2.5], with decimal points.", f"{key}.{name}")
    return found


@dataclass(frozen=True, kw_only=True)
class Optimise:
    """What `optimise` seeks: the most or the least of a result's variable, with parameters between bounds.

    The search tries at most `points` points, with `trajectories` at each.
    """

    vary: Mapping[str, Sequence[Any]]
    maximise: str | None = None
    minimise: str | None = None
    trajectories: int | None = None
    points: int | None = None
    maximize: str | None = None
    minimize: str | None = None

    def __post_init__(self) -> None:
        goals = ("maximise", "minimise", "maximize", "minimize")
        counts = dict.fromkeys(("trajectories", "points"), validators.count)
        check_settings(self, "optimise.", vary=_bounds, **counts, **dict.fromkeys(goals, validators.text))
        given = {goal: variable for goal in goals if (variable := getattr(self, goal)) is not None}
        if len(given) != 1:
            raise InputError('give either maximise or minimise, as in maximise = "qfi".', "optimise")
        for goal, variable in given.items():
            object.__setattr__(self, goal, None)
            object.__setattr__(self, goal.replace("ize", "ise"), variable)

    @property
    def goal(self) -> str:
        return "minimise" if self.maximise is None else "maximise"

    @property
    def variable(self) -> str:
        return getattr(self, self.goal)


def respelt(path: list[str], parameters: Mapping[str, Any]) -> list[str]:
    """A dotted key, in the spelling under which it is kept."""
    if path[0] not in ("optimise", "optimize") or (len(path) == 1 and path[0] in parameters):
        return path
    return [re.sub(r"^(opt|max|min)imize$", r"\1imise", word) for word in path[:2]] + path[2:]

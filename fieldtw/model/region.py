"""The box of parameter values that a search may try."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .experiment import Experiment
from .problem import Problem
from .resolve import resolve

_INSIDE = 0.381966  # of the way between the bounds: no round number


@dataclass(frozen=True)
class Region:
    """The varied parameters with their units, and their bounds and first values in those units."""

    units: dict[str, str]
    least: np.ndarray
    most: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, experiment: Experiment) -> "Region":
        """The experiment is checked at each bound, and between them."""
        assert experiment.optimise is not None
        vary, given = experiment.optimise.vary, resolve(experiment)
        ends = np.array([_ends(given, name, bounds) for name, bounds in vary.items()])
        start = np.clip([given.values[name] for name in vary], *ends.T)
        return cls({name: given.units.parameters[name] for name in vary}, ends[:, 0], ends[:, 1], start)

    def point(self, fractions: np.ndarray) -> tuple[float, ...]:
        return tuple(np.clip(self.least + fractions * (self.most - self.least), self.least, self.most).tolist())

    def fractions(self, point: Any) -> np.ndarray:
        return (np.asarray(point) - self.least) / (self.most - self.least)

    def at(self, experiment: Experiment, point: Sequence[float]) -> Experiment:
        values = {name: _quantity(value, unit) for (name, unit), value in zip(self.units.items(), point, strict=True)}
        return replace(experiment, parameters={**experiment.parameters, **values})

    def describe(self, point: Sequence[float]) -> str:
        pairs = zip(self.units.items(), point, strict=True)
        return ", ".join(f"{name} = {value:.6g}{f' {unit}' * (unit != '1')}" for (name, unit), value in pairs)


def _quantity(value: float, unit: str) -> float | str:
    return value if unit == "1" else f"{value!r} [{unit}]"


def _ends(given: Problem, name: str, bounds: Sequence[Any]) -> tuple[float, float]:
    experiment, key = given.experiment, f"optimise.vary.{name}"
    if name not in experiment.parameters:
        raise InputError(f"it is not in [parameters]. {suggest(name, experiment.parameters)}", key)

    def value(source: Any) -> float:
        try:
            problem = resolve(experiment, {name: source})
        except InputError as error:
            cause = error.message if error.key == f"scan.{name}" else f"at {source!s:.60}, {error}"
            raise InputError(f"{cause} The run must be valid at every value within the bounds.", key) from None
        if problem.space != given.space:
            raise InputError("it changes the space, so its values cannot share their noise. Try each with --set.", key)
        return problem.values[name]

    least, most = map(value, bounds)
    if not 0 < most - least < np.inf:
        raise InputError(f"there is no range from {least:g} to {most:g}. Give [least, most].", key)
    value(_quantity(least + _INSIDE * (most - least), given.units.parameters[name]))
    return least, most

"""The values that an expression takes over the space and over one stage."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .calculus import evaluate
from .probes import Evaluator, clock, depends_on_space, depends_on_time, history, history_in_blocks
from .scalars import POSITIONS, WAVENUMBERS, Scalar, variable

NOT_FINITE = (
    "Look for a division by zero, an overflow, or a root of a negative number. For a profile that ends there, "
    "write sqrt(max(0, ...))."
)


@dataclass(frozen=True)
class Course:
    """At all `times` for a spread of points, and at all points for the times that matter most."""

    variables: Mapping[str, Any]
    start: float = 0.0
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))  # since `start`
    peaks: Sequence[float] | np.ndarray = ()

    @property
    def moments(self) -> list[float]:
        return sorted({*self.times[[0, -1]], *self.peaks})

    def values(self, scalar: Scalar, how: Evaluator = evaluate) -> Iterator[np.ndarray]:
        if not depends_on_time(scalar):
            yield how(scalar, self.variables)
            return
        for time in self.moments if depends_on_space(scalar) else ():
            yield how(scalar, {**self.variables, **clock(self.start, time)})
        yield from history_in_blocks(scalar, self.variables, self.start, self.times, how)

    def size(self, scalar: Scalar) -> float:
        return float(np.max([np.abs(values).max() for values in self.values(scalar)]))

    def place(self, scalar: Scalar, marks: Evaluator | None = None) -> str:
        """The first place that is marked, as in "x = 0, t = 0.5", or nothing. By default, where it is not finite."""
        marks = marks or (lambda scalar, variables: ~np.isfinite(evaluate(scalar, variables)))
        names = [name for name in POSITIONS + WAVENUMBERS if name in scalar.names]
        moving = depends_on_time(scalar)
        if moving and (found := history(scalar, self.variables, self.start, self.times, marks)).any():
            row, point = np.argwhere(found)[0]
            where = {n: history(variable(n), self.variables, self.start, self.times[:1])[0, point] for n in names}
            return _described(where | {"t": self.start + self.times[row]})
        for time in self.moments[: None if moving else 1] if names or not moving else ():
            found = marks(scalar, {**self.variables, **clock(self.start, time)})
            if found.any():
                found, *axes = np.broadcast_arrays(found, *(self.variables[name] for name in names))
                where = {name: axis.flat[found.argmax()] for name, axis in zip(names, axes, strict=True)}
                return _described(where | ({"t": self.start + time} if moving else {}))
        return ""


def _described(where: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in where.items()) or "these values of the parameters"

"""An experiment at one point of its scan, checked and reduced to numbers and polynomials.

Polynomials are normal-ordered in the mode operators a = ψ√dV, and are to be summed over the points.
Energies are divided by ħ. Fields are mode amplitudes, of shape (components, *space.shape).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.calculus import derivative, evaluate
from ..algebra.operators import VACUUM, Polynomial
from ..algebra.scalars import ZERO, Scalar
from ..algebra.scope import TIMES
from ..algebra.timescales import Timescales, clock, timescales
from ..errors import blame
from .description import Experiment
from .space import Space


@dataclass(frozen=True)
class Period:
    """One stage. A kick acts for a unit of its own time, while the clock stands still."""

    key: str  # for messages, as in "stage[2]"
    name: str
    start: float
    duration: float  # 0 for a kick
    is_kick: bool
    local: Polynomial
    waves: tuple[Scalar, ...]  # for each component, the frequency of a wave in terms of kx, ky and kz
    hopping: tuple[Scalar, ...] = ()  # for each component, J/ħ: on a lattice, the same terms in position
    steps: int | None = None
    samples: int = 1

    @property
    def span(self) -> float:
        """How long the terms act."""
        return 1.0 if self.is_kick else self.duration

    @cached_property
    def coefficients(self) -> list[Scalar]:
        return [c for m, c in self.local.terms.items() if m] + [w for w in self.waves if w != ZERO]

    def depends_on(self, *names: str) -> bool:
        return any(not coefficient.names.isdisjoint(names) for coefficient in self.coefficients)

    def clock(self, elapsed: Any) -> dict[str, Any]:
        """The values of t and t_stage after the terms have acted for `elapsed`."""
        return clock(self.start, 0 * elapsed if self.is_kick else elapsed)


@dataclass(frozen=True)
class Moment:
    """A sampled time: when `part` of the `samples` equal parts of a period are done, and all before it."""

    time: float
    period: int  # −1 before the first
    part: int


@dataclass(frozen=True)
class Groups:
    """Disjoint sets of modes."""

    labels: tuple[str, ...]
    basis: str  # "position" or "momentum"
    members: np.ndarray  # bool, (groups, components, *shape)


@dataclass(frozen=True)
class Units:
    """The unit of each quantity, as text. All are "1" in natural units."""

    hbar: float
    time: str
    length: str
    energy: str
    parameters: Mapping[str, str]
    observables: Mapping[str, str]


@dataclass(frozen=True)
class Problem:
    experiment: Experiment
    space: Space
    units: Units
    values: Mapping[str, float]  # of every parameter
    system: Period  # the Hamiltonian of [system] alone, at time 0
    periods: tuple[Period, ...]
    amplitude: np.ndarray  # the mean field; with `atoms`, its squared norm is that number
    atoms: int | None
    squeezes: tuple[tuple[np.ndarray, float], ...]  # (orthonormal mode, r): its real quadrature is squeezed
    observables: Mapping[str, Polynomial]
    modes: Mapping[str, np.ndarray]  # orthonormal
    groups: Groups | None
    shapes: tuple[Scalar, ...] = ()  # the formulas of the amplitude

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.experiment.system.components)

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(self.experiment.qfi.parameters)

    @property
    def field_shape(self) -> tuple[int, ...]:
        return (len(self.components), *self.space.shape)

    def variables(self, wigner: bool = True) -> dict[str, Any]:
        """What coefficients depend on, but for the time. Without `wigner`, Weyl symbols are mean-field."""
        return {**self.space.variables, VACUUM: self.space.commutator / 2 if wigner else 0.0}

    def on(self, space: Space) -> "Problem":
        """The same terms on a slightly different space, whose course in time needs no new survey."""
        moved = replace(self, space=space)
        vars(moved)["timescales"] = self.timescales
        return moved

    @cached_property
    def first_alike(self) -> tuple[int, ...]:
        """For each period, the first of its kind with the same terms, or itself if they change in time."""
        seen: dict[Any, int] = {}
        return tuple(
            index
            if not period.local.names.isdisjoint(TIMES) or period.depends_on(*TIMES)
            else seen.setdefault((period.is_kick, *period.local.terms.items(), period.waves), index)
            for index, period in enumerate(self.periods)
        )

    def size(self, scalar: Scalar) -> float:
        """The largest magnitude over the space of a coefficient that does not change in time."""
        if scalar not in self._sizes:
            self._sizes[scalar] = float(np.abs(evaluate(scalar, self.variables())).max())
        return self._sizes[scalar]

    @cached_property
    def _sizes(self) -> dict[Scalar, float]:
        return {}

    @cached_property
    def slots(self) -> tuple[int, ...]:
        """For time 0 and for each sample of each timed stage, its index in `moments`."""
        timed = [period for period in self.periods if not period.is_kick]
        return tuple(np.cumsum([0] + [p.duration > 0 for p in timed for _ in range(p.samples)]).tolist())

    @cached_property
    def moments(self) -> tuple[Moment, ...]:
        """The sampled times. Each comes after every kick at that time."""
        found = [Moment(0.0, -1, 0)]
        for index, period in enumerate(self.periods):
            if period.duration > 0:
                parts = range(1, period.samples + 1)
                found += [
                    Moment(period.start + period.duration * (j / period.samples), index, j) for j in parts
                ]
            else:
                found[-1] = Moment(found[-1].time, index, period.samples)
        return tuple(found)

    @cached_property
    def timescales(self) -> tuple[Timescales, ...]:
        """For each period, how its terms and their derivatives change in time."""
        found = []
        for period in self.periods:
            slopes = [c for name in self.estimated for c in period.local.derivative(name).terms.values()]
            slopes += [derivative(wave, name) for name in self.estimated for wave in period.waves]
            with blame(period.key):
                found.append(
                    timescales(period.coefficients + slopes, self.variables(), period.start, period.duration)
                )
        return tuple(found)

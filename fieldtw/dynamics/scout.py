"""How the cloud moves and grows in one stage, from a rough noise-free run whose frame follows it step by step.

Whatever part of a phase is a quadratic in ξ goes into the frame. So the field stays smooth, and the frame's velocities
are those of the cloud. An error here only makes the frame less apt, since the run itself is exact in any frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from threading import Event
from typing import Any

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.scalars import Scalar, variable
from ..expressions.timescales import Timescales
from ..model.comoving import Comoving
from ..model.long_range import Functional
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Term
from ..operators.polynomials import is_density, lowered
from ..operators.symbols import Symbol, monomial_values
from ..spaces.frame import Frame, by_component, over_space
from ..spaces.space import Space
from .evolution import Halted

LEAST_STEPS = 12  # between two breaks
_TURN = 2.0  # the most that the fastest wave turns in a step
_GROWTH = 0.08  # the most that the cloud grows in one
_PER_FEATURE = 16
_CATCH_UP = 0.2  # of its width: how far a cloud may move on the grid before the frame has taken up its first motion


class Cramped(Exception):
    """The components have parted by more than there is room for, along the axes that its argument marks."""


@dataclass(frozen=True)
class Convoy:
    """Which components move as one in a stage, and how they would move if free. Arrays are over the components."""

    axes: np.ndarray  # whether each expands
    leaders: np.ndarray
    velocity: np.ndarray  # of the wave k = 0
    force: np.ndarray
    weights: np.ndarray  # with which each holds the grid in place

    def velocities(self, frame: Frame) -> np.ndarray:
        return (frame.mobility * frame.wavenumber + self.velocity) * self.axes

    def middle(self, values: np.ndarray) -> np.ndarray:
        return (self.weights[:, None] * values).sum(axis=-2, keepdims=True)

    def origin(self, first: Frame, scale: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """The X that keeps the middle of the clouds at one point of the grid."""
        return first.origin + self.middle(centre - first.centre) - (scale - first.scale) * self.middle(first.offset)


def best_flow(
    space: Space, convoy: Convoy, frame: Frame, density: np.ndarray, current: Callable[[int], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The growth and the velocities that best match a `current`, the density times the wavenumber along each axis."""
    growth, velocity = np.zeros(frame.growth.shape), np.zeros(frame.centre.shape)
    for j in np.flatnonzero(convoy.axes).tolist():
        x, others = space.positions[space.axes[j]].ravel(), tuple(1 + k for k in range(len(space.axes)) if k != j)
        atoms, flux = (
            density.sum(axis=others),
            current(j).sum(axis=others) * frame.mobility[:, j, None] / frame.scale[0, j],
        )
        count = atoms.sum(axis=1) + 1e-300
        apart = x - (atoms @ x / count)[:, None]
        growth[0, j] = np.sum(flux * apart) / (np.sum(atoms * apart**2) + 1e-300)
        momenta = flux.sum(axis=1) - growth[0, j] * (atoms @ x - count * frame.offset[:, j])
        velocity[:, j] = (
            np.bincount(convoy.leaders, momenta)[convoy.leaders] / np.bincount(convoy.leaders, count)[convoy.leaders]
        )
    return growth, velocity


def imprinted_flow(
    space: Space, convoy: Convoy, frame: Frame, density: np.ndarray, phase: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the factor exp(−i phase) adds to the `best_flow`."""

    def current(j: int) -> np.ndarray:
        return -density * np.gradient(phase, space.spacings[j], axis=1 + j, edge_order=2)

    return best_flow(space, convoy, frame, density, current)


def potential(term: Term, space: Space, variables: dict[str, Any], field: np.ndarray) -> np.ndarray:
    """∂/∂|α|² of the part of a term that holds only densities. `field` is in the term's own basis."""
    if term.products:
        phases = [each for each in term.products if each.is_phase]
        gradient = Functional(phases, space, variables).gradient(field[None])[0]
        return np.divide(gradient, field, out=np.zeros_like(gradient), where=np.abs(field) > 1e-150).real
    found = np.zeros(field.shape)
    for monomial, coefficient in term.polynomial.where(is_density).terms.items():
        value = evaluate(coefficient, variables).real
        for c, m, _ in monomial:
            found[c : c + 1] += m * value * monomial_values(field[None], lowered(monomial, c, 1, 1))
    return found


def _coupled(term: Term, space: Space, variables: dict[str, Any], field: np.ndarray, time: float) -> np.ndarray:
    """Runge-Kutta steps under the part of a term that moves atoms between components."""
    gradient: Callable[[np.ndarray], np.ndarray]
    if others := [each for each in term.products if not each.is_phase]:
        gradient = Functional(others, space, variables).gradient
    elif not term.products and (couplings := term.polynomial.where(lambda m: not is_density(m))):
        gradient = Symbol(couplings, variables).gradient
    else:
        return field
    rows = field[None]
    sizes, slopes = (np.linalg.norm(values[0], axis=0) for values in (rows, gradient(rows)))
    steps = max(1, ceil(3 * time * (slopes / (sizes + 1e-6 * sizes.max())).max()))
    for _ in range(steps):
        trial, change = rows, 0 * rows
        for reach, share in ((1 / 2, 1 / 6), (1 / 2, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
            slope = -1j * time / steps * gradient(trial)
            trial, change = rows + reach * slope, change + share * slope
        rows = rows + change
    return rows[0]


class Scout:
    def __init__(self, problem: Problem, stage: ResolvedStage, convoy: Convoy, frame: Frame, field: np.ndarray) -> None:
        self.space, self.convoy, self.first, self.frame, self.field = problem.space, convoy, frame, frame, field
        self._numbers: dict[str, Callable[[Frame], Any]] = {}
        self._steady = problem.variables(wigner=False)
        self.stage = Comoving(problem, stage.expands, self._stand_in).stage(stage, convoy.velocity)
        terms = [term for term in self.stage.acting if term.reversible]
        self.local = [term for term in terms if term.basis in ("position", "long range")]
        self.in_waves = [term for term in terms if term not in self.local]
        self.coupling = [
            term for term in self.local if not getattr(term, "is_phase", all(map(is_density, term.polynomial.terms)))
        ]
        self.bending = self._pushes(self._variables(1e-9 * stage.duration))[1][0]  # that of the latest half step

    def _stand_in(self, entry: Callable[[Frame], Any]) -> Scalar:
        self._numbers[name := f"<frame {len(self._numbers)}>"] = entry
        return variable(name)

    def _variables(self, time: float) -> dict[str, Any]:
        return (
            self._steady | self.stage.clock(time) | {name: entry(self.frame) for name, entry in self._numbers.items()}
        )

    def _boost(self, flow: Sequence[np.ndarray], phase: Any = 0.0) -> None:
        self.frame, gained = self.frame.boosted(*flow)
        self.field = self.field * np.exp(-1j * (phase + over_space(self.space, gained)))

    def _own_flow(self) -> tuple[np.ndarray, np.ndarray]:
        space, field = self.space, self.field

        def current(j: int) -> np.ndarray:
            along = [space.axes[j]]
            waves = space.wavenumbers["k" + along[0]] * space.to_waves(field, False, along)
            return np.real(field.conj() * space.to_waves(waves, True, along))

        return best_flow(space, self.convoy, self.frame, np.abs(field) ** 2, current)

    def _pushes(self, variables: dict[str, Any]) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The potential, and the flow that it gives in unit time."""
        found = sum(
            (potential(term, self.space, variables, self.field) for term in self.local), np.zeros(self.field.shape)
        )
        return found, imprinted_flow(self.space, self.convoy, self.frame, np.abs(self.field) ** 2, found)

    def _act(self, time: float, length: float, inward: bool) -> None:
        """Half a step of all but the free flight."""
        for term in [None, *self.coupling, *self.in_waves][:: 1 if inward else -1]:
            variables = self._variables(time)
            if term is None:
                energy, flow = self._pushes(variables)
                self._boost([length * part for part in flow], length * energy)
                self.bending = flow[0]
            elif term in self.coupling:
                self.field = _coupled(term, self.space, variables, self.field, length)
            else:
                along = getattr(term, "along", self.space.axes)
                waves = self.space.to_waves(self.field, False, along)
                waves *= np.exp(-1j * length * potential(term, self.space, variables, waves))
                self.field = self.space.to_waves(_coupled(term, self.space, variables, waves, length), True, along)

    def _fly(self, length: float) -> None:
        """Free flight is exact in a frame whose velocities are steady."""
        space, old, convoy = self.space, self.frame, self.convoy
        scale, centre = old.scale + length * old.growth, old.centre + length * convoy.velocities(old)
        action = length * (old.mobility * old.wavenumber**2 / 2).sum(axis=1, keepdims=True)
        self.frame = new = replace(
            old, scale=scale, centre=centre, origin=convoy.origin(self.first, scale, centre), action=old.action + action
        )
        waves = space.to_waves(self.field)
        for j, k in enumerate(space.wavenumbers.values()):
            spread = convoy.axes[j] * length * old.mobility[:, j] / (2 * old.scale[0, j] * scale[0, j])
            waves *= np.exp(
                -1j * k * (by_component(space, spread) * k + by_component(space, (new.offset - old.offset)[:, j]))
            )
        self.field = space.from_waves(waves if space.kept is None else waves * space.kept)

    def _pace(self, time: float) -> float:
        """One over the longest step that will do."""
        frame, variables, largest = self.frame, self._variables(time), np.pi / np.array(self.space.spacings)
        velocity = self.convoy.velocities(frame)
        drift = (
            velocity - self.convoy.middle(velocity) - frame.growth * (frame.offset - self.convoy.middle(frame.offset))
        )
        turning = (
            frame.mobility * (largest / frame.scale) ** 2 / 2 + np.abs(drift) * largest / frame.scale
        ) * self.convoy.axes
        others = (potential(term, self.space, variables, self.field) for term in self.in_waves)
        growing = np.abs(frame.growth / frame.scale) + np.sqrt(np.abs(self.bending / frame.scale))
        return max((turning.sum(axis=1).max() + sum(map(np.ptp, others))) / _TURN, growing.max() / _GROWTH)

    def _patience(self) -> np.ndarray:
        """For each axis, the time in which the cloud could move on the grid by `_CATCH_UP` of its width."""
        space, frame, found = self.space, self.frame, np.ones(self.frame.scale.shape)
        atoms, waves = np.abs(self.field) ** 2, np.abs(space.to_waves(self.field)) ** 2
        for j, (x, k) in enumerate(zip(space.positions.values(), space.wavenumbers.values(), strict=True)):
            width = np.sum(atoms * (x - by_component(space, frame.offset[:, j])) ** 2) + 1e-300
            speed = frame.mobility[:, j].max() * np.sqrt(np.sum(waves * k**2) / width)
            found[0, j] = _CATCH_UP * frame.scale[0, j] ** 2 / (speed + 1e-300)
        return found

    def follow(self, scales: Timescales, halt: Event, room: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The times, and at each the growth and then each component's velocity: (times, 1 + components, axes).

        θ must be continuous, so the frame takes up gradually whatever flow the field has at first. `room` is how far
        a component may stray from the middle of them all, along each axis of the grid.
        """
        lag, patience = self._own_flow(), self._patience()
        times, found = [0.0], [np.vstack([self.frame.growth, self.convoy.velocities(self.frame)])]
        step, pressure = np.inf, [0 * part for part in lag]
        for start, stop in pairwise([0.0, *scales.breaks, self.stage.duration]):
            while (now := times[-1]) < stop:
                if halt.is_set():
                    raise Halted
                ahead = scales.times[1:] > now
                features = (
                    1 / (_PER_FEATURE * scales.rates[ahead] + 1e-300)
                    + np.maximum(scales.times[:-1][ahead] - now, 0) / 4
                )
                step = min(
                    1.25 * step, 1 / self._pace(now + 1e-9 * (stop - now)), features.min(), (stop - start) / LEAST_STEPS
                )
                left = ceil((stop - now) / step * (1 - 1e-9))
                step = (stop - now) / left
                self._boost([step / 2 * part for part in pressure])
                self._act(now + step / 2, step / 2, True)
                self._fly(step)
                self._act(now + step / 2, step / 2, False)
                kept = np.exp(-(now + step) / patience) * self.first.scale / self.frame.scale
                flow = [own - kept * first for own, first in zip(self._own_flow(), lag, strict=True)]
                self._boost(flow)
                pressure = [last / 2 + part / step for last, part in zip(pressure, flow, strict=True)]
                strayed = np.abs(self.frame.offset - self.frame.offset.mean(axis=0)).max(axis=0)
                if room is not None and np.any(strayed > room):
                    raise Cramped(strayed > room)
                times.append(stop if left == 1 else now + step)
                found.append(np.vstack([self.frame.growth, self.convoy.velocities(self.frame)]))
        return np.array(times), np.array(found)

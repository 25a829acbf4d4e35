"""Atoms that pass an edge of the box or of the momentum grid without being seen on it.

A kick can lift them over the edge, and a fast cloud can cross it between two looks. On a grid moved by half
a cell, a wave that has wrapped round changes its sign; with the wavenumbers moved by half their spacing, so
does a cloud that has wrapped round the box. Nothing else changes. So the noise-free trajectory takes each
piece of its way again on such a grid. A cutoff holds atoms back instead, which shows on the grid without it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..dynamics.evolution import BlowUp, Dynamics, Evolution, Leg
from ..errors import InputError
from ..expressions.functions import apply
from ..expressions.probes import depends_on_space
from ..expressions.scalars import POSITIONS, Scalar
from ..model.problem import ResolvedStage
from ..operators.polynomials import Polynomial, degree
from ..spaces.space import GridSpace, Space
from ..statistics.quartets import squared
from .absorbers import Absorbers
from .edge_atoms import EDGE_ATOMS, by_component, fractions

BOX, MOMENTUM = 0, 1
Edge = tuple[int, int]  # (BOX or MOMENTUM, axis)
Offsets = tuple[tuple[Edge, float], ...]  # each edge's grid is moved by that part of its spacing
# All edges are first tried at once. The offsets differ, so that a diagonal crossing does not cancel.
_TOGETHER = ((0.43, 0.29, 0.19), (0.5, 0.35, 0.23))
# Amplitudes add, so less than this part of a limit at both ends of a piece means less than all of it between.
MARGIN = 0.25
_JUMPS = ("step", "switch", "sign", "floor")


@dataclass(frozen=True)
class _Twisted(GridSpace):
    twists: tuple[float, ...] = ()  # added to the wavenumbers

    @cached_property
    def wavenumbers(self) -> dict[str, np.ndarray]:
        plain = Space.wavenumbers.func(self)  # type: ignore[attr-defined]
        return {name: k + twist for (name, k), twist in zip(plain.items(), self.twists, strict=True)}


class _Twin:
    """The mean-field evolution on another grid."""

    def __init__(self, mean_field: Evolution, offsets: Offsets, cutoff: float | None) -> None:
        self.space = space = mean_field.problem.space
        parts = np.zeros((2, len(space.shape)))
        for edge, part in offsets:
            parts[edge] = part
        self.twists = 2 * np.pi * parts[BOX] / np.multiply(space.shape, space.spacings)
        self.shifts = parts[MOMENTUM] * space.spacings
        moved = _Twisted(
            *(space.axes, space.shape, tuple(space.starts + self.shifts), space.spacings),
            cutoff=cutoff,
            twists=tuple(self.twists),
        )
        dynamics = Dynamics(mean_field.problem.on(moved), "double", False, mean_field.dynamics.halt)
        self.evolution = Evolution(dynamics, mean_field.schedule)

    def image(self, field: np.ndarray) -> np.ndarray:
        """A field of the run's own grid, as it stands on this one."""
        space = self.space
        if self.shifts.any():
            field = space.to_waves(field)
            for k, shift in zip(space.wavenumbers.values(), self.shifts, strict=True):
                field *= np.exp(1j * shift * k)
            field = space.from_waves(field)
        for x, twist in zip(space.positions.values(), self.twists, strict=True):
            field = field * np.exp(-1j * twist * x) if twist else field
        return field

    def advanced(self, field: np.ndarray, pieces: Sequence[Leg]) -> np.ndarray:
        """The field after each of some pieces in turn, as rows."""
        trajectory = self.evolution.start(self.image(field))
        if len(pieces) == 1:
            trajectory.advance(pieces[0])
            return trajectory.field
        found = np.empty((len(pieces), *field.shape[1:]), complex)
        for row, piece in enumerate(pieces):
            trajectory.advance(piece)
            found[row] = trajectory.field
        return found


def wave_phases(scalar: Scalar) -> Iterator[Scalar]:
    """The phase of each wave in an expression."""
    for node in scalar.walk():
        if node.op == "call" and node.data in ("sin", "cos", "sinc"):
            yield node.arguments[0]
        elif node.op == "call" and node.data == "exp" and node.is_complex:
            yield apply("imag", node.arguments[0])


def has_waves(stage: ResolvedStage) -> bool:
    """Whether a stage can change an atom's momentum by a leap. A Python function or an array might."""
    spatial = [c for c in stage.coefficients if not c.names.isdisjoint(POSITIONS)]
    hidden = any(node.op == "given" for c in spatial for node in c.walk())
    return stage.is_kick or hidden or any(depends_on_space(phase) for c in spatial for phase in wave_phases(c))


def _movable(scalar: Scalar) -> bool:
    """An array has no values between the points, and a wall would move by a whole cell or not at all."""
    return not any(
        (node.op == "given" and not callable(node.data[1])) or (node.op == "call" and node.data in _JUMPS)
        for node in scalar.walk()
        if depends_on_space(node)
    )


def _passable(stage: ResolvedStage) -> tuple[bool, bool]:
    """Whether a stage can carry atoms past the box's edge, and the momentum grid's, in a way that shows."""
    flying, pushing = (
        Polynomial.sum(map(stage.diagonal_in, bases)).where(bool).terms
        for bases in (("momentum", "mixed"), ("position", "mixed", "long range"))
    )
    flies = bool(flying) and all(map(_movable, flying.values())) and stage.conserves_atoms
    pushes = any(depends_on_space(c) or degree(m) > 2 for m, c in pushing.items())
    return flies, pushes and all(map(_movable, pushing.values()))


def _blind(stage: ResolvedStage) -> bool:
    """Whether atoms could pass an edge in a way that does not show."""
    return not all(map(_movable, stage.coefficients)) or (stage.moves_atoms and not stage.conserves_atoms)


class Crossings:
    """Follows the edges that are `clear` of atoms. Pieces that are `alike` can be followed in one go."""

    def __init__(self, mean_field: Evolution, clear: np.ndarray, absorbers: Absorbers) -> None:
        self.mean_field, self.space, self.clear = mean_field, mean_field.problem.space, clear
        problem, self.absorbers = mean_field.problem, absorbers
        passable = {first: _passable(problem.stages[first]) for first in set(problem.first_alike)}
        self.passable = [passable[first] for first in problem.first_alike]
        self.blind = [_blind(stage) for stage in problem.stages]
        self.twins: dict[tuple[Offsets, float | None], _Twin] = {}

    def alike(self, first: Leg, second: Leg) -> bool:
        same = self.passable[first.stage] == self.passable[second.stage] and not self.absorbers.present
        return first.stage == second.stage or (same and self.space.cutoff is None)

    def passed(self, before: np.ndarray, after: np.ndarray, pieces: Sequence[Leg]) -> np.ndarray:
        """(1 + components, 2, axes): the largest `fractions` past each edge at the end of any piece.

        `after` has a row for each piece. Where several cannot be followed in one go, the figures are infinite.
        """
        found, atoms = np.zeros((1 + after.shape[1], *self.clear.shape)), by_component(squared(after))
        atoms = np.maximum(atoms, self.absorbers.least_atoms)
        try:
            for edge, passed in self._compare(before, after, pieces, atoms):
                if edge[0] == BOX:
                    passed = self.absorbers.thinned(pieces[0].stage, edge[1], passed)
                found[:, *edge] = fractions(by_component(passed), atoms).max(axis=0)
        except (BlowUp, InputError):
            # Between the points a formula may have no value, and the looks at the edges must then do.
            return found if len(pieces) == 1 else found + np.inf
        return found

    def _twin(self, offsets: Offsets, cutoff: float | None) -> _Twin:
        key = offsets, cutoff
        self.twins[key] = self.twins.pop(key) if key in self.twins else _Twin(self.mean_field, *key)
        if len(self.twins) > 4:  # each holds the coefficients over the whole grid
            del self.twins[next(iter(self.twins))]
        return self.twins[key]

    def _compare(
        self, before: np.ndarray, after: np.ndarray, pieces: Sequence[Leg], atoms: np.ndarray
    ) -> Iterator[tuple[Edge, np.ndarray]]:
        space, stage = self.space, pieces[0].stage
        followed = self.clear & np.reshape(self.passable[stage], (2, 1))
        if space.cutoff is not None:
            if followed[MOMENTUM].any() and has_waves(self.mean_field.problem.stages[stage]):
                yield self._without_cutoff(before, pieces)
            followed[MOMENTUM] = False
        edges = [(kind, axis) for kind, axis in np.argwhere(followed).tolist()]
        if len(edges) > 1:
            twin = self._twin(tuple((edge, _TOGETHER[edge[0]][edge[1]]) for edge in edges), space.cutoff)
            moved = by_component(squared(twin.advanced(before, pieces) - twin.image(after)))
            if fractions(moved, atoms).max() <= EDGE_ATOMS * (MARGIN if len(pieces) > 1 else 1):
                return
        for edge in edges:
            twin = self._twin(((edge, 0.5),), space.cutoff)
            pair = [twin.advanced(before, pieces), twin.image(after)]
            found, expected = map(space.to_waves, pair) if edge[0] == MOMENTUM else pair
            yield edge, np.maximum(-(found.conj() * expected).real, 0)

    def _without_cutoff(self, before: np.ndarray, pieces: Sequence[Leg]) -> tuple[Edge, np.ndarray]:
        space, stage = self.space, pieces[0].stage
        if not self.mean_field.problem.stages[stage].is_kick:  # the shorter waves must not resonate
            factor = ceil(sum(np.max(k**2) for k in space.wavenumbers.values()) / space.cutoff**2)  # type: ignore[operator]
            pieces = [Leg(stage, tuple(replace(s, steps=s.steps * factor) for s in p.stretches)) for p in pieces]
        waves = squared(space.to_waves(self._twin((), None).advanced(before, pieces)))
        beyond = np.where(space.kept, 0, waves)  # type: ignore[arg-type]
        return (MOMENTUM, int(np.argmax([np.sum(beyond * k**2) for k in space.wavenumbers.values()]))), beyond

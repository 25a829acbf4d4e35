"""A step as a sequence of propagators, bound to a buffer. It is kept, so that more of the same cost little."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .axis_phases import AxisPhases
from .buffers import Buffer
from .propagator import Action, Propagator
from .splitting import Halves, Substeps

STEPS_AT_ONCE = 256  # between looks for a blow-up; bounds the tables of coefficients too
_MOST_KEPT = 8
_KEPT_BYTES = 2**22  # a binding may hold arrays as large as its buffer


@dataclass(frozen=True, eq=False)
class Step:
    """The propagators of a stage, from the outside in. Stages with the same steady terms share them."""

    propagators: Sequence[Propagator]
    is_steady: bool

    @cached_property
    def by_axis(self) -> AxisPhases | None:
        """For the first propagator, if that takes one term alone."""
        first = self.propagators[0]
        return AxisPhases.of(first) if len(self.propagators) == len(first.stage.acting) else None


def _taped(action: Action, memory: Buffer, backward: bool) -> Action:
    """For a term that cannot be undone: a replay leaves the fields before each substep, for the way back."""

    def taped(first: int, last: int) -> None:
        for index in range(first, last):
            if memory.tape is not None and backward:
                memory.values[0] = memory.tape.pop()
            elif memory.tape is not None:
                memory.tape.append(memory.values[0].copy())
            action(index, index + 1)

    return taped


class Binding:
    """Equal pieces of the way, one after another, at the end of each of which the field can be read."""

    def __init__(self, step: Step, memory: Buffer, substeps: Substeps, repeats: int) -> None:
        def bind(propagator: Propagator, halves: Halves) -> Action:
            action = propagator.bind(memory, halves, repeats)
            return action if propagator.term.reversible else _taped(action, memory, substeps.backward)

        rest = list(step.propagators)
        self.outer: Action | None = None
        if rest and rest[0].merges:
            first, halves = rest.pop(0), substeps.outer()
            faster = step.by_axis.bind(memory, halves) if memory.measure and step.by_axis else None
            self.outer = faster or bind(first, halves)
        self.inner = bind(rest.pop(), substeps.inner()) if rest else None
        self.sides = [bind(propagator, substeps.sides()) for propagator in rest]
        self.length = len(substeps) // substeps.pieces
        self.tally = memory.tally_memory  # the kernels hold only its address

    def take(self, piece: int, halted: Callable[[], bool]) -> None:
        outer, sides, inner, first = self.outer, self.sides, self.inner, piece * self.length
        if inner and not outer and not sides:
            return inner(first, first + self.length)
        for index in range(first, first + self.length):
            if outer:
                outer(index + piece, index + piece + 1)
            for side in sides:
                side(2 * index, 2 * index + 1)
            if inner:
                inner(index, index + 1)
            for side in reversed(sides):
                side(2 * index + 1, 2 * index + 2)
            if halted():
                break
        return outer and outer(first + self.length + piece, first + self.length + piece + 1)


class Bindings:
    """The latest bindings of the trajectories that hold a buffer."""

    def __init__(self, memory: Buffer) -> None:
        self.memory, self.room = memory, min(_MOST_KEPT, _KEPT_BYTES // memory.memory.nbytes)
        # Each with the start of its first piece, its step, and the number of its pieces.
        self.kept: dict[tuple[Any, ...], tuple[Binding, float, float, int]] = {}

    def find(
        self, kind: Step, span: float, start: float, step: float, shape: tuple[int, int, int, bool]
    ) -> tuple[Binding, int]:
        """The binding and its piece for some steps of a stage. `shape` is (count, order, repeats, backward)."""
        count, order, repeats, backward = shape
        key, length, pieces = (kind, shape), count * step, 1
        if key in self.kept:
            binding, origin, planned, ready = self.kept[key]
            rounding = min(1e-13 * span, 1e-10 * step)
            if abs(step - planned) * count <= rounding:
                if kind.is_steady:
                    return binding, 0
                ahead = origin - start if backward else start - origin
                piece = round(ahead / length)
                if 0 <= piece < ready and abs(ahead - piece * count * planned) <= rounding:
                    return binding, piece
                # After two equal pieces more are likely, and their coefficients are tabulated together.
                left = start + length if backward else span - start
                pieces = max(1, min(STEPS_AT_ONCE // count, int(left / length + 1e-6)))
        earliest = start - (pieces - 1) * length * backward
        substeps = Substeps.of(earliest, step, count * pieces, order, backward, pieces)
        binding = Binding(kind, self.memory, substeps, repeats)
        self.kept[key] = binding, start, step, pieces
        if len(self.kept) > self.room:
            del self.kept[next(iter(self.kept))]
        return binding, 0

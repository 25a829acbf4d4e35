"""Steps bound to a buffer, and kept, so that more of the same cost little but their kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .buffers import Buffer
from .coefficients import Coefficients
from .hopping import OpenHopping
from .local import local_action
from .splitting import Substeps
from .waves import Kinetic

STEPS_AT_ONCE = 256  # between looks for a blow-up; bounds the tables of coefficients too
_MOST_KEPT = 8
_KEPT_BYTES = 2**22  # a plan may hold arrays as large as its buffer


@dataclass(frozen=True, eq=False)
class Actions:
    """The terms of a period, ready for the kernels. Periods with the same steady terms share them."""

    local: Coefficients
    waves: Kinetic | OpenHopping | None
    is_steady: bool


class Plan:
    """Equal pieces of the way, one after another, at the end of each of which the field can be read."""

    def __init__(self, actions: Actions, memory: Buffer, substeps: Substeps, repeats: int) -> None:
        self.length = len(substeps) // substeps.pieces
        self.local = local_action(actions.local, memory, substeps, repeats) if actions.local.terms else None
        self.waves = actions.waves.action(memory, substeps) if actions.waves else None
        self.tally = memory.tally_memory  # the kernels hold only its address

    def take(self, piece: int, halted: Callable[[], bool]) -> None:
        local, waves, first = self.local, self.waves, piece * self.length
        if waves is not None:
            for index in range(first, first + self.length):
                waves(index + piece)
                if local is not None:
                    local(index, index + 1)
                if halted():
                    break
            waves(first + self.length + piece)
        elif local is not None:
            local(first, first + self.length)


class Plans:
    """The latest plans of the trajectories that hold a buffer."""

    def __init__(self, memory: Buffer) -> None:
        self.memory, self.room = memory, min(_MOST_KEPT, _KEPT_BYTES // memory.memory.nbytes)
        # Each with the start of its first piece, its step, and the number of its pieces.
        self.kept: dict[tuple[Any, ...], tuple[Plan, float, float, int]] = {}

    def find(
        self, actions: Actions, span: float, start: float, step: float, shape: tuple[int, int, int, bool]
    ) -> tuple[Plan, int]:
        """The plan and its piece for some steps of a period. `shape` is (count, order, repeats, backward)."""
        count, order, repeats, backward = shape
        key, length, pieces = (actions, shape), count * step, 1
        if key in self.kept:
            plan, origin, planned, ready = self.kept[key]
            rounding = min(1e-13 * span, 1e-10 * step)
            if abs(step - planned) * count <= rounding:
                if actions.is_steady:
                    return plan, 0
                ahead = origin - start if backward else start - origin
                piece = round(ahead / length)
                if 0 <= piece < ready and abs(ahead - piece * count * planned) <= rounding:
                    return plan, piece
                # After two equal pieces more are likely, and their coefficients are tabulated together.
                left = start + length if backward else span - start
                pieces = max(1, min(STEPS_AT_ONCE // count, int(left / length + 1e-6)))
        earliest = start - (pieces - 1) * length * backward
        substeps = Substeps.of(earliest, step, count * pieces, order, backward, pieces)
        plan = Plan(actions, self.memory, substeps, repeats)
        self.kept[key] = plan, start, step, pieces
        if len(self.kept) > self.room:
            del self.kept[next(iter(self.kept))]
        return plan, 0

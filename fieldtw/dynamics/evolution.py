"""Evolving trajectories between sampled times, forward and back, with generators and tangents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from threading import Event

import numpy as np

from ..algebra.scalars import ZERO
from ..algebra.scope import TIMES
from ..errors import RunError
from ..experiment.problem import Problem
from .buffers import Buffer, buffer, rows_at_once
from .coefficients import Coefficients
from .hopping import OpenHopping
from .lines import Lines
from .plans import STEPS_AT_ONCE, Actions, Plans
from .rates import parameter_scales
from .schedule import Schedule, Stretch, joined
from .splitting import FRACTIONS
from .waves import Kinetic, shared_tables

SHORT_LEG = 16  # steps. Shorter legs of one stage share a look for a blow-up
_WORTH_MEASURING = 2e6  # points × substeps of one buffer, above which FFTW's measured plans pay


class Halted(Exception):
    """The run is ending, and no longer wants these trajectories."""


class BlowUp(RunError):
    """A trajectory stopped being finite."""


@dataclass(frozen=True)
class Leg:
    """The stretches of one period that lie between two sampled times."""

    period: int
    stretches: tuple[Stretch, ...]


class Dynamics:
    """A problem's terms, ready for the kernels. It can be shared between threads.

    Without `wigner`, the equation is the plain mean-field one, with no ordering correction.
    """

    def __init__(
        self, problem: Problem, precision: str, wigner: bool = True, halt: Event | None = None
    ) -> None:
        self.problem, self.halt = problem, halt or Event()
        self.size = 8 if precision == "double" else 4
        self.layout = Lines.of(problem, self.size)
        scales = parameter_scales(problem)
        self.scales = np.array(list(scales.values()))
        space, variables = problem.space, problem.variables(wigner)
        self.actions: list[Actions] = []
        room = sum(len(set(problem.periods[first].waves) - {ZERO}) for first in set(problem.first_alike))
        kind = partial(Kinetic, table=shared_tables(self.layout, room)) if space.periodic else OpenHopping
        for index, (period, first) in enumerate(zip(problem.periods, problem.first_alike, strict=True)):
            if first < index:
                self.actions.append(self.actions[first])
                continue
            local = Coefficients(period.local.weyl(), scales, variables, period.clock, self.layout)
            waves = kind(period, self.layout, scales) if any(w != ZERO for w in period.waves) else None
            self.actions.append(Actions(local, waves, not period.depends_on(*TIMES)))


class Evolution:
    """Dynamics on a schedule. `legs[m]` leads to moment m from the one before."""

    def __init__(self, dynamics: Dynamics, schedule: Schedule) -> None:
        self.dynamics, self.schedule, self.problem = dynamics, schedule, dynamics.problem
        self.substeps = sum(s.steps * len(FRACTIONS[s.order]) // 2 for s in schedule)

    @cached_property
    def legs(self) -> list[list[Leg]]:
        by_part: dict[tuple[int, int], list[Stretch]] = {}
        for index, stepping in enumerate(self.schedule):
            for stretch in stepping.stretches:
                by_part.setdefault((index, stretch.part), []).append(stretch)
        waiting = sorted(by_part, reverse=True)
        legs: list[list[Leg]] = []
        for moment in self.problem.moments:
            legs.append([])
            while waiting and waiting[-1] <= (moment.period, moment.part):
                key = waiting.pop()
                legs[-1].append(Leg(key[0], tuple(by_part[key])))
        return legs

    def between(self, since: int, moment: int) -> list[Leg]:
        """The legs that lead to the moments from `since` to `moment`, joined into one for each period."""
        legs = (leg for legs in self.legs[since : moment + 1] for leg in legs)
        return [
            Leg(period, joined(stretch for leg in own for stretch in leg.stretches))
            for period, own in groupby(legs, lambda leg: leg.period)
        ]

    def groups(self, rows: int, tangents: int) -> Iterator[slice]:
        """The rows of a batch, in the groups that are stepped together."""
        problem = self.problem
        size = rows_at_once(problem.space, len(problem.components), 1 + tangents, self.dynamics.size)
        return (slice(start, min(start + size, rows)) for start in range(0, rows, size))

    def start(
        self, field: np.ndarray, tangents: Sequence[int | np.ndarray] = (), tally: str = "", purpose: str = ""
    ) -> "Trajectories":
        """Trajectories at `field`. Each tangent is an array, or a parameter's index for ∂/∂ω from zero."""
        rows = 1 << (len(field) - 1).bit_length()
        measure = rows * field[0].size * self.substeps > _WORTH_MEASURING
        memory = buffer(self.dynamics.layout, field.shape[1], 1 + len(tangents), rows, measure, purpose)
        return Trajectories(self, memory, field, tangents, tally)


class Trajectories:
    """A few trajectories in mid-flight. They hold this thread's buffer until others of that shape start."""

    def __init__(
        self,
        evolution: Evolution,
        memory: Buffer,
        field: np.ndarray,
        tangents: Sequence[int | np.ndarray],
        tally: str,
    ) -> None:
        self.evolution, self.memory, self.rows = evolution, memory, len(field)
        scales = evolution.dynamics.scales
        memory.clear(
            [t if isinstance(t, int) else None for t in tangents], len(scales), tally if len(scales) else ""
        )
        self._plans, self._lines = Plans(memory), memory.memory[..., : memory.length]
        self._largest = min(1e75, float(np.finfo(memory.memory.dtype).max))
        self._tally = memory.tally[: self.rows] if memory.tally_kind else np.zeros((self.rows, 0))
        self._scales = scales.reshape(-1, *[1] * (self._tally.ndim - 2))
        memory.values[0, : self.rows] = field
        memory.values[0, self.rows :] = field[0]
        self.tangent_scales, self._unchecked = [], 0
        for layer, tangent in enumerate(tangents, 1):
            if isinstance(tangent, int):
                self.tangent_scales.append(scales[tangent])
            else:
                self.tangent_scales.append(np.abs(tangent).max() or np.float64(1))
                memory.values[layer, : self.rows] = tangent / self.tangent_scales[-1]

    @property
    def field(self) -> np.ndarray:
        """A view, in the precision of the run."""
        return self.memory.values[0, : self.rows]

    def tangent(self, index: int) -> np.ndarray:
        return self.memory.values[1 + index, : self.rows] * self.tangent_scales[index]

    def take_generator(self) -> np.ndarray:
        """What the generators have gained since they were last taken: (rows, parameters, ...)."""
        if not self.memory.tally_kind:
            return np.zeros((self.rows, 0))
        gained = self._tally * self._scales
        self.memory.tally_memory.fill(0)
        return gained

    @np.errstate(all="ignore")
    def advance(self, leg: Leg, backward: bool = False, at_once: int = STEPS_AT_ONCE) -> None:
        """Take the steps of a leg, or undo them."""
        dynamics, order = self.evolution.dynamics, self.evolution.schedule[leg.period].order
        actions, span = dynamics.actions[leg.period], dynamics.problem.periods[leg.period].span
        way, halted = -1 if backward else 1, dynamics.halt.is_set
        for stretch in leg.stretches[::way]:
            step = stretch.step
            for first in range(0, stretch.steps, at_once)[::way]:
                start, count = stretch.start + first * step, min(at_once, stretch.steps - first)
                shape = count, order, stretch.repeats, backward
                plan, piece = self._plans.find(actions, span, start, step, shape)
                plan.take(piece, halted)
                del plan  # a large one is not kept, and must not outlive the making of the next
                if halted():
                    raise Halted
                self._unchecked += count
                if backward or self._unchecked >= min(at_once, SHORT_LEG) or stretch.stop >= 0.999999 * span:
                    self._check(leg, start + count * step * (not backward))

    def advance_to(self, moment: int, since: int = 0) -> None:
        """Go on to a sampled time, taking the legs from those that lead to moment `since`."""
        for leg in self.evolution.between(since, moment):
            self.advance(leg)

    def rewind(self, moment: int) -> None:
        """Go back from a sampled time to the start."""
        for leg in self.evolution.between(0, moment)[::-1]:
            self.advance(leg, backward=True)

    def _check(self, leg: Leg, elapsed: float) -> None:
        self._unchecked = 0
        norms, tally = np.vecdot(self._lines, self._lines).real, self.memory.tally_memory
        # `argmax` finds a NaN too, and is several times faster than `max` on a few numbers.
        if norms.item(norms.argmax()) <= self._largest and np.count_nonzero(np.isfinite(tally)) == tally.size:
            return
        period = self.evolution.problem.periods[leg.period]
        what = (
            "a trajectory"
            if not np.isfinite(norms[0]).all() or len(norms) == 1
            else "a trajectory's derivative"
        )
        double = " Or set run.precision = 'double'." if self.memory.size == 4 else ""
        raise BlowUp(
            f"{what} stopped being finite in {period.key} ('{period.name}'), by t = "
            f"{period.clock(elapsed)['t']:.6g}. Give that stage more steps; if that does not help, its "
            f"Hamiltonian is unbounded, so shorten it or add the term that saturates the growth.{double}"
        )

"""Evolving trajectories between sampled times, forward and back, with generators and tangents."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from math import isqrt
from threading import Event

import numpy as np

from ..errors import RunError
from ..expressions.scalars import TIMES
from ..model.problem import Problem
from .binding import STEPS_AT_ONCE, Bindings, Step
from .buffers import Buffer, buffer, rows_at_once
from .dispersion import shared_tables
from .lines import Lines
from .propagator import Setting
from .rates import parameter_scales
from .registry import PROPAGATORS
from .schedule import Schedule, Stretch, joined
from .splitting import FRACTIONS

SHORT_LEG = 16  # steps. Shorter legs of one stage share a look for a blow-up
_WORTH_MEASURING = 2e6  # points × substeps of one buffer, above which FFTW's measured plans pay


class Halted(Exception):
    """The run is ending, and no longer wants these trajectories."""


class BlowUp(RunError):
    """A trajectory stopped being finite."""


@dataclass(frozen=True)
class Leg:
    """The stretches of one stage that lie between two sampled times."""

    stage: int
    stretches: tuple[Stretch, ...]

    def pieces(self, size: int, factor: int = 1) -> Iterator["Leg"]:
        """With `factor` times the steps, and at most `size` of them in each."""
        for whole in self.stretches:
            steps = whole.steps * factor
            step = (whole.stop - whole.start) / steps
            for first in range(0, steps, size):
                start, count = whole.start + first * step, min(size, steps - first)
                yield Leg(self.stage, (Stretch(whole.part, start, start + count * step, count, whole.repeats),))


class Dynamics:
    """A problem's terms, ready for the kernels. It can be shared between threads.

    Without `wigner`, the equation is the plain mean-field one, with no ordering correction.
    """

    def __init__(self, problem: Problem, precision: str, wigner: bool = True, halt: Event | None = None) -> None:
        self.problem, self.halt = problem, halt or Event()
        self.size = 8 if precision == "double" else 4
        self.layout = Lines.of(problem, self.size)
        scales = parameter_scales(problem)
        self.scales = np.array(list(scales.values()))
        distinct = {first: problem.stages[first] for first in problem.first_alike}
        waves = sum(len(set(stage.diagonal_in("momentum").terms.values())) for stage in distinct.values())
        setting = Setting(self.layout, scales, problem.variables(wigner), shared_tables(self.layout, waves))
        steps = {
            first: Step([PROPAGATORS[type(t)](t, stage, setting) for t in stage.acting], not stage.depends_on(*TIMES))
            for first, stage in distinct.items()
        }
        self.steps = [steps[first] for first in problem.first_alike]


class Evolution:
    """Dynamics on a schedule. `legs[m]` leads to sample m from the one before."""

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
        for sample in self.problem.sample_times:
            legs.append([])
            while waiting and waiting[-1] <= (sample.stage, sample.part):
                key = waiting.pop()
                legs[-1].append(Leg(key[0], tuple(by_part[key])))
        return legs

    def between(self, since: int, sample: int) -> list[Leg]:
        """The legs that lead to the times from `since` to `sample`, joined into one for each stage."""
        legs = (leg for legs in self.legs[since : sample + 1] for leg in legs)
        return [
            Leg(stage, joined(stretch for leg in own for stretch in leg.stretches))
            for stage, own in groupby(legs, lambda leg: leg.stage)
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
        self, evolution: Evolution, memory: Buffer, field: np.ndarray, tangents: Sequence[int | np.ndarray], tally: str
    ) -> None:
        self.evolution, self.memory, self.rows = evolution, memory, len(field)
        scales = evolution.dynamics.scales
        memory.clear([t if isinstance(t, int) else None for t in tangents], len(scales), tally if len(scales) else "")
        self._bindings, self._lines = Bindings(memory), memory.memory[..., : memory.length]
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
        dynamics, order = self.evolution.dynamics, self.evolution.schedule[leg.stage].order
        kind, span = dynamics.steps[leg.stage], dynamics.problem.stages[leg.stage].span
        way, halted = -1 if backward else 1, dynamics.halt.is_set
        for stretch in leg.stretches[::way]:
            step = stretch.step
            for first in range(0, stretch.steps, at_once)[::way]:
                start, count = stretch.start + first * step, min(at_once, stretch.steps - first)
                shape = count, order, stretch.repeats, backward
                binding, piece = self._bindings.find(kind, span, start, step, shape)
                binding.take(piece, halted)
                del binding  # a large one is not kept, and must not outlive the making of the next
                if halted():
                    raise Halted
                self._unchecked += count
                if backward or self._unchecked >= min(at_once, SHORT_LEG) or stretch.stop >= 0.999999 * span:
                    self._check(leg, start + count * step * (not backward))

    def advance_to(self, sample: int, since: int = 0) -> None:
        """Go on to a sampled time, taking the legs from those that lead to sample `since`."""
        for leg in self.evolution.between(since, sample):
            self.advance(leg)

    def rewind(self, sample: int, initial: Callable[[], np.ndarray]) -> None:
        """Go back from a sampled time to the start.

        Through a term that cannot be undone, the way is replayed from the `initial` fields, piece by piece.
        """
        evolution, legs = self.evolution, self.evolution.between(0, sample)
        if all(evolution.problem.stages[leg.stage].reversible for leg in legs):
            for leg in legs[::-1]:
                self.advance(leg, backward=True)
            return
        pieces = [piece for leg in legs for piece in leg.pieces(isqrt(evolution.substeps))]
        replay, starts = evolution.start(initial(), purpose="replay"), []
        for piece in pieces:
            starts.append(replay.memory.values[0].copy())
            replay.advance(piece)
        for piece in pieces[::-1]:
            self.memory.tape = replay.memory.tape = []
            replay.memory.values[0] = starts.pop()
            replay.advance(piece)
            self.advance(piece, backward=True)

    def _check(self, leg: Leg, elapsed: float) -> None:
        self._unchecked = 0
        norms, tally = np.vecdot(self._lines, self._lines).real, self.memory.tally_memory
        # `argmax` finds a NaN too, and is several times faster than `max` on a few numbers.
        if norms.item(norms.argmax()) <= self._largest and np.count_nonzero(np.isfinite(tally)) == tally.size:
            return
        stage = self.evolution.problem.stages[leg.stage]
        what = "a trajectory" if not np.isfinite(norms[0]).all() or len(norms) == 1 else "a trajectory's derivative"
        double = " Or set run.precision = 'double'." if self.memory.size == 4 else ""
        raise BlowUp(
            f"{what} stopped being finite in {stage.key} ('{stage.name}'), by t = "
            f"{stage.clock(elapsed)['t']:.6g}. Give that stage more steps; if that does not help, its "
            f"Hamiltonian is unbounded, so shorten it or add the term that saturates the growth.{double}"
        )

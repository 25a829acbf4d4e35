"""Evolving trajectories between sampled times, forward and back, with generators and tangents."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby
from math import isqrt
from threading import Event

import numpy as np

from ..errors import RunError
from ..expressions.scalars import TIMES
from ..model.problem import Problem
from ..model.terms import Dissipator
from .bath import Bath, Environment
from .binding import STEPS_AT_ONCE, Bindings, Step
from .buffers import Buffer, buffer, rows_at_once
from .dispersion import shared_tables
from .lines import Lines
from .propagator import Setting
from .rates import parameter_scales
from .registry import propagators
from .schedule import Schedule, Stretch, joined
from .shots import Shots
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
        # Kernels know each parameter once, though it may be both estimated and fluctuating.
        self.places = [list(scales).index(name) for name in (*problem.estimated, *problem.fluctuations)]
        self.all_scales = np.array(list(scales.values()))
        self.scales = self.all_scales[: len(problem.estimated)]
        distinct = {first: problem.stages[first] for first in problem.first_alike}
        waves = sum(len(set(stage.diagonal_in("momentum").terms.values())) for stage in distinct.values())
        tables = shared_tables(self.layout, waves)
        setting = Setting(
            self.layout, scales, problem.variables(wigner), tables, problem.fluctuations, len(problem.components)
        )
        steps = {
            first: Step(propagators(stage, setting), not stage.depends_on(*TIMES)) for first, stage in distinct.items()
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

    @cached_property
    def _lossy(self) -> dict[int, tuple[int, list[float], list[int]]]:
        """For each stage with loss: the loss steps before it, and the first time and step of each stretch."""
        found, earlier = {}, 0
        for index, (stage, own) in enumerate(zip(self.problem.stages, self.schedule, strict=True)):
            if own.steps and any(isinstance(term, Dissipator) for term in stage.acting):
                firsts = list(accumulate((s.steps for s in own.stretches), initial=0))
                found[index] = earlier, [s.start for s in own.stretches], firsts
                earlier += own.steps
        return found

    @cached_property
    def loss_steps(self) -> list[tuple[int, int]]:
        """For each loss substep, its stage and the sampled time that it leads to."""
        own = ((leg, sample) for sample, legs in enumerate(self.legs) for leg in legs if leg.stage in self._lossy)
        return [entry for leg, m in own for entry in [(leg.stage, m)] * sum(s.steps for s in leg.stretches)]

    def locate(self, stage: int, time: float) -> tuple[int, int]:
        """The loss steps before a stage, and its step that holds a time. That is the same however legs are cut."""
        if stage not in self._lossy:
            return 0, 0
        earlier, starts, firsts = self._lossy[stage]
        place = bisect_right(starts, time) - 1
        return earlier, firsts[place] + int((time - starts[place]) / self.schedule[stage].stretches[place].step)

    @property
    def first_encoded(self) -> int:
        """The first sampled time at which the state can depend on an estimated parameter."""
        encodes = [stage.depends_on(*self.problem.estimated) for stage in self.problem.stages]
        found = (sample for sample, legs in enumerate(self.legs) if any(encodes[leg.stage] for leg in legs))
        return next(found, len(self.legs) - 1)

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
        self,
        field: np.ndarray,
        tangents: Sequence[int | np.ndarray] = (),
        tally: str = "",
        purpose: str = "",
        shots: Shots | None = None,
    ) -> "Trajectories":
        """Trajectories at `field`. Without `shots`, the bath is silent and parameters have their stated values.

        Each tangent is an array, or a parameter's index for ∂/∂ω from zero. The fluctuating parameters are numbered
        after the estimated ones, and act on a tangent through the Hamiltonian only.
        """
        if shots is not None and shots.technical.shape != (len(field), len(self.problem.fluctuations)):
            raise ValueError("the shots need a row for each field, and a column for each fluctuating parameter")
        rows = 1 << (len(field) - 1).bit_length()
        measure = rows * field[0].size * self.substeps > _WORTH_MEASURING
        memory = buffer(self.dynamics.layout, field.shape[1], 1 + len(tangents), rows, measure, purpose)
        return Trajectories(self, memory, field, tangents, tally, shots)


class Trajectories:
    """A few trajectories in mid-flight. They hold this thread's buffer until others of that shape start."""

    def __init__(
        self,
        evolution: Evolution,
        memory: Buffer,
        field: np.ndarray,
        tangents: Sequence[int | np.ndarray],
        tally: str,
        shots: Shots | None,
    ) -> None:
        self.evolution, self.memory, self.rows, self.shots = evolution, memory, len(field), shots
        self.environment: Environment | None = None
        problem, scales, places = evolution.problem, evolution.dynamics.all_scales, evolution.dynamics.places
        sources = [places[t] if isinstance(t, int) else None for t in tangents]
        memory.clear(sources, len(scales), tally if len(scales) else "")
        if shots is not None and problem.fluctuations:
            spare = shots.technical[:1].repeat(memory.values.shape[1] - self.rows, axis=0)
            memory.shifts = problem.shifts(2 * np.concatenate([shots.technical, spare]).real, len(problem.space.shape))
        if problem.is_lossy:
            memory.bath = Bath(shots, [stepping.steps for stepping in evolution.schedule], self.rows)
        self._bindings, self._lines = Bindings(memory), memory.memory[..., : memory.length]
        self._largest = min(1e75, float(np.finfo(memory.memory.dtype).max))
        self._tally = memory.tally[: self.rows] if memory.tally_kind else np.zeros((self.rows, 0))
        self._scales = scales.reshape(-1, *[1] * (self._tally.ndim - 2))
        memory.values[0, : self.rows] = field
        memory.values[0, self.rows :] = field[0]
        self.tangent_scales, self._unchecked = [], 0
        for layer, tangent in enumerate(tangents, 1):
            if isinstance(tangent, int):
                self.tangent_scales.append(scales[places[tangent]])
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
        return self.take_generators()[0]

    def take_generators(self) -> tuple[np.ndarray, np.ndarray]:
        """That of the estimated parameters, and that of the fluctuating ones."""
        if not self.memory.tally_kind:
            return self._tally, self._tally
        gained, count = self._tally * self._scales, len(self.evolution.dynamics.scales)
        self.memory.tally_memory.fill(0)
        if technical := self.evolution.dynamics.places[count:]:
            return gained[:, :count], gained[:, technical]
        return gained, gained[:, :0]

    @np.errstate(all="ignore")
    def advance(self, leg: Leg, backward: bool = False, at_once: int = STEPS_AT_ONCE) -> None:
        """Take the steps of a leg, or undo them."""
        dynamics, order = self.evolution.dynamics, self.evolution.schedule[leg.stage].order
        kind, span = dynamics.steps[leg.stage], dynamics.problem.stages[leg.stage].span
        way, halted, bath = -1 if backward else 1, dynamics.halt.is_set, self.memory.bath
        for stretch in leg.stretches[::way]:
            step = stretch.step
            for first in range(0, stretch.steps, at_once)[::way]:
                start, count = stretch.start + first * step, min(at_once, stretch.steps - first)
                shape = count, order, stretch.repeats, backward
                binding, piece = self._bindings.find(kind, span, start, step, shape)
                if bath:
                    bath.stage, bath.environment = leg.stage, self.environment
                    bath.earlier, bath.step = self.evolution.locate(
                        leg.stage, start + step * (count - 0.5 if backward else 0.5)
                    )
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
        replay, starts = evolution.start(initial(), purpose="replay", shots=self.shots), []
        for piece in pieces:
            starts.append(replay.memory.values[0].copy())
            replay.advance(piece)
        for piece in pieces[::-1]:
            self.memory.tape = replay.memory.tape = []
            replay.memory.values[0] = starts.pop()
            replay.advance(piece)
            self.advance(piece, backward=True)
        self.memory.tape = None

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

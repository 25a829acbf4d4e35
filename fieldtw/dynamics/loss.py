"""Loss substeps. Every channel meets a fresh mode b of the vacuum, all in one implicit midpoint step:

    m = α − Σ ½s conj(∂L/∂α)(b + ½sL), taken at m;    α ← 2m − α;    β = b + sL

Here s² = κ dt. For one-body loss s² = 4 tanh(κ dt/4), which makes the step an exact beam splitter at any strength,
and that part of m is solved for and not iterated. The step is symmetric, so the channels need no order.

It is also symplectic, and its linearised map from α to α is a symmetric one. So going backward it is the same
step, on i times the tangents.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from math import ceil, log
from typing import Any

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_space, depends_on_time
from ..expressions.scalars import ZERO, Scalar
from ..model.problem import ResolvedStage
from ..model.terms import Dissipator
from ..operators.polynomials import degree
from .bath import Noise
from .buffers import Buffer, buffer
from .kernels.jit import kernel
from .kernels.specs import ITERATIONS, Loss, LossArguments
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .splitting import Halves
from .tables import multiplier, wave_table

_MOST_FOR_DAMPING = 64  # steps that one-body loss asks for; the pilot adds more where they matter
_SOLVED = 1e-7  # what may be left of an uneven one-body loss that is iterated, as it is with a cutoff


def _felt(rate: Scalar, bounds: Bounds, density: np.ndarray) -> np.ndarray:
    """A one-body rate where the atoms start."""
    size = bounds.size(rate)
    if not depends_on_space(rate):
        return size
    if not density.any():
        return 0 * size
    times = np.r_[0, bounds.stage.span, bounds.scales.peaks]
    values = [np.abs(evaluate(rate, {**bounds.variables, **bounds.stage.clock(time)})) for time in times]
    return size * max(np.sum(v * density) / density.sum() / (v.max() or 1) for v in values)


class Midpoint(Propagator):
    @staticmethod
    def rates(term: Dissipator, bounds: Bounds, mean: np.ndarray) -> Rates:
        space, density = bounds.problem.space, (np.abs(mean) ** 2).sum(axis=0)
        damping = nonlinear = bounds.size(ZERO)
        exact = True
        for jump, rate in term.jumps:
            if (n := degree(jump)) > 1:
                # Against it, the iteration gains a factor of four or more, in the vacuum too.
                nonlinear = nonlinear + n * (2 * n - 1) / 2 * (density.max() + 2) ** (n - 1) * bounds.size(rate)
            else:
                damping = np.maximum(damping, _felt(rate, bounds, density))
            exact &= n == 1 and (space.cutoff is None or not depends_on_space(rate))
        damping = np.minimum(damping, _MOST_FOR_DAMPING / bounds.stage.span) if bounds.stage.span else damping
        return Rates(pairs=damping / 2, nonlinear=nonlinear, exact=int(exact), stepped=int(not exact))

    def __init__(self, term: Dissipator, stage: ResolvedStage, setting: Setting) -> None:
        super().__init__(term, stage, setting)
        self.jumps, self.kappas = zip(*term.jumps, strict=True)
        self.by_row = [not rate.names.isdisjoint(setting.spreads) for rate in self.kappas]
        self.arrayed = tuple(own or depends_on_space(rate) for rate, own in zip(self.kappas, self.by_row, strict=True))
        self.projected = setting.layout.space.cutoff is not None
        self.shared = lru_cache(maxsize=2 * len(self.jumps))(self._shared)

    def weights(self, channel: int, step: float, variables: dict[str, Any]) -> list[np.ndarray]:
        """½s; or where one-body loss is solved for, p and q in m = (1 − p)α − qb."""
        lost = np.maximum(evaluate(self.kappas[channel], {**self.setting.variables, **variables}).real, 0) * step
        lost = np.where(lost < 1e-30 ** degree(self.jumps[channel]), 0, lost)
        if degree(self.jumps[channel]) > 1:
            return [np.sqrt(lost) / 2]
        if self.projected:
            return [np.sqrt(np.tanh(lost / 4))]
        p = -np.expm1(-lost / 2) / 2
        return [p, np.sqrt(p * (1 - p))]

    def _shared(self, channel: int, step: float) -> list[np.ndarray]:
        """The weights of a rate that varies in space alone, laid out as lines."""
        layout, found = self.setting.layout, []
        for values in self.weights(channel, step, {}):
            found.append(layout.blank(f"f{layout.size}")[None])
            layout.view(found[-1])[...] = values
        return found

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        return (_Projected if self.projected else _Substeps)(self, fields, halves)


class _Substeps:
    """The kernels, bound to a buffer and its bath."""

    def __init__(self, loss: Midpoint, fields: Buffer, halves: Halves) -> None:
        self.loss, self.fields, self.bath, self.backward = loss, fields, fields.bath, halves.backward
        self.times, self.step = halves.times[:, 0], halves.step
        self.noise = Noise(self.bath, fields, len(loss.jumps))
        self.calls: dict[tuple[str, bool], Callable[[int, int], None]] = {}
        # For each channel: its weights by substep, or as lines.
        self.weights: list[list[np.ndarray]] = []
        self.moving = [j for j, rate in enumerate(loss.kappas) if loss.arrayed[j] and depends_on_time(rate)]
        for j in range(len(loss.jumps)):
            if not loss.arrayed[j]:
                found = loss.weights(j, self.step, loss.stage.clock(self.times))
                self.weights.append([np.full(len(self.times), part, f"f{fields.size}") for part in found])
            elif loss.by_row[j] or j in self.moving:
                self.weights.append([fields.blank(loss.by_row[j]) for _ in range(2)])
                self._refresh(j, 0)
            else:
                self.weights.append(loss.shared(j, self.step))
        lines = np.array([0]), fields.length
        self.run_starts, self.run_length = lines if fields.along_rows else fields.layout.runs

    def _refresh(self, channel: int, index: int) -> None:
        variables = {**self.fields.shifts, **self.loss.stage.clock(self.times[index])}
        for array, values in zip(self.weights[channel], self.loss.weights(channel, self.step, variables), strict=False):
            self.fields.over_rows(array)[...] = values

    @cached_property
    def amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """The bath in the open, laid out like the fields; and the view that an environment gets."""
        layers, lines, _, length = self.fields.memory.shape
        memory = self.fields.scratch("bath", (layers, lines, len(self.weights), length), self.fields.memory.dtype)
        return memory, self.fields.by_row(memory)[:, : self.bath.rows]

    def run(self, method: str, fields: Buffer, index: int, in_the_open: bool) -> None:
        if (method, in_the_open) not in self.calls:
            self.calls[method, in_the_open] = self._bound(method, fields, in_the_open)
        self.calls[method, in_the_open](index, 0)

    def _bound(self, method: str, fields: Buffer, in_the_open: bool) -> Callable[[int, int], None]:
        (layers, lines, components, _), noise, loss = fields.memory.shape, self.noise, self.loss
        bath = self.amplitudes[0] if in_the_open or method == "fill" else fields.memory
        strides = fields.memory.strides
        named = LossArguments(
            *(fields.address, layers, lines, strides[0], strides[1], strides[2]),
            *(len(self.run_starts), self.run_starts.ctypes.data, self.run_length),
            *(noise.planes.ctypes.data, noise.factors.ctypes.data, noise.memory.strides[0]),
            *(bath.ctypes.data, bath.strides[0], bath.strides[1]),
        )
        places = [(w[0].ctypes.data, w[-1].ctypes.data, w[0].strides[0] * (len(w[0]) > 1)) for w in self.weights]
        arguments = np.array([*named, *(entry for place in places for entry in place)], np.int64)
        tangent = layers > 1 and method != "fill"
        call = partial(
            kernel(Loss(fields.size, components, loss.jumps, loss.arrayed, method, in_the_open, tangent)),
            arguments.ctypes.data,
        )
        call.__dict__["keeps_alive"] = arguments
        return call

    def __call__(self, first: int, last: int) -> None:
        bath, memory = self.bath, self.fields.memory
        for index in range(first, last):
            for channel in self.moving:
                self._refresh(channel, index)
            self.noise.draw()
            environment = bath.environment
            if environment is not None:
                self.amplitudes[0][1:] = 0
                self.run("fill", self.fields, index, False)
                if not self.backward:
                    environment.inflow(bath.earlier + bath.step, self.amplitudes[1])
            if self.backward:
                field = memory[0].copy()
                memory[1:] *= 1j
                self.take(index, environment is not None)
                memory[1:] *= -1j
                memory[0] = field
            else:
                self.take(index, environment is not None)
            if environment is not None:
                if self.backward:
                    self.amplitudes[0][1:] *= 1j
                environment.outflow(bath.earlier + bath.step, self.amplitudes[1])
            bath.step += -1 if self.backward else 1

    def take(self, index: int, in_the_open: bool) -> None:
        self.run("step", self.fields, index, in_the_open)


class _Projected(_Substeps):
    """With a cutoff each iterate is projected, and only the even part of a one-body loss can be solved for."""

    def __init__(self, loss: Midpoint, fields: Buffer, halves: Halves) -> None:
        super().__init__(loss, fields, halves)
        layers, rows, components = fields.values.shape[:3]
        self.trial = buffer(fields.layout, components, layers, rows, fields.measure, "trial")
        kept = wave_table(np.asarray(fields.space.kept), fields.layout)
        self.project = multiplier(self.trial, [kept] * components)
        self.change = fields.scratch("change", fields.memory.shape, fields.memory.dtype)
        self.steady = None if any(map(depends_on_time, loss.kappas)) else self._even_part(0)

    def _even_part(self, index: int) -> tuple[np.ndarray, int]:
        """Halfway between the least and the most of s²/4, for each row and component; and the iterations."""
        loss, iterations = self.loss, 1
        even = np.zeros((*self.fields.memory.shape[1:3], 1), f"f{self.fields.size}")
        for j, jump in enumerate(loss.jumps):
            if degree(jump) > 1:
                iterations = max(iterations, ITERATIONS)
                continue
            half = self.weights[j][0]
            squares = (
                self.fields.over_rows(half).reshape(len(half), -1) if loss.arrayed[j] else half[index, None, None]
            ) ** 2
            least, most = squares.min(axis=1), squares.max(axis=1)
            even[:, jump[0][0], 0] = (least + most) / 2
            if depends_on_space(loss.kappas[j]):
                # A row's answer must not depend on the others, so where they differ the worst case serves.
                gain = 1 / 3 if loss.by_row[j] else float((most - least)[0] / (2 + most + least)[0])
                iterations = max(iterations, ITERATIONS, ceil(log(_SOLVED) / log(max(gain, _SOLVED))))
        return even, iterations

    def take(self, index: int, in_the_open: bool) -> None:
        result, trial, change = self.fields.memory, self.trial.memory, self.change
        even, iterations = self.steady or self._even_part(index)
        trial[...], damped = result, even.any()
        for iteration in range(iterations):
            self.run("force", self.trial, index, in_the_open)
            self.trial.to_waves()
            self.project(0, 0)
            self.trial.from_waves()
            if damped and iteration:
                change *= even
                trial += change
            np.multiply(trial, 1 / (1 + even), out=change)
            np.add(result, change, out=trial)
        if in_the_open:
            self.run("emit", self.trial, index, True)
        change *= 2
        result += change

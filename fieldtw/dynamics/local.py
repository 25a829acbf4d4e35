"""Local substeps: a symbol's kernel, bound to a buffer."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..expressions.scalars import ZERO
from ..model.problem import ResolvedStage
from ..model.terms import Term
from ..operators.polynomials import atoms_added, degree, is_density
from .buffers import Buffer, buffer
from .coefficients import Coefficients
from .kernels.jit import kernel
from .kernels.specs import WEIGHTS, Local, LocalArguments
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .splitting import Halves
from .tables import multiplier, wave_table


class Bound:
    """A kernel with its arguments, and the arrays that those point to."""

    def __init__(
        self,
        coefficients: Coefficients,
        method: str,
        fields: Buffer,
        halves: Halves,
        times: np.ndarray,
        weights: np.ndarray,
        repeats: int = 1,
    ) -> None:
        self.coefficients, self.times, self.step = coefficients, times, halves.step
        self.table = coefficients.table(times, weights, self.step)
        if method == "phase":
            self.table[:, WEIGHTS:] *= weights[:, 1:2]
        (self.arrays, self.views), self.shifts = coefficients.arrays_for(fields), fields.shifts
        tangents, slopes = len(fields.sources), coefficients.slopes
        tally = fields.tally_kind if any(slopes) else ""
        layer_stride, row_stride, component_stride = fields.memory.strides[:3]
        components = fields.memory.shape[2]
        self.extras = np.zeros((max(1, tangents), 2 + len(slopes)), coefficients.dtype)
        self.extras[:, :2] = 1, 1 / repeats
        for tangent, parameter in enumerate(fields.sources):
            if parameter is not None:
                # The rewound derivative is minus the derivative of the backward evolution.
                self.extras[tangent, 2 + parameter] = -1 if halves.backward else 1
        self.arguments, self.calls = list[np.ndarray](), []
        for layer in range(max(1, tangents)):
            last = layer >= tangents - 1
            arguments = LocalArguments(
                fields.address,
                fields.address + (1 + layer) * layer_stride,
                last,
                fields.lines,
                row_stride,
                component_stride,
                fields.length,
                fields.tally_memory.ctypes.data,
                fields.tally_memory.strides[0],
                fields.tally_memory.strides[1],
                self.table.ctypes.data,
                self.table.strides[0],
                repeats,
                self.extras[layer].ctypes.data,
            )
            spec = Local(
                fields.size,
                components,
                coefficients.terms,
                slopes,
                len(self.arrays),
                method,
                tally * last,
                tangents > 0,
                coefficients.by_row,
            )
            self.calls.append(self.call(spec, [*arguments, *(a.ctypes.data for a in self.arrays)], layer))

    def call(self, spec: Any, arguments: list[int], layer: int) -> Callable[[int, int], None]:
        """The kernel for one set of tangents, with its arguments."""
        self.arguments.append(np.array(arguments, np.int64))
        return partial(kernel(spec), self.arguments[-1].ctypes.data)

    def join(self, parts: int) -> None:
        """Make one row of every `parts`, for the method "waves", whose phases add up. No array may move."""
        rows = self.table.reshape(-1, parts, self.table.shape[1])
        joined = (rows * rows[..., 1:2]).sum(axis=1)
        joined[:, 0], joined[:, 1], joined[:, 2] = rows[:, 0, 0], 1, rows[:, -1, 2]
        self.table[: len(joined)] = joined

    def __call__(self, first: int, last: int) -> None:
        if not self.coefficients.moving:
            for call in self.calls:
                call(first, last)
            return
        for index in range(first, last):
            self.coefficients.refresh(self.views, self.shifts, self.times[index], self.step)
            for call in self.calls:
                call(index, index + 1)


class Pointwise(Propagator):
    """An exact phase for the terms in the densities alone, round Runge-Kutta steps for the others."""

    @staticmethod
    def rates(term: Term, bounds: Bounds, mean: np.ndarray) -> Rates:
        symbol, space = term.polynomial.weyl().where(bool), bounds.problem.space
        amplitude = float(np.sqrt((np.abs(mean) ** 2).sum(axis=0).max() + space.commutator))
        phases = [symbol.coefficient(((c, 1, 1),)) for c in range(len(mean))]
        nothing = bounds.size(ZERO)
        detuning, by_kind = nothing, [dict[int, np.ndarray]() for _ in range(3)]
        for monomial, coefficient in symbol.terms.items():
            order = degree(monomial)
            if not is_density(monomial):
                detuning = np.maximum(detuning, bounds.size(sum((phases[c] * (m - n) for c, m, n in monomial), ZERO)))
            if order > 2 or (order == 2 and not is_density(monomial)):
                kind = by_kind[2 if order > 2 else int(atoms_added(monomial) != 0)]
                size = bounds.size(coefficient) * amplitude ** (order - 2)
                for c, m, _ in monomial:
                    # The components share the peak density, so nonlinear terms add only in quadrature.
                    kind[c] = (np.hypot if order > 2 else np.add)(kind.get(c, nothing), m * size)
        coupling, pairs, nonlinear = (reduce(np.maximum, kind.values(), nothing) for kind in by_kind)
        potential = reduce(np.maximum, map(bounds.size, phases))
        exact = [is_density(m) and space.cutoff is None for m in term.polynomial.terms if m]
        wall = max(bounds.wall(phase, (np.abs(mean) ** 2).sum(axis=0)) for phase in set(phases))
        return Rates(potential, detuning, coupling, pairs, nonlinear, 0.0, wall, any(exact), not all(exact))

    def __init__(self, term: Term, stage: ResolvedStage, setting: Setting) -> None:
        super().__init__(term, stage, setting)
        self.coefficients = Coefficients(
            term.polynomial.weyl(), setting.scales, setting.variables, stage.clock, setting.layout, setting.spreads
        )

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        coefficients, (before, after) = self.coefficients, halves.lengths.T
        weights = np.array([before, before + after, after]).T
        if fields.space.cutoff is not None:
            return _Projected(coefficients, fields, halves, weights / repeats, repeats)
        method = "phase" if all(is_density(monomial) for monomial, _ in coefficients.terms) else "step"
        return Bound(coefficients, method, fields, halves, halves.times[:, 0], weights, repeats)


class _Projected:
    """With a cutoff the local terms are not local: Runge-Kutta steps, with each slope projected."""

    def __init__(
        self, coefficients: Coefficients, fields: Buffer, halves: Halves, weights: np.ndarray, repeats: int
    ) -> None:
        layers, rows, components = fields.values.shape[:3]
        self.fields, self.repeats = fields, repeats
        self.trial = trial = buffer(fields.layout, components, layers, rows, fields.measure, "trial")
        for shared in ("sources", "shifts", "tally_kind", "tally_memory"):
            setattr(trial, shared, getattr(fields, shared))
        self.slope = Bound(coefficients, "slope", trial, halves, halves.times[:, 0], weights)
        self.project = multiplier(trial, [wave_table(np.asarray(fields.space.kept), fields.layout)] * components)
        self.start = np.empty_like(fields.memory)

    def __call__(self, first: int, last: int) -> None:
        result, trial = self.fields.memory, self.trial.memory
        for index in np.repeat(np.arange(first, last), self.repeats).tolist():
            self.start[...] = trial[...] = result
            for reach, share in ((1 / 2, 1 / 6), (1 / 2, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
                self.slope.extras[:, 0] = share
                self.slope(index, index + 1)
                self.trial.to_waves()
                self.project(0, 0)
                self.trial.from_waves()
                trial *= share
                result += trial
                if reach:
                    trial *= reach / share
                    trial += self.start

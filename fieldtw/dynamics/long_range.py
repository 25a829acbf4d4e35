"""Substeps of terms that join two points: an exact phase if they hold densities alone, or else Runge-Kutta steps.

A kernel measures the sides, transforms turn those into their partners, and a second kernel moves the field.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..expressions.calculus import derivative
from ..expressions.scalars import ZERO, Scalar, variable
from ..model.long_range import Functional
from ..model.problem import ResolvedStage
from ..model.terms import LongRange, Term
from ..operators.polynomials import Polynomial, degree
from ..statistics.quartets import squared
from .buffers import Buffer
from .coefficients import Coefficients
from .kernels.specs import Joined, Local
from .local import Bound
from .partners import CONTACT, FIELD, Coupling, Sides, Workspace
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .splitting import Halves

_STAGES = (1 / 6, 1 / 2), (1 / 3, 1 / 2), (1 / 3, 1), (1 / 6, 0)  # of Runge-Kutta: the share, and the next reach


class _BoundToSides(Bound):
    """`copies` of the buffer's memory hold the start and the sum of a Runge-Kutta step."""

    def __init__(self, work: Workspace, copies: Sequence[int], *arguments: Any) -> None:
        self.work, self.copies = work, copies
        super().__init__(*arguments)

    def call(self, spec: Any, arguments: list[int], layer: int) -> Callable[[int, int], None]:
        own: Local = replace(spec, tally="") if spec.method == "measure" else spec
        lines = [side[j].ctypes.data for side in self.work.lines for j in (0, layer + own.tangent)]
        joined = Joined(own, tuple(kind != FIELD for kind in self.work.kinds))
        return super().call(joined, [*arguments, *lines, *self.copies], layer)


class Convolution(Propagator):
    """If it is a phase, it may take the `local` phase along."""

    term: LongRange

    @staticmethod
    def rates(term: LongRange, bounds: Bounds, mean: np.ndarray) -> Rates:
        density, found = squared(mean).sum(axis=0) + 1, 0.0
        for product in term.products:
            size = 2 * product.strength(bounds.size) * (density.sum() if product.everywhere else density.max())
            found = found + size * density.max() ** ((product.left.degree + product.right.degree) / 2 - 2)
        return Rates(nonlinear=found, exact=term.is_phase, stepped=not term.is_phase)

    def __init__(self, term: LongRange, stage: ResolvedStage, setting: Setting, local: Term | None = None) -> None:
        super().__init__(term, stage, setting)
        space = setting.layout.space
        self.sides = sides = Sides(term.products, stage, setting.variables)

        def coupling(kernels: list[Scalar]) -> Coupling | None:
            pairs = [pair for pair in zip(term.products, kernels, strict=True) if pair[1] != ZERO]
            return Coupling(pairs, sides, space, setting.layout.size, list(setting.spreads)) if pairs else None

        self.coupling = coupling([each.kernel for each in term.products])
        self.slopes = [coupling([derivative(each.kernel, name) for each in term.products]) for name in setting.scales]
        # What does not vanish with the field must be kept out of the gaps in memory.
        inside = Scalar("given", ("<inside>", np.ones(()), ()), (variable(space.axes[0]),))
        tagged = [
            Polynomial(
                ((*m, (setting.components + j, 1, 1)), (c * inside if degree(m) < 2 else c) / size)
                for m, c in side.terms.items()
            )
            for j, ((_, side), size) in enumerate(zip(sides.all, sides.sizes, strict=True))
        ]
        measured = [own for own, kind in zip(tagged, sides.kinds, strict=True) if kind != CONTACT or any(self.slopes)]
        self.measuring, self.moving = (
            Coefficients(
                Polynomial.sum(parts), setting.scales, setting.variables, stage.clock, setting.layout, setting.spreads
            )
            for parts in (measured, [*tagged, *([local.polynomial.weyl()] if local else [])])
        )

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        work, times, is_phase = Workspace.of(fields, self.sides.kinds), halves.times[:, 0], self.term.is_phase
        weights = halves.lengths.sum(axis=1, keepdims=True).repeat(3, axis=1) / (1 if is_phase else repeats)
        memory, lengths = fields.memory, (weights[:, 0] * halves.step).tolist()
        copies = [memory] * 2 if is_phase else fields.scratch("Runge-Kutta", (2, *memory.shape), memory.dtype)
        bound = partial(_BoundToSides, work, [copy.ctypes.data - fields.address for copy in copies])
        measure = bound(self.measuring, "measure", fields, replace(halves, step=1.0), times, weights)
        move = bound(self.moving, "phase" if is_phase else "slope", fields, halves, times, weights)
        convolve = self._convolving(fields, work, halves)

        def act(first: int, last: int) -> None:
            for index in range(first, last):
                if is_phase:
                    measure(index, index + 1)
                    convolve(index, lengths[index])
                    move(index, index + 1)
                for _ in range(0 if is_phase else repeats):
                    copies[0][...] = copies[1][...] = memory
                    for share, reach in _STAGES:
                        measure(index, index + 1)
                        convolve(index, lengths[index] * share)
                        move.extras[:, :2] = share, reach
                        move(index, index + 1)
                    memory[...] = copies[1]

        return act

    def _convolving(self, fields: Buffer, work: Workspace, halves: Halves) -> Callable[[int, float], None]:
        """Turns the sides into their partners at a substep, while the generators gain over some length of time."""
        assert self.coupling
        variables, clocks = {**self.setting.variables, **fields.shifts}, self.stage.clock(halves.times[:, 0])
        matrix, scales = self.coupling.bind(variables, clocks, 1.0), self.setting.scales
        # The rewound derivative is minus the derivative of the backward evolution.
        sign, by_row = -1 if halves.backward else 1, fields.tally_kind == "row"
        slopes = [
            (p, own.bind(variables, clocks, 1 / scale), [(j, sign) for j, s in enumerate(fields.sources, 1) if s == p])
            for p, (own, scale) in enumerate(zip(self.slopes, scales.values(), strict=True))
            if own and (by_row or p in fields.sources)
        ]
        by_mode = [self.term.derivative(name) for name in scales] if fields.tally_kind == "component" else []

        def gain(p: int, length: float, energy: np.ndarray) -> None:
            fields.tally[:, p] += length * energy

        def convolve(index: int, length: float) -> None:
            work.convolve(matrix(index), [(at(index), on, by_row and partial(gain, p, length)) for p, at, on in slopes])
            for p, (slope, scale) in enumerate(zip(by_mode, scales.values(), strict=False)):
                if slope.products:
                    now = {**variables, **self.stage.clock(halves.times[index, 0])}
                    gain(p, length / scale, _shared(Functional(slope.products, fields.space, now), fields.values[0]))

        return convolve


def _shared(energy: Functional, field: np.ndarray) -> np.ndarray:
    """The components at a point share its energy as they share its atoms."""
    atoms = squared(field.astype(complex)) + 1e-100
    return energy.density(field.astype(complex))[:, None] * atoms / atoms.sum(axis=1, keepdims=True)

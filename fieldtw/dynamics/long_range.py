"""Substeps of terms that join two points: an exact phase if they hold densities alone, or else Runge-Kutta steps."""

from functools import lru_cache

import numpy as np

from ..expressions.scalars import TIMES
from ..model.long_range import Functional, Jet
from ..model.problem import ResolvedStage
from ..model.terms import LongRange
from ..statistics.quartets import squared
from .buffers import Buffer
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .splitting import Halves

_Slopes = dict[int, tuple[Functional, float]]  # for each parameter that enters: ∂H/∂ω, and its scale


class Convolution(Propagator):
    term: LongRange

    @staticmethod
    def rates(term: LongRange, bounds: Bounds, mean: np.ndarray) -> Rates:
        density, found = squared(mean).sum(axis=0) + 1, 0.0
        for product in term.products:
            size = 2 * product.strength(bounds.size) * (density.sum() if product.everywhere else density.max())
            found = found + size * density.max() ** ((product.left.degree + product.right.degree) / 2 - 2)
        return Rates(nonlinear=found, exact=term.is_phase, stepped=not term.is_phase)

    def __init__(self, term: LongRange, stage: ResolvedStage, setting: Setting) -> None:
        super().__init__(term, stage, setting)
        slopes = [(term.derivative(name).products, scale) for name, scale in setting.scales.items()]
        self.slopes = {p: slope for p, slope in enumerate(slopes) if slope[0]}

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        space, lengths = fields.space, (halves.lengths.sum(axis=1) * halves.step).tolist()
        moves, is_phase = not self.term.polynomial.names.isdisjoint(TIMES), self.term.is_phase

        @lru_cache(maxsize=1)
        def at(time: float) -> tuple[Functional, _Slopes]:
            variables = {**self.setting.variables, **fields.shifts, **self.stage.clock(time)}
            slopes = {p: (Functional(own, space, variables), scale) for p, (own, scale) in self.slopes.items()}
            return Functional(self.term.products, space, variables), slopes

        def angles(now: Jet, index: int, length: float, share: float) -> Jet:
            """The gradient times the length, by the densities for a phase. The generators gain `share` of theirs."""
            energy, slopes = at(halves.times[index * moves, 0])
            found = energy.gradient(now, is_phase)
            for p, (slope, scale) in slopes.items():
                for layer in (layer for layer, source in enumerate(fields.sources) if source == p):
                    # The rewound derivative is minus the derivative of the backward evolution.
                    driven = slope.gradient(Jet(now.value), is_phase).value
                    found.change[layer] += driven * ((-1 if halves.backward else 1) / scale)
                if fields.tally_kind:
                    _tally(fields, p, slope.density(now.value) * (length * share / scale), now.value)
            return found.through(lambda part: part * length)

        def act(first: int, last: int) -> None:
            values = fields.values.astype(complex)
            now = Jet(values[0], values[1:] if len(values) > 1 else None)
            for index in range(first, last):
                if is_phase:
                    angle = angles(now, index, lengths[index], 1)
                    turn = np.empty(angle.value.shape, complex)
                    turn.real, turn.imag = np.cos(angle.value), -np.sin(angle.value)
                    now = now * Jet(turn, None if angle.change is None else -1j * turn * angle.change)
                for _ in range(0 if is_phase else repeats):
                    start = trial = now
                    for reach, share in ((1 / 2, 1 / 6), (1 / 2, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
                        angle = angles(trial, index, lengths[index] / repeats, share)
                        now, trial = now + angle * Jet(-1j * share), start + angle * Jet(-1j * reach)
            fields.values[0] = now.value
            if now.change is not None:
                fields.values[1:] = now.change

        return act


def _tally(fields: Buffer, parameter: int, energy: np.ndarray, field: np.ndarray) -> None:
    """The components at a point share its energy as they share its atoms."""
    if fields.tally_kind == "row":
        fields.tally[:, parameter] += energy.reshape(len(energy), -1).sum(axis=1)
    else:
        atoms = squared(field) + 1e-100
        fields.tally[:, parameter] += energy[:, None] * atoms / atoms.sum(axis=1, keepdims=True)

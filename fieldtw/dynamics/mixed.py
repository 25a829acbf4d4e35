"""Substeps of terms with wavenumbers along some axes: transform those, act at each mode, and transform back."""

from functools import reduce
from math import prod

import numpy as np

from ..expressions.scalars import ZERO
from ..model.bases import SplitSymbol
from ..model.problem import ResolvedStage
from ..model.terms import PartlyInWaves
from ..operators.polynomials import is_density
from .buffers import Buffer
from .coefficients import Coefficients
from .local import Bound
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .splitting import Halves


class AlongAxes(Propagator):
    term: PartlyInWaves

    @staticmethod
    def rates(term: PartlyInWaves, bounds: Bounds, mean: np.ndarray) -> Rates:
        nothing, terms = bounds.size(ZERO), term.polynomial.terms
        phases = [float(bounds.size(c).max()) for m, c in terms.items() if is_density(m)]
        couplings = [bounds.size(c) for m, c in terms.items() if not is_density(m)]
        coupling = reduce(np.maximum, couplings, nothing) * (len(mean) - 1)
        return Rates(coupling=coupling, waves=max(phases, default=0.0), exact=bool(phases), stepped=bool(couplings))

    def __init__(self, term: PartlyInWaves, stage: ResolvedStage, setting: Setting) -> None:
        super().__init__(term, stage, setting)
        self.coefficients = Coefficients(
            term.polynomial, setting.scales, setting.variables, stage.clock, setting.layout, setting.spreads
        )

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        space, (before, after) = fields.space, halves.lengths.T
        axes = tuple(space.axes.index(name) for name in self.term.along)
        forward, back = fields.transforms(axes)
        unitary = prod(space.shape[axis] for axis in axes) ** -0.5
        is_phase = all(map(is_density, self.term.polynomial.terms))
        ends = [np.full(len(before), unitary)] * 2 if is_phase else [before, after]
        weights = np.array([ends[0], before + after, ends[1]]).T
        # The generator of each mode is wanted by position, not by wave.
        by_mode, fields.tally_kind = fields.tally_kind, fields.tally_kind.replace("component", "")
        method = "waves" if is_phase else "step"
        turn = Bound(self.coefficients, method, fields, halves, halves.times[:, 0], weights, repeats)
        fields.tally_kind = by_mode

        def act(first: int, last: int) -> None:
            for index in range(first, last):
                half = weights[index, 1] * halves.step / 2
                if by_mode == "component":
                    self._tally_by_position(fields, halves.times[index, 0], half)
                forward()
                if not is_phase:
                    fields.memory *= unitary
                turn(index, index + 1)
                if not is_phase:
                    fields.memory *= unitary
                back()
                if by_mode == "component":
                    self._tally_by_position(fields, halves.times[index, 0], half)

        return act

    def _tally_by_position(self, fields: Buffer, time: float, length: float) -> None:
        """Re(conj(ψ) ∂H/∂ω ψ) at each point."""
        variables, field = {**self.setting.variables, **fields.shifts, **self.stage.clock(time)}, fields.values[0]
        for p, (name, scale) in enumerate(self.setting.scales.items()):
            if slope := self.term.polynomial.derivative(name):
                pushed = SplitSymbol(slope, fields.space, variables, False).gradient(field)
                fields.tally[:, p] += np.real(field.conj() * pushed) * (length / scale)

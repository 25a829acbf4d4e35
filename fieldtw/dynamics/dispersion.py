"""Wave substeps on a periodic space: transform, turn each wave, and transform back."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..expressions.calculus import derivative, evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import TIMES, ZERO, Scalar
from ..model.problem import ResolvedStage
from ..model.terms import Dispersion
from .buffers import Buffer
from .coefficients import Coefficients
from .lines import Lines
from .local import Bound
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .splitting import Halves
from .tables import multiplier, wave_table


def shared_tables(layout: Lines, waves: int) -> Callable[[Scalar, float], np.ndarray]:
    """The factors by which a steady wave turns in some time, with room for the substeps of that many waves."""

    @lru_cache(maxsize=6 * waves)
    def table(wave: Scalar, length: float) -> np.ndarray:
        return wave_table(np.exp(-1j * length * evaluate(wave, layout.space.variables).real), layout)

    return table


class Kinetic(Propagator):
    merges = True

    @staticmethod
    def rates(term: Dispersion, bounds: Bounds, mean: np.ndarray) -> Rates:
        space = bounds.problem.space
        frequencies = [
            np.ravel(
                [np.broadcast_to(evaluate(wave, v), space.shape)[space.kept] for v in bounds.problem.extremes(wave)]
            )
            if space.kept is not None and not depends_on_time(wave)
            else bounds.values(wave)
            for wave in set(term.frequencies)
        ]
        return Rates(waves=float(np.ptp(np.concatenate(frequencies).real)), exact=1)

    def __init__(self, term: Dispersion, stage: ResolvedStage, setting: Setting) -> None:
        super().__init__(term, stage, setting)
        self.space, self.frequencies = setting.layout.space, term.frequencies
        self.is_static = term.polynomial.names.isdisjoint(TIMES)
        self.is_estimated = not term.polynomial.names.isdisjoint(setting.scales)
        self.coefficients = None
        if self.is_estimated or not self.is_static:
            self.coefficients = Coefficients(
                term.polynomial, setting.scales, setting.variables, stage.clock, setting.layout, setting.spreads
            )

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        times, lengths = halves.times, halves.lengths
        if self.is_static:
            times, lengths = times[:, :1], lengths[:, :1] + lengths[:, 1:]
        to_waves, from_waves = fields.to_waves, fields.from_waves
        if self.coefficients is None:
            sizes = np.abs(lengths[:, 0] * halves.step).tolist()
            turns = {
                s: multiplier(fields, [self.setting.table(wave, s) for wave in self.frequencies]) for s in set(sizes)
            }
            calls, reverse = [turns[size] for size in sizes], (lengths[:, 0] < 0).tolist()

            def tabulated(index: int, _: int) -> None:
                to_waves()
                calls[index](reverse[index], 0)
                from_waves()

            return tabulated

        parts = lengths.shape[1]
        weights = np.stack([np.ones_like(lengths), lengths, np.ones_like(lengths)], axis=2)
        weights[:, 0, 0] = weights[:, -1, 2] = self.space.points**-0.5  # makes each transform unitary
        # The generator of each mode is wanted by position, not by wave.
        by_mode, fields.tally_kind = fields.tally_kind, fields.tally_kind.replace("component", "")
        turn = Bound(self.coefficients, "waves", fields, halves, times.ravel(), weights.reshape(-1, 3))
        fields.tally_kind = by_mode
        if not self.coefficients.moving:
            turn.join(parts)
            parts = 1

        def computed(index: int, _: int) -> None:
            if by_mode == "component" and self.is_estimated:
                self._tally_by_position(fields, times[index], lengths[index] * halves.step / 2)
            to_waves()
            turn(index * parts, (index + 1) * parts)
            from_waves()
            if by_mode == "component" and self.is_estimated:
                self._tally_by_position(fields, times[index], lengths[index] * halves.step / 2)

        return computed

    def _tally_by_position(self, fields: Buffer, times: np.ndarray, lengths: np.ndarray) -> None:
        """Re(conj(ψ) ∂E/∂ω ψ) at each point."""
        variables = {**self.space.variables, **fields.shifts}
        for c, wave in enumerate(self.frequencies):
            field = fields.values[0, :, c]
            waves = self.space.to_waves(field)
            for p, (name, scale) in enumerate(self.setting.scales.items()):
                if (slope := derivative(wave, name)) != ZERO:
                    weight = sum(
                        evaluate(slope, {**variables, **self.stage.clock(time)}).real * length / scale
                        for time, length in zip(times, lengths, strict=True)
                    )
                    fields.tally[:, p, c] += np.real(field.conj() * self.space.from_waves(weight * waves))

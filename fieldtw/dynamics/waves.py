"""Wave substeps on a periodic space: transform, turn each wave, and transform back."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from ..algebra.calculus import derivative, evaluate
from ..algebra.operators import Polynomial
from ..algebra.scalars import ZERO, Scalar
from ..algebra.timescales import depends_on_time
from ..experiment.problem import Period
from .buffers import Buffer
from .coefficients import Coefficients
from .lines import Lines
from .local import Bound
from .splitting import Substeps
from .tables import multiplier, wave_table

Tables = Callable[[Scalar, float], np.ndarray]


def shared_tables(layout: Lines, waves: int) -> Tables:
    """The factors by which a steady wave turns in some time, with room for the substeps of that many waves."""

    @lru_cache(maxsize=6 * waves)
    def table(wave: Scalar, length: float) -> np.ndarray:
        return wave_table(np.exp(-1j * length * evaluate(wave, layout.space.variables).real), layout)

    return table


class Kinetic:
    def __init__(self, period: Period, layout: Lines, scales: Mapping[str, float], table: Tables) -> None:
        space = layout.space
        self.period, self.space, self.scales, self.table = period, space, scales, table
        self.is_static = not any(map(depends_on_time, period.waves))
        self.is_estimated = any(not wave.names.isdisjoint(scales) for wave in period.waves)
        self.coefficients = None
        if self.is_estimated or not self.is_static:
            symbol = Polynomial((((c, 1, 1),), wave) for c, wave in enumerate(period.waves))
            self.coefficients = Coefficients(symbol, scales, space.variables, period.clock, layout)

    def action(self, fields: Buffer, substeps: Substeps) -> Callable[[int], None]:
        """Applies the wave substep of a given index."""
        times, lengths = substeps.waves(merged=self.is_static)
        to_waves, from_waves = fields.to_waves, fields.from_waves
        if self.coefficients is None:
            sizes = np.abs(lengths[:, 0] * substeps.step).tolist()
            turns = {
                s: multiplier(fields, [self.table(wave, s) for wave in self.period.waves]) for s in set(sizes)
            }
            calls, reverse = [turns[size] for size in sizes], (lengths[:, 0] < 0).tolist()

            def tabulated(index: int) -> None:
                to_waves()
                calls[index](reverse[index], 0)
                from_waves()

            return tabulated

        halves = lengths.shape[1]
        weights = np.stack([np.ones_like(lengths), lengths, np.ones_like(lengths)], axis=2)
        weights[:, 0, 0] = weights[:, -1, 2] = self.space.points**-0.5  # makes each transform unitary
        # The generator of each mode is wanted by position, not by wave.
        by_mode, fields.tally_kind = fields.tally_kind, fields.tally_kind.replace("component", "")
        turn = Bound(
            self.coefficients,
            "waves",
            fields,
            times.ravel(),
            weights.reshape(-1, 3),
            substeps.step,
            substeps.backward,
        )
        fields.tally_kind = by_mode

        def computed(index: int) -> None:
            if by_mode == "component" and self.is_estimated:
                self._tally_by_position(fields, times[index], lengths[index] * substeps.step / 2)
            to_waves()
            turn(index * halves, (index + 1) * halves)
            from_waves()
            if by_mode == "component" and self.is_estimated:
                self._tally_by_position(fields, times[index], lengths[index] * substeps.step / 2)

        return computed

    def _tally_by_position(self, fields: Buffer, times: np.ndarray, lengths: np.ndarray) -> None:
        """Re(conj(ψ) ∂E/∂ω ψ) at each point."""
        for c, wave in enumerate(self.period.waves):
            field = fields.values[0, :, c]
            waves = self.space.to_waves(field)
            for p, (name, scale) in enumerate(self.scales.items()):
                if (slope := derivative(wave, name)) != ZERO:
                    weight = sum(
                        evaluate(slope, {**self.space.variables, **self.period.clock(time)}).real
                        * length
                        / scale
                        for time, length in zip(times, lengths, strict=True)
                    )
                    fields.tally[:, p, c] += np.real(field.conj() * self.space.from_waves(weight * waves))

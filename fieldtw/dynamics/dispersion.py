"""Wave substeps on a periodic space: transform, turn each wave, and transform back."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import Scalar
from ..model.terms import Dispersion
from .buffers import Buffer
from .lines import Lines
from .propagator import Action, Propagator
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
    """For steady waves without a generator. `ThroughWaves` takes all others."""

    term: Dispersion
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

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        lengths, to_waves, from_waves = halves.lengths.sum(axis=1), fields.to_waves, fields.from_waves
        sizes, waves = np.abs(lengths * halves.step).tolist(), self.term.frequencies
        turns = {size: multiplier(fields, [self.setting.table(wave, size) for wave in waves]) for size in set(sizes)}
        calls, reverse = [turns[size] for size in sizes], (lengths < 0).tolist()

        def tabulated(index: int, _: int) -> None:
            to_waves()
            calls[index](reverse[index], 0)
            from_waves()

        return tabulated

"""Wave substeps for an energy that is a sum over the axes. They are taken one axis at a time, in a single kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import Scalar
from ..model.problem import ResolvedStage
from ..model.terms import Dispersion
from ..spaces.space import Space
from .buffers import Buffer
from .coefficients import separate
from .kernels.specs import Separable
from .propagator import Action, Propagator
from .separable import along_axes, applying, specification, table_of
from .splitting import Halves

# A table for each substep pays if it serves this many lines along the last axis, and has at most so many entries.
_FEWEST_LINES, _MOST_ENTRIES = 64, 2**20


@dataclass(frozen=True)
class _Energy:
    """Σ factor(t) × shape(k), with the shapes of each axis as (factors, waves)."""

    factors: Sequence[Scalar]
    shapes: Sequence[np.ndarray]

    @classmethod
    def of(cls, wave: Scalar, space: Space) -> "_Energy | None":
        pieces = separate(wave)
        if not pieces or any(depends_on_time(shape) for _, shape in pieces):
            return None
        parts = [along_axes(evaluate(shape, space.variables), space.shape) for _, shape in pieces]
        if not all(parts):
            return None
        return cls([factor for factor, _ in pieces], [np.array(own) for own in zip(*parts, strict=True)])

    def phases(self, clock: dict[str, np.ndarray], lengths: np.ndarray) -> list[np.ndarray]:
        """For each axis, (substeps, waves), from the parts of each substep."""
        areas = np.transpose([(evaluate(factor, clock) * lengths).sum(axis=1) for factor in self.factors])
        return [(areas @ shape).real for shape in self.shapes]


def _table(spec: Separable, phases: Sequence[np.ndarray]) -> np.ndarray:
    return table_of(spec, [np.exp(-1j * own) for own in phases])


@lru_cache(maxsize=32)
def _steady_table(spec: Separable, rows: int, *phases: bytes) -> np.ndarray:
    return _table(spec, [np.frombuffer(own).reshape(rows, -1) for own in phases])


@dataclass(frozen=True)
class AxisPhases:
    """A faster way to take a propagator's substeps."""

    stage: ResolvedStage
    waves: Sequence[Scalar]  # the frequencies of each component
    energies: dict[Scalar, _Energy]

    @classmethod
    def of(cls, propagator: Propagator) -> "AxisPhases | None":
        """None unless its term is such an energy, and has no generator."""
        term, setting = propagator.term, propagator.setting
        if type(term) is not Dispersion or not term.polynomial.names.isdisjoint(setting.scales):
            return None
        waves = set(term.frequencies)
        energies = {wave: energy for wave in waves if (energy := _Energy.of(wave, setting.layout.space))}
        return cls(propagator.stage, term.frequencies, energies) if len(energies) == len(waves) else None

    def bind(self, fields: Buffer, halves: Halves) -> Action | None:
        """None if the grid does not suit."""
        shape, lengths = fields.space.shape, halves.lengths * halves.step
        if (spec := specification(shape, fields.layout.strides, fields.size)) is None:
            return None
        if any(map(depends_on_time, self.energies)):
            if fields.values.size < _FEWEST_LINES * shape[-1] or len(lengths) * spec.lanes * shape[-1] > _MOST_ENTRIES:
                return None
            rows, clock = list(range(len(lengths))), self.stage.clock(halves.times)
            tables = {wave: _table(spec, own.phases(clock, lengths)) for wave, own in self.energies.items()}
        else:
            distinct, places = np.unique(lengths.sum(axis=1), return_inverse=True)
            rows, tables = places.tolist(), {}
            for wave, own in self.energies.items():
                phases = own.phases({}, distinct[:, None])
                tables[wave] = _steady_table(spec, len(distinct), *(part.tobytes() for part in phases))
        kinds = len(self.waves) if len(tables) > 1 else 1
        lines = fields.memory.reshape(-1, kinds, fields.memory.shape[-1]).swapaxes(0, 1)
        calls = [applying(spec, tables[wave], own, own) for wave, own in zip(self.waves, lines, strict=False)]

        def turn(index: int, _: int) -> None:
            for call in calls:
                call(rows[index], 0)

        return turn

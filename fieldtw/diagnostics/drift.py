"""How far one trajectory strays from the number and the energy that each stage conserves."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..dynamics.evolution import Evolution, Trajectories
from ..estimators.batch import Batch
from ..estimators.recording import BLOCK_BYTES, Recorder
from ..expressions.scalars import TIMES
from ..statistics.quartets import squared
from ..statistics.sums import Kept, Sums
from .check import Check, Evidence, Finding


class _FirstRow(Recorder):
    """`relative` is (2, stages): the change of the number and of the energy, or zero where none is conserved."""

    def __init__(self, evolution: Evolution) -> None:
        super().__init__(evolution.problem)
        self.schedule, self.relative = evolution.schedule, np.zeros((2, len(evolution.schedule)))
        self.stage, self.before, self.latest = -1, np.zeros(0), np.zeros(0)
        self.variables = self.problem.variables()

    def at_sample(self, sample: int, rows: slice, trajectories: Trajectories) -> None:
        if sample == self.last and rows.start == 0:
            self._close()

    def follow(self, stage: int, rows: slice, trajectories: Trajectories) -> None:
        if rows.start == 0:
            if stage < 0:
                self.variables |= {name: shift.flat[0] for name, shift in trajectories.memory.shifts.items()}
            if stage != self.stage:
                self._close()
                self.stage, self.before = stage, self.latest
            self.latest = trajectories.field[:1].astype(complex)

    def _close(self) -> None:
        if self.stage < 0 or self.schedule[self.stage].exact or not self.problem.stages[self.stage].reversible:
            return
        stage, ends = self.problem.stages[self.stage], (self.before, self.latest)
        first, last = (float(squared(field).sum()) + 1e-300 for field in ends)
        if stage.conserves_atoms:
            self.relative[0, self.stage] = abs(last / first - 1)
        if not stage.is_kick and not stage.depends_on(*TIMES):
            space, variables = self.problem.space, {**self.variables, **stage.clock(0.0)}
            # Small fields go together, and large ones apart to save memory.
            rows = [np.concatenate(ends)] if self.latest.nbytes < BLOCK_BYTES else ends
            parts = np.hstack([[e for t in stage.terms for e in t.energies(space, variables, f)] for f in rows])
            energies, size = parts.sum(axis=0), np.abs(parts).sum(axis=0).max()
            # An energy that is small by cancellation is compared with one radian for each atom.
            self.relative[1, self.stage] = abs(energies[1] - energies[0]) / (size + first / stage.span)


class Drift(Check):
    figures: ClassVar = {f"{name}_drift": f"relative drift of a conserved {name}" for name in ("number", "energy")}
    early = False

    def recorder(self, batch: Batch) -> Recorder | None:
        return None if batch.first else _FirstRow(batch.evolution)

    def sums(self, batch: Batch, recorder: _FirstRow | None) -> Sums:
        return {"drift": Kept(1, recorder.relative)} if recorder else {}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for name, drifts, limit in zip(
            ("number", "energy"), evidence.estimates.sums["drift"].data, (1e-3, 1e-2), strict=True
        ):
            drift, stage = max(((value, j) for j, value in enumerate(drifts.tolist(), 1)), default=(0.0, 0))
            message = (
                f"The {name} should be conserved in stage[{stage}], but drifts by {drift:.2g} of its size. "
                "Give that stage more steps, lower run.tolerance, or use double precision."
            )
            yield Finding(f"{name}_drift", drift, drift > limit, message)

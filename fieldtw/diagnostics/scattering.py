"""Collisions with the vacuum's noise, which truncated Wigner has and the real gas lacks.

An atom of the cloud meets the half atom of an empty wave, and both scatter. The cloud fades at a rate that grows as
the fourth power of the grid's largest wavenumber, and `pairs` falls below the linearised theory. A real effect can do
that too, but only this one leaves waves with fewer than no atoms.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..estimators.batch import Batch
from ..estimators.choosing import DOUBT
from ..model.problem import Problem
from ..statistics.jackknife import student, summarise
from ..statistics.quartets import quartet_means, squared
from ..statistics.sums import Moments, Sums
from .check import Check, Evidence, Finding

_SHELLS = 16  # each with the same number of waves


class VacuumScattering(Check):
    figures: ClassVar = {
        "vacuum_scattering": "relative shortfall of pairs from the linearised QFI, if waves have negative occupation"
    }
    early = False

    def applies(self, problem: Problem) -> bool:
        return bool(problem.estimated) and problem.space.modes >= _SHELLS

    def sums(self, batch: Batch, recorder: None) -> Sums:
        """The atoms in each shell of wavenumbers at the end."""
        if batch.final is None:
            return {}
        space = batch.problem.space
        order = np.argsort(sum(k**2 for k in space.wavenumbers.values()), axis=None, kind="stable")[: space.modes]
        atoms = (squared(space.to_waves(batch.final.values)) - 0.5).sum(axis=1).reshape(batch.rows, -1)
        shells = np.add.reduceat(atoms[:, order], np.arange(_SHELLS) * space.modes // _SHELLS, axis=1)
        return {"shells": Moments.of(quartet_means(shells))}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        estimates, values = evidence.estimates, evidence.values
        if "qfi_linearised" not in values or not (shells := estimates.sums.get("shells")) or shells.count < 2:
            return
        missing = -shells.mean[shells.mean + student(4, shells.count - 1) * shells.error < 0].sum()
        linearised = values["qfi_linearised"].replicates[:, -1] + estimates.negligible
        gap, error = summarise(1 - (values["qfi_pairs"].replicates[:, -1] + estimates.negligible) / linearised)
        gap = np.where(estimates.qfi.is_pairs[-1] & (missing > 0), np.fmax(gap, 0), 0)
        sure = np.nan_to_num(gap - student(2, len(linearised) - 2) * error)
        worst = sure.argmax()
        name = list(evidence.layout.parameters)[worst]
        message = (
            f"The QFI for {name} may be {gap[worst]:.0%} too low. It falls that far below "
            "the linearised theory, and the cloud has collided with the vacuum's noise, which leaves some waves with "
            f"−{missing:.3g} atoms. Use a coarser grid or a system.cutoff, or a shorter sequence."
        )
        yield Finding("vacuum_scattering", float(gap.max()), sure[worst] > DOUBT, message)

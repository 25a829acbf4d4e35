"""Warnings that are known before the sampling, shown while a long run can still be stopped."""

import time
from collections.abc import Sequence

import numpy as np

from ..diagnostics.check import Evidence
from ..diagnostics.registry import forecasts
from ..model.problem import Problem
from ..results.ensemble import Ensemble
from . import progress
from .terminal import complain


class EarlyWarnings:
    """Each check speaks once. A short run shows none, since its result is about to give them all."""

    def __init__(self, ensemble: Ensemble, problems: Sequence[Problem]) -> None:
        self.ensemble, self.problems, self.began = ensemble, problems, time.monotonic()
        self.point, self.shown = 0, set[str]()

    def tick(self) -> None:
        if time.monotonic() < self.began + progress.PATIENCE_SECONDS:
            return
        while self.point < len(self.problems) and (accumulator := self.ensemble.accumulators[self.point]):
            atoms = float(np.sum(np.abs(self.problems[self.point].amplitude) ** 2))
            for finding in forecasts(Evidence(self.ensemble.layout, accumulator.plan.survey, atoms), False):
                if finding.name not in self.shown:
                    self.shown.add(finding.name)
                    complain("early warning", finding.message)
            self.point += 1

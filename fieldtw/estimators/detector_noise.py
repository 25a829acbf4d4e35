"""The detector's noise on each observable. A scan may change it, so it is kept with each point's sums."""

import numpy as np

from ..model.problem import Problem
from ..statistics.sums import Kept, Sums
from .batch import Batch
from .estimates import Estimates
from .measurement import Measurement


def noise_of(problem: Problem) -> np.ndarray:
    return np.array([problem.detector.noise.get(name, 0.0) for name in problem.observables])


def noise_in(estimates: Estimates) -> np.ndarray:
    kept = estimates.sums.get("detector_noise")
    return kept.data if kept else np.zeros(len(estimates.layout.observables))


class DetectorNoise(Measurement):
    def applies(self, problem: Problem) -> bool:
        return bool(problem.detector.noise)

    def sums(self, batch: Batch, recorder: None) -> Sums:
        return {"detector_noise": Kept(1, noise_of(batch.problem))}

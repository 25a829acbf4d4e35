"""From the noise of one batch to its sums."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..bookkeeping.rewind import fields_at_each_moment, rewind
from ..bookkeeping.shares import WEIGHTS, Rewound
from ..bookkeeping.views import split_sums, wants_modes
from ..checks.drift import Drift
from ..checks.watch import Watch
from ..dynamics.evolution import Evolution
from ..experiment.problem import Problem
from ..states.wigner import WignerState
from .controls import Controls
from .forward import FinalFields, Generators, Observations, Occupations, Recorder, sweep
from .quartets import contrasts, information, quartet_means
from .sums import Bins, Moments, Sum


def rewinds(problem: Problem) -> bool:
    """Whether the run needs rewound derivatives, and so quartets in pairs."""
    return bool(problem.estimated) and (
        problem.experiment.qfi.estimator != "quarter_turn" or wants_modes(problem)
    )


@dataclass(frozen=True)
class Estimator:
    """Everything needed to measure batches on one schedule."""

    evolution: Evolution
    state: WignerState
    controls: Callable[[], Controls]

    @property
    def problem(self) -> Problem:
        return self.evolution.problem

    def measure(self, noise: np.ndarray, is_first: bool) -> tuple[dict[str, Sum], np.ndarray]:
        """The sums of the quartets of `noise`, and their samples of the QFI as `qfi_samples` gives them."""
        problem, qfi = self.problem, self.problem.experiment.qfi
        rows, parameters = 4 * len(noise), len(problem.estimated)
        generators = Generators(problem, rows, "written" in qfi.split)
        occupations, observations = Occupations(problem, rows), Observations(problem, rows)
        watch = Watch(problem, rows)
        recorders: list[Recorder] = [occupations, observations, watch]
        final = (
            FinalFields(problem, rows) if wants_modes(problem) and qfi.estimator == "quarter_turn" else None
        )
        recorders += [final] if final else []
        drift = Drift(self.evolution) if is_first else None
        sweep(self.evolution, self.state, noise, generators, recorders, bool(problem.observables), drift)

        atoms = occupations.values.sum(axis=tuple(range(3, occupations.values.ndim)))
        sums: dict[str, Sum] = {
            "occupation": Moments.of(occupations.values),
            "atoms": Bins.of(atoms),
            **watch.sums(),
            **(drift.sums() if drift else {}),
        }
        del occupations, recorders, drift
        if problem.observables:
            sums["means"] = Bins.of(quartet_means(observations.values))
            sums["slopes"] = Bins.of(quartet_means(observations.slopes))
            sums["covariance"] = Bins.of(information(observations.values) / 4)
            sums["covariance_control"] = Bins.of(self.controls().variates(noise, slice(parameters, None)) / 4)
        if not parameters:
            return sums, np.zeros(0)
        samples = self._quarter_turn(noise, generators)
        sums["quarter_turn"], sums["quarter_turn_control"] = Bins.of(samples[:, 0]), Bins.of(samples[:, 1])
        sums["generator"] = Moments.of(quartet_means(generators.by_interval.sum(axis=1)))
        sums.update(self._where_written(generators))
        if qfi.estimator != "quarter_turn":
            samples, rewound = self._by_rewinding(noise)
            sums["rewound"] = Moments.of(samples[:, 0])
        elif final:
            rewound = self._rewound(noise, final.values, len(problem.moments) - 1, "flow")
        if wants_modes(problem):
            sums.update(split_sums(self.evolution, self.state, rewound))
        return sums, samples

    def qfi_samples(self, noise: np.ndarray) -> np.ndarray:
        """The chosen estimator's matrix and its control variate: (samples, 2, moments, n, n)."""
        if self.problem.experiment.qfi.estimator != "quarter_turn":
            return self._by_rewinding(noise)[0]
        generators = Generators(self.problem, 4 * len(noise))
        sweep(self.evolution, self.state, noise, generators)
        return self._quarter_turn(noise, generators)

    def _quarter_turn(self, noise: np.ndarray, generators: Generators) -> np.ndarray:
        control = self.controls().variates(noise, slice(len(self.problem.estimated)))
        return np.stack([information(generators.by_moment), control], axis=1)

    def _where_written(self, generators: Generators) -> dict[str, Bins]:
        """The share 2 E[Δ_part Δ] of each stage, and of each mode in each interval."""

        parts = {
            "qfi_by_stage": generators.by_stage if "stage" in self.problem.experiment.qfi.split else None
        }
        found = {}
        for name, part in {**parts, "qfi_written": generators.by_mode}.items():
            if part is not None:
                whole = np.array(contrasts(generators.by_interval.sum(axis=1, keepdims=True)))
                products = np.array(contrasts(part)) * whole.reshape(*whole.shape, *[1] * (part.ndim - 3))
                found[name] = Bins.of(products.sum(axis=0) / 2)
        return found

    def _rewound(self, noise: np.ndarray, fields: np.ndarray, moment: int, estimator: str) -> list[Rewound]:
        references = self.controls().at(moment)
        derivatives, phases = rewind(self.evolution, self.state, noise, fields, moment)
        return [Rewound(u, phases[p], noise, references[p], estimator) for p, u in enumerate(derivatives)]

    def _by_rewinding(self, noise: np.ndarray) -> tuple[np.ndarray, list[Rewound]]:
        """Samples of `flow` or `published` at every sampled time, and the derivatives from the last."""
        problem, estimator = self.problem, self.problem.experiment.qfi.estimator
        noise = noise * np.sqrt(2 * WEIGHTS[estimator][1])
        parameters, last = len(problem.estimated), len(problem.moments) - 1
        samples = np.zeros((len(noise) // 2, 2, last + 1, parameters, parameters))
        encoded = False
        for moment, fields in enumerate(fields_at_each_moment(self.evolution, self.state, noise)):
            legs = self.evolution.legs[moment]
            encoded = encoded or any(
                problem.periods[leg.period].depends_on(*problem.estimated) for leg in legs
            )
            if encoded or moment == last:
                rewound = self._rewound(noise, fields, moment, estimator)
                samples[:, 0, moment] = np.transpose(
                    [[a.information(b) for b in rewound] for a in rewound], (2, 0, 1)
                )
        return samples, rewound

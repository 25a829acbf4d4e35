"""From the noise of one batch to its sums."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..bookkeeping.rewind import fields_at, rewind
from ..bookkeeping.shares import WEIGHTS, Rewound
from ..bookkeeping.views import excitation_sums, split_sums, wants_modes
from ..checks.drift import Drift
from ..checks.watch import Watch
from ..dynamics.evolution import Evolution
from ..experiment.problem import Problem
from ..states.wigner import WignerState
from .controls import Controls
from .forward import FinalFields, Generators, Observations, Occupations, Recorder, sweep
from .pairs import Pairs
from .quartets import contrasts, even_information, information, quartet_means, whole_quartets
from .sums import Bins, Moments, Sum


def rewinds(problem: Problem) -> bool:
    """Whether the run needs rewound derivatives, and so quartets in pairs, whatever its leak."""
    return bool(problem.estimated) and (problem.experiment.qfi.estimator in WEIGHTS or wants_modes(problem))


@dataclass(frozen=True)
class Estimator:
    """Everything needed to measure batches on one schedule."""

    evolution: Evolution
    state: WignerState
    controls: Callable[[], Controls]
    pairs: Pairs | None = None

    @property
    def problem(self) -> Problem:
        return self.evolution.problem

    @property
    def _paired_parameters(self) -> bool:
        return self.pairs is not None and self.pairs.parameters > 0

    def measure(self, noise: np.ndarray, is_first: bool) -> tuple[dict[str, Sum], dict[str, np.ndarray]]:
        """The sums of the quartets of `noise`, and their samples of the QFI as `qfi_samples` gives them."""
        problem, qfi, pairs = self.problem, self.problem.experiment.qfi, self.pairs
        rows, parameters = 4 * len(noise), len(problem.estimated)
        generators = Generators(problem, rows, "written" in qfi.split)
        occupations, observations = Occupations(problem, rows), Observations(problem, rows)
        watch = Watch(problem, rows)
        recorders: list[Recorder] = [occupations, observations, watch]
        rewinding = pairs is not None or (wants_modes(problem) and qfi.estimator not in WEIGHTS)
        final = FinalFields(problem, rows) if rewinding else None
        recorders += [final] if final else []
        drift = Drift(self.evolution) if is_first else None
        sweep(self.evolution, self.state, noise, generators, recorders, bool(problem.observables), drift)

        binned = {"atoms": occupations.values.sum(axis=tuple(range(3, occupations.values.ndim)))}
        sums: dict[str, Sum] = {
            "occupation": Moments.of(occupations.values),
            **watch.sums(),
            **(drift.sums() if drift else {}),
        }
        del occupations, recorders, drift
        if problem.observables:
            binned |= self._of_observables(noise, observations)
        samples = {}
        if parameters:
            samples["step"] = self._quarter_turn(noise, generators)
            binned["quarter_turn"], binned["quarter_turn_control"] = samples["step"].swapaxes(0, 1)
            if self.state.atoms:
                binned["quarter_turn_even"] = even_information(generators.by_moment)
            binned |= self._where_written(generators)
            sums["generator"] = Moments.of(quartet_means(generators.by_interval.sum(axis=1)))
        if parameters and qfi.estimator in WEIGHTS:
            samples["step"], rewound = self._by_rewinding(noise)
            sums["rewound"] = Moments.of(samples["step"][:, 0])
            sums |= split_sums(self.evolution, self.state, rewound) if wants_modes(problem) else {}
        elif final and wants_modes(problem) and not self._paired_parameters:
            fields = final.values.copy() if pairs else final.values
            sums |= split_sums(
                self.evolution, self.state, self._rewound(noise, fields, len(problem.moments) - 1, "flow")
            )
        if pairs and final:
            terms, excitations = pairs.terms(noise, final.values)
            levels, count = pairs.levels(terms), pairs.parameters
            if count:
                binned["pairs"] = samples["step_pairs"] = levels[..., :count, :count]
            if count < len(pairs.quantities):
                binned["pairs_covariance"] = levels[..., count:, count:] / 4
            if 0 < count < len(pairs.quantities):
                binned["pairs_slopes"] = levels[..., :count, count:] / 2
            if count and wants_modes(problem):
                sums |= excitation_sums((self.evolution, pairs.mean_field), self.state, excitations)
        return sums | {name: Bins.of(part, self.together) for name, part in binned.items()}, samples

    @property
    def together(self) -> int:
        """How many quartets make one independent sample in the bins."""
        return 2 if self.pairs else 1

    def qfi_samples(self, noise: np.ndarray) -> dict[str, np.ndarray]:
        """Under the names of the sums that hold their change with the step.

        "step" has the estimator's matrix and its control variate, (samples, 2, moments, n, n), and
        "step_pairs" the levels of `pairs`.
        """
        if self.problem.experiment.qfi.estimator in WEIGHTS:
            return {"step": self._by_rewinding(noise)[0]}
        generators = Generators(self.problem, 4 * len(noise))
        if self.pairs is None or not self._paired_parameters:
            sweep(self.evolution, self.state, noise, generators)
            return {"step": self._quarter_turn(noise, generators)}
        final, count = FinalFields(self.problem, 4 * len(noise)), len(self.problem.estimated)
        sweep(self.evolution, self.state, noise, generators, [final])
        levels = self.pairs.levels(self.pairs.terms(noise, final.values)[0])
        return {"step": self._quarter_turn(noise, generators), "step_pairs": levels[..., :count, :count]}

    def _of_observables(self, noise: np.ndarray, observations: Observations) -> dict[str, np.ndarray]:
        found = {
            "means": quartet_means(observations.values),
            "slopes": quartet_means(observations.slopes),
            "covariance": information(observations.values) / 4,
            "covariance_control": self.controls().variates(noise, slice(len(self.problem.estimated), None))
            / 4,
        }
        if self.state.atoms:
            found["covariance_even"] = even_information(observations.values) / 4
        return found

    def _quarter_turn(self, noise: np.ndarray, generators: Generators) -> np.ndarray:
        control = self.controls().variates(noise, slice(len(self.problem.estimated)))
        return np.stack([information(generators.by_moment), control], axis=1)

    def _where_written(self, generators: Generators) -> dict[str, np.ndarray]:
        """The share 2 E[Δ_part Δ] of each stage, and of each mode in each interval."""

        parts = {
            "qfi_by_stage": generators.by_stage if "stage" in self.problem.experiment.qfi.split else None
        }
        found = {}
        for name, part in {**parts, "qfi_written": generators.by_mode}.items():
            if part is not None:
                whole = np.array(contrasts(generators.by_interval.sum(axis=1, keepdims=True)))
                products = np.array(contrasts(part)) * whole.reshape(*whole.shape, *[1] * (part.ndim - 3))
                found[name] = products.sum(axis=0) / 2
        return found

    def _rewound(self, noise: np.ndarray, fields: np.ndarray, moment: int, estimator: str) -> list[Rewound]:
        references = self.controls().at(moment)
        derivatives, phases = rewind(
            self.evolution,
            self.state,
            whole_quartets(noise),
            fields,
            moment,
            range(len(self.problem.estimated)),
        )
        return [Rewound(u, phases[p], noise, references[p], estimator) for p, u in enumerate(derivatives)]

    def _by_rewinding(self, noise: np.ndarray) -> tuple[np.ndarray, list[Rewound]]:
        """Samples of `flow` or `published` at every sampled time, and the derivatives from the last."""
        problem, estimator = self.problem, self.problem.experiment.qfi.estimator
        noise = noise * np.sqrt(2 * WEIGHTS[estimator][1])
        parameters, last = len(problem.estimated), len(problem.moments) - 1
        samples = np.zeros((len(noise) // 2, 2, last + 1, parameters, parameters))
        encoded = False
        for moment, fields in enumerate(
            fields_at(self.evolution, self.state, whole_quartets(noise), range(last + 1))
        ):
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

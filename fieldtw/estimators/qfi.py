"""The estimators of the QFI. docs/estimators.md compares them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.layout import Layout
from ..model.problem import Problem
from ..statistics import jackknife
from ..statistics.quartets import diagonal, even_information, information, outer, quartet_means, whole_quartets
from ..statistics.sums import BINS, Moments, Sums
from .adjoint import fields_at
from .batch import Batch
from .choosing import REASONS, Chosen, at_level
from .estimates import Estimates
from .measurement import Measurement, Value, Values
from .pairs import LINEARISED
from .phases import over_phases

_EACH = ("time", "parameter")


def matrix_values(layout: Layout, matrix: np.ndarray, error: np.ndarray) -> Values:
    """The two ends are the value itself, until something better is known."""
    qfi = Value("quantum Fisher information", layout.unit(-2), _EACH, diagonal(matrix), diagonal(error))
    return {
        "qfi": qfi,
        "qfi_matrix": Value(f"{qfi.long_name} matrix", qfi.unit, (*_EACH, "parameter_2"), matrix, error),
        **{f"qfi_{end}": replace(qfi, long_name=f"{end} end of the QFI") for end in ("lower", "upper")},
    }


def choice_value(reasons: np.ndarray) -> Value:
    meanings = ", ".join(f"{j} {why}" for j, why in enumerate(REASONS))
    return Value(f"why the estimate was chosen: {meanings}", "1", _EACH, reasons)


class QuarterTurn(Measurement):
    """Every other estimator has its sums too."""

    name = "quarter_turn"
    reports_pairs: bool | None = False  # None leaves it to the run
    rewinds = False  # always, and so takes its quartets two by two
    joins: tuple[str, ...] = ()  # the estimators whose stored runs it may go on with

    def applies(self, problem: Problem) -> bool:
        return bool(problem.estimated) and not problem.is_mixed

    def samples(self, batch: Batch) -> dict[str, np.ndarray]:
        """Under the names of the sums that hold their change with the step.

        "step" has the matrix and its control variate, (samples, 2, times, n, n), and "step_pairs" the levels.
        """
        count, values = len(batch.problem.estimated), batch.sweep().by_sample
        turn = information(values) + over_phases(values, batch.exchanged, slice(count))
        found = np.stack([turn, batch.sweeps.controls().variates(batch.noise, slice(count))], axis=1)
        return {"step": found} | ({"step_pairs": batch.pairs[0][..., :count, :count]} if batch.sweeps.pairs else {})

    def sums(self, batch: Batch, recorder: None) -> Sums:
        batch.samples = QuarterTurn.samples(self, batch)
        found = dict(zip(("quarter_turn", "quarter_turn_control"), batch.samples["step"].swapaxes(0, 1), strict=True))
        if batch.state.atoms:
            found["quarter_turn_even"] = even_information(batch.sweep().by_sample)
        if batch.sweeps.pairs:
            found["pairs"] = batch.samples["step_pairs"]
        return batch.binned(**found) | {"generator": Moments.of(quartet_means(batch.sweep().by_interval.sum(axis=1)))}

    def matrix(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """The reported value and its error, as (times, parameters, parameters)."""
        return jackknife.summarise(estimates.qfi.value)

    def values(self, estimates: Estimates) -> Values:
        if not estimates.layout.parameters or estimates.is_mixed:
            return {}
        layout, sums, chosen = estimates.layout, estimates.sums, estimates.qfi
        found = matrix_values(layout, *self.matrix(estimates))
        others = {f"qfi_{end}": (found[f"qfi_{end}"].long_name, getattr(chosen, end)) for end in ("lower", "upper")}
        if layout.quartets_per_sample == 2 or chosen.pairs is not None:
            others["qfi_quarter_turn"] = "QFI by the quarter_turn estimator", diagonal(estimates.turn)
        if chosen.pairs is not None:
            linearised = diagonal(jackknife.plain(sums["pairs"])[:, LINEARISED])
            others["qfi_pairs"] = "QFI by the pairs estimator", diagonal(chosen.pairs)
            others["qfi_linearised"] = "QFI of the theory linearised about the mean field", linearised
        found |= {name: Value.of(words, layout.unit(-2), _EACH, part) for name, (words, part) in others.items()}
        if not self.rewinds:
            found["qfi_choice"] = choice_value(chosen.reason)
        if "step" in sums:
            step = _step_error(sums, chosen) / (1 - 2.0**-estimates.order)  # halving leaves 2^−order of it
            found["qfi_step_error"] = Value("error of the QFI from the time step", layout.unit(-2), _EACH, *step)
        return found

    def memory(self, problem: Problem) -> tuple[int, int]:
        count = len(problem.estimated)
        small = 8 * len(problem.sample_times) * (2 * count**2 + count)
        return 28 * small + problem.amplitude.nbytes * (4 * count + 12) * self.rewinds, 3 * BINS * small


def bare_step_error(sums: Any) -> np.ndarray:
    """How far the quarter turn moves at half the step, and the error of that."""
    change = jackknife.plain(sums["step"])
    slope = jackknife.coefficient(sums["quarter_turn"], sums["quarter_turn_control"])[0]
    return np.abs(jackknife.summarise(diagonal(change[:, 0] - slope * change[:, 1])))


def _step_error(sums: Any, chosen: Chosen) -> np.ndarray:
    found = bare_step_error(sums)
    if "step_pairs" in sums:
        of_pairs = jackknife.summarise(diagonal(at_level(jackknife.plain(sums["step_pairs"]), chosen.level)))
        found = np.where(chosen.is_pairs, of_pairs, found)
    return np.abs(found)


class Auto(QuarterTurn):
    name, reports_pairs, joins = "auto", None, (QuarterTurn.name,)


class AlwaysPairs(QuarterTurn):
    name, reports_pairs = "pairs", True


class Flow(QuarterTurn):
    """F = 4|ū|² + `weight` E[r²], for noise with E|η|² = `variance`."""

    name, rewinds, weight, variance = "flow", True, 2.0, 0.5

    def samples(self, batch: Batch) -> dict[str, np.ndarray]:
        problem, noise = batch.problem, whole_quartets(batch.noise * np.sqrt(2 * self.variance))
        count, times, encoded = len(problem.estimated), len(problem.sample_times), False
        found = np.zeros((len(batch.noise) // 2, 2, times, count, count))
        for sample, fields in enumerate(fields_at(batch.evolution, batch.state, noise, range(times))):
            encoded |= any(
                problem.stages[leg.stage].depends_on(*problem.estimated) for leg in batch.evolution.legs[sample]
            )
            if encoded or sample == times - 1:
                batch.rewound = each = batch.rewind(fields, sample, self.weight, self.variance)
                found[:, 0, sample] = np.transpose([[a.information(b) for b in each] for a in each], (2, 0, 1))
        return {"step": found}

    def sums(self, batch: Batch, recorder: None) -> Sums:
        found = super().sums(batch, recorder)
        batch.samples = self.samples(batch)
        return {**found, "rewound": Moments.of(batch.samples["step"][:, 0])}

    def matrix(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        root, rewound = np.sqrt(estimates.atom_factor), estimates.sums["rewound"]
        return rewound.mean * outer(root, root), rewound.error * outer(root, root)


class Published(Flow):
    name, weight, variance = "published", 8.0, 0.25


ESTIMATORS = {kind.name: kind() for kind in (Auto, AlwaysPairs, QuarterTurn, Flow, Published)}

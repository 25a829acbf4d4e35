"""The QFI of a mixed state lies between what a readout O reaches and 4 Var(g − h). See docs/mixed-states.md."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..statistics import jackknife
from ..statistics.fitting import held_out
from ..statistics.quartets import atom_factors, contrasts, diagonal, information, outer, quartet_means
from ..statistics.sums import BINS, Bins, Kept, Sums
from .batch import Batch
from .choosing import GAUSSIAN, MIXED
from .estimates import Estimates
from .matching import ENVIRONMENT_BYTES, Features
from .measurement import Value, Values
from .qfi import QuarterTurn, bare_step_error, choice_value, matrix_values

_LEAST_BINS = 10  # for a fit
_RESOLUTION = 1e-6  # of a feature, relative to its size


def _grams(values: np.ndarray) -> Bins:
    """The bins of `information`, without a matrix for each quartet."""
    parts = np.stack(contrasts(values), axis=1)
    bins = Bins.of(np.ones(len(parts)))
    parts = np.concatenate([parts, np.zeros((-len(parts) % len(bins.sizes), *parts.shape[1:]))])
    parts = (
        parts.reshape(-1, len(bins.sizes), *parts.shape[1:])
        .swapaxes(0, 1)
        .reshape(len(bins.sizes), -1, parts.shape[-1])
    )
    return bins.holding(parts.swapaxes(1, 2) @ parts / 2)


def _lower(readouts: Bins, slopes: Bins, control: Bins, weights: np.ndarray) -> np.ndarray:
    """Replicates of a matrix below the QFI's, for the `weights` of each bin: (bins, parameters, features)."""
    across = weights.swapaxes(1, 2)
    slope = jackknife.controlled(slopes.holding(slopes.data @ across), control)
    covariance = jackknife.controlled(readouts.holding(weights @ readouts.data @ across), control)
    variance = diagonal(covariance)
    scale = np.divide(diagonal(slope).clip(0), variance, out=np.zeros(variance.shape), where=variance > 0)
    slope = slope * scale[:, None]
    return slope + slope.swapaxes(1, 2) - covariance * outer(scale, scale)


def _upper(environment: Bins, control: Bins, weights: np.ndarray) -> np.ndarray:
    """Replicates of 4 Var(g − h) for each parameter."""
    count = weights.shape[1]
    rest = np.concatenate([np.broadcast_to(np.eye(count), (len(weights), count, count)), -weights], axis=2)
    return diagonal(jackknife.controlled(environment.holding(rest @ environment.data @ rest.swapaxes(1, 2)), control))


def _widened(replicates: np.ndarray, side: int) -> np.ndarray:
    value, error = jackknife.summarise(replicates)
    return side * value + 2 * np.nan_to_num(error)


def _ends(sums: Mapping[str, Any], sample: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replicates of the lower matrix, of the upper ends, and of the matched readouts' information.

    Each end is the matched or the fitted one, whichever is tighter when widened by two errors.
    """
    readouts, slopes, environment, control = (sums[f"{name}_{sample}"] for name in Bracket.parts)
    bins, count = slopes.data.shape[:2]
    weights, undone = (
        np.tile(np.eye(count, n), (bins, 1, 1)) for n in (slopes.data.shape[2], environment.data.shape[1] - count)
    )
    matched, upper = diagonal(_lower(readouts, slopes, control, weights)), _upper(environment, control, undone)
    if bins >= _LEAST_BINS:
        own = environment.holding(environment.data[:, count:, count:])
        fitted = _upper(
            environment, control, np.stack([held_out(own, environment.data[:, p, count:]) for p in range(count)], 1)
        )
        upper = np.where(_widened(fitted, 1) < _widened(upper, 1), fitted, upper)
        others = np.stack([held_out(readouts, slopes.data[:, p], abs(upper[0, p]) + 1e-300) for p in range(count)], 1)
        better = _widened(diagonal(_lower(readouts, slopes, control, others)), -1) < _widened(matched, -1)
        weights = np.where(better[:, None], others, weights)
    return _lower(readouts, slopes, control, weights), upper, matched


class Bracket(QuarterTurn):
    """What `auto` is for a mixed state. It reports the lower end."""

    parts = ("readouts", "readout_slopes", "environment", "bracket_control")  # its sums at each sampled time

    def applies(self, problem: Problem) -> bool:
        return bool(problem.estimated) and problem.is_mixed

    def recorder(self, batch: Batch) -> Features:
        return Features(batch)

    def samples(self, batch: Batch, recorder: Features | None = None) -> dict[str, np.ndarray]:
        """ "step_matched" has the slope and the variance of each matched readout: (quartets, 2, times, parameters)."""
        if recorder is None:
            batch.recorders.append(recorder := Features(batch, matched_only=True))
        found, count = QuarterTurn.samples(self, batch), len(batch.problem.estimated)
        matched = np.zeros((len(batch.noise), 2, len(batch.problem.sample_times), count))
        for sample, (readouts, slopes, *_) in recorder.whole():
            matched[:, 0, sample] = quartet_means(diagonal(slopes[..., :count]))
            matched[:, 1, sample] = diagonal(information(readouts[:, :count])) / 4
        return found | {"step_matched": matched}

    def sums(self, batch: Batch, recorder: Any) -> Sums:
        found, generators, matching = dict(super().sums(batch, None)), batch.sweep().by_sample, recorder.matching
        batch.samples = self.samples(batch, recorder)
        found["matched"] = Bins.of(batch.samples["step_matched"])
        for sample, (readouts, slopes, environment, overlaps) in recorder.whole():
            known = matching.outflows[sample].known if sample in matching.outflows else 0
            control = 2 * np.real(outer(overlaps[::4].conj(), overlaps[::4])) - known
            both = np.concatenate([generators[:, sample], environment], axis=1)
            # A conserved feature has only rounding for its variance and its slope. Added noise keeps a bound valid.
            grams = _grams(readouts / 2)
            rounding = Bins.of(quartet_means((_RESOLUTION * readouts) ** 2)).data[:, None] * np.eye(readouts.shape[1])
            own = grams.holding(grams.data + rounding), Bins.of(quartet_means(slopes)), _grams(both), Bins.of(control)
            found |= {f"{name}_{sample}": part for name, part in zip(self.parts, own, strict=True)}
        if matching.gaussian is not None:
            found["gaussian"] = Kept(1, matching.gaussian)
        return found

    def _replicates(self, estimates: Estimates, samples: Iterable[int]) -> list[np.ndarray]:
        """What `_ends` gives, with the time next."""
        sums, found = estimates.sums, [np.zeros_like(estimates.turn), *np.zeros((2, *estimates.turn.shape[:3]))]
        for sample in samples:
            for whole, part in zip(found, _ends(sums, sample) if f"readouts_{sample}" in sums else (), strict=False):
                whole[:, sample] = part * atom_factors(estimates.atoms)[0]
        if "gaussian" in sums:
            found[0][...], found[1][...] = sums["gaussian"].data, diagonal(sums["gaussian"].data)
        return found

    def matrix(self, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """Only the last time is filled in."""
        return jackknife.summarise(self._replicates(estimates, [estimates.turn.shape[1] - 1])[0])

    def values(self, estimates: Estimates) -> Values:
        if not estimates.is_mixed:
            return {}
        layout, sums = estimates.layout, estimates.sums
        lower, upper, matched = self._replicates(estimates, range(estimates.turn.shape[1]))
        found, unit, dims = matrix_values(layout, *jackknife.summarise(lower)), layout.unit(-2), ("time", "parameter")
        found["qfi_upper"] = Value.of(found["qfi_upper"].long_name, unit, dims, upper)
        found["qfi_matched"] = Value.of("Fisher information of the matched readout", unit, dims, matched)
        found["qfi_choice"] = choice_value(np.full(upper.shape[1:], GAUSSIAN if "gaussian" in sums else MIXED))
        if "step" in sums:
            # The larger relative change: of the matched readout's information, or of 4 Var(g).
            means, bare = sums["matched"].mean, diagonal(estimates.turn[0])
            changes = jackknife.plain(sums["step_matched"]) / np.where(matched[0] > 0.01 * upper[0], means, np.inf)
            own = np.abs(jackknife.summarise(2 * changes[:, 0] - changes[:, 1]))
            other = np.nan_to_num(bare_step_error(sums) / np.where(bare > 0, bare, np.inf))
            step = np.where(own[0] > other[0], own, other) * found["qfi"].value / (1 - 2.0**-estimates.order)
            found["qfi_step_error"] = Value("error of the QFI from the time step", unit, dims, *step)
        return found

    def memory(self, problem: Problem) -> tuple[int, int]:
        features, times = 60 + 10 * len(problem.estimated), len(problem.sample_times)
        each = 64 * features * (2 + len(problem.estimated)) * times
        return each, 16 * BINS * features**2 * (min(times, 8) + times // 8) + ENVIRONMENT_BYTES // 3 * bool(
            problem.space.axes
        )


BRACKET = Bracket()

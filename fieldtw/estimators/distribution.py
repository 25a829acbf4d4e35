"""The classical Fisher information of an observable's whole histogram.

It is that of the method of moments, plus what smooth functions of the outcome add to it on held-out samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from ..expressions.units import combine
from ..model.layout import Layout
from ..model.problem import Problem
from ..statistics import jackknife, nested
from ..statistics.histograms import NODES, Histograms, nodes
from ..statistics.quartets import flat
from ..statistics.sums import BINS, Bins, Kept, Sum, Sums
from .batch import Batch
from .detector_noise import noise_in
from .estimates import Estimates
from .forward import Observations
from .measurement import Measurement, Value, Values
from .observables import Observables
from .readings import observable_symbol

_MARGIN = 32  # outcomes beyond the nodes on each side, for the noise to spread into
_WAVES = 45
_PROBES = 32


def _probes(shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """Fields whose ⟨η|M|η⟩ add up to the trace of M: each point, or else a few chirps, moved at random.

    A chirp is flat in position and in waves, so it is exact for an M that is diagonal in either.
    """
    if prod(shape) <= _PROBES:
        yield from np.eye(prod(shape)).reshape(prod(shape), *shape)
        return
    generator = np.random.default_rng(0)
    for _ in range(_PROBES):
        places = zip(np.indices(shape, sparse=True), shape, strict=True)
        turns = sum(j * (j + n % 2 + 2 * generator.integers(n)) % (2 * n) / n for j, n in places)
        yield np.exp(1j * np.pi * turns) / _PROBES**0.5


def vacuum_variance(problem: Problem, name: str, sample: int) -> float:
    """What an observable's symbol has in variance beyond the operator: (‖A‖² − ‖B‖²)/4 for a gradient Aα + Bᾱ."""
    symbol, project = observable_symbol(problem, problem.observables[name], sample), problem.space.project
    total = 0.0
    for probe in _probes(problem.space.shape):
        for component in range(len(problem.components)):
            fields = np.zeros((3, *problem.field_shape), complex)
            fields[:2, component] = probe, 1j * probe
            straight, turned, offset = flat(project(symbol.gradient(project(fields))))
            total += np.vdot(straight - offset, turned - offset).imag / 4
    return total


def spreading(grid: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Outcomes, and the chance of each from each node when noise of this variance is added: (nodes, outcomes)."""
    from scipy.special import ive

    width = grid[1] - grid[0]
    spread = np.sqrt(max(variance, 0.0)) / width
    steps = max(1.0, np.floor(spread / 2)) * (np.arange(NODES + 2 * _MARGIN) - NODES // 2 - _MARGIN)
    gaps = steps - (np.arange(NODES) - NODES // 2)[:, None]
    if spread < 2:  # the Gaussian of a lattice, which has the right variance however narrow it is
        chances = ive(np.arange(len(steps)), spread**2)[np.abs(gaps).astype(int)]
    else:
        chances = np.exp(-((gaps / spread) ** 2) / 2)
    return grid[NODES // 2] + width * steps, chances / chances.sum(axis=1, keepdims=True)


def _features(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1, y, y², and waves that are shortest where outcomes are commonest; with their derivatives by the index."""
    from scipy.ndimage import gaussian_filter1d

    index = np.arange(len(chances))
    spread = max(np.sqrt(chances @ (index - chances @ index) ** 2), 0.5)
    y, pace = (index - chances @ index) / spread, np.sqrt(gaussian_filter1d(chances.clip(0), spread / 4))
    pace *= np.pi / pace.sum()
    orders = np.arange(1, 1 + min(_WAVES, int(1 / pace.max())))[:, None]  # of at most a radian for each outcome
    phases = orders * (np.cumsum(pace) - pace / 2)
    values = np.vstack([y**0, y, y**2, np.cos(phases)])
    return values, np.vstack([0 * y, y**0 / spread, 2 * y / spread, -orders * pace * np.sin(phases)])


def _excess(seen: Bins, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Replicates of what the histogram adds to its mean, for each parameter; and its fall for each unit of variance.

    `seen` holds chances, and then currents.
    """
    values, derivatives = _features(seen.mean[0])
    grams, found, falls = seen.holding((values * seen.data[:, :1]) @ values.T), [], []
    for slopes in (seen.data[:, 1:] @ derivatives.T / step).swapaxes(0, 1):
        fits = nested.held_out(grams, slopes, 2)
        linear, best = (nested.scores(grams, slopes, each).data for each in fits)
        found.append(jackknife.plain(seen.holding(best - linear)))
        falls.append(np.diff((fits.mean(axis=1) @ derivatives / step) ** 2 @ seen.mean[0])[0])
    return np.stack(found, axis=-1), np.array(falls)


def histogram_values(layout: Layout, name: str, outcomes: np.ndarray, density: np.ndarray) -> Values:
    """`density` has replicates of the histogram and then of its slopes: (replicates, 1 + parameters, outcomes)."""
    unit, dim = layout.observables[name], f"{name}_bin"
    each = combine((unit, -1))
    found = {
        f"{name}_outcome": Value(f"detected value of {name}", unit, (dim,), outcomes, 0 * outcomes),
        f"{name}_histogram": Value.of(f"final probability density of {name}", each, (dim,), density[:, 0]),
    }
    if layout.parameters:
        words = f"derivative of the final probability density of {name}"
        found[f"{name}_histogram_slope"] = Value.of(
            words, layout.unit(-1, times=each), ("parameter", dim), density[:, 1:]
        )
    return found


def fisher_values(layout: Layout, name: str, replicates: np.ndarray) -> Values:
    words = f"classical Fisher information of the histogram of {name}"
    return {f"{name}_fisher": Value.of(words, layout.unit(-2), ("time", "parameter"), replicates)}


@dataclass(frozen=True)
class Sampled:
    """One observable's histograms at each time, and the variances that blur them."""

    name: str
    histograms: Histograms
    detector: float
    vacuum: np.ndarray

    @property
    def sharing(self) -> np.ndarray:
        """The variance that comes of sharing a value between two nodes."""
        return np.diff(nodes(self.histograms.limits)[:, :2])[:, 0] ** 2 / 6

    def seen(self, sample: int) -> tuple[np.ndarray, Bins]:
        """The outcomes, and the histograms over them with as much of the detector's noise as they lack."""
        own, lacking = self.histograms, self.detector - self.vacuum[sample] - self.sharing[sample]
        outcomes, chances = spreading(nodes(own.limits[:, sample]), lacking)
        return outcomes, Bins(own.count, np.tensordot(own.data[:, sample], chances, 1), own.sizes)

    def excesses(self, variances: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each sample at which the observable varies and responds, with its `_excess`."""
        for sample in np.flatnonzero((variances > 0) & self.histograms.data[:, :, 1:].any(axis=(0, 2, 3))).tolist():
            outcomes, seen = self.seen(sample)
            yield sample, *_excess(seen, outcomes[1] - outcomes[0])


def sampled(estimates: Estimates) -> Iterator[Sampled]:
    for j, name in enumerate(estimates.layout.observables):
        if histograms := estimates.sums.get(f"histogram_{j}"):
            yield Sampled(name, histograms, noise_in(estimates)[j] ** 2, estimates.sums[f"histogram_vacuum_{j}"].data)


def _fisher(own: Sampled, moments: Values) -> np.ndarray:
    linear, variance = (moments[f"{own.name}_{end}"].replicates for end in ("information", "variance"))
    found = linear.copy()
    for sample, excess, _ in own.excesses(variance[0]):
        # A histogram that is blurred more than the detector's gives a lower bound, and so does the mean.
        blurred, spread = max(own.detector, own.vacuum[sample] + own.sharing[sample]), variance[:, sample, None]
        whole = linear[:, sample] * (spread + own.detector) / (spread + blurred) + excess
        found[:, sample] = np.where((blurred > own.detector) & (whole[0] < linear[0, sample]), linear[:, sample], whole)
    return found


class Distributions(Measurement):
    def applies(self, problem: Problem) -> bool:
        return bool(problem.detector.distribution)

    def recorder(self, batch: Batch) -> Observations:
        problem, batch.slopes = batch.problem, True
        chosen = {name: problem.observables[name] for name in problem.detector.distribution}
        return Observations(replace(problem, observables=chosen), batch.rows)

    def sums(self, batch: Batch, recorder: Observations) -> Sums:
        problem, found = batch.problem, dict[str, Sum]()
        together = batch.rows // 4 // batch.binned(any=np.zeros(batch.rows // 4))["any"].count
        for own, name in enumerate(problem.detector.distribution):
            j, values = list(problem.observables).index(name), recorder.values[..., own]
            weights = np.concatenate([np.ones((*values.shape, 1)), recorder.slopes[..., own]], axis=2)
            found[f"histogram_{j}"] = Histograms.of(values, weights, together)
            if not batch.first:
                times = range(values.shape[1] if "t" in problem.observables[name].names else 1)
                vacuum = [vacuum_variance(problem, name, sample) for sample in times]
                found[f"histogram_vacuum_{j}"] = Kept(1, np.resize(vacuum, values.shape[1]))
        return found

    def values(self, estimates: Estimates) -> Values:
        layout, found, asked = estimates.layout, Values(), list(sampled(estimates))
        moments = Observables().values(estimates) if asked else {}
        for own in asked:
            if layout.parameters:
                found |= fisher_values(layout, own.name, _fisher(own, moments))
            outcomes, seen = own.seen(-1)
            density = jackknife.plain(seen) / (step := outcomes[1] - outcomes[0])
            density[:, 1:] = -np.gradient(density[:, 1:], step, axis=-1)
            found |= histogram_values(layout, own.name, outcomes, density)
        return found

    def memory(self, problem: Problem) -> tuple[int, int]:
        each = 8 * len(problem.sample_times) * len(problem.detector.distribution) * (1 + len(problem.estimated))
        return 32 * each, 2 * BINS * NODES * each

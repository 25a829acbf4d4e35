"""From running sums to the QFI and the covariance of the observables, with the doubt that remains in each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.layout import Layout
from ..statistics import jackknife
from ..statistics.quartets import atom_factors, diagonal, outer
from ..statistics.sums import Bins
from . import readout
from .choosing import DOUBT, Candidates, Chosen, choose, choose_jointly
from .vacuum import NEGLIGIBLE, Leak, size_of_qfi


@dataclass(frozen=True)
class Doubt:
    """Where a QFI or a variance is least sure. `quantity` is None for a combination of observables."""

    quantity: int | None
    part: float  # how far it may be off, relative to its size
    sample: int
    lower: float = np.nan
    upper: float = np.nan


def _doubts(chosen: Chosen, size: np.ndarray, first: int, scale: float) -> list[Doubt]:
    parts = chosen.doubt / np.where(size > 0, size, np.inf)
    return [
        Doubt(first + j, float(parts[m, j]), int(m), scale * chosen.lower[0, m, j], scale * chosen.upper[0, m, j])
        for j, m in enumerate(parts.argmax(axis=0))
    ]


@dataclass(frozen=True)
class Estimates:
    """The sums of one scan point, with what its plan says of them."""

    layout: Layout
    sums: Mapping[str, Any]
    reports_pairs: bool | None
    leak: Leak | None
    scales: np.ndarray
    order: int
    atoms: int
    collision_phase: float
    quartets_per_sample: int
    is_pure: bool

    @property
    def is_mixed(self) -> bool:
        """Whether the QFI has the bracket of a mixed state."""
        return bool(self.layout.parameters) and not self.is_pure

    @property
    def negligible(self) -> np.ndarray:
        """A QFI far below that of one atom, which is zero for every purpose."""
        return np.square(1e-5 * self.scales)

    def _scaled(self, name: str) -> Bins:
        """With the factors for N atoms, unless some samples are from format version 1, which has no even part."""
        bins, (odd, even) = self.sums[name], atom_factors(self.atoms)
        own = self.sums.get(f"{name}_even")
        return bins.holding(odd * bins.data + (even - odd) * own.data) if own else bins

    @property
    def atom_factor(self) -> np.ndarray:
        """What those factors do to the quarter turn, for the estimates that have none: (times, parameters)."""
        bare, scaled = (diagonal(bins.mean) for bins in (self.sums["quarter_turn"], self._scaled("quarter_turn")))
        return np.divide(scaled, bare, out=np.ones_like(bare), where=bare > 0)

    def _candidates(self, quantities: slice, turn: np.ndarray, pairs: np.ndarray | None) -> Candidates:
        if (leak := self.leak) and pairs is None:
            return Candidates(turn, None, *leak.unaided(diagonal(turn[0]), quantities))
        if leak:
            return Candidates(turn, pairs, leak.bound[:, quantities], leak.triples[:, quantities])
        # Format version 1 has only the variance of a quartet's mean, which collisions leave at a quarter or more.
        # They scramble no more of it than their phase.
        bound, mean = np.zeros(diagonal(turn[0]).shape), self.sums.get("generator")
        if mean and quantities.stop and self.layout.space.modes * len(self.layout.components) > 2:
            bound[-1] = np.nan_to_num(16 * mean.count * mean.error**2) * min(1, self.collision_phase)
        return Candidates(turn, None, bound, 0 * bound)

    @cached_property
    def turn(self) -> np.ndarray:
        """Replicates of the QFI matrix by the quarter turn."""
        found = jackknife.controlled(self._scaled("quarter_turn"), self.sums["quarter_turn_control"])
        size = self.scales + np.abs(self.sums["generator"].mean)
        return readout.without_rounding(found, (1e-3 * self.layout.rounding * size) ** 2)

    @cached_property
    def qfi(self) -> Chosen:
        pairs = jackknife.plain(self.sums["pairs"]) if "pairs" in self.sums else None
        pairs = pairs if pairs is None else pairs * (self.turn[0] != 0)
        candidates = self._candidates(slice(len(self.layout.parameters)), self.turn, pairs)
        return choose(candidates, size_of_qfi(diagonal(self.turn[0]), self.scales), self.reports_pairs)

    @cached_property
    def floor(self) -> np.ndarray:
        """A variance of each observable that is only rounding: of its mean, or of the vacuum's term."""
        means = self.sums["means"]
        cancelled = np.nan_to_num(jackknife.summarise(jackknife.plain(means))[1] ** 2 * means.sizes.sum())
        known = self.sums["covariance_floor"].mean if "covariance_floor" in self.sums else 0
        return (self.layout.rounding * means.mean) ** 2 + 1e-8 * cancelled + known

    @cached_property
    def closed_form(self) -> list[np.ndarray]:
        """The exact means, slopes and covariance, if the run has them and its samples leave a variance in doubt."""
        closed = self.sums.get("closed_moments")
        if not closed or self.reports_pairs is not None:
            return []
        means, slopes, covariance = np.split(closed.data, [1, 1 + len(self.layout.parameters)], axis=1)
        (chosen, doubts), exact = self._sampled, diagonal(covariance)
        value, error = jackknife.summarise(diagonal(chosen.value) / 4)
        agrees = np.all(np.abs(value - exact) <= 3 * error + NEGLIGIBLE * exact + self.floor)
        return [] if agrees and all(doubt.part <= DOUBT for doubt in doubts) else [means[:, 0], slopes, covariance]

    @cached_property
    def covariance(self) -> tuple[Chosen, list[Doubt]]:
        """The choice for 4 × the covariance of the observables, and the doubts."""
        chosen, doubts = self._sampled
        if self.closed_form:
            return replace(chosen, value=np.broadcast_to(4 * self.closed_form[2], chosen.value.shape)), []
        return chosen, doubts

    @cached_property
    def _sampled(self) -> tuple[Chosen, list[Doubt]]:
        sums, first, floor = self.sums, len(self.layout.parameters), 4 * self.floor
        turn = 4 * readout.controlled_covariance(self._scaled("covariance"), sums["covariance_control"], self.floor)
        pairs = None
        if "pairs_covariance" in sums:  # a conserved number has only the rounding of its guide
            spread = diagonal(turn[0]) > floor
            pairs = 4 * jackknife.plain(sums["pairs_covariance"]) * outer(spread, spread)
        candidates = self._candidates(slice(first, None), turn, pairs)
        floor += 1e-6 * self.leak.bound[:, first:] if self.leak else 0
        chosen = choose(candidates, diagonal(turn[0]) + floor, self.reports_pairs)
        doubts = _doubts(chosen, np.abs(diagonal(chosen.value[0])) + floor, first, 1 / 4)
        if pairs is not None and len(doubts) > 1:
            value, parts = choose_jointly(candidates, chosen, floor, self.reports_pairs)
            chosen = replace(chosen, value=value)
            if all(doubt.part <= DOUBT for doubt in doubts):
                doubts.append(Doubt(None, float(parts.max()), int(parts.argmax())))
        return chosen, doubts

    def doubts(self) -> Iterator[Doubt]:
        if self.layout.parameters and not self.is_mixed:
            yield from _doubts(self.qfi, size_of_qfi(diagonal(self.qfi.value[0]), self.scales), 0, 1)
        if self.layout.observables:
            yield from self.covariance[1]

"""Functions of the Bogoliubov frequency ω without a matrix: exact in the slowest modes, and a series in the rest.

With K̃ = −iKi, which is K with its pairing reversed, K̃K has the eigenvalue ω² on both quadratures of a mode. The
Chebyshev series is in that operator, or without pairing in K itself, which needs far fewer terms.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .linearised import Linearised, combine, products, without
from .lowmodes import SlowModes
from .meanfield import numbers
from .thermal import bose, halves, whole
from .wigner import Squeezing

TOLERANCE = 1e-4  # of the series; the commutators are off by about twice this
_COLD = 22.0  # this many times the temperature up, √n is below the tolerance
_UNFELT = 2e-5  # a relative change of a frequency
Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Expansion:
    slow: np.ndarray  # the value in each slow mode
    series: np.ndarray


@dataclass(frozen=True)
class Spectrum:
    """Every function is zero on the system's `condensates`."""

    system: Linearised
    slow: SlowModes

    @classmethod
    def of(cls, system: Linearised, slow: SlowModes, temperature: float) -> "Spectrum":
        """With the potential cut off where neither the slow modes nor the heat reach, which shortens every series."""
        potential, count = system.local_range[0] + np.ravel(system.dip), len(system.field)
        watched = np.vstack([slow.rows.reshape(len(slow.rows), -1), system.condensates])
        densities = (np.abs(watched) ** 2).reshape(len(watched), count, -1).sum(axis=1)
        scales = np.r_[slow.frequencies.repeat(2), [slow.frequencies[0]] * len(system.condensates)]
        level, least = potential.max(), 4 * slow.frequencies.max() + _COLD * temperature
        while 0.8 * level > least and np.all(densities @ np.maximum(potential - 0.8 * level, 0) < _UNFELT * scales):
            level *= 0.8
        excess = np.maximum(potential - level, 0).reshape(system.space.shape)
        return cls(replace(system, normal=system.normal - np.multiply.outer(np.eye(count), excess)), slow)

    @property
    def power(self) -> int:
        return 2 if self.system.strength else 1

    @cached_property
    def interval(self) -> tuple[float, float]:
        """Of the operator's eigenvalues, beyond the slow modes."""
        return float(self.slow.frequencies.max()) ** self.power, float(1.001 * self.system.highest) ** self.power

    def reach(self, pole: float = 0.0) -> float:
        """The terms in which the series falls by a factor e, for a function that is singular at ω = `pole`."""
        low, high = self.interval
        return float(np.sqrt((high - low) / (low - pole**self.power)) / 2)

    def coefficients(self, function: Function, count: int) -> np.ndarray:
        from scipy.fft import dct, next_fast_len

        (low, high), nodes = self.interval, next_fast_len(count, real=True)
        values = low + (high - low) * np.cos(np.pi * (np.arange(nodes) + 0.5) / (2 * nodes)) ** 2
        found = dct(function(values ** (1 / self.power))) / nodes
        found[0] /= 2
        return found[:count]

    def expand(self, function: Function, error: float, pole: float = 0.0) -> Expansion:
        """With enough terms for an absolute `error`. The length doubles until half of it suffices."""
        count = 32 + int(16 * self.reach(pole))
        while True:
            series = self.coefficients(function, count)
            needed = np.count_nonzero(np.cumsum(np.abs(series[::-1])) > error)
            if needed <= 0.75 * count or error < 1e-13 * np.abs(series).sum():
                return Expansion(function(self.slow.frequencies), series[:needed])
            count *= 2

    @cached_property
    def _scaled(self) -> Linearised:
        system, factor = self.system, (4 / np.ptp(self.interval)) ** (1 / self.power)
        parts = {name: factor * getattr(system, name) for name in ("waves", "normal", "pairing", "zero")}
        beyond = system.beyond
        return replace(system, **parts, beyond=beyond and (lambda rows: factor * beyond(rows)))

    def _twice(self, rows: np.ndarray) -> np.ndarray:
        """Twice the operator, moved to [−1, 1]."""
        (low, high), system = self.interval, self._scaled
        image = system.apply(rows)
        if self.power == 2:
            # What K makes of the one condensate is a change of its number, which K̃ takes to zero.
            image = system.apply(image if len(system.condensates) == 1 else without(system.condensates, image), True)
        image -= 2 * (high + low) / (high - low) * rows
        return without(system.condensates, image)

    def amplitudes(self, rows: np.ndarray) -> np.ndarray:
        """Re b and Im b of each slow mode."""
        turned = products(1j * rows, self.slow.rows)
        return np.stack([turned[:, 1::2], -turned[:, 0::2]], axis=2).reshape(turned.shape)

    def fast(self, rows: np.ndarray) -> np.ndarray:
        """The part in the other modes."""
        return without(self.system.condensates, rows) - combine(self.amplitudes(rows), self.slow.rows)

    def terms(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """The Chebyshev polynomials, without end."""
        yield rows
        before, now = rows, self._twice(rows) / 2
        while True:
            yield now
            after = self._twice(now)
            before, now = now, np.subtract(after, before, out=after)

    def _slow_part(self, expansion: Expansion, rows: np.ndarray) -> np.ndarray:
        return combine(self.amplitudes(rows) * expansion.slow.repeat(2), self.slow.rows)

    def each(self, expansions: Sequence[Expansion], rows: np.ndarray) -> list[np.ndarray]:
        """Several functions on the same rows."""
        sums, terms = np.zeros((len(expansions), *rows.shape), complex), self.terms(self.fast(rows))
        for order in range(max(len(expansion.series) for expansion in expansions)):
            term = next(terms)
            for total, expansion in zip(sums, expansions, strict=True):
                if order < len(expansion.series):
                    total += expansion.series[order] * term
        return [self.fast(total) + self._slow_part(e, rows) for total, e in zip(sums, expansions, strict=True)]

    def summed(self, pairs: Sequence[tuple[Expansion, np.ndarray]]) -> np.ndarray:
        """The sum of each function on rows of its own, by one recurrence of Clenshaw's."""
        sources = [(expansion.series, self.fast(rows)) for expansion, rows in pairs]
        now = later = np.zeros(pairs[0][1].shape, complex)
        for order in reversed(range(max(len(series) for series, _ in sources))):
            now, later = (self._twice(now) if order else self._twice(now) / 2) - later, now
            for series, rows in sources:
                if order < len(series):
                    now += series[order] * rows
        return self.fast(now) + sum(self._slow_part(*pair) for pair in pairs)


@dataclass(frozen=True)
class ThermalSeries:
    """See `wigner.Thermal`. Heating the squeezed noise is the same as squeezing the heated noise."""

    spectrum: Spectrum
    own: Expansion  # √(n + 1) − 1
    other: Expansion  # √n
    squeezing: Squeezing | None
    atoms: float = 0.0

    @classmethod
    def of(cls, spectrum: Spectrum, temperature: float, squeezing: Squeezing | None, mu: float = 0) -> "ThermalSeries":
        def root(extra: int) -> Function:
            return lambda frequencies: np.sqrt(bose(frequencies - mu, temperature) + extra) - extra

        # A dilute gas needs a small error beside its own amplitudes, and a crowded mode beside their inverse.
        largest, crowded = root(0)(spectrum.slow.frequencies[[0, -1]])
        error = TOLERANCE * min(1 if len(spectrum.system.condensates) else largest, 1) / max(crowded, 1)
        own, other = (spectrum.expand(root(extra), error, mu) for extra in (1, 0))
        return cls(spectrum, own, other, squeezing)

    def apply(self, noise: np.ndarray) -> np.ndarray:
        own, other = (half if self.squeezing is None else self.squeezing.apply(half) for half in halves(noise))
        return own + self.spectrum.summed([(self.own, own), (self.other, other)])

    def transpose(self, field: np.ndarray) -> np.ndarray:
        own, other = (-1j * part for part in self.spectrum.each([self.own, self.other], 1j * field))
        return whole(*(h if self.squeezing is None else self.squeezing.transpose(h) for h in (field + own, other)))

    def counted(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The thermal atoms, with a sample for the fast modes; and n and |u|² + |v|² of the slow ones."""
        probes = self.spectrum.system.probes(2)
        fast = self.spectrum.fast(self.apply(whole(0 * probes, probes)))
        occupations, weights = self.other.slow**2, numbers(self.spectrum.slow.rows).reshape(-1, 2).mean(axis=1)
        return float(numbers(fast).mean() + occupations @ weights), occupations, weights

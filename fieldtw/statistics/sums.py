"""Running sums over independent samples. They merge, and their size does not grow with the samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Union

import numpy as np

if TYPE_CHECKING:
    from .histograms import Histograms

BINS = 64


@dataclass(frozen=True)
class Moments:
    """The mean and the sum of squared deviations, for large arrays that are plain averages."""

    count: int
    data: np.ndarray  # (2, ...)

    @classmethod
    def of(cls, samples: np.ndarray) -> "Moments":
        data = np.zeros((2, *samples.shape[1:]))
        data[0] = samples.mean(axis=0)
        deviations = samples - data[0]
        data[1] = np.square(deviations, out=deviations).sum(axis=0)
        return cls(len(samples), data)

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        data, gap = self.data.copy(), other.data[0] - self.data[0]
        data[0] += gap * (other.count / count)
        data[1] += other.data[1]
        data[1] += gap**2 * (self.count * other.count / count)
        return Moments(count, data)

    @property
    def mean(self) -> np.ndarray:
        return self.data[0]

    @property
    def error(self) -> np.ndarray:
        if self.count < 2:
            return np.full(self.mean.shape, np.nan)
        return np.sqrt(self.data[1] / (self.count * (self.count - 1)))


@dataclass(frozen=True)
class Bins:
    """Samples dealt in turn into at most BINS sums, from which a jackknife finds the error of any function."""

    count: int
    data: np.ndarray  # (bins, ...)
    sizes: np.ndarray  # samples in each bin

    @classmethod
    def of(cls, samples: np.ndarray, together: int = 1) -> "Bins":
        """Each `together` successive samples depend on one another, and so go into one bin."""
        if together > 1:
            whole = cls.of(samples.reshape(len(samples) // together, together, *samples.shape[1:]).sum(axis=1))
            return cls(whole.count, whole.data, together * whole.sizes)
        count = len(samples)
        if count <= BINS:
            return cls(count, np.array(samples, float), np.ones(count))
        rounds, left = divmod(count, BINS)
        data = samples[: count - left].reshape(rounds, BINS, *samples.shape[1:]).sum(axis=0, dtype=float)
        data[:left] += samples[count - left :]
        return cls(count, data, rounds + (np.arange(BINS) < left).astype(float))

    def __add__(self, other: "Bins") -> "Bins":
        count = self.count + other.count
        places = (self.count + np.arange(len(other.sizes))) % BINS
        merged = []
        for mine, theirs in ((self.data, other.data), (self.sizes, other.sizes)):
            merged.append(np.zeros((min(count, BINS), *mine.shape[1:])))
            merged[-1][: len(mine)] = mine
            merged[-1][places] += theirs
        return Bins(count, *merged)

    def holding(self, data: np.ndarray) -> "Bins":
        """The same bins for a linear function of the samples."""
        return Bins(self.count, data, self.sizes)

    @property
    def mean(self) -> np.ndarray:
        return self.data.sum(axis=0) / self.sizes.sum()


@dataclass(frozen=True)
class Kept:
    """An array that only the first batch gives."""

    count: int
    data: np.ndarray

    def __add__(self, other: "Kept") -> "Kept":
        return self


Sum = Union[Moments, Bins, Kept, "Histograms"]
Sums = Mapping[str, Sum]


def merged(first: Sums, second: Sums) -> dict[str, Sum]:
    """The sums of both sets of samples. A quantity may be missing from either.

    Those that refine the quarter turn are of use only if every sample has them.
    """
    both = {name: first[name] + second[name] for name in first if name in second}  # type: ignore[operator]
    found = {**first, **second, **both}
    lone = first.keys() ^ second.keys() if first and second else ()
    return {name: part for name, part in found.items() if name not in lone or not _refines(name)}


def _refines(name: str) -> bool:
    return name.startswith("pairs") or name.endswith("_even")

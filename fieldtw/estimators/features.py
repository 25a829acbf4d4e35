"""Functions of a few modes of the field, from which a lower bound on the QFI is fitted.

With N atoms there is no phase reference, so each must be *neutral*: it conserves the number.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..dynamics.evolution import Dynamics, Evolution
from ..states.wigner import overlap
from ..statistics.quartets import flat, squared
from .response import Response

_NUDGE = 1e-4  # in units of the vacuum's noise
_ECHO_PIECES = 16


def orthonormal(gram: np.ndarray, count: int) -> np.ndarray:
    """Coefficients for the first `count` new directions among vectors with this Gram matrix; zeros for any lacking."""
    found, done = np.zeros((count, len(gram)), complex), 0
    for row, size in zip(np.eye(len(gram), dtype=complex), np.diag(gram).real, strict=True):
        row = row - (found.conj() @ gram @ row) @ found
        if done < count and (rest := np.real(row.conj() @ gram @ row)) > 1e-6 * size > 0:
            found[done], done = row / np.sqrt(rest), done + 1
    return found


def pair_products(amplitudes: np.ndarray, neutral: bool) -> list[np.ndarray]:
    """The real and imaginary parts of (rows, modes) amplitudes, and of their products two by two."""
    found, parts = list(squared(amplitudes).T), []
    for j, amplitude in enumerate(amplitudes.T):
        parts += [amplitude.conj() * other for other in amplitudes.T[:j]]
        if not neutral:
            parts += [amplitude, *(amplitude * other for other in amplitudes.T[: j + 1])]
    return found + [side for part in parts for side in (part.real, part.imag)]


def neutral_quadrature(along: np.ndarray, carried: np.ndarray, carrier: float, cross: Any) -> np.ndarray:
    """What has the linear part of Re⟨w, x⟩, from ⟨w, x⟩ `along`, ⟨c, x⟩ `carried`, |c|² and ⟨w, c⟩."""
    carrier = max(carrier, 1e-100)
    return np.real(carried.conj() * (along - carried * cross / (2 * carrier))) / carrier


class FewModes:
    """The matched readout 4 Re⟨w, α⟩ of each parameter, then all that is linear or quadratic in a few modes."""

    def __init__(self, mean: np.ndarray, matched: np.ndarray, others: np.ndarray, neutral: bool, count: int) -> None:
        self.mean, self.matched, self.neutral = mean.ravel(), flat(matched), neutral
        vectors = np.concatenate([flat(mean), self.matched, flat(others)])
        if self.mean.size <= count:
            vectors, count = np.concatenate([vectors, np.eye(self.mean.size)]), self.mean.size
        self.modes = orthonormal(vectors.conj() @ vectors.T, count) @ vectors

    def __call__(self, fields: np.ndarray) -> list[np.ndarray]:
        fields = flat(fields)
        along = fields @ self.matched.conj().T
        if self.neutral:
            carried, cross = fields @ self.mean.conj()[:, None], self.matched.conj() @ self.mean
            along = neutral_quadrature(along, carried, squared(self.mean).sum(), cross)
        amplitudes = (fields if self.neutral else fields - self.mean) @ self.modes.conj().T
        return [*(4 * along.real.T), *pair_products(amplitudes, self.neutral)]


class Echo:
    """Runs fields backwards without noise, giving back the mean loss, which unwinds a sheared state.

    It reads a few modes halfway and at the start, and the generators in each quarter of the way.
    """

    def __init__(self, response: Response, matched: np.ndarray, count: int) -> None:
        lossy, problem = response.evolution, response.evolution.problem
        stages = tuple(replace(s, terms=tuple(t for t in s.terms if t.reversible)) for s in problem.stages)
        dynamics = Dynamics(replace(problem, stages=stages), "double", halt=lossy.dynamics.halt)
        self.evolution, steps = Evolution(dynamics, lossy.schedule), sum(own.steps for own in lossy.schedule)
        self.pieces = [p for leg in lossy.between(0, response.sample) for p in leg.pieces(-(-steps // _ECHO_PIECES))]
        forward, self.gains = lossy.start(response.start, purpose="response"), []
        for piece in self.pieces:
            lossless = self.evolution.start(forward.field, purpose="echo")
            forward.advance(piece)
            lossless.advance(piece)
            before, after = (flat(squared(each.field[0])).sum(axis=1) + 1e-9 for each in (lossless, forward))
            gain = np.sqrt(np.clip(before / after, 1, 4))
            self.gains.append(gain.reshape(-1, *[1] * len(problem.space.shape)))
        probes = np.concatenate([-1j * matched, response.slopes])
        probes = _NUDGE * probes / (np.sqrt(overlap(probes, probes).real) + 1e-300)
        self.stops = []
        for fields in self._run(np.concatenate([response.mean, response.mean + probes]))[0]:
            pulled, slopes = np.split((fields[1:] - fields[0]) / _NUDGE, 2)
            self.stops.append(FewModes(fields[:1], 1j * pulled, slopes, response.state.atoms is not None, count))

    def _run(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stops, count = np.empty((2, *fields.shape), complex), len(self.pieces)
        generators = np.zeros((len(fields), 4, len(self.evolution.problem.estimated)))
        for rows in self.evolution.groups(len(fields), 0):
            back = self.evolution.start(fields[rows], (), "row", "echo")
            for index in reversed(range(count)):
                back.field[...] *= np.sqrt(self.gains[index])
                back.advance(self.pieces[index], backward=True)
                back.field[...] *= np.sqrt(self.gains[index])
                generators[rows, 4 * index // count] += back.take_generator()
                if index == count // 2:
                    stops[0, rows] = back.field
            stops[1, rows] = back.field
        return stops, generators

    def __call__(self, fields: np.ndarray) -> list[np.ndarray]:
        stops, generators = self._run(fields)
        return [*self.stops[0](stops[0]), *self.stops[1](stops[1]), *flat(generators).T]


def with_slopes(
    features: Callable[[np.ndarray], list[np.ndarray]], fields: np.ndarray, tangents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The features, (rows, n), and their changes along tangents (parameters, rows, ...): (rows, parameters, n)."""
    lengths = _NUDGE / (np.sqrt(flat(squared(tangents), 2).sum(axis=2)) + 1e-100)
    nudges = tangents * lengths.reshape(*lengths.shape, *[1] * (fields.ndim - 1))
    found = np.array(features(np.concatenate([*(fields + nudges), *(fields - nudges)]))).T
    up, down = found.reshape(2, len(tangents), len(fields), -1)
    return (up[0] + down[0]) / 2, ((up - down) / (2 * lengths[..., None])).swapaxes(0, 1)

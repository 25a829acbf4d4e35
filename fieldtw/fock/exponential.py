"""exp(−iHt) and its derivatives by the parameters, for a constant H.

States are rows: ψ, then each ∂ψ/∂ω. A derivative is carried by differentiating the formula for ψ, so it
is linear in ∂H/∂ω, and its scale has no bearing on its accuracy.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from .matrices import Matrix

# Lengths of time, as phases of half the spectral width.
_LONGEST = 4000.0
_LONGEST_WATCHED = 64.0
_BETWEEN_LOOKS = 2.0
SHORTEST = 0.01
_SPLIT_FROM = 2000  # from this many states, a real matrix acts on real and imaginary parts in turn

KEPT_TERMS = 120  # at most this many values are stored for each state on the edge


def diagonal_exponential(
    energies: np.ndarray, slopes: Mapping[int, Matrix], states: np.ndarray, time: float
) -> np.ndarray:
    """For a diagonal H, in closed form. `slopes` has ∂H/∂ω for the rows that it drives."""
    half = np.exp(-0.5j * time * energies)
    states = states * half
    for row, slope in slopes.items():
        detuning = (energies[slope.rows] - energies[slope.columns]) * (time / (2 * np.pi))
        mixed = slope.sparse(slope.values * np.sinc(detuning)) @ states[0]
        states[row] -= 1j * time * (slope.diagonal * states[0] + mixed)
    return states * half


def spectrum(hamiltonian: Matrix, sectors: np.ndarray) -> tuple[np.ndarray, float]:
    """For each state the middle of its sector's energies, and the largest half width of a sector."""
    radii = hamiltonian.radii
    low = np.minimum.reduceat(hamiltonian.diagonal - radii, sectors)
    high = np.maximum.reduceat(hamiltonian.diagonal + radii, sectors)
    centres = np.repeat((low + high) / 2, np.diff(sectors, append=len(radii)))
    return centres, float((np.abs(hamiltonian.diagonal - centres) + radii).max())


def chebyshev_exponential(
    hamiltonian: Matrix,
    slopes: Mapping[int, Matrix],
    states: np.ndarray,
    time: float,
    sectors: np.ndarray,
    edge: np.ndarray,
    spend: Callable[[float], None],
) -> tuple[np.ndarray, np.ndarray]:
    """The new states, and the largest weight that each had on each of the `edge` states on the way.

    `sectors` has the first state of each range that no matrix couples to another. `spend` is told the
    number of terms beforehand.
    """
    centres, width = spectrum(hamiltonian, sectors)
    width = max(width * (1 + 1e-9), SHORTEST / time)
    pieces = int(np.ceil(width * time / (_LONGEST_WATCHED if len(edge) else _LONGEST)))
    phase = width * time / pieces
    spend(pieces * (phase + 10 * phase ** (1 / 3) + 30))
    weights = series_weights(phase, int(np.ceil(phase / _BETWEEN_LOOKS)) if len(edge) else 1)

    real = len(centres) >= _SPLIT_FROM and all(np.isrealobj(m.values) for m in (hamiltonian, *slopes.values()))
    recurrence = Recurrence(hamiltonian, centres, slopes, 2 / width, float if real else complex)
    exposure = np.zeros((len(states), len(edge)))
    for _ in range(pieces):
        parts = [(1, states.real), (1j, states.imag)] if real else [(1, states)]
        states, on_edge = np.zeros_like(states), np.zeros((weights.shape[1], *exposure.shape), complex)
        for factor, part in parts:
            if part.any():
                summed, seen = recurrence.series(part, weights[-1], edge)
                states += factor * summed
                on_edge += factor * seen
        if len(edge):
            on_edge[1::2] *= -1j
            for look in np.array_split(weights, 4):
                values = np.abs(np.tensordot(look, on_edge, 1)) ** 2
                exposure = np.maximum(exposure, values.max(axis=0, initial=0))
    return states * np.exp(-1j * time * centres), exposure


@lru_cache(maxsize=8)
def series_weights(phase: float, looks: int, growth: float = 0.0) -> np.ndarray:
    """The real c_k in exp(−iφx) = Σ_even c_k T_k(x) − i Σ_odd c_k T_k(x), at even steps in φ.

    Off the real axis, T_k may be as large as exp(k × `growth`).
    """
    from scipy.special import jv

    orders = np.arange(int(phase + 12 * phase ** (1 / 3)) + (40 if growth else 12))
    orders = orders[
        : np.flatnonzero(np.abs(jv(orders, phase)) * np.exp(growth * orders) > 1e-17 * min(phase, 1))[-1] + 1
    ]
    phases = phase * (np.arange(1, looks + 1) / looks)
    return jv(orders, phases[:, None]) * np.where(orders == 0, 1, 2) * np.where(orders % 4 < 2, 1, -1)


class Recurrence:
    """T_(k+1) = 2x T_k − T_(k−1) for x = (H − centres)/width, and its derivatives."""

    def __init__(
        self, hamiltonian: Matrix, centres: np.ndarray, slopes: Mapping[int, Matrix], scale: float, kind: type
    ) -> None:
        self.kind = kind
        self.coupling = hamiltonian.sparse((hamiltonian.values * scale).astype(kind, copy=False))
        if len(centres) >= _SPLIT_FROM and len(hamiltonian.values):
            offsets = hamiltonian.columns - hamiltonian.rows
            if np.count_nonzero(np.bincount(offsets - offsets.min())) * len(centres) < 1.5 * len(offsets):
                self.coupling = self.coupling.tocoo().todia()  # a few full bands multiply faster as such
        diagonal = (hamiltonian.diagonal - centres) * scale
        self.diagonal = diagonal if diagonal.any() else None
        self.slopes = [
            (row, m.diagonal * scale, m.sparse((m.values * scale).astype(kind)) if len(m.values) else None)
            for row, m in slopes.items()
        ]

    def _advance(self, current: np.ndarray, older: np.ndarray) -> None:
        """Overwrite `older` with the next term."""
        for source, target in zip(current, older, strict=True):
            np.subtract(self.coupling @ source, target, out=target)
        if self.diagonal is not None:
            older += self.diagonal * current
        for row, diagonal, coupling in self.slopes:
            older[row] += diagonal * current[0]
            if coupling is not None:
                older[row] += coupling @ current[0]

    def series(self, states: np.ndarray, weights: np.ndarray, edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted sum of the terms, and each term on the edge."""
        current: np.ndarray = np.array(states, self.kind, order="C")
        older = np.zeros_like(current)
        sums = [weights[0] * current, np.zeros_like(current)]
        seen: np.ndarray = np.empty((len(weights), len(states), len(edge)), self.kind)
        seen[0] = current[:, edge]
        for order in range(1, len(weights)):
            self._advance(current, older)
            if order == 1:
                older /= 2
            current, older = older, current
            sums[order % 2] += weights[order] * current
            if len(edge):
                seen[order] = current[:, edge]
        return sums[0] - 1j * sums[1], seen

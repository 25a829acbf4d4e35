"""The exact distribution of an observable, and its classical Fisher information through a noisy detector."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..estimators.distribution import spreading
from ..expressions.probes import clock
from ..model.problem import Problem
from ..operators.polynomials import atoms_added
from ..statistics.histograms import nodes, shared
from . import budget
from .basis import Basis, Windows
from .matrices import Pattern
from .modes import Operator

_KEY = "readout.distribution"
_MOST_STATES, _LARGEST_BLOCK = 2e6, 4000
_NEVER = 1e-13  # a chance that is only the solver's error
_STEPS = np.arange(-28, 29)  # of a quarter of the noise


def _closed(basis: Basis, observable: Operator) -> Basis:
    """The basis with every state that the observable leads to, since a truncated matrix has other eigenvalues."""
    if any(map(atoms_added, observable.monomials)):
        raise InputError(
            "the exact solver has histograms only of observables that keep the number of atoms. Use `fieldtw run`, "
            "whose histogram of a quadrature needs no correction.",
            _KEY,
        )
    windows, totals = basis.windows, basis.occupations.sum(axis=0)
    moved = np.zeros(len(windows.weights), bool)
    for monomial in observable.monomials:
        moved |= sum(windows.weights[:, mode] * (m - n) for mode, m, n in monomial) != 0
    if not moved.any():
        return basis
    kept = ~moved | (np.arange(len(moved)) < windows.modes)
    wider = Windows(
        np.vstack([windows.weights[kept], np.ones(windows.modes, np.int64)]),
        np.append(np.where(moved, 0, windows.low)[kept], totals.min()),
        np.append(np.where(moved, totals.max(), windows.high)[kept], totals.max()),
    )
    if (count := wider.count()[0]) > _MOST_STATES:
        raise budget.TooLarge(f"the histogram needs {count:.3g} states or more", _KEY)
    return Basis(wider)


class Spectrum:
    """An observable's eigenvalues, and its eigenvectors as rows over the states of `basis`."""

    def __init__(self, basis: Basis, observable: Operator, now: Any) -> None:
        closed = _closed(basis, observable)
        matrix = Pattern.build(closed, observable.monomials).matrix(observable.coefficients(now))
        self.values, vectors = matrix.diagonal, csr_array(diags_array(np.ones(closed.size)))
        if len(matrix.values):
            whole = csr_array(matrix.sparse(matrix.values) + diags_array(matrix.diagonal))
            labels = connected_components(abs(whole), directed=False)[1]
            sizes = np.bincount(labels)
            if sizes.max() > _LARGEST_BLOCK or sizes @ sizes > _LARGEST_BLOCK**2:
                raise budget.TooLarge(f"the histogram couples up to {sizes.max()} of {closed.size} states", _KEY)
            blocks = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
            found = [np.linalg.eigh(whole[block][:, block].toarray()) for block in blocks]
            self.values = np.concatenate([values for values, _ in found])
            entries = np.concatenate([columns.conj().T.ravel() for _, columns in found])
            places = np.concatenate([np.tile(block, len(block)) for block in blocks])
            vectors = csr_array((entries, places, np.r_[0, np.cumsum(np.repeat(sizes, sizes))]), shape=whole.shape)
        self.vectors = vectors[:, closed.locate(basis.occupations)[1]]

    def of_pure(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each eigenvector and its slopes, (1 + parameters, values); and 4|∂ψ|² on each."""
        state, *tangents = amplitudes = (self.vectors @ states.T).T
        slopes = [2 * np.real(state.conj() * tangent) for tangent in tangents]
        return np.array([np.abs(state) ** 2, *slopes]), 4 * np.abs(amplitudes[1:]) ** 2

    def of_mixed(self, matrices: list[csr_array]) -> tuple[np.ndarray, np.ndarray]:
        found = np.array([(self.vectors @ m).multiply(self.vectors.conj()).sum(axis=1).real for m in matrices])
        return found, 0 * found[1:]


def fisher(values: np.ndarray, chances: np.ndarray, limits: np.ndarray, noise: float) -> np.ndarray:
    """For each parameter. Without noise, an outcome of no chance counts as it would just beside this point."""
    order, resolution = np.argsort(values), 1e-10 * np.abs(values).max()
    starts = np.flatnonzero(np.diff(values[order], prepend=-np.inf) > resolution)
    values = values[order][starts]
    chances, limits = (np.add.reduceat(each[:, order], starts, axis=1) for each in (chances, limits))
    if noise > resolution:
        outcomes = np.rint(4 * values / noise)[:, None] + _STEPS
        spread = np.exp(-((outcomes / 4 - values[:, None] / noise) ** 2) / 2) / (4 * np.sqrt(2 * np.pi))
        places = np.unique(outcomes.ravel(), return_inverse=True)[1]
        chances = np.array([np.bincount(places, (each[:, None] * spread).ravel()) for each in chances])
        limits = 0 * chances[1:]
    return np.where(chances[0] > _NEVER, chances[1:] ** 2 / np.maximum(chances[0], _NEVER), limits).sum(axis=1)


def histogram(values: np.ndarray, chances: np.ndarray, noise: float) -> np.ndarray:
    """Rows of the outcomes, the probability density and its slopes, laid out as a run's are."""
    likely = values[chances[0] > 1e-10]
    grid = nodes(np.array([likely.min(), likely.max()]))
    below, part = shared(values, grid)
    at_nodes = [np.bincount(np.r_[below, below + 1], np.r_[c * (1 - part), c * part], len(grid)) for c in chances]
    outcomes, spread = spreading(grid, noise**2 - chances[0] @ (part * (1 - part)) * (grid[1] - grid[0]) ** 2)
    return np.vstack([outcomes, at_nodes @ spread / (outcomes[1] - outcomes[0])])


class Outcomes:
    """Reads the histograms of `readout.distribution`."""

    def __init__(self, problem: Problem, observables: Sequence[Operator], basis: Basis) -> None:
        named, self.basis = dict(zip(problem.observables, observables, strict=False)), basis
        detector, self._spectra = problem.detector, dict[int, Spectrum]()
        self.asked = [(named[name], detector.noise.get(name, 0.0)) for name in detector.distribution]

    def read(self, time: float, weigh: Callable[[Spectrum], tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, ...]:
        """The `fisher` and the `histogram` of each."""
        information, histograms = [], []
        for j, (observable, noise) in enumerate(self.asked):
            if observable.moving or j not in self._spectra:
                self._spectra[j] = Spectrum(self.basis, observable, clock(0.0, time))
            values, (chances, limits) = self._spectra[j].values, weigh(self._spectra[j])
            information.append(fisher(values, chances, limits, noise))
            histograms.append(histogram(values, chances, noise))
        return np.array(information), np.array(histograms)

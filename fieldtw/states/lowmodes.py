"""The zero modes and the slowest Bogoliubov modes of a large system, by block iteration (LOBPCG).

K is symmetric for the real product Re⟨u, v⟩, so rows are combined with real coefficients only.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, RunError
from .filters import filtered, mix
from .linearised import Linearised, combine, grown, products, span, without
from .meanfield import spread
from .needs import require_memory
from .symplectic import function

ITERATIONS = 400
TOLERANCE = 1e-3  # relative residual of a slow mode, in the norm of the energy
MOST_ZERO_MODES = 32
SPARE_ROWS = 8

# From the matrices of i and of K among orthonormal rows, the coefficients of the rows to keep.
Selection = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class SlowModes:
    """Rows x_j, y_j in turn, with Im⟨x_j, y_j⟩ = 1: an amplitude b in mode j is the field Re b x_j + Im b y_j."""

    rows: np.ndarray
    frequencies: np.ndarray


def _whitening(gram: np.ndarray) -> np.ndarray:
    """Coefficients that make rows orthonormal, without the ones that depend on the rest."""
    size = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    keep = values > 1e-10
    return (vectors[:, keep] / np.sqrt(values[keep])).T / size


class LowModes:
    """The search is orthogonal to the `condensates` of `system`. `shift` is about the frequency sought."""

    def __init__(self, system: Linearised, shift: float) -> None:
        self.system, count = system, len(system.field)
        weight = function(system.local_matrices(), lambda v: (1 + np.maximum(v, 0) / shift) ** -0.5)
        weight = np.moveaxis(weight[:, :count], 0, -1).reshape(count, -1, *system.space.shape)
        self.weights = weight[:, :count].copy(), weight[:, count:].copy()
        self.inverse = 1 / (system.waves + shift + 0j)

    def _precondition(self, rows: np.ndarray) -> np.ndarray:
        space, (direct, crossed) = self.system.space, self.weights
        rows = filtered(space, self.inverse, mix(direct, rows) + mix(crossed, rows.conj()))
        rows = mix(direct, rows) + mix(crossed, rows.conj())
        return rows if space.kept is None else filtered(space, space.kept, rows)

    def _each(self, operation: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        """A few rows at a time, which stay in the cache."""
        result, chunk = np.empty(rows.shape, complex), max(1, 2**14 // rows[0].size)
        for start in range(0, len(rows), chunk):
            result[start : start + chunk] = without(self.system.condensates, operation(rows[start : start + chunk]))
        return result

    def _iterate(self, count: int, select: Selection, turning: bool) -> Iterator[tuple[np.ndarray, ...]]:
        """Ever better (rows, their energies, their residuals, those preconditioned), alike on every run.

        K takes a row to a multiple of itself, or if `turning`, of i times its partner.
        """
        fresh = self.system.probes(count, len(self.system.condensates))
        fresh = self._each(lambda rows: self._precondition(self._precondition(rows)), fresh)
        basis, images = np.empty((2, 3 * count, *fresh.shape[1:]), complex)
        gram = energy = turn = np.zeros((0, 0))
        for _ in range(ITERATIONS):
            if old := len(gram):
                fresh -= combine(np.linalg.solve(gram, products(basis[:old], fresh)).T, basis[:old])
            fresh = without(self.system.condensates, combine(_whitening(products(fresh, fresh)), fresh))
            size = old + len(fresh)
            basis[old:size], images[old:size] = fresh, self._each(self.system.apply, fresh)
            gram = grown(gram, products(basis[:size], fresh), 1)
            energy = grown(energy, products(basis[:size], images[old:size]), 1)
            turn = grown(turn, products(basis[:size], 1j * fresh), -1)
            white = _whitening(gram)
            best = select(white @ turn @ white.T, white @ energy @ white.T)[:count] @ white
            # The next basis is the best rows and the step that led to them.
            step = best * (np.arange(size) >= count)
            step -= step @ gram @ best.T @ np.linalg.solve(best @ gram @ best.T, best)
            both = np.vstack([best, _whitening(step @ gram @ step.T) @ step])
            both /= np.sqrt(np.vecdot(both @ gram, both))[:, None]
            for rows in (basis, images):
                rows[: len(both)] = combine(both, rows[:size])
            gram, energy, turn = (both @ matrix @ both.T for matrix in (gram, energy, turn))
            energies, own = np.diag(energy)[:count], np.arange(count)
            factors = energies / turn[own, own ^ 1] * 1j if turning else energies
            residuals = basis[own ^ turning]
            residuals *= spread(-factors, residuals)
            residuals += images[:count]
            fresh = self._each(self._precondition, residuals)
            yield basis[:count], energies, residuals, fresh
        raise RunError(
            f"state.noise: the slowest modes did not converge in {ITERATIONS} steps. "
            "Use a smaller box, fewer points or a system.cutoff, or lower the walls of the potential."
        )

    def set_zero_modes_aside(self) -> None:
        """Find the lowest eigenvalue of K, and add its mode to the system's `condensates` while it is zero."""
        zero = self.system.zero
        for _ in range(MOST_ZERO_MODES):
            for rows, energies, residuals, _ in self._iterate(4, lambda _, k: np.linalg.eigh(k)[1].T, False):
                value, error = energies[0], np.linalg.norm(residuals[0])
                if value < -zero:
                    raise _no_minimum()
                if value > zero and error < 0.01 * value:
                    return
                if value <= zero and error < 10 * zero:
                    fixed = span(np.vstack([self.system.condensates, rows[0].ravel()]))
                    self.system = replace(self.system, condensates=fixed)
                    break
        raise InputError(
            f"the state has more than {MOST_ZERO_MODES} modes of zero frequency, as when its parts are not "
            'coupled. Add kinetic energy or hopping to [system], or use noise = "vacuum".',
            "state.noise",
        )

    def slowest(self, modes: int) -> SlowModes:
        wanted = 2 * modes
        require_memory(12 * (wanted + SPARE_ROWS) * self.system.field.nbytes)
        rows, energies = next(
            (rows[:wanted], energies[:wanted])
            for rows, energies, residuals, fresh in self._iterate(wanted + SPARE_ROWS, _slowest_pairs, True)
            if np.all((_overlaps(residuals, fresh).real < TOLERANCE**2 * energies)[:wanted])
        )
        rows = rows / spread(np.sqrt(energies), rows)
        periods = _overlaps(rows[0::2], rows[1::2]).imag
        rows[0::2] *= spread(np.abs(periods) ** -0.5, rows)
        rows[1::2] *= spread(np.abs(periods) ** 0.5 / periods, rows)
        return SlowModes(rows, 1 / np.abs(periods))


def _overlaps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))


def _slowest_pairs(turn: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Two rows for each mode, which turn into one another."""
    values, vectors = np.linalg.eigh(energy)
    if values[0] <= 0:
        raise _no_minimum()
    scaled = vectors / np.sqrt(values)
    # The largest eigenvalues are the inverses of the lowest frequencies.
    pairs = (scaled @ np.linalg.eigh(1j * scaled.T @ turn @ scaled)[1]).T[: len(energy) // 2]
    return np.stack([pairs.real, pairs.imag], axis=1).reshape(-1, len(energy))


def _no_minimum() -> InputError:
    return InputError(
        "the state is not a minimum of the energy, so it may be dynamically unstable; a large system that "
        "is not uniform has a Bogoliubov vacuum only at a minimum. Set state.relax, use fewer modes, "
        'or use noise = "vacuum".',
        "state.noise",
    )

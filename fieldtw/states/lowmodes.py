"""The zero modes and the slowest Bogoliubov modes of a large system, by block iteration (LOBPCG).

K is symmetric for the real product Re⟨u, v⟩, so rows are combined with real coefficients only.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..errors import InputError, RunError
from .linearised import Linearised, mix, span, without
from .meanfield import numbers, transform
from .symplectic import function

ITERATIONS = 400
TOLERANCE = 2e-3  # relative residual of a slow mode; its frequency is good to about the square
MOST_ZERO_MODES = 32

# From orthonormal rows and the matrix of K among them, the coefficients of the rows to keep.
Selection = Callable[[np.ndarray, np.ndarray], np.ndarray]


def products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re⟨u, v⟩ for each pair of rows."""
    return left.reshape(len(left), -1).view(float) @ right.reshape(len(right), -1).view(float).T


def _combine(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
    flat = coefficients @ rows.reshape(len(rows), -1).view(float)
    return flat.view(complex).reshape(-1, *rows.shape[1:])


def _whitening(gram: np.ndarray) -> np.ndarray:
    """Coefficients that make rows orthonormal, without the ones that depend on the rest."""
    size = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    keep = values > 1e-10
    return (vectors[:, keep] / np.sqrt(values[keep])).T / size


class LowModes:
    """`fixed` holds the condensate modes and the zero modes; the search is orthogonal to them."""

    def __init__(self, system: Linearised, slowest: float) -> None:
        self.system, self.fixed = system, system.condensates
        self.shift = np.sqrt(slowest * (slowest + 2 * system.strength)) * 2
        count = len(system.field)
        weight = function(system.local_matrices(), lambda v: (1 + np.maximum(v, 0) / self.shift) ** -0.5)
        weight = np.moveaxis(weight[:, :count], 0, -1).reshape(count, -1, *system.space.shape)
        self.weights = weight[:, :count].copy(), weight[:, count:].copy()
        self._set_zero_modes_aside()

    def _precondition(self, rows: np.ndarray) -> np.ndarray:
        space, (direct, crossed) = self.system.space, self.weights
        waves = transform(space, mix(direct, rows) + mix(crossed, rows.conj()))
        rows = transform(space, waves * (1 / (self.system.waves + self.shift)), inverse=True)
        return space.project(mix(direct, rows) + mix(crossed, rows.conj()))

    def _each(self, operation: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        """A few rows at a time, which stay in the cache."""
        result, chunk = np.empty(rows.shape, complex), max(1, 2**15 // rows[0].size)
        for start in range(0, len(rows), chunk):
            result[start : start + chunk] = operation(rows[start : start + chunk])
        return without(self.fixed, result)

    def _iterate(
        self, count: int, select: Selection, residual: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Ever better (rows, K rows, residuals), from a start that is the same on every run."""
        shape = (count, *self.system.field.shape)
        fresh = np.random.default_rng(len(self.fixed)).normal(size=(*shape, 2)).view(complex)[..., 0]
        fresh = self._each(self._precondition, fresh)
        basis = images = np.zeros((0, *shape[1:]), complex)
        gram = np.zeros((0, 0))
        for _ in range(ITERATIONS):
            fresh = self._each(self._precondition, fresh)
            if len(basis):
                fresh -= _combine(np.linalg.solve(gram, products(basis, fresh)).T, basis)
            fresh = without(self.fixed, _combine(_whitening(products(fresh, fresh)), fresh))
            basis = np.concatenate([basis, fresh])
            images = np.concatenate([images, self._each(self.system.apply, fresh)])
            gram, energy = products(basis, basis), products(basis, images)
            white = _whitening(gram)
            energy = white @ (energy + energy.T) @ white.T / 2
            best = select(white @ products(basis, 1j * basis) @ white.T, energy)[:count] @ white
            # The next basis is the best rows and the step that led to them.
            step = best * (np.arange(len(basis)) >= count)
            step -= step @ gram @ best.T @ np.linalg.solve(best @ gram @ best.T, best)
            both = np.vstack([best, _whitening(step @ gram @ step.T) @ step])
            both /= np.sqrt(np.vecdot(both @ gram, both))[:, None]
            basis, images, gram = _combine(both, basis), _combine(both, images), both @ gram @ both.T
            fresh = residual(basis[:count], images[:count])
            yield basis[:count], images[:count], fresh
        raise RunError(
            f"state.noise: the slowest Bogoliubov modes did not converge in {ITERATIONS} steps. "
            "Use a smaller box, fewer points or a system.cutoff, or lower the walls of the potential."
        )

    def _set_zero_modes_aside(self) -> None:
        """Find the lowest eigenvalue of K, again and again while it is zero."""

        def residual(rows: np.ndarray, images: np.ndarray) -> np.ndarray:
            return images - _combine(products(images, rows), rows)

        zero = self.system.zero
        for _ in range(MOST_ZERO_MODES):
            for rows, images, residuals in self._iterate(4, lambda _, k: np.linalg.eigh(k)[1].T, residual):
                value, error = np.vdot(rows[0], images[0]).real, np.linalg.norm(residuals[0])
                if value < -zero:
                    raise _no_minimum()
                if value > zero and error < 0.01 * value:
                    return
                if value <= zero and error < 10 * zero:
                    self.fixed = span(np.vstack([self.fixed, rows[0].ravel()]))
                    break
        raise InputError(
            f"the state has more than {MOST_ZERO_MODES} modes of zero frequency, as when its parts are not "
            'coupled. Add kinetic energy or hopping to [system], or use noise = "vacuum".',
            "state.noise",
        )

    def slowest(self, modes: int) -> np.ndarray:
        """Two rows for each of the slowest modes, which turn into one another, and a few rows more."""

        def select(turn: np.ndarray, energy: np.ndarray) -> np.ndarray:
            values, vectors = np.linalg.eigh(energy)
            if values[0] <= 0:
                raise _no_minimum()
            scaled = vectors / np.sqrt(values)
            # The largest eigenvalues are the inverses of the lowest frequencies.
            pairs = (scaled @ np.linalg.eigh(1j * scaled.T @ turn @ scaled)[1]).T[: len(energy) // 2]
            return np.stack([pairs.real, pairs.imag], axis=1).reshape(-1, len(energy))

        def residual(rows: np.ndarray, images: np.ndarray) -> np.ndarray:
            turned = 1j * rows
            return images - _combine(np.linalg.solve(products(rows, turned), products(rows, images)).T, turned)

        wanted = 2 * modes
        return next(
            rows
            for rows, images, residuals in self._iterate(wanted + 8, select, residual)
            if np.all(self._sizes(residuals[:wanted]) < TOLERANCE**2 * self._sizes(images[:wanted]))
        )

    @staticmethod
    def _sizes(rows: np.ndarray) -> np.ndarray:
        return numbers(rows).reshape(-1, 2).sum(axis=1)


def _no_minimum() -> InputError:
    return InputError(
        "the state is not a minimum of the energy, so it may be dynamically unstable; a large system that "
        "is not uniform has a Bogoliubov vacuum only at a minimum. Set state.relax, use fewer modes, "
        'or use noise = "vacuum".',
        "state.noise",
    )

"""The vacuum of a quadratic Hamiltonian K, as a covariance matrix Γ that is the identity without pairing.

K is real on (Re δ, Im δ), or Hermitian on (δ, conj δ). `form` is the matrix of the commutators in the
same basis: [[0, 1], [−1, 0]] or [[1, 0], [0, −1]].
"""

from collections.abc import Callable

import numpy as np

from ..errors import InputError


def dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def function(matrices: np.ndarray, of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A function of each Hermitian matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * of(values)[..., None, :]) @ dagger(vectors)


def balanced(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The positive Γ with Γ F F† Γ = G G†, from the factors F and G, which keeps low frequencies exact."""
    _, frequencies, vectors = np.linalg.svd(dagger(first) @ second)
    modes = second @ dagger(vectors) / np.sqrt(frequencies)[..., None, :]
    return modes @ dagger(modes)


def positive_vacuum(energy: np.ndarray, form: np.ndarray) -> np.ndarray:
    """Γ for each positive definite K."""
    factor = np.linalg.cholesky(energy)
    return balanced(factor, form @ factor)


def is_above(energy: np.ndarray, level: float) -> bool:
    """Whether every eigenvalue is."""
    try:
        np.linalg.cholesky(energy - level * np.eye(len(energy)))
    except np.linalg.LinAlgError:
        return False
    return True


def set_aside(energy: np.ndarray, columns: np.ndarray, level: float) -> np.ndarray:
    """K with the orthonormal `columns` cut off from the rest, as free modes of frequency `level`."""
    energy = energy - columns @ (dagger(columns) @ energy)
    return energy - (energy @ columns - level * columns) @ dagger(columns)


def vacuum(energy: np.ndarray, form: np.ndarray, zero: float, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Γ for any one K that is dynamically stable, and K with its zero modes set aside at `level` or above."""
    if is_above(energy, zero):
        return positive_vacuum(energy, form), energy
    values, vectors = np.linalg.eigh(energy)
    flat = vectors[:, np.abs(values) <= zero]
    if flat.size:
        columns, weights, _ = np.linalg.svd(np.hstack([flat, form @ flat]), full_matrices=False)
        energy = set_aside(energy, columns[:, weights > 1e-4], max(np.abs(values).max(), level))
    return positive_vacuum(energy, form) if values[0] >= -zero else _saddle_vacuum(energy, form, zero), energy


def _saddle_vacuum(energy: np.ndarray, form: np.ndarray, zero: float) -> np.ndarray:
    """Where some modes have negative energy, as in a fast flow: the state in which every mode is empty."""
    rates, modes = np.linalg.eig(form @ energy)
    rates = rates * (1j if form[0, 0] else 1)
    if (growth := rates.real.max()) > zero:
        raise unstable(f"is dynamically unstable: a mode grows at the rate {growth:.3g}")
    order = np.argsort(rates.imag)
    breaks = np.flatnonzero(np.diff(rates.imag[order]) > 1e-10 * np.abs(rates).max()) + 1
    commutators = form @ modes
    normalised = []
    for members in np.split(order, breaks):
        basis, triangle = np.linalg.qr(modes[:, members])
        if np.abs(np.diag(triangle)).min() < 1e-6:
            raise unstable("is at the threshold of a dynamical instability")
        _, norms, vectors = np.linalg.svd(dagger(basis) @ commutators[:, members] @ np.linalg.inv(triangle))
        if norms[-1] < 1e-6:
            raise unstable("is at the threshold of a dynamical instability")
        normalised.append(basis @ dagger(vectors) / np.sqrt(norms))
    factor = np.hstack(normalised)
    covariance = factor @ dagger(factor)
    if np.abs(covariance @ form @ covariance - form).max() > 1e-7 * np.abs(covariance).max() ** 2:
        raise unstable("is at the threshold of a dynamical instability")
    return covariance if np.iscomplexobj(energy) else covariance.real


def unstable(cause: str) -> InputError:
    return InputError(
        f"the state {cause}, so it has no Bogoliubov vacuum. Set state.relax to find a stable state, or "
        'use noise = "vacuum" to follow the instability.',
        "state.noise",
    )


def quadrature_form(modes: int) -> np.ndarray:
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(modes))


def conjugate_form(modes: int) -> np.ndarray:
    return np.diag(np.repeat([1.0, -1.0], modes))

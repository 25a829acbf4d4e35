"""Pure Gaussian noise, from a covariance matrix or from a few squeezed modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..spaces.space import Space

_MOST_IMPURITY = 0.05  # of a symplectic eigenvalue, that rounding may be blamed for
_DIGITS = "If it was rounded, give more digits."


@dataclass(frozen=True)
class SqueezedModes:
    """Scales the real quadrature of each orthonormal mode by exp(−r), and the imaginary one by exp(r)."""

    modes: np.ndarray  # (count, all modes)
    strengths: np.ndarray  # r

    def apply(self, noise: np.ndarray) -> np.ndarray:
        amplitudes = (noise.reshape(len(noise), -1).conj() @ self.modes.T).conj()
        change = np.expm1(-self.strengths) * amplitudes.real + 1j * np.expm1(self.strengths) * amplitudes.imag
        return noise + (change @ self.modes).reshape(noise.shape)

    def transpose(self, field: np.ndarray) -> np.ndarray:
        return self.apply(field)


def squeezed_modes(squeezes: Sequence[tuple[np.ndarray, float]], orbital: np.ndarray | None, key: str) -> SqueezedModes:
    """The map for (mode, r) pairs. A fixed number of atoms in `orbital` leaves no noise there to squeeze."""
    modes = np.array([mode.ravel() for mode, _ in squeezes])
    if orbital is not None:
        along = modes @ orbital.conj().ravel()
        if np.abs(along).max() > 1e-5:
            raise InputError(
                f"a squeezed mode overlaps the condensate's by {np.abs(along).max():.2g}. With state.atoms, "
                "squeeze only modes orthogonal to the amplitude; or remove state.atoms.",
                key,
            )
        modes = modes - along[:, None] * orbital.ravel()
    strengths = np.array([r for _, r in squeezes])
    if np.abs(strengths).max() > 20:
        raise InputError("the squeezing is beyond r = 20 (174 dB). Give r, not a variance or decibels.", key)
    return SqueezedModes(modes, strengths)


def covariance_modes(covariance: Any, components: int, space: Space) -> list[tuple[np.ndarray, float]]:
    """The squeezed modes of a pure state: its eigenvectors with eigenvalues exp(−2r) < 1."""
    key, count = "state.covariance", components * space.points
    try:
        matrix = np.asarray(covariance)
    except ValueError:
        matrix = np.asarray(None)
    if matrix.shape != (2 * count,) * 2 or matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise InputError(f"expected a real, finite {2 * count} × {2 * count} matrix, for {count} mode(s).", key)
    if space.cutoff is not None:
        raise InputError("it cannot be combined with system.cutoff. Use state.squeeze.", key)
    rounding = _rounding(matrix)
    if (np.abs(matrix - matrix.T) > 1e-10 * np.abs(matrix).max() + 2.01 * rounding).any():
        raise InputError("it is not symmetric. A covariance matrix equals its transpose.", key)
    variances, vectors = np.linalg.eigh(matrix)
    if variances[0] <= 0:
        raise InputError(
            f"it is not positive definite, so it describes no state. Vacuum is the identity. {_DIGITS}", key
        )
    root = vectors * np.sqrt(variances)
    area = root[:count].T @ root[count:]
    symplectic = np.linalg.svd(area - area.T, compute_uv=False)
    slack = 1e-7 + 1e-14 * variances[-1] / variances[0]
    if slack < np.abs(symplectic - 1).max() < _MOST_IMPURITY and _pure_within(matrix, rounding):
        return _purified(variances, vectors, float(np.linalg.norm(rounding, axis=1).max()))
    if symplectic[-1] < 1 - slack:
        raise InputError(
            f"it breaks the uncertainty relation (a symplectic eigenvalue is {symplectic[-1]:.10g}, below 1). "
            f"Scale it so that vacuum is the identity. {_DIGITS}",
            key,
        )
    if symplectic[0] > 1 + slack:
        raise InputError(
            f"the state is mixed (a symplectic eigenvalue is {symplectic[0]:.10g}, above 1). The QFI formula "
            f"holds only for pure states: it would count thermal noise as information. Give a pure state. {_DIGITS}",
            key,
        )
    return [
        (vector[:count] + 1j * vector[count:], -np.log(variance) / 2)
        for variance, vector in zip(variances, vectors.T, strict=True)
        if variance < 1 - slack
    ]


def _rounding(matrix: np.ndarray) -> np.ndarray:
    """The most that each entry may be off, by the digits that all show: at least 3 decimals or 4 figures."""
    size = np.abs(matrix).astype(float)
    precision = 4 * np.finfo(matrix.dtype if matrix.dtype.kind == "f" else float).eps * size
    leading = 10 ** np.floor(np.log10(np.where(size > 1e-100, size, 1e-100)))
    found = precision
    for unit in (np.ones_like(size), leading):
        for digits in range(3, 13):
            step = unit / 10**digits
            if (np.abs(np.round(size / step) * step - size) <= precision).all():
                found = np.maximum(found, step / 2)
                break
    return found


def _pure_within(matrix: np.ndarray, rounding: np.ndarray) -> bool:
    """Whether V Ω V = Ω, as for a pure state, but for what rounding can do to each entry."""
    form = np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(len(matrix) // 2))
    effect = (np.abs(matrix) + rounding / 2) @ np.abs(form) @ rounding
    return bool((np.abs(matrix @ form @ matrix - form) <= effect + effect.T).all())


def _purified(variances: np.ndarray, vectors: np.ndarray, noise: float) -> list[tuple[np.ndarray, float]]:
    """The modes of the pure state with the same stretched quadratures, which rounding harms least."""
    count = len(variances) // 2
    modes = vectors[:count] + 1j * vectors[count:]
    pairs = (modes * np.maximum(np.log(variances), 0)) @ modes.T
    logarithms, axes = np.linalg.eigh(np.block([[pairs.real, pairs.imag], [pairs.imag, -pairs.real]]))
    return [
        (axis[:count] + 1j * axis[count:], -logarithm / 2)
        for logarithm, axis in zip(logarithms, axes.T, strict=True)
        if logarithm < -noise
    ]

"""A polynomial with numbers for coefficients, evaluated on fields in plain NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..expressions.calculus import evaluate
from .polynomials import Monomial, Polynomial, lowered


class Symbol:
    """A function of conj(α) and α at each point. Fields have the shape (rows, components, *space)."""

    def __init__(self, polynomial: Polynomial, variables: Mapping[str, Any]) -> None:
        self.terms = {m: evaluate(c, variables) for m, c in polynomial.terms.items()}

    def density(self, field: np.ndarray) -> np.ndarray:
        """The real value at each point: (rows, *space)."""
        result = np.zeros(field[:, 0].shape)
        for monomial, coefficient in self.terms.items():
            result += np.real(coefficient * monomial_values(field, monomial))
        return result

    def total(self, field: np.ndarray) -> np.ndarray:
        """The real value summed over space: (rows,)."""
        return self.density(field).reshape(len(field), -1).sum(axis=1)

    def gradient(self, field: np.ndarray) -> np.ndarray:
        """∂/∂conj(α), in the shape of `field`."""
        result = np.zeros(field.shape, complex)
        for monomial, coefficient in self.terms.items():
            for c, m, _ in monomial:
                if m:
                    result[:, c] += m * coefficient * monomial_values(field, lowered(monomial, c, 1, 0))
        return result


def monomial_values(field: np.ndarray, monomial: Monomial) -> Any:
    result: Any = None
    for c, m, n in monomial:
        amplitude = field[:, c].astype(complex, copy=False)
        parts = [amplitude.real**2 + amplitude.imag**2] * min(m, n) if m and n else []
        parts += [amplitude.conj()] * (m - n) if m > n else [amplitude] * (n - m)
        for part in parts:
            result = part if result is None else result * part
    return 1.0 if result is None else result

"""The mean-field energy of [system] just before time 0, with its first and second derivatives."""

import hashlib
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from ..expressions.calculus import evaluate
from ..model.problem import Problem
from ..operators.polynomials import Monomial, degree, is_density, lowered
from ..operators.symbols import Symbol, monomial_values
from .beyond import Beyond
from .filters import filtered


def numbers(field: np.ndarray) -> np.ndarray:
    """The squared norm along all axes but the first."""
    flat = field.reshape(len(field), -1)
    return np.vecdot(flat, flat).real


def spread(values: np.ndarray, field: np.ndarray) -> np.ndarray:
    """One value for each component, shaped to multiply `field`."""
    return values.reshape(-1, *[1] * (field.ndim - 1))


def _before_the_start(problem: Problem) -> dict[str, Any]:
    """So that a term which is switched at t = 0 is as it was until then. One with no earlier value is taken at 0."""
    before, at = ({**problem.variables(wigner=False), **problem.system.clock(t)} for t in (-1e-100, 0.0))
    with suppress(InputError):
        if all(np.isfinite(evaluate(c, before)).all() for c in problem.system.coefficients):
            return before
    return at


class MeanField:
    """E(α) over ħ, for single fields of shape (components, *space).

    `waves` is measured from each component's lowest wave, whose energy is in `lowest`.
    """

    def __init__(self, problem: Problem) -> None:
        self.space, self.shape = problem.space, problem.field_shape
        variables = _before_the_start(problem)
        self.local = Symbol(problem.system.diagonal_in("position"), variables)
        waves = np.zeros(self.shape)
        self.potential = np.zeros(self.shape)
        dispersion = problem.system.diagonal_in("momentum")
        for c in range(len(waves)):
            waves[c] = evaluate(dispersion.coefficient(((c, 1, 1),)), variables).real
            self.potential[c] = np.real(self.local.terms.get(((c, 1, 1),), 0.0))
        kept = True if self.space.kept is None else self.space.kept
        self.lowest = spread(np.where(kept, waves, np.inf).reshape(len(waves), -1).min(axis=1), waves)
        self.waves = (waves - self.lowest) * kept
        steps = self.waves[self.waves > 1e-12 * self.waves.max()]
        self.gap = float(steps.min()) if steps.size else 0.0
        # The frequency of each term at the peak density, to tell which are zero but for rounding.
        peak = float(np.abs(problem.amplitude).max()) or 1.0
        self.rates = {m: np.abs(c).max() * peak ** (degree(m) - 2) for m, c in self.local.terms.items() if m}
        self.beyond = beyond if (beyond := Beyond(problem, variables)).polynomials else None
        for m, scalar in (term for polynomial in beyond.polynomials for term in polynomial.terms.items()):
            self.rates[m] = self.rates.get(m, 0) + np.abs(evaluate(scalar, variables)).max() * peak ** (degree(m) - 2)
        # No frequency is far above this, so rounding errors are small multiples of it.
        self.ceiling = float(np.abs(waves * kept).max() + sum(self.rates.values()))
        self.transfers = [m for m, rate in self.rates.items() if not is_density(m) and rate > 1e-15 * self.ceiling]

    def fingerprint(self) -> bytes:
        """Equal for equal energies."""
        digest = hashlib.blake2b(repr((self.space, list(self.local.terms))).encode())
        for array in (self.waves, self.lowest, *self.local.terms.values()):
            digest.update(repr(array.shape).encode() + array.tobytes())
        if self.beyond:
            real, imaginary = np.random.default_rng(0).normal(size=(2, *self.shape))
            digest.update(self.beyond.gradient(real + 1j * imaginary).tobytes())
        return digest.digest()

    def kinetic(self, field: np.ndarray) -> np.ndarray:
        return filtered(self.space, self.waves, field)

    def evaluate(self, field: np.ndarray) -> tuple[float, np.ndarray, float]:
        """E, ∂E/∂conj(α), and a typical frequency of the state that no constant energy offset enters."""
        kinetic, local = self.kinetic(field), self.local.gradient(field[None])[0]
        energy = np.vdot(field, kinetic + self.lowest * field).real + self.local.total(field[None])[0]
        if self.beyond:
            local, energy = local + self.beyond.gradient(field), energy + self.beyond.energy(field)
        bottom = spread(self.potential.reshape(len(field), -1).min(axis=1), field)
        scale = (np.linalg.norm(kinetic) + np.linalg.norm(local - bottom * field)) / np.linalg.norm(field)
        gradient = kinetic + self.lowest * field + self.space.project(local)
        return float(energy), gradient, float(scale)

    def interaction(self, field: np.ndarray) -> np.ndarray:
        """The energy at each point of the terms with more than two operators."""
        result = np.zeros(field.shape[1:])
        for monomial, coefficient in self.local.terms.items():
            if degree(monomial) > 2:
                result += np.real(coefficient * _value(monomial, field))
        return result + self.beyond.joined.density(field[None])[0] if self.beyond else result

    def curvature(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A and B, each (components, components, *space): the local gradient moves by Aδ + B conj(δ).

        Terms that join two points count as `frozen`.
        """
        normal, pairing = np.zeros((2, len(field), *field.shape), complex)
        for monomial, coefficient in [*self.local.terms.items(), *(self.beyond.frozen(field) if self.beyond else ())]:
            for c, creators, _ in monomial:
                rest = lowered(monomial, c, 1, 0) if creators else ()
                for d, m, n in rest:
                    if n:
                        normal[c, d] += creators * n * coefficient * _value(lowered(rest, d, 0, 1), field)
                    if m:
                        pairing[c, d] += creators * m * coefficient * _value(lowered(rest, d, 1, 0), field)
        return normal, pairing


def _value(monomial: Monomial, field: np.ndarray) -> Any:
    return monomial_values(field[None], monomial)[0] if monomial else 1.0

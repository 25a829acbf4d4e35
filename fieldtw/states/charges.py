"""Conserved numbers: sums Σ q_c N_c over the components, such as the total or a magnetisation."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..expressions.scalars import ONE
from ..operators.polynomials import Monomial, Polynomial, atoms_added
from .meanfield import numbers, spread


def held_charges(transfers: Sequence[Monomial], components: Sequence[str], hold: bool | str, key: str) -> np.ndarray:
    """Orthonormal rows q for "total", for "components", or for all that the terms conserve (True)."""
    moves = np.zeros((len(transfers), len(components)))
    for move, monomial in zip(moves, transfers, strict=True):
        if atoms_added(monomial) or hold == "components":
            term = Polynomial([(monomial, ONE)]).format(components, "dag")
            if atoms_added(monomial):
                raise InputError(
                    f"the term in {term} of system.hamiltonian changes the number of atoms, so there is no "
                    "ground state at a fixed number. Move that term to a stage.",
                    key,
                )
            raise InputError(
                f"the term in {term} of system.hamiltonian moves atoms between components, so their "
                "numbers cannot be held. Use relax = true, or move that term to a stage.",
                key,
            )
        for c, m, n in monomial:
            move[c] = m - n
    if hold == "total":
        return np.full((1, len(components)), len(components) ** -0.5)
    # A component that no term moves keeps a row of its own, so that its number may be of any size.
    moved = moves.any(axis=0)
    shared = null_space(moves[:, moved])
    rows = np.zeros((len(shared), len(components)))
    rows[:, moved] = shared
    return np.vstack([np.eye(len(components))[~moved], rows])


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal rows that `matrix`, whose entries are of order one, takes to zero."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors.T[values < 1e-9]


def reachable(charges: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Which components can hold atoms without a change in the charges."""
    found = occupied.copy()
    for c in np.flatnonzero(~occupied):
        if np.linalg.norm(charges[:, c]) > 1 - 1e-9:  # its own number is conserved
            continue
        from scipy.optimize import linprog

        bounds = [(None, None) if full else (float(d == c), None) for d, full in enumerate(occupied)]
        rows = np.where(np.abs(charges) > 1e-12, charges, 0)
        found[c] = linprog(np.zeros(len(found)), A_eq=rows, b_eq=np.zeros(len(rows)), bounds=bounds).success
    return found


def _solve(charges: np.ndarray, held: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The combination v of the charges for which `held` × v has the same charges as `wanted`."""
    gram = (charges * held) @ charges.T
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    solution = np.linalg.lstsq(gram / np.outer(size, size), charges @ wanted / size, rcond=1e-14)[0]
    return (solution / size) @ charges


def multipliers(charges: np.ndarray, field: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The μ_c, a combination of the charges, for which `vector` − μ `field` changes none of them."""
    along = np.vecdot(field.reshape(len(field), -1), vector.reshape(len(field), -1)).real
    return spread(_solve(charges, numbers(field), along), field)


def restore(charges: np.ndarray, field: np.ndarray, target: np.ndarray) -> np.ndarray:
    """`field` with its components rescaled, to have the charges of the numbers `target`."""
    held, exponent = numbers(field), np.zeros(len(field))
    for _ in range(50):
        now = held * np.exp(exponent)
        step = _solve(charges, now, target - now) * (held > 0)
        exponent += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-9:  # Newton's method: the error left is the square of this
            break
    return field * spread(np.exp(exponent / 2), field)

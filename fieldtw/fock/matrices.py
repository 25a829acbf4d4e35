"""Operators as sparse matrices whose coefficients can be changed cheaply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..operators.polynomials import Monomial, is_density
from .basis import Basis


@dataclass(frozen=True)
class Matrix:
    """A diagonal, and the entries off it in order of row. One place may have several entries."""

    diagonal: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    pointers: np.ndarray  # the first entry of each row
    values: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        """The radius of each row's Gershgorin disc."""
        return np.bincount(self.rows, np.abs(self.values), len(self.diagonal))

    def sparse(self, values: np.ndarray) -> csr_array:
        """The part off the diagonal, with `values` for its entries."""
        return csr_array((values, self.columns, self.pointers), shape=(len(self.diagonal),) * 2)

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.diagonal * vector + self.sparse(self.values) @ vector


@dataclass(frozen=True)
class Pattern:
    """The matrix elements of each of a list of monomials."""

    densities: np.ndarray  # the indices of the diagonal monomials
    diagonals: np.ndarray  # (densities, states)
    rows: np.ndarray
    columns: np.ndarray
    pointers: np.ndarray
    values: np.ndarray
    terms: np.ndarray  # the monomial of each entry

    @classmethod
    def build(cls, basis: Basis, monomials: Sequence[Monomial]) -> "Pattern":
        densities = np.array([j for j, monomial in enumerate(monomials) if is_density(monomial)], int)
        diagonals = np.zeros((len(densities), basis.size))
        for diagonal, j in zip(diagonals, densities, strict=True):
            _, source, values = basis.elements(monomials[j])
            diagonal[source] = values
        none = np.zeros(0, np.int32)
        entries = [(none, none, np.zeros(0), none)]
        for j, monomial in enumerate(monomials):
            if not is_density(monomial):
                target, source, values = basis.elements(monomial)
                term = np.full(len(values), j, np.int32)
                entries.append((target.astype(np.int32), source.astype(np.int32), values, term))
        return cls.by_row(densities, diagonals, *map(np.concatenate, zip(*entries, strict=True)))

    @classmethod
    def by_row(cls, densities: np.ndarray, diagonals: np.ndarray, *entries: np.ndarray) -> "Pattern":
        order = np.argsort(entries[0], kind="stable")
        rows, columns, values, terms = (entry[order] for entry in entries)
        pointers = np.r_[0, np.cumsum(np.bincount(rows, minlength=diagonals.shape[1]))].astype(np.int32)
        return cls(densities, diagonals, rows, columns, pointers, values, terms)

    def reordered(self, order: np.ndarray) -> "Pattern":
        """For the basis whose state j is the present state order[j]."""
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order))
        entries = (place[self.rows], place[self.columns], self.values, self.terms)
        return self.by_row(self.densities, self.diagonals[:, order], *entries)

    def block(self, first: int, stop: int) -> "Pattern":
        """For a range of states that is coupled to no others."""
        span = slice(self.pointers[first], self.pointers[stop])
        return Pattern(
            self.densities,
            self.diagonals[:, first:stop],
            self.rows[span] - np.int32(first),
            self.columns[span] - np.int32(first),
            self.pointers[first : stop + 1] - self.pointers[first],
            self.values[span],
            self.terms[span],
        )

    def matrix(self, coefficients: np.ndarray) -> Matrix:
        """The Hermitian operator with these coefficients; it is stored as real if they all are."""
        if not coefficients.imag.any():
            coefficients = coefficients.real
        diagonal = coefficients[self.densities].real @ self.diagonals
        return Matrix(diagonal, self.rows, self.columns, self.pointers, self.values * coefficients[self.terms])

"""The kinds of term that a stage can hold. `dynamics/registry.py` gives each its propagator."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..expressions.scalars import ZERO, Scalar
from ..operators.polynomials import VACUUM, Monomial, Polynomial, degree
from ..operators.symbols import Symbol
from ..spaces.space import Space
from .bases import Axes, by_basis, commutator
from .description import Kick, Stage
from .long_range import Change, Functional, Product, changed
from .reader import Reader
from .written import hamiltonian, losses, parted


@dataclass(frozen=True)
class Term:
    """A polynomial, divided by ħ, that is summed over the modes of its own basis."""

    polynomial: Polynomial
    key: str = field(default="", compare=False)  # where the user wrote it
    products: tuple[Product, ...] = field(default=(), kw_only=True)  # if it joins two points; see `LongRange`
    basis: ClassVar[str] = "position"
    reversible: ClassVar[bool] = True  # whether its steps can be undone

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> "Term | None":
        """The term of this kind in the stage at `key`, if there is one."""
        raise NotImplementedError

    @classmethod
    def read_all(cls, reader: Reader, stage: Stage | Kick, key: str) -> "Sequence[Term | None]":
        return [cls.read(reader, stage, key)]

    def derivative(self, name: str) -> Self:
        return replace(self, polynomial=self.polynomial.derivative(name))

    def scaled(self, factor: Scalar) -> Self:
        return replace(self, polynomial=self.polynomial.scaled(factor))

    def changed(self, change: Change) -> Self:
        """With `change` made to every scalar that it holds."""
        return replace(self, polynomial=changed(self.polynomial, change))

    def where(self, keep: Callable[[Monomial], bool]) -> Self:
        """With only some of its products of operators."""
        return replace(self, polynomial=self.polynomial.where(keep))

    def amplitudes(self, space: Space, fields: np.ndarray) -> np.ndarray:
        return fields

    def commutator(self, space: Space) -> Any:
        """[a, a†] in each mode of the basis."""
        return space.commutator

    def energies(self, space: Space, variables: Mapping[str, Any], fields: np.ndarray) -> list[np.ndarray]:
        """The quadratic and the higher part of each row's energy, without the vacuum's."""
        symbol, variables = self.polynomial.weyl(), {**variables, VACUUM: self.commutator(space) / 2}
        parts = symbol.where(lambda m: degree(m) <= 2), symbol.where(lambda m: degree(m) > 2)
        return [Symbol(part, variables).total(self.amplitudes(space, fields)) for part in parts if part]


class Local(Term):
    """The Hamiltonian, or a kick: it acts at each point by itself."""

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term:
        return cls(parted(reader, stage, key)[1].get((), Polynomial()), hamiltonian(reader, stage, key)[2])


@dataclass(frozen=True)
class Dispersion(Term):
    """Kinetic energy or hopping, which gives each wave a frequency."""

    rates: tuple[Scalar, ...] = ()  # for each component: that frequency on a grid, and J/ħ on a lattice
    basis = "momentum"

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term | None:
        if (motion := parted(reader, stage, key)[0]) is None:
            return None
        rates = tuple(along[0] for along in motion.rates)
        if reader.space.periodic:
            return cls(motion.polynomial, motion.key, rates)
        return OpenHopping(motion.polynomial, motion.key, rates, motion.rates)

    def scaled(self, factor: Scalar) -> Self:
        return self.changed(lambda scalar: scalar * factor)

    def changed(self, change: Change) -> Self:
        return replace(super().changed(change), rates=tuple(map(change, self.rates)))

    @cached_property
    def frequencies(self) -> list[Scalar]:
        return [self.polynomial.coefficient(((c, 1, 1),)) for c in range(len(self.rates))]

    def amplitudes(self, space: Space, fields: np.ndarray) -> np.ndarray:
        return space.to_waves(fields)

    def commutator(self, space: Space) -> Any:
        return 1.0 if space.kept is None else space.kept


@dataclass(frozen=True)
class OpenHopping(Dispersion):
    """Hopping on a lattice with ends, whose waves are standing ones."""

    by_axis: tuple[tuple[Scalar, ...], ...] = ()  # J/ħ for each component, along each axis

    def changed(self, change: Change) -> Self:
        return replace(super().changed(change), by_axis=tuple(tuple(map(change, along)) for along in self.by_axis))


@dataclass(frozen=True)
class PartlyInWaves(Term):
    """ψ† f ψ, where f holds the wavenumbers of the axes `along`, and the positions of the others."""

    along: Axes = ()
    basis = "mixed"

    @classmethod
    def read_all(cls, reader: Reader, stage: Stage | Kick, key: str) -> Sequence[Term]:
        parts, key = parted(reader, stage, key)[1], hamiltonian(reader, stage, key)[2]
        return [cls(part, key, along) for along, part in parts.items() if along]

    def amplitudes(self, space: Space, fields: np.ndarray) -> np.ndarray:
        return space.to_waves(fields, along=self.along)

    def commutator(self, space: Space) -> Any:
        return commutator(space, self.along)


@dataclass(frozen=True)
class LongRange(Term):
    """Products of two points. Its polynomial has their operators and their names, as if at one point: no energy."""

    basis = "long range"

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term:
        return cls.of(*hamiltonian(reader, stage, key)[1:])

    @classmethod
    def of(cls, products: Iterable[Product], key: str) -> Self:
        kept = tuple(each for each in products if each.kernel != ZERO)
        # Unequal weights keep two products from cancelling.
        parts = (each.left.times(each.right, 0.0).scaled(each.kernel * (1 + j / 4093)) for j, each in enumerate(kept))
        return cls(Polynomial.sum(parts), key, products=kept)

    @property
    def is_phase(self) -> bool:
        return all(each.is_phase for each in self.products)

    def derivative(self, name: str) -> Self:
        return self.of((slope for each in self.products for slope in each.derivatives(name)), self.key)

    def scaled(self, factor: Scalar) -> Self:
        return self.of((replace(each, kernel=each.kernel * factor) for each in self.products), self.key)

    def changed(self, change: Change) -> Self:
        return self.of((each.changed(change) for each in self.products), self.key)

    def where(self, keep: Callable[[Monomial], bool]) -> Self:
        return self.of((each for each in self.products if all(map(keep, each.monomials))), self.key)

    def energies(self, space: Space, variables: Mapping[str, Any], fields: np.ndarray) -> list[np.ndarray]:
        symbol = Functional(self.products, space, variables)
        return [symbol.total(fields) - symbol.total(0 * fields)]


def diagonal_terms(polynomial: Polynomial) -> list[Term]:
    """A polynomial that may hold wavenumbers, as a term for each basis."""
    return [PartlyInWaves(part, along=along) if along else Local(part) for along, part in by_basis(polynomial).items()]


@dataclass(frozen=True)
class Dissipator(Term):
    """Σ κ (LρL† − ½{L†L, ρ}) at each point. Its polynomial is Σ κ L†L, and is no energy."""

    jumps: tuple[tuple[Monomial, Scalar], ...] = ()  # each L, in mode operators, with its κ
    basis, reversible = "", False

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term | None:
        if isinstance(stage, Kick) or key == "state":
            return None
        rates = losses(reader, stage, key)
        polynomial = Polynomial((tuple((c, n, n) for c, _, n in jump), rate) for jump, rate in rates.items())
        return cls(polynomial, f"{key if stage.loss else 'system'}.loss", tuple(rates.items()))

    def scaled(self, factor: Scalar) -> Self:
        return self.changed(lambda scalar: scalar * factor)

    def changed(self, change: Change) -> Self:
        return replace(super().changed(change), jumps=tuple((jump, change(rate)) for jump, rate in self.jumps))

    def energies(self, space: Space, variables: Mapping[str, Any], fields: np.ndarray) -> list[np.ndarray]:
        return []


# In the order of a split step, from the outside in.
TERMS: list[type[Term]] = [Dispersion, PartlyInWaves, Local, LongRange, Dissipator]

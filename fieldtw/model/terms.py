"""The kinds of term that a stage can hold. `dynamics/registry.py` gives each its propagator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import InputError
from ..expressions.calculus import conjugate, evaluate, substituted
from ..expressions.dimensions import ENERGY, PURE, TIME
from ..expressions.probes import depends_on_time
from ..expressions.scalars import ONE, POSITIONS, TIMES, WAVENUMBERS, ZERO, Scalar
from ..operators.polynomials import VACUUM, Monomial, Polynomial, degree, lowered
from ..operators.symbols import Symbol
from ..spaces.space import Space
from .bases import Axes, by_basis, commutator
from .description import Kick, Loss, Stage
from .reader import CELL_VOLUME, Reader


@dataclass(frozen=True)
class Term:
    """A polynomial, divided by ħ, that is summed over the modes of its own basis."""

    polynomial: Polynomial
    key: str = field(default="", compare=False)  # where the user wrote it
    basis: ClassVar[str] = "position"
    reversible: ClassVar[bool] = True  # whether its steps can be undone

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> "Term | None":
        """The term of this kind in the stage at `key`, if there is one."""
        raise NotImplementedError

    def derivative(self, name: str) -> Self:
        return replace(self, polynomial=self.polynomial.derivative(name))

    def scaled(self, factor: Scalar) -> Self:
        return replace(self, polynomial=self.polynomial.scaled(factor))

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

    def gradient(self, space: Space, components: Sequence[str], component: int) -> str:
        """Its part of i dα/dt as text, or nothing."""
        terms = self.polynomial.weyl().terms.items()
        found = Polynomial((m, substituted(c, VACUUM, space.commutator / 2)) for m, c in terms).gradient(component)
        return found.format(components).replace(CELL_VOLUME, "dV") if found else ""


class Local(Term):
    """The Hamiltonian, or a kick: it acts at each point by itself."""

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term:
        if isinstance(stage, Kick):
            return cls(reader.operator(stage.kick, f"{key}.kick", PURE), f"{key}.kick")
        always = reader.operator(reader.experiment.system.hamiltonian, "system.hamiltonian", ENERGY)
        key = "system.hamiltonian" if stage.hamiltonian is None else f"{key}.hamiltonian"
        return cls(_over_hbar(always, reader.operator(stage.hamiltonian, key, ENERGY), reader), key)


def _over_hbar(always: Polynomial, own: Polynomial, reader: Reader) -> Polynomial:
    return reader.once((id(always), own), lambda: Polynomial.sum([always, own]).scaled(1 / reader.hbar))


@dataclass(frozen=True)
class Dispersion(Term):
    """Kinetic energy or hopping, which gives each wave a frequency."""

    rates: tuple[Scalar, ...] = ()  # for each component: that frequency on a grid, and J/ħ on a lattice
    basis = "momentum"

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term | None:
        found, space = None, reader.space
        for word, needs in (("kinetic", "grid"), ("hopping", "lattice")) if isinstance(stage, Stage) else ():
            source, where = getattr(stage, word), f"{key}.{word}"
            if source is None:
                source, where = getattr(reader.experiment.system, word), f"system.{word}"
            if source is not None:
                if word != space.motion_key:
                    raise InputError(f"it needs a system.{needs}. Add one, or remove this key.", where)
                found = reader.once(
                    (source if isinstance(source, str) else where, word), partial(cls._of, reader, source, where)
                )
        return found

    @classmethod
    def _of(cls, reader: Reader, source: Any, key: str) -> "Dispersion":
        space, rates = reader.space, []
        for value, where in reader.by_component(source, key):
            if value is None:
                raise InputError("it is missing. A table needs every component; write 0 for none.", where)
            rates.append(reader.scope.scalar(value, where, WAVENUMBERS) / reader.hbar)
            reader.restrict(rates[-1].names, WAVENUMBERS + TIMES if space.continuous else TIMES, where)
            reader.require(value, where, ENERGY)
        polynomial = Polynomial((((c, 1, 1),), rate * space.band) for c, rate in enumerate(rates))
        return (cls if space.periodic else OpenHopping)(polynomial, key, tuple(rates))

    def scaled(self, factor: Scalar) -> Self:
        return replace(super().scaled(factor), rates=tuple(rate * factor for rate in self.rates))

    @cached_property
    def frequencies(self) -> list[Scalar]:
        return [self.polynomial.coefficient(((c, 1, 1),)) for c in range(len(self.rates))]

    def amplitudes(self, space: Space, fields: np.ndarray) -> np.ndarray:
        return space.to_waves(fields)

    def commutator(self, space: Space) -> Any:
        return 1.0 if space.kept is None else space.kept

    def gradient(self, space: Space, components: Sequence[str], component: int) -> str:
        frequency = self.frequencies[component]
        return "" if frequency == ZERO else f"[{frequency}]*{components[component]}"


class OpenHopping(Dispersion):
    """Hopping on a lattice with ends, whose waves are standing ones."""


@dataclass(frozen=True)
class PartlyInWaves(Term):
    """ψ† f ψ, where f holds the wavenumbers of the axes `along`, and the positions of the others."""

    along: Axes = ()
    basis = "mixed"

    def amplitudes(self, space: Space, fields: np.ndarray) -> np.ndarray:
        return space.to_waves(fields, along=self.along)

    def commutator(self, space: Space) -> Any:
        return commutator(space, self.along)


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
        rates: dict[Monomial, Scalar] = {}
        for owner, losses in (("system", reader.experiment.system.loss), (key, stage.loss)):
            for number, loss in enumerate(losses, 1):
                where = f"{owner}.loss[{number}]"
                jump, rate = reader.once(where, partial(_channel, reader, loss, where))
                varies = depends_on_time(rate) or _fluctuates(reader, rate)
                if varies or evaluate(rate, reader.space.variables).any():
                    rates[jump] = rates.get(jump, ZERO) + rate
        polynomial = Polynomial((tuple((c, n, n) for c, _, n in jump), rate) for jump, rate in rates.items())
        return cls(polynomial, f"{key if stage.loss else 'system'}.loss", tuple(rates.items()))

    def scaled(self, factor: Scalar) -> Self:
        return replace(super().scaled(factor), jumps=tuple((jump, rate * factor) for jump, rate in self.jumps))

    def energies(self, space: Space, variables: Mapping[str, Any], fields: np.ndarray) -> list[np.ndarray]:
        return []

    def gradient(self, space: Space, components: Sequence[str], component: int) -> str:
        parts = []
        for number, (jump, rate) in enumerate(self.jumps, 1):
            for n in (n for c, _, n in jump if c == component):
                whole, rest = (
                    Polynomial([(m, ONE)]).format(components) for m in (jump, lowered(jump, component, 0, 1))
                )
                factor = f"conj({rest})*" * (degree(jump) > 1)
                parts.append(f"(-{f'{n}*' * (n > 1)}i)*{factor}(({rate})/2*{whole} + sqrt({rate})*noise{number})")
        return " + ".join(parts).replace(CELL_VOLUME, "dV")


def _fluctuates(reader: Reader, scalar: Scalar) -> bool:
    sizes = reader.experiment.fluctuations
    return any(reader.scope.real(sizes[name], f"fluctuations.{name}")[0] for name in scalar.names.intersection(sizes))


def _channel(reader: Reader, loss: Loss, key: str) -> tuple[Monomial, Scalar]:
    jump = reader.scope.polynomial(loss.jump, f"{key}.jump")
    if len(jump.terms) != 1 or not jump.degree or any(m for monomial in jump.terms for _, m, _ in monomial):
        raise InputError(
            "it must be one product of annihilation operators, such as a or a*b^2. Atoms cannot be created; give "
            "each way of losing them an entry of its own.",
            f"{key}.jump",
        )
    [(monomial, factor)] = jump.terms.items()
    rate = reader.scope.scalar(loss.rate, f"{key}.rate") * factor * conjugate(factor) * reader.volume
    reader.restrict(rate.names, POSITIONS + TIMES, f"{key}.rate")
    reader.refuse_estimated(rate, f"{key}.rate")
    if reader.dimensions and (own := reader.dimensions.of(loss.jump, f"{key}.jump")):
        reader.require(loss.rate, f"{key}.rate", TIME**-1 / own**2 / reader.dimensions.volume)
    return monomial, rate


# In the order of a split step, from the outside in.
TERMS: list[type[Term]] = [Dispersion, Local, Dissipator]

"""The kinds of term that a stage can hold. `dynamics/registry.py` gives each its propagator."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import InputError, blame
from ..expressions.calculus import conjugate, evaluate, substituted
from ..expressions.dimensions import ENERGY, PURE, TIME
from ..expressions.functions import apply
from ..expressions.probes import depends_on_time
from ..expressions.scalars import ONE, POSITIONS, TIMES, WAVENUMBERS, ZERO, Scalar, total, variable
from ..operators.polynomials import VACUUM, Monomial, Polynomial, degree, is_density, lowered
from ..operators.symbols import Symbol
from ..spaces.space import Space
from .bases import Axes, by_basis, commutator, summands
from .description import Kick, Loss, Stage
from .long_range import Functional, Product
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

    @classmethod
    def read_all(cls, reader: Reader, stage: Stage | Kick, key: str) -> "Sequence[Term | None]":
        return [cls.read(reader, stage, key)]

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
        return cls(_parted(reader, stage, key)[1].get((), Polynomial()), _written(reader, stage, key)[2])


def _written(reader: Reader, stage: Stage | Kick, key: str) -> tuple[Polynomial, Sequence[Product], str]:
    """The Hamiltonian over ħ, or the kick: what acts at one point, what joins two, and its key."""
    if isinstance(stage, Kick):
        return *reader.hamiltonian(stage.kick, f"{key}.kick", PURE), f"{key}.kick"
    always = reader.hamiltonian(reader.experiment.system.hamiltonian, "system.hamiltonian", ENERGY)
    key = "system.hamiltonian" if stage.hamiltonian is None else f"{key}.hamiltonian"
    own = reader.hamiltonian(stage.hamiltonian, key, ENERGY)
    local = reader.once((id(always), own[0]), lambda: Polynomial.sum([always[0], own[0]]).scaled(1 / reader.hbar))
    return local, [replace(each, kernel=each.kernel / reader.hbar) for each in (*always[1], *own[1])], key


def _parted(reader: Reader, stage: Stage | Kick, key: str) -> tuple["Dispersion | None", dict[Axes, Polynomial]]:
    """The Hamiltonian and the kinetic energy together: what only turns each wave, and the rest by its basis."""
    motion, (local, _, key) = Dispersion.written(reader, stage, key), _written(reader, stage, key)
    placed = motion is not None and not motion.polynomial.names.isdisjoint(POSITIONS)
    if not placed and local.names.isdisjoint(WAVENUMBERS):
        return motion, {(): local}
    waves = list(motion.polynomial.terms.items()) if motion and not placed else []
    rest = list[tuple[Monomial, Scalar]]()
    with blame(motion.key if motion and placed else key):
        for along, part in by_basis(
            Polynomial.sum([local, *([motion.polynomial] if motion and placed else [])])
        ).items():
            for monomial, coefficient in part.terms.items():
                for summand in summands(coefficient):
                    is_local = not along or not summand.names.isdisjoint(POSITIONS)
                    if along and is_local and reader.space.cutoff is not None:
                        raise InputError("a term with positions and wavenumbers cannot have a system.cutoff.")
                    (rest if is_local or not is_density(monomial) else waves).append((monomial, summand))
    dispersion = Dispersion(Polynomial(waves), motion.key if motion else key, (ZERO,) * len(reader.components))
    return dispersion, by_basis(Polynomial(rest))


@dataclass(frozen=True)
class Dispersion(Term):
    """Kinetic energy or hopping, which gives each wave a frequency."""

    rates: tuple[Scalar, ...] = ()  # for each component: that frequency on a grid, and J/ħ on a lattice
    basis = "momentum"

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term | None:
        return _parted(reader, stage, key)[0]

    @classmethod
    def written(cls, reader: Reader, stage: Stage | Kick, key: str) -> "Dispersion | None":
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
        space, rates, energies = reader.space, [], []

        def rate_of(value: Any, where: str) -> Scalar:
            if value is None:
                raise InputError("it is missing. A table needs every entry; write 0 for none.", where)
            rate = reader.scope.scalar(value, where, WAVENUMBERS) / reader.hbar
            reader.restrict(rate.names, POSITIONS + WAVENUMBERS + TIMES if space.continuous else TIMES, where)
            reader.require(value, where, ENERGY)
            return rate

        def is_by_axis(value: Any) -> bool:
            return not space.continuous and isinstance(value, Mapping) and not set(value).isdisjoint(POSITIONS)

        for value, where in (
            [(source, key)] * len(reader.components) if is_by_axis(source) else reader.by_component(source, key)
        ):
            if is_by_axis(value):
                if not space.periodic or set(value) - set(space.axes):
                    raise InputError(
                        f"a table by axis needs a periodic lattice, and just {', '.join(space.axes)}.", where
                    )
                rates.append(ZERO)
                energies.append(_band(space, [rate_of(value.get(axis), f"{where}.{axis}") for axis in space.axes]))
                continue
            rates.append(rate := rate_of(value, where))
            turns = rate.is_complex and space.periodic and not space.continuous
            energies.append(_band(space, [rate] * len(space.axes)) if turns else rate * space.band)
        polynomial = Polynomial((((c, 1, 1),), energy) for c, energy in enumerate(energies))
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


def _band(space: Space, hoppings: Sequence[Scalar]) -> Scalar:
    """The energy of a wave under −Σ (J a†(x) a(x + 1) + h.c.), with a J for each axis. Two sites are one pair."""
    parts = []
    for axis, sites, hopping in zip(space.axes, space.shape, hoppings, strict=True):
        cosine, sine = (apply(name, variable("k" + axis)) for name in ("cos", "sin"))
        real, imaginary = (apply("real", hopping), apply("imag", hopping)) if hopping.is_complex else (hopping, ZERO)
        parts.append((imaginary * sine - real * cosine) * 2 if sites > 2 else hopping * cosine * (1 - sites))
    return total(parts)


class OpenHopping(Dispersion):
    """Hopping on a lattice with ends, whose waves are standing ones."""


@dataclass(frozen=True)
class PartlyInWaves(Term):
    """ψ† f ψ, where f holds the wavenumbers of the axes `along`, and the positions of the others."""

    along: Axes = ()
    basis = "mixed"

    @classmethod
    def read_all(cls, reader: Reader, stage: Stage | Kick, key: str) -> Sequence[Term]:
        parts, key = _parted(reader, stage, key)[1], _written(reader, stage, key)[2]
        return [cls(part, key, along) for along, part in parts.items() if along]

    def amplitudes(self, space: Space, fields: np.ndarray) -> np.ndarray:
        return space.to_waves(fields, along=self.along)

    def commutator(self, space: Space) -> Any:
        return commutator(space, self.along)


@dataclass(frozen=True)
class LongRange(Term):
    """Products of two points. Its polynomial has their operators and their names, as if at one point: no energy."""

    products: tuple[Product, ...] = ()
    basis = "long range"

    @classmethod
    def read(cls, reader: Reader, stage: Stage | Kick, key: str) -> Term:
        return cls.of(*_written(reader, stage, key)[1:])

    @classmethod
    def of(cls, products: Iterable[Product], key: str) -> Self:
        kept = tuple(each for each in products if each.kernel != ZERO)
        # Unequal weights keep two products from cancelling.
        parts = (each.left.times(each.right, 0.0).scaled(each.kernel * (1 + j / 4093)) for j, each in enumerate(kept))
        return cls(Polynomial.sum(parts), key, kept)

    @property
    def is_phase(self) -> bool:
        return all(each.is_phase for each in self.products)

    def derivative(self, name: str) -> Self:
        return self.of((slope for each in self.products for slope in each.derivatives(name)), self.key)

    def scaled(self, factor: Scalar) -> Self:
        return self.of((replace(each, kernel=each.kernel * factor) for each in self.products), self.key)

    def energies(self, space: Space, variables: Mapping[str, Any], fields: np.ndarray) -> list[np.ndarray]:
        symbol = Functional(self.products, space, variables)
        return [symbol.total(fields) - symbol.total(0 * fields)]

    def gradient(self, space: Space, components: Sequence[str], component: int) -> str:
        parts = []
        for each in self.products:
            left, right = (side.format(components) for side in (each.left, each.right))
            kernel = f"conj({each.kernel} at -k)" if each.conjugated else f"{each.kernel}"
            joined = f"({kernel})*total({right})" if each.everywhere else f"convolve({kernel}, {right})"
            if any(c == component for side in (each.left, each.right) for m in side.terms for c, _, _ in m):
                parts.append(f"total(({left})*{joined})")
        text = f"d/dconj({components[component]}) Weyl[{' + '.join(parts)}]" if parts else ""
        return text.replace(CELL_VOLUME, "dV")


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
TERMS: list[type[Term]] = [Dispersion, PartlyInWaves, Local, LongRange, Dissipator]

"""What a stage says, read as polynomials over ħ: its Hamiltonian, how its atoms move, and how they are lost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..errors import InputError, blame
from ..expressions.calculus import conjugate, evaluate
from ..expressions.dimensions import ENERGY, PURE, TIME
from ..expressions.functions import apply
from ..expressions.probes import depends_on_time
from ..expressions.scalars import POSITIONS, TIMES, WAVENUMBERS, ZERO, Scalar, total, variable
from ..operators.polynomials import Monomial, Polynomial, is_density
from ..spaces.space import Space
from .bases import Axes, by_basis, summands
from .description import Kick, Loss, Stage
from .long_range import Product
from .reader import Reader


@dataclass(frozen=True)
class Motion:
    """Kinetic energy or hopping."""

    polynomial: Polynomial
    key: str
    rates: tuple[tuple[Scalar, ...], ...]  # as written, for each component and each axis


def hamiltonian(reader: Reader, stage: Stage | Kick, key: str) -> tuple[Polynomial, Sequence[Product], str]:
    """The Hamiltonian over ħ, or the kick: what acts at one point, what joins two, and its key."""
    if isinstance(stage, Kick):
        return *reader.hamiltonian(stage.kick, f"{key}.kick", PURE), f"{key}.kick"
    always = reader.hamiltonian(reader.experiment.system.hamiltonian, "system.hamiltonian", ENERGY)
    key = "system.hamiltonian" if stage.hamiltonian is None else f"{key}.hamiltonian"
    own = reader.hamiltonian(stage.hamiltonian, key, ENERGY)
    local = reader.once((id(always), own[0]), lambda: Polynomial.sum([always[0], own[0]]).scaled(1 / reader.hbar))
    return local, [replace(each, kernel=each.kernel / reader.hbar) for each in (*always[1], *own[1])], key


def parted(reader: Reader, stage: Stage | Kick, key: str) -> tuple[Motion | None, dict[Axes, Polynomial]]:
    """The Hamiltonian and the kinetic energy together: what only turns each wave, and the rest by its basis."""
    motion, (local, _, key) = _motion(reader, stage, key), hamiltonian(reader, stage, key)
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
    dispersion = Motion(Polynomial(waves), motion.key if motion else key, ((ZERO,),) * len(reader.components))
    return dispersion, by_basis(Polynomial(rest))


def _motion(reader: Reader, stage: Stage | Kick, key: str) -> Motion | None:
    found = None
    for word, needs in (("kinetic", "grid"), ("hopping", "lattice")) if isinstance(stage, Stage) else ():
        source, where = getattr(stage, word), f"{key}.{word}"
        if source is None:
            source, where = getattr(reader.experiment.system, word), f"system.{word}"
        if source is not None:
            if word != reader.space.motion_key:
                raise InputError(f"it needs a system.{needs}. Add one, or remove this key.", where)
            found = reader.once(
                (source if isinstance(source, str) else where, word), partial(_motion_of, reader, source, where)
            )
    return found


def _motion_of(reader: Reader, source: Any, key: str) -> Motion:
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
            if set(value) - set(space.axes):
                raise InputError(f"a table by axis takes just {', '.join(space.axes)}.", where)
            rates.append(tuple(rate_of(value.get(axis), f"{where}.{axis}") for axis in space.axes))
            energies.append(_band(space, rates[-1]))
            continue
        rates.append((rate := rate_of(value, where),) * len(space.axes))
        turns = rate.is_complex and space.periodic and not space.continuous
        energies.append(_band(space, rates[-1]) if turns else rate * space.band)
    return Motion(Polynomial((((c, 1, 1),), energy) for c, energy in enumerate(energies)), key, tuple(rates))


def _band(space: Space, hoppings: Sequence[Scalar]) -> Scalar:
    """The energy of a wave under −Σ (J a†(x) a(x + 1) + h.c.), with a J for each axis. Two sites are one pair."""
    parts = []
    for axis, sites, hopping in zip(space.axes, space.shape, hoppings, strict=True):
        cosine, sine = (apply(name, variable("k" + axis)) for name in ("cos", "sin"))
        real, imaginary = (apply("real", hopping), apply("imag", hopping)) if hopping.is_complex else (hopping, ZERO)
        if space.periodic and sites > 2:
            parts.append((imaginary * sine - real * cosine) * 2)
        else:
            parts.append(hopping * cosine * (1 - sites if space.periodic else -2))
    return total(parts)


def losses(reader: Reader, stage: Stage, key: str) -> dict[Monomial, Scalar]:
    """The rate of each jump operator that can act."""
    rates: dict[Monomial, Scalar] = {}
    for owner, entries in (("system", reader.experiment.system.loss), (key, stage.loss)):
        for number, loss in enumerate(entries, 1):
            where = f"{owner}.loss[{number}]"
            jump, rate = reader.once(where, partial(_channel, reader, loss, where))
            varies = depends_on_time(rate) or _fluctuates(reader, rate)
            if varies or evaluate(rate, reader.space.variables).any():
                rates[jump] = rates.get(jump, ZERO) + rate
    return rates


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

"""The laboratory's terms and observables, rewritten for a grid that expands. `spaces/frame.py` has the notation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from ..errors import InputError, blame
from ..expressions.calculus import derivative, evaluate
from ..expressions.functions import apply
from ..expressions.probes import depends_on_space
from ..expressions.scalars import (
    ONE,
    POSITIONS,
    VARIABLES,
    ZERO,
    Scalar,
    factors,
    number,
    product,
    terms,
    total,
    variable,
)
from ..operators.polynomials import Monomial, Polynomial, degree, is_density
from ..spaces.frame import Frame, wavenumber_map
from .bases import by_basis, summands
from .dipolar import LABEL
from .observable import Observable
from .problem import Problem, ResolvedStage
from .reader import CELL_VOLUME
from .terms import Dispersion, Local, PartlyInWaves, Term, diagonal_terms

# Makes a scalar of some number of the frame. It is a constant, a function of time or a variable, as the frame is.
Curve = Callable[[Callable[[Frame], Any]], Scalar]
_MULTIPLIED_OUT = 4  # the highest power of a sum


def _substituted(scalar: Scalar, parts: Mapping[str, Scalar]) -> Scalar:
    @cache
    def rebuilt(node: Scalar) -> Scalar:
        if node.names.isdisjoint(parts):
            return node
        if node.op in ("variable", "named"):
            return parts[node.data] if node.data in parts else rebuilt(node.arguments[0])
        if node.op == "sum":
            return total(rebuilt(term) * weight for term, weight in terms(node))
        if node.op == "product":
            return product(rebuilt(base) ** power for base, power in factors(node))
        if node.op == "given" and node.data[0].startswith(LABEL):
            raise InputError(
                "dipolar is cut to a fixed box. With stage.expand, write V(k) as a formula; or keep the grid fixed."
            )
        if node.op == "given" and not callable(node.data[1]):
            raise InputError("an array has no values between its points, so the grid cannot expand. Give a function.")
        return Scalar(node.op, node.data, tuple(map(rebuilt, node.arguments)), node.is_complex)

    return rebuilt(scalar)


def _multiplied_out(scalar: Scalar) -> Scalar:
    """Low powers of sums, so that a trap becomes steady arrays with weights that change in time."""

    def times(left: Scalar, right: Scalar) -> Scalar:
        return total(a * b * (v * w) for a, v in terms(left) for b, w in terms(right))

    if scalar.op == "sum":
        return total(_multiplied_out(term) * weight for term, weight in terms(scalar))
    parts = []
    for base, power in factors(scalar) if scalar.op == "product" else [(scalar, 1.0)]:
        opens = base.op == "sum" and depends_on_space(base) and power in range(2, _MULTIPLIED_OUT + 1)
        parts += [reduce(times, [_multiplied_out(base)] * round(power))] if opens else [base**power]
    return product(parts)


def _one_body(stage: ResolvedStage) -> Polynomial:
    """All that acts at one point, in whichever basis."""
    return Polynomial.sum(term.polynomial for term in stage.terms if term.reversible and not term.products)


def _orders(scalar: Scalar, name: str) -> tuple[Scalar, Scalar, Scalar]:
    """f(0), f′(0) and f″ of a quadratic in a wavenumber."""
    try:
        slope = derivative(scalar, name)
        curvature = derivative(slope, name)
    except InputError:
        curvature = variable(name)
    if name in curvature.names:
        raise InputError(f"the grid expands along {name[1]}, so the energy must be a quadratic in {name}.")
    return _substituted(scalar, {name: ZERO}), _substituted(slope, {name: ZERO}), curvature


def _steady(problem: Problem, scalar: Scalar) -> bool:
    return scalar.names.isdisjoint({*VARIABLES, *problem.differentiated})


def _for_each(problem: Problem, stage: ResolvedStage, axes: Sequence[str]) -> Iterator[tuple[int, int, str, Scalar]]:
    """A component, an axis with its name, and the energy of one atom."""
    polynomial = _one_body(stage)
    for c in range(len(problem.components)):
        yield from ((c, problem.space.axes.index(name), name, polynomial.coefficient(((c, 1, 1),))) for name in axes)


def mobilities(problem: Problem) -> np.ndarray:
    """D = ħ/m for each component and axis, or 1 where the grid stays fixed."""
    found = np.full((len(problem.components), len(problem.space.axes)), np.nan)
    for stage in (stage for stage in problem.stages if stage.duration):
        for c, j, name, energy in _for_each(problem, stage, stage.expands):
            with blame(stage.key):
                curvature = _orders(energy, "k" + name)[2]
            value = float(evaluate(curvature, {}).real) if _steady(problem, curvature) else 0.0
            if not value > 0 or abs(value - found[c, j]) > 1e-12 * value:
                raise InputError(
                    f"the grid expands along {name}, so {problem.components[c]} needs a kinetic energy in k{name}^2 "
                    "with one positive mass, from stage.expand to the end. The mass cannot be estimated, and neither "
                    "it nor a duration can fluctuate. For a stage without motion, use a kick.",
                    stage.key,
                )
            found[c, j] = value
    return np.nan_to_num(found, nan=1.0)


def free_motion(problem: Problem, stage: ResolvedStage) -> tuple[np.ndarray, np.ndarray]:
    """For each component and axis, the velocity of the wave k = 0, and the uniform, steady force over ħ."""
    velocity, force = np.zeros((2, len(problem.components), len(problem.space.axes)))
    at_zero = {**dict.fromkeys(VARIABLES, 0.0), **stage.clock(0.0)}
    for c, j, name, energy in _for_each(problem, stage, stage.expands):
        velocity[c, j] = np.nan_to_num(evaluate(_orders(energy, "k" + name)[1], at_zero).real, posinf=0, neginf=0)
        for term, weight in terms(_multiplied_out(energy)):
            if term.names.intersection(VARIABLES) == {name} and all(
                n.op in ("variable", "named", "number", "sum", "product") for n in term.walk()
            ):
                slope = derivative(term, name) * weight
                force[c, j] -= 0.0 if name in slope.names else evaluate(slope, {}).real
    return velocity, force


def exchange(monomial: Monomial, components: int) -> np.ndarray:
    """How many atoms a product of operators takes from each component, and so how many times it holds each θ."""
    found = np.zeros((components, 1))
    for c, m, n in monomial:
        found[c] = n - m
    return found


def relative_phase(frame: Frame, monomial: Monomial) -> list[np.ndarray]:
    """The phase that a product of operators gains, as a `Frame.quadratic` without the axis of the components."""
    return [(exchange(monomial, part.shape[-2]) * part).sum(axis=-2) for part in frame.phase]


class Comoving:
    """Rewrites for one frame, whose grid expands along `axes`."""

    def __init__(self, problem: Problem, axes: Sequence[str], curve: Curve) -> None:
        self.problem, self.curve = problem, curve
        self.axes = {name: problem.space.axes.index(name) for name in axes}
        self.scales = {name: self._entry(lambda f: f.scale, 0, j) for name, j in self.axes.items()}
        self.places = {CELL_VOLUME: product(self.scales.values()) * problem.space.cell_volume}
        for name, j in self.axes.items():
            self.places[name] = self._entry(lambda f: f.origin, 0, j) + self.scales[name] * variable(name)

    def _entry(self, array: Callable[[Frame], np.ndarray], *index: int) -> Scalar:
        return self.curve(lambda frame: array(frame).T[index[::-1]].T)

    def quadratic(self, parts: Callable[[Frame], Sequence[np.ndarray]], *component: int) -> Scalar:
        def coefficient(power: int, axis: int) -> Scalar:
            return self._entry(lambda frame: parts(frame)[power], *component, axis)

        powers = (coefficient(p, j) * variable(name) ** p for name, j in self.axes.items() for p in (1, 2))
        return total([coefficient(0, 0), *powers])

    def _turned(self, polynomial: Polynomial, phase: Callable[..., Any] = relative_phase) -> Polynomial:
        """With the phases θ of its operators. Adjoints get conjugate formulas, whatever the rounding."""

        @cache
        def factor(monomial: Monomial) -> Scalar:
            mirror = tuple((c, n, m) for c, m, n in monomial)
            angle = angles(monomial) if monomial > mirror else -angles(mirror)
            return apply("exp", angle * 1j)

        @cache
        def angles(monomial: Monomial) -> Scalar:
            return self.quadratic(partial(phase, monomial=monomial))

        return Polynomial((m, c if is_density(m) else c * factor(m)) for m, c in polynomial.terms.items())

    def _placed(self, scalar: Scalar, waves: Mapping[str, Scalar]) -> Scalar:
        return _multiplied_out(_substituted(scalar, {**self.places, **waves}))

    def _wavenumbers(self, component: int) -> dict[str, Scalar]:
        """κ/λ + ∂θ/∂x."""
        found = {}
        for name, j in self.axes.items():
            slope, half = (self._entry(partial(lambda p, f: f.phase[p] / f.scale, p), component, j) for p in (1, 2))
            found["k" + name] = variable("k" + name) / self.scales[name] + slope + half * variable(name) * 2
        return found

    def _beyond_free_flight(
        self, stage: ResolvedStage, velocity: np.ndarray | None
    ) -> Iterator[tuple[Monomial, Scalar]]:
        for monomial, coefficient in _one_body(stage).terms.items():
            flies = velocity is not None and is_density(monomial) and degree(monomial) == 2
            for name, j in self.axes.items():
                if "k" + name in coefficient.names:
                    constant, slope, curvature = _orders(coefficient, "k" + name)
                    if curvature != ZERO and not flies:
                        raise InputError(f"the grid expands along {name}, so only a kinetic energy may hold k{name}^2.")
                    slope = number(evaluate(slope, {}).item()) if _steady(self.problem, slope) else slope
                    own = velocity[monomial[0][0], j] if flies and velocity is not None else 0.0
                    coefficient = constant + (slope - own) * variable("k" + name)
            waves = self._wavenumbers(monomial[-1][0]) if monomial else {}
            yield monomial, self._placed(coefficient, waves)

    def inertia(self, force: np.ndarray) -> Polynomial:
        """What is left of a free flight, with the frame's own potential. θ takes up the work of a uniform `force`."""

        def potential(f: Frame) -> Sequence[np.ndarray]:
            work = (force * f.centre).sum(axis=-1, keepdims=True)
            return f.quadratic(work, f.force * f.scale, f.scale * f.bending / f.mobility)

        found = []
        for c in range(len(self.problem.components)):
            parts = [self.quadratic(potential, c)]
            for name, j in self.axes.items():
                k, kinetic = variable("k" + name), self._entry(lambda f: f.mobility / 2 / f.scale**2, c, j)
                parts += [kinetic * k**2, self._entry(lambda f: f.drift, c, j) * k]
            found.append((((c, 1, 1),), total(parts)))
        return Polynomial(found)

    def stage(
        self, stage: ResolvedStage, velocity: np.ndarray | None, added: Polynomial | None = None, turned: bool = True
    ) -> ResolvedStage:
        """Less the free flight at `velocity`, unless that is None, and with some terms `added`."""
        with blame(stage.key):
            own = Polynomial(self._beyond_free_flight(stage, velocity))
            own = Polynomial.sum([self._turned(own) if turned else own, added or Polynomial()])
            others = [self._other(term) for term in stage.terms if term.products or not term.reversible]
            return replace(stage, terms=(*self._sorted(own, stage.key), *others))

    def _other(self, term: Term, phase: Callable[..., Any] = relative_phase) -> Term:
        """A loss does not see θ, and the kernel between two points sees only λ."""
        waves = {"k" + name: variable("k" + name) / scale for name, scale in self.scales.items()}
        term = term.changed(partial(self._placed, waves=waves))
        turned = partial(self._turned, phase=phase)
        products = (
            replace(p, left=turned(p.left), right=turned(p.right), together=turned(p.together)) for p in term.products
        )
        return term.of(products, term.key) if term.products else term  # type: ignore[attr-defined]

    def _sorted(self, polynomial: Polynomial, key: str) -> list[Term]:
        waves, rest = list[tuple[Monomial, Scalar]](), list[tuple[Monomial, Scalar]]()
        for monomial, coefficient in polynomial.terms.items():
            for whole, weight in terms(coefficient):
                for part in summands(whole * weight):
                    free = is_density(monomial) and depends_on_space(part) and part.names.isdisjoint(POSITIONS)
                    (waves if free else rest).append((monomial, part))
        found = [
            Dispersion(Polynomial(waves), key, (ZERO,) * len(self.problem.components)),
            *diagonal_terms(Polynomial(rest)),
        ]
        found.sort(key=lambda term: [Dispersion, PartlyInWaves, Local].index(type(term)))
        return [replace(term, key=key) for term in found if term.polynomial]

    def observable(self, observable: Observable) -> Observable:
        """Its wavenumbers are those of `LaboratoryWaves`."""
        space, found = self.problem.space, []

        def resolved(frame: Frame, monomial: Monomial) -> list[np.ndarray]:
            # Fringes finer than the grid average out, as do the finest that it has. Finer ones would alias.
            constant, slope, half = relative_phase(frame, monomial)
            return [constant, np.clip(slope, -np.pi / np.array(space.spacings), np.pi / np.array(space.spacings)), half]

        for part in by_basis(observable.local).values():
            for monomial, coefficient in part.terms.items():
                waves = {}
                for name, j in ((name, j) for name, j in self.axes.items() if "k" + name in coefficient.names):
                    if not is_density(monomial):
                        raise InputError(f"the grid expands along {name}, so k{name} may only multiply a density.")
                    first, stretch = (
                        self._entry(partial(lambda p, f: wavenumber_map(space, f)[p], p), monomial[0][0], j)
                        for p in (0, 1)
                    )
                    waves["k" + name] = first + stretch * variable("k" + name)
                found.append((monomial, _substituted(coefficient, {**self.places, **waves})))
        return Observable(self._turned(Polynomial(found), resolved), self._other(observable.joined, resolved).products)


def check_expansion(problem: Problem) -> None:
    """Refuse what an expanding grid cannot hold, whatever its frame turns out to be."""
    if not problem.expands:
        return
    stand_in = Comoving(problem, problem.expands, lambda _: ONE)
    mobilities(problem)
    for stage in (stage for stage in problem.stages if stage.expands and stage.span):
        velocity = None if stage.is_kick else free_motion(problem, stage)[0]
        Comoving(problem, stage.expands, lambda _: ONE).stage(stage, velocity, turned=False)
    for name, observable in problem.observables.items():
        with blame(f"observe.{name}"):
            stand_in.observable(observable)
    if problem.modes and problem.splits_at_end:
        raise InputError(
            "they are functions on the first grid, and this split is made at the end, when the grid has expanded. "
            "Use qfi.groups, or for a pure state split_at = 'start'.",
            "qfi.modes",
        )
    if problem.space.cutoff is not None and problem.momentum_samples:
        raise InputError(
            "on a grid that expands it cuts the waves of the moving frame, so the laboratory's momenta cannot be "
            "observed, imaged or split by. Remove one or the other.",
            "system.cutoff",
        )

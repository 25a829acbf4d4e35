"""Reads the values of one experiment: numbers, operators and fields, each checked for its place."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, prod
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, blame, suggest
from ..expressions.calculus import evaluate
from ..expressions.constants import CONSTANTS
from ..expressions.course import NOT_FINITE, Course
from ..expressions.dimensions import LENGTH, PURE, Dimension, Measure
from ..expressions.mending import Mender
from ..expressions.probes import clock
from ..expressions.quantities import is_quantity, magnitude, unit
from ..expressions.scalars import ONE, POSITIONS, TIMES, VARIABLES, WAVENUMBERS, Scalar, named, number
from ..expressions.units import unit_text
from ..operators.dimensional import Dimensions
from ..operators.polynomials import Polynomial
from ..operators.scope import Scope, Vocabulary
from ..spaces.space import GridSpace, LatticeSpace, Space
from . import validators
from .description import Stage
from .dipolar import dipolar
from .experiment import Experiment
from .long_range import Product
from .totals import Totals

CELL_VOLUME = "<dV>"  # no user's parameter can have this name
_WORKING_COPIES = 6  # of a field, while an experiment is checked


def _in_base_units(value: Any) -> tuple[Any, Dimension]:
    return magnitude(value) if is_quantity(value) else (value, PURE)


def _without_unit(value: Any) -> tuple[Any, Dimension]:
    if is_quantity(value):
        raise InputError('it has a unit, but the experiment is in natural units. Set units = "SI".')
    return value, PURE


_VOCABULARIES = {
    "natural": Vocabulary({"hbar": Measure(1.0)}, None, _without_unit, tuple(CONSTANTS)),
    "SI": Vocabulary(CONSTANTS, unit, _in_base_units),
}


@dataclass
class Shared:
    """What the points of one scan have in common, so that it is made and held once."""

    sources: dict[Any, Any] = field(default_factory=dict)
    spaces: dict[Space, Space] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # the first made under each key

    def array(self, key: str, array: np.ndarray) -> np.ndarray:
        first = self.arrays.setdefault(key, array)
        return first if np.array_equal(first, array) else array


class Reader:
    def __init__(self, experiment: Experiment, point: Mapping[str, Any], shared: Shared) -> None:
        self.experiment, self._known = experiment, dict[Any, Any]()
        self.components = list(experiment.system.components)
        vocabulary = _VOCABULARIES[experiment.units]
        self.hbar = vocabulary.constants["hbar"].value
        parameters = {**experiment.parameters, **point}
        self.scope = Scope(self.components, parameters, experiment.define, vocabulary, shared.sources)
        self.scope.clocks = self._clocks
        self.dimensions: Dimensions | None = None
        for name, value in point.items():
            self.scope.real(value, f"scan.{name}")
        self.values = {name: self.scope.real(name, f"parameters.{name}")[0] for name in parameters}
        if experiment.units == "SI":
            self.dimensions = self._dimensions(point, shared)
        space = self._space()
        self.space = shared.spaces.setdefault(space, space)
        self.volume = named(CELL_VOLUME, number(space.cell_volume)) if space.continuous else ONE
        self.scope.place(self.space.variables, self.volume, self.space.commutator)
        self.scope.dipolar = self._dipolar
        self.totals = Totals(self.scope, self.dimensions, self.space, self.volume)
        for name in experiment.define:
            with blame(key := f"define.{name}"):
                if self.totals.appear(name):
                    self.totals.words(self.scope.tree(name), key)
                    continue
            self.scope.polynomial(name, key)
            self.require(name, key, None)

    def _dipolar(self, arguments: Sequence[Scalar]) -> Scalar:
        frozen = len(self.space.axes) < 3
        if not self.space.continuous or len(arguments) != 4 + frozen:
            raise InputError(
                "write dipolar(g_dd, nx, ny, nz) on a grid of three axes, and dipolar(g_dd, nx, ny, nz, width) on "
                "one of fewer, with the oscillator length of the frozen axes."
            )
        varied = {*VARIABLES, *self.experiment.qfi.parameters, *self.experiment.fluctuations}
        if frozen and not (arguments[4].names.isdisjoint(varied) and evaluate(arguments[4], {}).real > 0):
            raise InputError("the width in dipolar must be a positive number, neither estimated nor fluctuating.")
        width = float(evaluate(arguments[4], {}).real) if frozen else 0.0
        return dipolar(self.space, arguments[0], arguments[1:4], width)

    def _clocks(self) -> Iterator[dict[str, Any]]:
        """The middle, start and end of each timed stage."""
        start = 0.0
        for index, stage in enumerate(self.experiment.stages, 1):
            if isinstance(stage, Stage):
                duration = self.scope.real(stage.duration, f"stage[{index}].duration")[0]
                yield from (clock(start, part * duration) for part in (0.5, 0, 1))
                start += duration
                yield clock(start, 0.0)

    def _dimensions(self, point: Mapping[str, Any], shared: Shared) -> Dimensions:
        """A parameter has the dimension of its value in [parameters], at every point of a scan."""
        experiment, grid = self.experiment, self.experiment.system.grid
        if point:  # the stated values must make sense too
            stated = Scope(
                self.components, experiment.parameters, experiment.define, self.scope.vocabulary, shared.sources
            )
            for name in point:
                stated.polynomial(name, f"parameters.{name}")
        axes = sum(getattr(grid, name, None) is not None for name in POSITIONS)
        dimensions = Dimensions(self.scope, dict(experiment.parameters), axes)
        for name in experiment.parameters:
            dimensions.name(name)
            if name in point:
                dimensions.require_like(point[name], f"scan.{name}", name)
        return dimensions

    def require(self, source: Any, key: str, wanted: Dimension | None, integrated: bool = False) -> None:
        """In SI, check the dimension of a source that has been read. None asks only that it have one."""
        if self.dimensions and wanted:
            self.dimensions.require(source, key, wanted, integrated)
        elif self.dimensions:
            self.dimensions.of(source, key)

    def unit(self, source: Any, key: str, integrated: bool = False) -> str:
        if self.dimensions is None:
            return "1"
        if self.totals.appear(source):
            return unit_text(self.totals.read(source, key, None)[2])
        found = self.dimensions.of(source, key)
        return unit_text(found * (self.dimensions.volume if integrated else PURE) if found else PURE)

    def refuse_estimated(self, scalar: Scalar, key: str) -> None:
        for name in self.experiment.qfi.parameters:
            if name in scalar.names:
                raise InputError(
                    f"it depends on '{name}', which is estimated. An estimated parameter may only enter "
                    "Hamiltonians and kicks: write its effect as one, or use a second parameter here.",
                    key,
                )

    def fixed(self, source: Any, key: str, dimension: Dimension = PURE) -> float:
        """A number that no estimated parameter may move."""
        value, scalar = self.scope.real(source, key)
        self.require(source, key, dimension)
        self.refuse_estimated(scalar, key)
        return value

    def count(self, source: Any, key: str, most: int = 10**15) -> int:
        return validators.count(self.fixed(source, key), key, most=most)

    def _space(self) -> Space:
        system = self.experiment.system
        if system.cutoff is not None and system.grid is None:
            raise InputError("a momentum cutoff needs a system.grid. Remove it.", "system.cutoff")
        if system.lattice is not None:
            sites = validators.listed(system.lattice.sites, "system.lattice.sites")
            shape = tuple(self.count(n, "system.lattice.sites") for n in sites)
            self._check_size(shape, "system.lattice.sites")
            d = len(shape)
            return LatticeSpace(POSITIONS[:d], shape, (0.0,) * d, (1.0,) * d, system.lattice.periodic)
        if system.grid is None:
            return Space()
        axes = []
        for name in POSITIONS:
            if (axis := getattr(system.grid, name)) is not None:
                points = self.count(axis[0], f"system.grid.{name}.points")
                key = f"system.grid.{name}.range"
                start, stop = self.fixed(axis[1], key, LENGTH), self.fixed(axis[2], key, LENGTH)
                if not start < stop:
                    raise InputError(f"it runs from {start:g} to {stop:g}. Put the lower end first.", key)
                spacing = (stop - start) / points
                axes.append((name, points, start, spacing))
        names, shape, starts, spacings = zip(*axes, strict=True)
        self._check_size(shape, "system.grid")
        for name, _, start, spacing in axes:
            if not max(1e-30, 1e-10 * abs(start)) < spacing < 1e30:
                raise InputError(
                    f"a spacing of {spacing:g} from {start:g} is too extreme to compute with. Rescale the "
                    "coordinate, or move its origin.",
                    f"system.grid.{name}.range",
                )
        cutoff = None
        if system.cutoff is not None:
            cutoff = validators.positive(self.fixed(system.cutoff, "system.cutoff", LENGTH**-1), "system.cutoff")
        return GridSpace(names, shape, starts, spacings, True, cutoff and min(cutoff, 1e100))

    def _check_size(self, shape: tuple[int, ...], key: str) -> None:
        """Refuse a space whose fields cannot be held, before any of them is made."""
        experiment = self.experiment
        copies = _WORKING_COPIES + len(experiment.qfi.modes) + len(experiment.state.squeeze)
        needed = prod(shape) * len(self.components) * (16 * copies + len(experiment.qfi.groups))
        available = limits.memory_available() if needed > 2**20 else inf
        if needed > available:
            raise InputError(
                f"{' × '.join(map(str, shape))} points need at least {needed / 1e9:.3g} GB of memory, but "
                f"{available / 1e9:.3g} GB is available. Use fewer points.",
                key,
            )

    def restrict(self, names: frozenset[str], allowed: Sequence[str], key: str) -> None:
        """Refuse a coordinate or time that has no meaning under `key`."""
        for name in sorted(names.intersection(VARIABLES)):
            if name not in (*self.space.variables, *TIMES):
                has = f"Its coordinates are {', '.join(self.space.axes)}."
                remedy = has if self.space.axes else "Add a system.grid or a system.lattice."
                raise InputError(f"it uses '{name}', which this space lacks. {remedy}", key)
            if name not in allowed:
                usable = [other for other in allowed if other in (*self.space.variables, *TIMES)]
                raise InputError(f"it cannot depend on '{name}', only on {', '.join(usable) or 'parameters'}.", key)

    def operator(self, source: Any, key: str, dimension: Dimension | None, waves: bool = False) -> Polynomial:
        """A polynomial, weighted so that its sum over the points is its integral. See `by_basis` for `waves`."""
        polynomial, products = self.hamiltonian(source, key, dimension, waves)
        if products:
            raise InputError("it cannot hold a product of two points.", key)
        return polynomial

    def hamiltonian(
        self, source: Any, key: str, dimension: Dimension | None, waves: bool = True
    ) -> tuple[Polynomial, Sequence[Product]]:
        """The same, and the terms that join two points."""
        label = source if isinstance(source, str) else id(source)
        return self.once((label, dimension, waves), lambda: self._operator(source, key, dimension, waves))

    def once(self, label: Any, read: Callable[[], Any]) -> Any:
        """Stages that repeat a value share what is read from it, and all that is derived from that."""
        if label not in self._known:
            self._known[label] = read()
        return self._known[label]

    def _operator(
        self, source: Any, key: str, dimension: Dimension | None, waves: bool
    ) -> tuple[Polynomial, Sequence[Product]]:
        if source is None:
            return Polynomial(), ()
        products: Sequence[Product] = ()
        with blame(key):
            if summed := self.totals.appear(source):
                polynomial, products, _ = self.totals.read(source, key, dimension)
        if not summed:
            polynomial = self.scope.polynomial(source, key)
        self.restrict(polynomial.names, POSITIONS + WAVENUMBERS * waves + TIMES, key)
        for each in products:
            self.restrict(each.left.names | each.right.names | each.kernel.names, VARIABLES, key)
        if not self.space.periodic and not polynomial.names.isdisjoint(WAVENUMBERS):
            raise InputError("the waves of an open lattice stand, and have no momentum. Make it periodic.", key)
        if polynomial and not polynomial.degree and not products:
            example = f"V*n({self.components[0]})"
            raise InputError(
                f"it has no operator, so it acts on nothing. For a potential, define V and write {example}.", key
            )
        if summed:
            return polynomial, products
        self.require(source, key, dimension, integrated=True)
        return polynomial.scaled(self.volume), ()

    def by_component(self, source: Any, key: str) -> list[tuple[Any, str]]:
        """(value or None, key) for each component, from a table or from one value for all."""
        if not isinstance(source, Mapping):
            return [(source, key)] * len(self.components)
        source = validators.table(source, key)
        for name in source:
            if name not in self.components:
                raise InputError(f"unknown component. {suggest(name, self.components)}", f"{key}.{name}")
        return [(source.get(name), f"{key}.{name}") for name in self.components]

    def values_over_space(self, scalar: Scalar, key: str) -> np.ndarray:
        course = Course(self.space.variables)
        scalar = Mender(course).mended(scalar)
        values = evaluate(scalar, self.space.variables)
        if not np.isfinite(values).all():
            raise InputError(f"it is not finite at {course.place(scalar)}. {NOT_FINITE}", key)
        return values

    def field(self, table: Any, key: str, fixed: bool, norm: float | None) -> np.ndarray:
        """Mode amplitudes from a table of wavefunctions, scaled to `norm` if there is one.

        If `fixed`, no estimated parameter may enter.
        """
        amplitudes = np.zeros((len(self.components), *self.space.shape), complex)
        sources = self.by_component(validators.table(table, key), key)
        for index, (source, where) in enumerate(sources):
            if source is not None:
                scalar = self.scope.scalar(source, where, is_field=True)
                self.restrict(scalar.names, POSITIONS, where)
                if fixed:
                    self.refuse_estimated(scalar, where)
                if self.dimensions and norm is None:
                    self.dimensions.require(source, where, self.dimensions.volume**-0.5)
                amplitudes[index] = self.values_over_space(scalar, where)
        if self.dimensions:
            self.dimensions.alike((source, where) for source, where in sources if source is not None)
        largest = max(np.abs(amplitudes.real).max(), np.abs(amplitudes.imag).max())
        if largest < 1e-300:
            if norm is not None:
                raise InputError("it is zero at every point. Check that it lies inside the space.", key)
            return amplitudes
        amplitudes /= largest
        inside = self.space.project(amplitudes)
        size = float(np.linalg.norm(inside))
        if size**2 < 0.99 * np.linalg.norm(amplitudes) ** 2:
            raise InputError("over 1% of it lies beyond system.cutoff. Raise the cutoff.", key)
        scale = float(largest) * self.space.cell_volume**0.5 if norm is None else norm / size
        if scale * size > 1e15:
            raise InputError("it holds more than 1e30 atoms. Check its scale.", key)
        inside *= scale
        return inside

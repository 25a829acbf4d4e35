"""A Hamiltonian's coefficients, laid out for a kernel: numbers that change in time, and arrays over space."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..expressions.calculus import evaluate, shift_of
from ..expressions.probes import depends_on_space, depends_on_time
from ..expressions.scalars import ONE, Scalar, factors, number, product, terms, total
from ..operators.polynomials import Polynomial, adjoint
from .buffers import Buffer
from .kernels.specs import WEIGHTS, Piece, Terms
from .lines import Lines

_MOST_PIECES = 16


def products(scalar: Scalar, by_row: Collection[str] = ()) -> list[tuple[Scalar, Scalar]]:
    """`scalar` as Σ uniform × spatial. A spatial factor depends on time only where the two can't be parted.

    Parameters that differ `by_row` count as one more axis of the space.
    """

    def varies(part: Scalar) -> bool:
        return depends_on_space(part) or not part.names.isdisjoint(by_row)

    if not varies(scalar):
        return [(scalar, ONE)]
    if scalar.op == "sum":
        if not depends_on_time(scalar) and all(map(varies, scalar.arguments)):
            return [(ONE, scalar)]
        return [(u * number(weight), s) for term, weight in terms(scalar) for u, s in products(term, by_row)]
    if scalar.op == "product" and depends_on_time(scalar):
        found = [(ONE, ONE)]
        for base, power in factors(scalar):
            parts = products(base, by_row) if power == 1 or not varies(base) else []
            if not parts or len(found) * len(parts) > _MOST_PIECES:
                parts = [(ONE, base)]
            found = [(product([u, v**power]), product([s, r**power])) for u, s in found for v, r in parts]
        return found
    return [(ONE, scalar)]


def separate(scalar: Scalar, by_row: Collection[str] = ()) -> list[tuple[Scalar, Scalar]]:
    """The same, with as few arrays as may be: one for each way of depending on time."""
    uniform: list[Scalar] = []
    by_time: dict[Scalar, list[Scalar]] = {}
    moving: list[Scalar] = []
    for time, space in products(scalar, by_row):
        if space == ONE:
            uniform.append(time)
        elif depends_on_time(space):
            moving.append(time * space)
        elif depends_on_time(time):
            by_time.setdefault(time, []).append(space)
        else:
            by_time.setdefault(ONE, []).append(time * space)
    found = [(total(uniform), ONE)] * bool(uniform) + [(ONE, total(moving))] * bool(moving)
    return found + [(time, total(spaces)) for time, spaces in by_time.items()]


def _fill(views: Sequence[np.ndarray], values: np.ndarray, factor: float) -> None:
    for view, part in zip(views, (np.real, np.imag), strict=False):
        np.multiply(part(values), factor, out=view, casting="same_kind")


class Coefficients:
    """Those of a symbol and of its derivatives, the latter divided by each parameter's scale.

    Arrays are normalised, and their size is carried in double precision until it meets the step, so
    that magnitudes of any size survive single precision.
    """

    def __init__(
        self,
        symbol: Polynomial,
        scales: Mapping[str, float],
        variables: Mapping[str, Any],
        clock: Callable[[Any], dict[str, Any]],
        layout: Lines,
        spreads: Mapping[str, float],
    ) -> None:
        self.variables, self.clock, self.layout, self.spreads = variables, clock, layout, spreads
        self.dtype = np.dtype(f"f{layout.size}")
        self.arrays: list[np.ndarray | None] = []  # None where each binding fills its own
        self.by_row: tuple[int, ...] = ()  # those that differ from shot to shot
        self._by_shot: list[tuple[Scalar, float, tuple[int, ...]]] = []  # those of them that are steady
        self.moving: list[tuple[Scalar, float, tuple[int, ...]]] = []
        self._numbers: list[tuple[Scalar, float, tuple[int, ...]]] = []  # those that change in time
        self._steady: list[float] = [0.0] * WEIGHTS  # the others, in their columns of the table
        self._ones: list[int] = []  # the columns of the moving arrays, which take the step into themselves
        self._slots: dict[tuple[Scalar, float], tuple[tuple[int, ...], float]] = {}
        self._pieces: dict[tuple[Scalar, Scalar, float], Piece] = {}
        self.terms = self._lay_out(symbol, 1.0)
        self.slopes = tuple(self._lay_out(symbol.derivative(name), 1 / scale) for name, scale in scales.items())

    def _lay_out(self, symbol: Polynomial, factor: float) -> Terms:
        return tuple(
            (monomial, tuple(self._piece(time, space, factor) for time, space in separate(coefficient, self.spreads)))
            for monomial, coefficient in symbol.terms.items()
            if monomial and monomial >= adjoint(monomial)
        )

    def _piece(self, time: Scalar, space: Scalar, factor: float) -> Piece:
        """Equal ones share their columns, so that a kernel computes once what several components need."""
        if (time, space, factor) not in self._pieces:
            self._pieces[time, space, factor] = self._new_piece(time, space, factor)
        return self._pieces[time, space, factor]

    def _new_piece(self, time: Scalar, space: Scalar, factor: float) -> Piece:
        slots: tuple[int, ...] = ()
        if depends_on_time(space):
            slots, factor = self._array(space, factor)
        elif space != ONE:
            slots, magnitude = self._array(space, 1.0)
            factor *= magnitude
        columns = tuple(range(len(self._steady), len(self._steady) + 1 + time.is_complex))
        value = 0j
        if depends_on_time(space):
            self._ones.append(columns[0])
        elif depends_on_time(time):
            self._numbers.append((time, factor, columns))
        else:
            value = evaluate(time, self.variables).item() * factor
        self._steady += [value.real, value.imag][: len(columns)]
        return Piece(columns, slots)

    def _array(self, space: Scalar, factor: float) -> tuple[tuple[int, ...], float]:
        if (space, factor) not in self._slots:
            slots = tuple(range(len(self.arrays), len(self.arrays) + 1 + space.is_complex))
            magnitude = 1.0
            self.by_row += slots * (not space.names.isdisjoint(self.spreads))
            if depends_on_time(space):
                self.moving.append((space, factor, slots))
                self.arrays += [None] * len(slots)
            elif slots[0] in self.by_row:
                typical = {shift_of(name): 0.7 * rms for name, rms in self.spreads.items()}
                shots = self.variables, {**self.variables, **typical}
                magnitude = max(float(np.abs(evaluate(space, shot)).max()) for shot in shots) or 1.0
                self._by_shot.append((space, 1 / magnitude, slots))
                self.arrays += [None] * len(slots)
            else:
                values = evaluate(space, self.variables)
                magnitude = float(np.abs(values).max())
                values = np.where(np.abs(values) > 1e-30 * magnitude, values / (magnitude or 1.0), 0)
                arrays = [self.layout.blank(self.dtype) for _ in slots]
                _fill([self.layout.view(array) for array in arrays], values, 1.0)
                self.arrays += arrays
            self._slots[space, factor] = slots, magnitude
        return self._slots[space, factor]

    def arrays_for(self, fields: Buffer) -> tuple[list[np.ndarray], dict[int, np.ndarray]]:
        """All the arrays for a buffer's rows, and views of those that are its own."""
        arrays = [fields.blank(j in self.by_row) if array is None else array for j, array in enumerate(self.arrays)]
        views = {j: fields.over_rows(arrays[j]) for j, array in enumerate(self.arrays) if array is None}
        for space, factor, slots in self._by_shot:
            _fill([views[slot] for slot in slots], evaluate(space, {**self.variables, **fields.shifts}), factor)
        return arrays, views

    def refresh(self, views: Mapping[int, np.ndarray], shifts: Mapping[str, Any], time: float, step: float) -> None:
        """Fill the arrays that move."""
        variables = {**self.variables, **shifts, **self.clock(time)}
        for space, factor, slots in self.moving:
            _fill([views[slot] for slot in slots], evaluate(space, variables), factor * step)

    def table(self, times: np.ndarray, weights: np.ndarray, step: float) -> np.ndarray:
        """One row for each substep: its three weights, then each number times the step."""
        rows = np.empty((len(times), len(self._steady)), self.dtype)
        rows[:] = [value * step for value in self._steady]
        rows[:, :WEIGHTS] = weights
        for column in self._ones:
            rows[:, column] = 1
        for scalar, factor, columns in self._numbers:
            values = evaluate(scalar, {**self.variables, **self.clock(times)}) * (factor * step)
            for column, part in zip(columns, (np.real, np.imag), strict=False):
                rows[:, column] = part(values)
        return rows

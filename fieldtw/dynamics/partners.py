"""From the sides X_j of some two-point products to their partners Φ_j = ∂H/∂X_j, which are linear in them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_time
from ..expressions.scalars import ONE, Scalar
from ..model.long_range import Product, real_parts_of, transform
from ..model.problem import ResolvedStage
from ..operators.polynomials import Polynomial
from ..spaces.space import Space
from .buffers import Buffer
from .coefficients import separate
from .lines import aligned_zeros

FIELD, TOTAL, CONTACT = range(3)  # a side is convolved, or summed, or has K(0) for its partner
_Matrix = dict[tuple[int, int], np.ndarray]  # Φ_i gains [i, j] × X_j; for a contact, [i, i] is Φ_i
_WIDTH = 8  # a row of waves is padded to a multiple of this, for the kernels that transform the outer axes


_WORKSPACES: "WeakKeyDictionary[Buffer, dict[tuple[int, ...], Workspace]]" = WeakKeyDictionary()


def _padded_half(space: Space) -> int:
    half = space.shape[-1] // 2 + 1
    return -(-half // _WIDTH) * _WIDTH if len(space.shape) > 1 and half > _WIDTH else half


class Sides:
    """Each is divided by its `size`, so that any units survive single precision. The convolved ones come first."""

    def __init__(self, products: Sequence[Product], stage: ResolvedStage, variables: Mapping[str, Any]) -> None:
        pairs = [pair for each in products for pair in self.of(each)]
        self.all = sorted(dict.fromkeys(side for *sides, _ in pairs for side in sides), key=lambda side: side[0])
        self.kinds = [kind for kind, _ in self.all]
        moments = [{**variables, **stage.clock(part * stage.span)} for part in (0.13, 0.5, 0.91)]
        self.sizes = [
            max(float(np.abs(evaluate(c, now)).max()) for c in side.terms.values() for now in moments) or 1.0
            for _, side in self.all
        ]

    @staticmethod
    def of(product: Product) -> Iterator[tuple[tuple[int, Polynomial], tuple[int, Polynomial], bool]]:
        kind = TOTAL if product.everywhere else FIELD
        for left, right, imaginary in product.pieces:
            yield (
                ((CONTACT, left), (CONTACT, left), imaginary)
                if right is None
                else ((kind, left), (kind, right), imaginary)
            )


@dataclass(frozen=True)
class _Summand:
    """One product, with a `shape` over the waves in place of its kernel."""

    product: Product
    shape: Scalar
    factor: complex


class Coupling:
    """The matrix for the kernels of some products, as Σ (a number that changes in time) × (a table)."""

    def __init__(
        self, pairs: Sequence[tuple[Product, Scalar]], sides: Sides, space: Space, size: int, by_row: Sequence[str]
    ) -> None:
        self.sides, self.space, self.size, self.by_row = sides, space, size, by_row
        self.steady: dict[tuple[Scalar, bool], list[_Summand]] = defaultdict(list)  # by the part of a number
        self.moving: list[_Summand] = []
        self._known: dict[tuple[Scalar, bool], _Matrix] = {}
        for product, kernel in pairs:
            for number, shape in separate(kernel, by_row):
                if depends_on_time(shape):
                    self.moving.append(_Summand(product, number * shape, 1))
                elif not depends_on_time(number):
                    self.steady[ONE, False].append(_Summand(product, number * shape, 1))
                else:
                    for imaginary in (False, True)[: 1 + number.is_complex]:
                        self.steady[number, imaginary].append(_Summand(product, shape, 1j if imaginary else 1))

    def _matrix(self, summands: Sequence[_Summand], variables: Mapping[str, Any], factor: float) -> _Matrix:
        space, sides, found = self.space, self.sides, dict[tuple[int, int], np.ndarray]()
        axes, half = tuple(range(-len(space.shape), 0)), space.shape[-1] // 2 + 1
        for each in summands:
            values = transform(each.shape, space, variables) * (each.factor * factor)
            if each.product.everywhere:
                parts, at_zero = (values.real, values.imag), values
            else:
                values = np.broadcast_to(values, np.broadcast_shapes(values.shape, space.shape))
                parts, at_zero = real_parts_of(space, values, half), values.mean(axes, keepdims=True)
            for left, right, imaginary in sides.of(each.product):
                i, j, sign = (
                    sides.all.index(left),
                    sides.all.index(right),
                    -1 if imaginary and each.product.conjugated else 1,
                )
                if left[0] == CONTACT:
                    entries = [((i, i), (at_zero.imag if imaginary else at_zero.real) * (sign * sides.sizes[i]))]
                else:
                    own = parts[imaginary] * (
                        sign * sides.sizes[i] * sides.sizes[j] / (space.points if left[0] == FIELD else 1)
                    )
                    entries = [((i, j), own), ((j, i), own.conj())]
                for at, entry in entries:
                    found[at] = found[at] + entry if at in found else entry
        return {
            at: self._table(entry) if sides.kinds[at[0]] == FIELD else entry.reshape(-1) for at, entry in found.items()
        }

    def _table(self, values: np.ndarray) -> np.ndarray:
        table = np.zeros((*values.shape[:-1], _padded_half(self.space)), f"c{2 * self.size}")
        table[..., : values.shape[-1]] = values
        reals = table.view(table.real.dtype)
        reals[np.abs(reals) < 1e-25 * reals.max()] = 0  # subnormal numbers are slow
        return table

    def bind(
        self, variables: Mapping[str, Any], clocks: Mapping[str, np.ndarray], factor: float
    ) -> Callable[[int], _Matrix]:
        """The matrix at each of some times, times a factor that is the same in every call."""
        courses = []
        for key, summands in self.steady.items():
            matrix = self._known.get(key) or self._matrix(summands, variables, factor)
            if all(each.shape.names.isdisjoint(self.by_row) for each in summands):
                self._known[key] = matrix
            values = evaluate(key[0], {**variables, **clocks})
            courses.append((None if key[0] == ONE else (values.imag if key[1] else values.real).tolist(), matrix))

        def at(index: int) -> _Matrix:
            each = [own if c is None else {k: v * c[index] for k, v in own.items()} for c, own in courses]
            if self.moving:
                now = {name: times[index] for name, times in clocks.items()}
                each.append(self._matrix(self.moving, {**variables, **now}, factor))
            return reduce(lambda a, b: a | b | {key: a[key] + b[key] for key in a.keys() & b.keys()}, each)

        return at


class Workspace:
    """A real line for each side, layer and row of a buffer. It holds X, and then Φ."""

    @classmethod
    def of(cls, fields: Buffer, kinds: Sequence[int]) -> "Workspace":
        made = _WORKSPACES.setdefault(fields, {})
        if tuple(kinds) not in made:
            made[tuple(kinds)] = cls(fields, kinds)
        return made[tuple(kinds)]

    def __init__(self, fields: Buffer, kinds: Sequence[int]) -> None:
        from .fourier import real_pair

        space, (layers, rows, _, length) = fields.space, fields.memory.shape
        self.kinds, self.count = kinds, kinds.count(FIELD)
        self.lines = aligned_zeros((len(kinds), layers, rows, length), f"f{fields.size}")
        shape = (self.count, layers, rows, *space.shape[:-1], _padded_half(space))
        self.waves = aligned_zeros(shape, fields.memory.dtype)
        # These waves are their own mirror images. Each of the others stands for two.
        self.edges = [0, space.shape[-1] // 2][: 2 - space.shape[-1] % 2]
        if self.count:
            reals = fields.layout.view(self.lines[: self.count].reshape(-1, length))
            self.forward, self.back = real_pair(reals, self.waves.reshape(-1, *shape[3:]), fields.measure)

    def _overlap(self, side: int, values: np.ndarray, partner: np.ndarray) -> np.ndarray:
        """The energy that is due to one side, in each row."""
        if self.kinds[side] != FIELD:
            return values * partner * (1 if self.kinds[side] == CONTACT else 0.5)
        rows = len(values)
        found = np.vecdot(values.reshape(rows, -1), partner.reshape(rows, -1)).real
        for edge in self.edges:
            found = found - np.vecdot(*(part[..., edge].reshape(rows, -1) for part in (values, partner))).real / 2
        return found

    def _times(self, matrix: _Matrix, sides: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        found: dict[int, np.ndarray] = {}
        for (i, j), entry in matrix.items():
            part = entry if self.kinds[i] == CONTACT else entry * sides[j]
            found[i] = found[i] + part if i in found else part
        return found

    def convolve(self, matrix: _Matrix, slopes: Sequence[tuple[_Matrix, Sequence[tuple[int, int]], Any]]) -> None:
        """Each slope has its matrix, the layers that it drives with their signs, and what takes its energy."""
        if self.count:
            self.forward()
        sides = dict(enumerate(self.waves))
        sides |= {j: self.lines[j].sum(-1, float) for j, kind in enumerate(self.kinds) if kind == TOTAL}
        pushes = [self._times(slope, {j: side[0] for j, side in sides.items()}) for slope, _, _ in slopes]
        for push, (_, _, tally) in zip(pushes, slopes, strict=True):
            if tally:
                own = {j: sides[j][0] if j in sides else self.lines[j, 0].sum(-1, float) for j in push}
                tally(sum(self._overlap(j, own[j], partner) for j, partner in push.items()))
        lone = self.count == 1
        if lone:
            self.waves *= matrix[0, 0]
        for j, partner in self._times({at: m for at, m in matrix.items() if at[0] >= lone}, sides).items():
            if self.kinds[j] == CONTACT:
                self.lines[j, 1:, :, 0] = 0
            self._place(j)[: 1 if self.kinds[j] == CONTACT else None] = partner
        for push, (_, driven, _) in zip(pushes, slopes, strict=True):
            for layer, sign in driven:
                for j, partner in push.items():
                    self._place(j)[layer] += sign * partner
        if self.count:
            self.back()

    def _place(self, side: int) -> np.ndarray:
        return self.waves[side] if side < self.count else self.lines[side, ..., 0]

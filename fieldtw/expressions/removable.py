"""The value of an expression where plain arithmetic fails: its limit at 0/0, and its size past an overflow.

A point is approached from both sides, from the least distance at which rounding leaves the digits intact.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .balls import SINGULAR, UNDEFINED, Ball, ball, enclose
from .scalars import TIMES, VARIABLES, Scalar, factors, terms

_TOLERANCE = 1e-9
_BLOCK = 16384
_SIDES = np.array([[1.0], [-1.0]])
_SLANT = (1.0, 0.75, 0.5625)  # a direction that is along no axis and no diagonal
_REGULAR = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "sinc", "sinc_slope")
Values = Mapping[Scalar, Any]


class Limits(NamedTuple):
    values: np.ndarray  # NaN where there is none; at a jump, the mean of its sides
    jumps: np.ndarray
    diverges: np.ndarray
    unsure: np.ndarray  # where the value hangs on rounding, or on the side


def _is_positive(node: Scalar, or_zero: bool = False) -> bool:
    """Whether the form alone shows it."""
    if node.is_complex:
        return False
    if node.op in ("number", "named"):
        return node.data > 0 if node.op == "number" else _is_positive(node.arguments[0], or_zero)
    if node.op == "sum":
        signs = all(weight.real > 0 and _is_positive(term, True) for term, weight in terms(node))
        return signs and (or_zero or any(map(_is_positive, node.arguments)))
    if node.op == "product":
        return all((or_zero and p % 2 == 0 and not b.is_complex) or _is_positive(b, or_zero) for b, p in factors(node))
    return node.op == "call" and (node.data in ("exp", "cosh") or (or_zero and node.data == "abs"))


def poles(scalar: Scalar, logarithms: bool = True) -> tuple[Scalar, ...]:
    """The parts of an expression at whose zeros it may be singular: denominators, and what is in a logarithm."""
    found = []
    for node in scalar.walk():
        if node.op == "product":
            found += [base for base, power in factors(node) if power < 0]
        elif logarithms and (node.op == "power" or (node.op == "call" and node.data == "log")):
            found.append(node.arguments[0])
    return tuple(part for part in dict.fromkeys(found) if part.size > 200 or not _is_positive(part))


def _varies(node: Scalar) -> bool:
    return not node.names.isdisjoint(VARIABLES)


def _roots(*scalars: Scalar) -> list[Scalar]:
    """The variables, and the parameters that depend on no other."""
    nodes = dict.fromkeys(node for scalar in scalars for node in scalar.walk())
    return [node for node in nodes if node.op in ("variable", "named") and len(node.names) == 1]


def _directions(roots: list[Scalar], more: list[Scalar]) -> list[dict[Scalar, float]]:
    """Along each of the roots, and then along all together with `more`."""
    slanted = {node: _SLANT[j % 3] / (1 + j // 3) for j, node in enumerate(dict.fromkeys(roots + more))}
    return [{node: 1.0} for node in roots] + [slanted] * (len(roots) > 0 and len(slanted) > 1)


def _along_variables(scalar: Scalar) -> list[dict[Scalar, float]]:
    """None where an array or a function would have to be known between the points."""
    roots = list(filter(_varies, _roots(*poles(scalar))))
    given = {name for node in scalar.walk() if node.op == "given" for name in node.names}
    return _directions(roots, []) if given.isdisjoint(node.data for node in roots) else []


def _along_parameters(scalar: Scalar, known: Values) -> list[dict[Scalar, float]]:
    """None where the parameter may be a width: a pulse of no width vanishes at each time, but keeps its area."""
    roots = _roots(*(part for part in poles(scalar) if not _varies(part)))
    zeros = [node for node in _roots(scalar) if not _varies(node) and known[node] == 0]
    names = {node.data for node in roots + zeros}
    for node in scalar.walk():
        if node.op in ("call", "power", "given") and _varies(node) and not names.isdisjoint(node.names):
            regular = node.op == "call" and node.data in _REGULAR
            if not regular or any(not names.isdisjoint(part.names) for part in poles(node)):
                return []
        for base, power in factors(node):
            if (power < 0 or power % 1) and _varies(base) and not names.isdisjoint(base.names):
                return []
    return _directions(roots, zeros)


class _Points:
    """An expression at points that are numbered along the flattened array of its values."""

    def __init__(self, scalar: Scalar, known: Values, blur: float = 0.0) -> None:
        self.scalar, self.known, self.blur = scalar, known, blur
        self.leaves = [node for node in scalar.walk() if node.op in ("variable", "given")]
        self.shape = np.broadcast_shapes(*(np.shape(known[node]) for node in self.leaves))

    def at(self, node: Scalar, index: Any) -> np.ndarray:
        return np.broadcast_to(self.known[node], self.shape).flat[index]

    def blocks(self) -> Iterator[Ball]:
        for first in range(0, int(np.prod(self.shape)), _BLOCK):
            index = np.arange(first, min(first + _BLOCK, int(np.prod(self.shape))))
            leaves = {node: ball(self.at(node, index), self.doubt(node)) for node in self.leaves}
            yield Ball(*np.broadcast_arrays(*enclose(self.scalar, leaves), index)[:-1])

    def doubt(self, node: Scalar) -> float:
        return self.blur if node.op == "variable" and node.data in TIMES else 0.0

    def beside(self, index: np.ndarray, direction: Mapping[Scalar, float], offsets: np.ndarray) -> tuple[Any, ...]:
        """The values, their errors, and whether they lie outside the domain, where both count as 0."""
        leaves = {node: ball(self.at(node, index)) for node in self.leaves}
        leaves |= {node: ball(self.at(node, index) + slope * offsets) for node, slope in direction.items()}
        found = enclose(self.scalar, leaves, UNDEFINED)
        (mid, radius), outside = found.floats(), found.fault == UNDEFINED
        radius = np.where(outside, 0, np.where(found.fault > 0, np.inf, radius))
        mid = np.where((found.fault > 0) | (found.holds_zero & np.isinf(radius)), 0, mid)
        return tuple(np.broadcast_to(array, offsets.shape) for array in (mid, radius, outside))

    def distance(self, index: np.ndarray, direction: Mapping[Scalar, float], own: np.ndarray) -> np.ndarray:
        """How far to go for the error to be small, or to stop falling from its `own`.

        It is infinite where the values are nothing but rounding all the way, and NaN where there are none.
        """
        start = np.max([np.abs(self.at(node, index)) * 2.0**-44 + 256 * self.doubt(node) for node in direction], 0)
        step = np.exp2(np.ceil(np.log2(start + 1e-60)))
        found, before, last = np.full(len(index), np.nan), np.full(len(index), np.inf), step
        left, zeros = np.arange(len(index)), np.zeros(len(index))
        for _ in range(64):
            mid, radius, outside = self.beside(index[left], direction, _SIDES * step)
            excess = np.where((radius > 0) & ~np.isinf(mid), radius / (_TOLERANCE * np.abs(mid)), 0).max(axis=0)
            error, lost = radius.max(axis=0), outside.all(axis=0)
            zeros[left] += np.where((np.abs(mid) > radius).any(axis=0), -np.inf, np.isfinite(error))
            stalled = (before < own[left] / 4) & (error > 0.9 * before)
            done = (excess <= 1) | stalled
            found[left[done & ~lost]] = np.where(stalled, last, step)[done & ~lost]
            left, before, last, excess = (array[~done] for array in (left, error, step, excess))
            if not len(left):
                break
            step = last * np.exp2(np.clip(np.ceil(np.log2(excess) / 4), 1, 8))
        found[left[zeros[left] > 16]] = np.inf
        return found

    def approach(self, index: np.ndarray, direction: Mapping[Scalar, float], own: np.ndarray) -> tuple[Any, ...]:
        """The limit or NaN, the size of the values near it, whether they jump, and whether they diverge."""
        step = self.distance(index, direction, own)
        offsets = np.exp2(np.arange(4.0))[:, None, None] * _SIDES * step
        mid, radius, outside = self.beside(index, direction, offsets)
        noise, absent = 4 * radius.sum(axis=0), outside[0]
        change = mid[:-1] - mid[1:]
        ratio = change[:-1] / change[1:]
        shrinks = (np.abs(change[:-1]) <= noise) | ((np.abs(ratio) < 0.97) & (np.real(ratio) > 0))
        reached = np.isfinite(step)
        converges = reached & (shrinks.all(axis=0) & np.isfinite(noise)).all(axis=0)
        gaps, mean = np.abs(mid[:2, 0] - mid[:2, 1]), mid.mean(axis=1)
        jumps = converges & ~absent.any(axis=0) & (gaps[0] > 0.97 * gaps[1] + noise.sum(axis=0))
        # Richardson's extrapolation for two sides, and Aitken's for one.
        sides = mid[0] + np.where(np.abs(change[0]) > noise, change[0] * ratio[0] / (1 - ratio[0]), 0)
        value = np.where(absent.any(axis=0), sides.sum(axis=0), mean[0] + (mean[0] - mean[1]) / 3)
        value = np.where(converges, value, np.where(np.isinf(step), 0, np.nan))
        return value, np.abs(mid).max(axis=(0, 1)), jumps, reached & ~converges

    def limit(self, index: np.ndarray, directions: list[dict[Scalar, float]], own: np.ndarray) -> Limits:
        """The mean over the axes that give one. With parameters, every way there must give the same."""
        found = [self.approach(index, direction, own) for direction in directions]
        values, sizes, jumps, diverges = (np.array(part) for part in zip(*found, strict=True))
        axes = values[[len(direction) == 1 for direction in directions]]
        count = np.isfinite(axes).sum(axis=0)
        value = np.where(count > 0, np.nansum(axes, axis=0) / count, values[-1])
        jumping = jumps.any(axis=0) | (np.abs(values - value) > 1e-5 * sizes).any(axis=0)
        diverging = np.asarray(diverges.any(axis=0))
        none = diverging | (jumping & (not any(map(_varies, directions[0]))))
        return Limits(np.where(none, np.nan, value), jumping & ~none, diverging, jumping | none)


def limits(scalar: Scalar, known: Values, blur: float = 0.0) -> Limits:
    """`known` has the plain value of each part. A singularity within `blur` of a time counts as on it."""
    points = _Points(scalar, known, blur)
    blocks = [(*block.floats(), block.fault) for block in points.blocks()]
    mid, radius, fault = (np.concatenate(part) for part in zip(*blocks, strict=True))
    size, singular = np.abs(mid), fault >= SINGULAR
    values = np.where((fault > 0) | np.isinf(radius), np.nan, mid)
    largest = np.max(size - radius, where=np.isfinite(values), initial=0)
    doubtful = singular | ((fault == 0) & (radius > _TOLERANCE * size) & (radius > 1e-12 * largest))
    (jumps, diverges), unsure = np.zeros((2, len(mid)), bool), doubtful.copy()
    for directions in (_along_variables(scalar), _along_parameters(scalar, known)) if doubtful.any() else ():
        waiting = np.flatnonzero(doubtful)
        for first in range(0, len(waiting), _BLOCK // 8) if directions else ():
            index = waiting[first : first + _BLOCK // 8]
            lost = singular[index]
            found = points.limit(index, directions, np.where(lost, np.inf, radius[index]))
            better = lost | (~found.jumps & (np.abs(found.values - mid[index]) <= 2 * radius[index]))
            values[index[better]], unsure[index[better]] = found.values[better], found.unsure[better]
            jumps[index], diverges[index] = found.jumps & lost, found.diverges & lost
            doubtful[index] = lost & np.isnan(found.values) & ~found.diverges
    return Limits(*(array.reshape(points.shape) for array in (values, jumps, diverges, unsure)))


def nearness_to_zero(scalar: Scalar, known: Values) -> np.ndarray:
    """|value| over its rounding error, so at most 1 where it may be zero. 0 if it is so all round; NaN if unknown."""
    points = _Points(scalar, known)
    found = [
        np.where(b.fault > 0, np.nan, np.where(b.flat & (b.mid == 0), 0, np.fmax(np.abs(b.mid) / b.radius, 0.5)))
        for b in points.blocks()
    ]
    return np.concatenate(found).reshape(points.shape)

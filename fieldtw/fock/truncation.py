"""Which Fock states to keep: conserved numbers, and the edges that must be watched and moved."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm

import numpy as np

from ..operators.polynomials import Monomial
from .basis import Basis, Windows
from .budget import Allowance
from .initial import Initial

EDGE_WEIGHT = 1e-10  # the most that may ever lie on the edges
_WHOLE_SECTORS = 1_500_000  # up to this many states, all that the conserved numbers allow are kept
_WHOLE_MIXED = 1000  # the same for a density matrix, or up to twice the states that it starts with
_UNBOUNDED = 2**62


@dataclass(frozen=True)
class Truncation:
    windows: Windows
    floor: np.ndarray  # for each row, the values that can never be passed
    ceiling: np.ndarray
    reach: np.ndarray  # the most by which one term changes each row

    def _faces(self, basis: Basis) -> Iterable[tuple[int, bool, np.ndarray]]:
        """(row, whether its upper end, the states that one term could take beyond it)."""
        low, high = self.windows.low, self.windows.high
        for row in np.flatnonzero(low > self.floor).tolist():
            yield row, False, basis.numbers[row] < low[row] + self.reach[row]
        for row in np.flatnonzero(high < self.ceiling).tolist():
            yield row, True, basis.numbers[row] > high[row] - self.reach[row]

    def edge(self, basis: Basis) -> np.ndarray:
        found = np.zeros(basis.size, bool)
        for _, _, states in self._faces(basis):
            found |= states
        return found

    def grown(self, basis: Basis, exposure: np.ndarray) -> "Truncation":
        """Move out each edge that holds its share of the weight in `exposure`."""
        low, high = self.windows.low.copy(), self.windows.high.copy()
        steps = (high - low) // min(self.windows.modes, 3) + 2 * self.reach
        weights = [(row, upper, exposure[states].sum()) for row, upper, states in self._faces(basis)]
        for row, upper, weight in weights:
            if weight > EDGE_WEIGHT / (2 * len(weights)):
                (high if upper else low)[row] += steps[row] if upper else -steps[row]
        return self.within(low, high)

    def within(self, low: np.ndarray, high: np.ndarray) -> "Truncation":
        low, high = np.maximum(low, self.floor), np.minimum(high, self.ceiling)
        return replace(self, windows=Windows(self.windows.weights, low, high))


def first_truncation(
    initial: Initial,
    acting: set[Monomial],
    probing: set[Monomial],
    each: int,
    allowance: Allowance,
    jumps: set[Monomial] | None = None,
) -> Truncation:
    """`acting` terms evolve the state; `probing` ones act on it once. A component has `each` modes.

    `jumps`, for a density matrix, take atoms away.
    """
    modes = len(initial.mean)
    moves, probes, losses = (changes(terms, modes) for terms in (acting, probing, jumps or set()))
    by_component = np.vstack([moves, losses]).reshape(len(moves) + len(losses), -1, each).sum(axis=2)
    charges = conserved_weights(by_component[: len(moves)])
    if jumps:  # a number that only the Hamiltonian conserves is of use if loss cannot raise it
        charges = np.vstack([charges[(charges >= 0).all(axis=1)], conserved_weights(by_component)])
    sums = np.unique(np.vstack([np.ones(modes, np.int64), np.repeat(charges, each, axis=1)]), axis=0)
    weights = np.vstack([np.eye(modes, dtype=np.int64), sums[np.count_nonzero(sums, axis=1) > 1]])
    moved = np.abs(moves @ weights.T.astype(float)).max(axis=0).astype(np.int64)
    reach = np.maximum(moved, np.abs(probes @ weights.T.astype(float)).max(axis=0).astype(np.int64))

    margin = max((sum(n for _, _, n in monomial) for monomial in acting | probing), default=0) + 1
    low = np.array([-initial.highest(-row, margin) for row in weights]) - reach
    high = np.array([initial.highest(row, margin) for row in weights]) + reach
    if jumps is not None:
        low[(moved > 0) | (losses @ weights.T).any(axis=0)] = 0
    floor, ceiling = _limits(weights, moved == 0, low, high)
    truncation = Truncation(Windows(weights, low, high), floor, ceiling, reach)

    room = (high - low) // 8 + 3 * moved
    low, high = low - room, high + room
    whole = truncation.within(np.where(ceiling < _UNBOUNDED, floor, low), np.where(ceiling < _UNBOUNDED, ceiling, high))
    states, complete = whole.windows.count(allowance.states)
    narrow = truncation.within(low, high)
    most = _WHOLE_SECTORS if jumps is None else max(_WHOLE_MIXED, 2 * narrow.windows.count(allowance.states)[0])
    return whole if complete and states <= most else narrow


def changes(monomials: set[Monomial], modes: int) -> np.ndarray:
    """What each term adds to each mode, after a row of zeros."""
    found = np.zeros((len(monomials) + 1, modes), np.int8)
    for row, monomial in enumerate(monomials, 1):
        for mode, m, n in monomial:
            found[row, mode] = m - n
    return found


def conserved_weights(moves: np.ndarray) -> np.ndarray:
    """Rows of integers w that span the solutions of moves @ w = 0, by exact elimination."""
    count = moves.shape[1]
    free = [[Fraction(int(i == j)) for j in range(count)] for i in range(count)]
    for change in np.unique(moves, axis=0).tolist():
        used = [j for j in range(count) if change[j]]
        effects = [sum(change[j] * row[j] for j in used) for row in free]
        if any(effects):
            index = next(i for i, effect in enumerate(effects) if effect)
            pivot, scale = free.pop(index), effects.pop(index)
            free = [
                [a - b * effect / scale for a, b in zip(row, pivot, strict=True)] if effect else row
                for row, effect in zip(free, effects, strict=True)
            ]
    scales = [lcm(*(value.denominator for value in row)) for row in free]
    whole = [[int(value * scale) for value in row] for row, scale in zip(free, scales, strict=True)]
    return np.array(whole, np.int64).reshape(-1, count)


def _limits(
    weights: np.ndarray, conserved: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The range of each row that the windows of the conserved ones allow."""
    floor = np.where(conserved, low, 0)
    floor = np.where((weights >= 0).all(axis=1), np.maximum(floor, 0), floor)
    ceiling = np.where(conserved, high, _UNBOUNDED)
    if conserved.any():
        sides, bounds = np.vstack([weights[conserved], -weights[conserved]]), np.r_[high, -low]
        bounds = bounds[np.r_[conserved, conserved]]
        # Modes with the same conserved weights have the same range.
        alike: dict[object, list[float | None]] = {}
        for row in np.flatnonzero(~conserved):
            kind = sides[:, row].tobytes() if row < weights.shape[1] else row
            if kind not in alike:
                alike[kind] = [_least(sign * weights[row], sides, bounds) for sign in (1, -1)]
            least, most = alike[kind]
            if least is not None:
                floor[row] = max(0, np.ceil(least * (1 - 1e-9) - 1e-6))
            if most is not None:
                ceiling[row] = np.floor(-most * (1 + 1e-9) + 1e-6)
    return floor, ceiling


def _least(costs: np.ndarray, sides: np.ndarray, bounds: np.ndarray) -> float | None:
    """The minimum of costs @ n for n ≥ 0 and sides @ n ≤ bounds, if there is one."""
    if len(sides) == 2 and (sides[0] > 0).all():  # one conserved number, which is not worth the import below
        ratio = float((costs / sides[0]).min())
        return ratio * float(bounds[0] if ratio < 0 else max(-bounds[1], 0))
    from scipy.optimize import linprog

    found = linprog(costs, sides, bounds)
    return found.fun if found.success else None

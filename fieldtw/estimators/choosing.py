"""Choosing between the quarter turn and `pairs`, and the two ends between which the truth lies.

The quarter turn is high by its leak; `pairs` is low by what the state has wound up. The choice goes to
the one whose error is the smaller. Everything is 4 × a covariance, as replicates (see `jackknife`).
"""

from dataclasses import dataclass

import numpy as np

from ..statistics.jackknife import student, summarise
from ..statistics.quartets import diagonal, outer
from .pairs import GUIDED, LINEARISED, WHOLE, WITH_SINGLES
from .readout import joint_axes
from .vacuum import NEGLIGIBLE, along

# The reasons for a choice, as `qfi_choice` numbers them.
REASONS = ("by_name", "no_leak", "wound_up", "undecided", "leak", "mixed", "gaussian")
BY_NAME, NO_LEAK, WOUND_UP, UNDECIDED, LEAK, MIXED, GAUSSIAN = range(len(REASONS))
DOUBT = 0.02  # a value that may be off by more than this part is in doubt
_NOISIER = 1.25  # a remainder that is not resolved may raise the error bar by this factor


@dataclass(frozen=True)
class Candidates:
    """`turn` is (replicates, times, n, n), and `pairs` has its levels before the times. The rest are (times, n)."""

    turn: np.ndarray
    pairs: np.ndarray | None
    leak: np.ndarray  # the most that the quarter turn is too high
    triples: np.ndarray  # see `vacuum`
    winding: np.ndarray | float = 0.0  # that is known from elsewhere


@dataclass(frozen=True)
class Chosen:
    """`value` and `pairs` are replicates of matrices, and the ends of their diagonals. The rest are (times, n)."""

    value: np.ndarray
    pairs: np.ndarray | None
    lower: np.ndarray
    upper: np.ndarray
    doubt: np.ndarray  # how far the value may be off, beyond its sampling error
    reason: np.ndarray
    is_pairs: np.ndarray
    level: np.ndarray
    missed: np.ndarray | None = None  # the most that `pairs` leaves out


def _beyond(replicates: np.ndarray, errors: float) -> np.ndarray:
    """How far a value is above zero, beyond some standard errors."""
    value, error = summarise(replicates)
    return np.fmax(value - student(errors, len(replicates) - 1) * error, 0)


def _level(pairs: np.ndarray) -> np.ndarray:
    """A remainder counts if it is resolved, or if it adds little noise."""
    levels = diagonal(pairs)
    guided, error = summarise(levels[:, GUIDED])
    found = np.full(guided.shape, GUIDED)
    for level in (WITH_SINGLES, WHOLE):
        quiet = summarise(levels[:, level])[1] <= _NOISIER * error + 1e-3 * np.abs(guided)
        found[quiet | (_beyond(levels[:, level] - levels[:, level - 1], 3) > 0)] = level
    return found


def at_level(pairs: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The matrices, with each quantity at its own level. A cross term is at the lower of its two."""
    both = np.minimum(level[:, :, None], level[:, None, :])
    return np.take_along_axis(pairs, both[None, None], axis=1)[:, 0]


def _winding(pairs: np.ndarray, linearised: np.ndarray) -> np.ndarray:
    """What `pairs` misses, going by its ratio e⁻ˣ to the linearised value.

    A quantity that has wound up is like the sine of a Gaussian variable, whose variance is sinh(x)/x times
    that of its linear part.
    """
    value, error = summarise(pairs)
    apart = _beyond(pairs - linearised, 2) + _beyond(linearised - pairs, 2)
    smaller = np.fmax(np.minimum(value, linearised[0]), np.fmax(error, 1e-12 * apart + 1e-300))
    x = np.maximum(np.log1p(apart / smaller), 1e-9)
    return np.fmax(value, smaller) * (np.sinh(x) / x - 1)


def _alone(candidates: Candidates, size: np.ndarray, reports_pairs: bool | None) -> Chosen:
    turn = diagonal(candidates.turn)
    leak, missed = np.minimum(candidates.leak, np.abs(turn[0])), 0.75 * candidates.triples
    reason = np.where(leak + missed <= DOUBT * size, NO_LEAK, UNDECIDED)
    # The leak is a part of the value, and so shares its error.
    lower = turn * (1 - leak / np.where(leak > 0, np.abs(turn[0]), 1))
    return Chosen(
        candidates.turn,
        None,
        lower,
        turn + missed,
        np.maximum(leak, missed),
        reason if reports_pairs is None else np.full(leak.shape, BY_NAME),
        np.zeros(leak.shape, bool),
        np.zeros(leak.shape, int),
    )


def choose(candidates: Candidates, size: np.ndarray, reports_pairs: bool | None) -> Chosen:
    """For each quantity by itself. `size` is what a leak must be small beside."""
    if candidates.pairs is None:
        return _alone(candidates, size, reports_pairs)
    level, leak = _level(candidates.pairs), candidates.leak
    matrix = at_level(candidates.pairs, level)
    turn, pairs = diagonal(candidates.turn), diagonal(matrix)
    gap, sure_gap = np.maximum(turn[0] - pairs[0], 0), _beyond(turn - pairs, 2)
    # The quarter turn counts a quarter of the triples, so they are at most four times the gap.
    triples = np.minimum(candidates.triples, 4 * gap)
    winding = _winding(pairs, diagonal(candidates.pairs[:, LINEARISED]))
    missed = np.maximum(np.maximum(winding, candidates.winding) + triples, sure_gap - leak)
    reason = np.select(
        [
            leak <= np.fmax(NEGLIGIBLE * size, summarise(pairs)[1]),
            missed <= np.maximum(gap / 2, 0.01 * pairs[0]),
            np.minimum(leak, sure_gap) <= DOUBT * size,
        ],
        [NO_LEAK, LEAK, WOUND_UP],
        UNDECIDED,
    )
    is_pairs = reason == LEAK
    if reports_pairs:
        reason, is_pairs = np.full(reason.shape, BY_NAME), np.ones(reason.shape, bool)
    # A cross term misses no more than the geometric mean of what its two quantities miss.
    value = np.where(is_pairs[:, :, None] | is_pairs[:, None, :], matrix, candidates.turn)
    below = np.where(pairs[0] >= turn[0] - leak, pairs, turn - leak)
    above = np.where(pairs[0] >= turn[0], pairs, turn) + 0.75 * triples
    doubt = np.where(
        is_pairs, np.minimum(missed, sure_gap + 0.75 * triples), np.maximum(np.minimum(leak, sure_gap), 0.75 * triples)
    )
    lower = np.where(is_pairs, pairs, np.where(below[0] <= turn[0], below, turn))
    return Chosen(value, matrix, lower, above, doubt, reason, is_pairs, level, missed)


def choose_jointly(
    candidates: Candidates, each: Chosen, floor: np.ndarray, reports_pairs: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of several observables, and the most relative doubt of any combination at each time.

    A squeezed combination can be all leak, or all winding, where no observable alone shows either. So
    the choice is made for the combinations that are uncorrelated by both estimators. `floor` is a variance
    too small to matter.
    """
    assert candidates.pairs is not None and each.pairs is not None
    whole = candidates.turn[0] + floor[:, :, None] * np.eye(floor.shape[1])
    axes, back = joint_axes(whole, candidates.pairs[0, GUIDED])
    # A combination may hold all that its observables miss.
    winding = _winding(diagonal(each.pairs), diagonal(candidates.pairs[:, LINEARISED]))
    turn, pairs = (axes @ part @ axes.swapaxes(1, 2) for part in (candidates.turn, candidates.pairs))
    bounds = (along(axes, bound) for bound in (candidates.leak, candidates.triples, winding))
    chosen = choose(Candidates(turn, pairs, *bounds), np.ones(floor.shape), reports_pairs)
    size = np.abs(diagonal(chosen.value[0])) + along(axes, floor)
    doubt = (chosen.doubt / np.where(size > 0, size, np.inf)).max(axis=1)
    return back @ chosen.value @ back.swapaxes(1, 2), doubt


def choose_slopes(tangent: np.ndarray, pairs: np.ndarray, generators: Chosen, observables: Chosen) -> np.ndarray:
    """Replicates of ∂⟨S⟩/∂ω, as (times, parameters, observables), from whichever errs less.

    The `tangent` has no bias, but the noise of every empty mode. `pairs` has none of that, but misses up to the
    geometric mean of what its two quantities miss. It is zero where it was not found.
    """
    assert generators.missed is not None and observables.missed is not None
    level = np.minimum(generators.level[:, :, None], observables.level[:, None])
    pairs = np.take_along_axis(pairs, level[None, None], axis=1)[:, 0]
    missed = np.sqrt(np.maximum(outer(generators.missed, observables.missed), 0)) / 2
    better = pairs.any(axis=0) & (np.hypot(summarise(pairs)[1], missed) < summarise(tangent)[1])
    return np.where(better, pairs, tangent)

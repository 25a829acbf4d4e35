"""One stage's evolution: a single exponential if it is constant, else fourth-order Magnus steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..errors import RunError
from ..expressions.probes import clock
from ..operators.polynomials import Monomial
from .budget import Allowance
from .modes import Operator
from .timing import Timing

_LEAST_SHARE = 1e-3  # of the tolerance, for one step however short
_HOPE = 0.5  # the steps up to the next knot are expected to cost at least this part of the present rate
_MOST_STEPS = 200_000  # between two sampled times, besides those that the knots call for


class Generator(Protocol):
    """What moves ψ or ρ, and its derivatives, which are the rows of `states`. Coefficients are by operator."""

    allowance: Allowance

    def norms(self, sizes: Sequence[np.ndarray]) -> np.ndarray:
        """A bound on the norm of H and of each ∂H/∂ω, given the moduli of the coefficients."""

    def work(self, coefficients: Sequence[np.ndarray], time: float, exponentials: float) -> float:
        """Roughly how many matrix entries are visited in `time`."""

    def without_phase(self, states: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Each derivative less any part that only turns the global phase of `state`."""

    def exponential(
        self, coefficients: Sequence[np.ndarray], states: np.ndarray, time: float, implicit: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows after `time`, and their largest weight on each Fock state of the edge meanwhile."""


@dataclass(frozen=True)
class Drive:
    """What acts in one stage."""

    key: str
    operators: tuple[Operator, ...]  # H, then each ∂H/∂ω, and for a density matrix the loss
    span: float = 1.0
    samples: int = 1
    start: float = 0.0
    timing: Timing | None = None  # None while the clock stands still
    implicit: bool = False  # whether its steps take Padé's exponential

    @property
    def monomials(self) -> tuple[tuple[Monomial, ...], ...]:
        return tuple(operator.monomials for operator in self.operators)

    @property
    def varies(self) -> bool:
        return self.timing is not None and any(operator.moving for operator in self.operators)

    def coefficients(self, elapsed: float) -> list[np.ndarray]:
        now = clock(self.start, elapsed)
        found = [operator.coefficients(now) for operator in self.operators]
        if not all(np.isfinite(values).all() for values in found):
            raise RunError(f"{self.key}: a coefficient is not finite at t = {now['t']:g}. Remove its pole.")
        return found

    def work(self, generator: Generator) -> float:
        if self.timing is None or not self.varies:
            return generator.work(self.coefficients(0.0), self.span, self.samples)
        typical = [each.fixed + each.sizes - np.abs(each.fixed) for each in self.operators]
        return generator.work(typical, 3 * self.span, 12 * (self.samples + len(self.timing.knots)))


def advance(
    drive: Drive, generator: Generator, states: np.ndarray, begin: float, end: float, floors: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(states, their largest weights on the edge) for each step. Norms below `floors` count as those."""
    if drive.timing is None or not drive.varies:
        yield generator.exponential(drive.coefficients(0.0), states, end - begin)
        return
    knots = drive.timing.knots
    walls = np.r_[0, drive.timing.breaks, drive.span]
    step, spare, allowance = end - begin, _MOST_STEPS, generator.allowance
    for now, stop in pairwise([begin, *knots[(knots > begin) & (knots < end)], end]):
        piece = min(int(np.searchsorted(walls, (now + stop) / 2, "right")), len(walls) - 1)
        magnus = _Magnus(drive, generator, walls[piece - 1], walls[piece])
        spare += 100
        while now < stop:
            count = np.ceil((stop - now) / step)
            later = stop if count <= 1 else now + (stop - now) / count
            spare -= 1
            if later == now or spare < 0:
                raise RunError(
                    f"{drive.key}: the steps become too short near t = {drive.start + now:g}. Smooth the "
                    "terms there, or remove the fastest frequency with a rotating frame."
                )
            before = allowance.spent
            fine, error, exposure = magnus.extrapolated(states, now, later)
            fine, error = (generator.without_phase(rows, fine[0]) for rows in (fine, error))
            scales = np.maximum(np.linalg.norm(fine, axis=1), floors)
            allowed = allowance.tolerance * max((later - now) / drive.span, _LEAST_SHARE)
            excess = max(float((np.linalg.norm(error, axis=1) / scales).max()) / allowed, 1e-4)
            proposed = (later - now) * max(0.85 * excess**-0.25, 0.1)
            # A step that a knot cut short says little about how long the next may be.
            step = max(step, proposed) if later == stop and excess < 0.1 else proposed
            if excess <= 1:
                allowance.expect((allowance.spent - before) * (stop - later) / step * _HOPE)
                states, now = fine, later
                yield states, exposure


class _Magnus:
    """Commutator-free steps within a stretch of time that has no jumps.

    The nodes are Simpson's: they include the ends, so that the flank of a pulse at a knot is seen.
    """

    def __init__(self, drive: Drive, generator: Generator, first: float, last: float) -> None:
        self.drive, self.generator = drive, generator
        inset = min(max(4e-12 * drive.span, 8 * np.spacing(drive.start + last)), (last - first) / 2)
        self.inside = (first + inset, last - inset)

    def _step(self, nodes: list[list[np.ndarray]], states: np.ndarray, time: float) -> tuple[np.ndarray, ...]:
        exposure = np.zeros(())
        for near, middle, far in (nodes, nodes[::-1]):
            mixed = [(3 * a + 4 * b - c) / 6 for a, b, c in zip(near, middle, far, strict=True)]
            states, seen = self.generator.exponential(mixed, states, time / 2, self.drive.implicit)
            exposure = np.maximum(exposure, seen)
        return states, exposure

    def extrapolated(self, states: np.ndarray, begin: float, end: float) -> tuple[np.ndarray, ...]:
        """From one step and two half steps: the best states, the half steps' error, and the exposure."""
        nodes = [self.drive.coefficients(t) for t in np.clip(np.linspace(begin, end, 5), *self.inside)]
        coarse, _ = self._step(nodes[::2], states, end - begin)
        halfway, early = self._step(nodes[:3], states, (end - begin) / 2)
        fine, late = self._step(nodes[2:], halfway, (end - begin) / 2)
        error = (fine - coarse) / 15
        return fine + error, error, np.maximum(early, late)

"""What is too large to solve exactly."""

from dataclasses import dataclass, field
from math import inf, lgamma, log, log10

from ..errors import InputError

POINTS = 128
MODES = 256
EXPANSION = 4_000_000  # products of mode operators in one term, times the points
MEMORY = 4e9  # bytes
WORK = 1e12  # matrix entries visited
SECONDS_PER_ENTRY = 1.5e-9  # only to put the work into words

SMALLER = "Use fewer atoms, modes or points; or use trajectories, with `fieldtw run`."


class TooLarge(InputError):
    """The Fock space, or the work in it, is beyond the limits."""

    def __init__(self, cause: str, key: str | None = "system", remedy: str = SMALLER) -> None:
        super().__init__(f"too large to solve exactly: {cause}. {remedy}", key)
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[str, str | None]]:
        return InputError, (self.message, self.key)


def check_modes(modes: int, points: int, atoms: float) -> None:
    if modes > MODES or points > POINTS:
        atoms = max(1, round(atoms))
        digits = (lgamma(atoms + modes) - lgamma(atoms + 1) - lgamma(modes)) / log(10)
        raise TooLarge(
            f"it has {modes} modes on {points} points, where {atoms} atom(s) have about 10^{digits:.0f} "
            f"Fock states; the limits are {MODES} modes and {POINTS} points"
        )


@dataclass
class Allowance:
    """The limits of one solution. Estimates are held to them; if `strict`, so is the work as it is done."""

    work: float = field(default_factory=lambda: WORK)
    memory: float = MEMORY
    states: float = inf
    tolerance: float = 1e-6  # the relative error of a stage before extrapolation, which removes most of it
    strict: bool = False
    spent: float = 0.0
    copies: int = 1  # how many evolutions like the present one are still to come

    def affords(self, work: float) -> bool:
        return self.spent + work <= self.work

    def expect(self, work: float) -> None:
        if self.strict and not self.affords(work):
            raise TooLarge("the work outgrows its allowance")

    def spend(self, work: float) -> None:
        """Call it before the work is done."""
        self.expect(work)
        self.spent += work * self.strict

    def check_memory(self, states: float, complete: bool, bytes_per_state: float) -> None:
        """`complete` says whether `states` is the whole count, or counting was given up."""
        limit = f"{self.memory / 1e9:g} GB"
        if not complete or states > self.states:
            raise TooLarge(f"it needs over 10^{int(log10(states))} Fock states, which do not fit in {limit}")
        if (needed := states * bytes_per_state) > self.memory:
            raise TooLarge(f"it needs {states:.3g} Fock states and about {needed / 1e9:.3g} GB; the limit is {limit}")

    def check_work(self, states: int, work: float, key: str) -> None:
        """`key` names the stage that takes longest."""
        if not self.affords(work := self.copies * work):
            minutes = SECONDS_PER_ENTRY / 60
            raise TooLarge(
                f"its {states} Fock states would take about {work * minutes:.3g} minutes to evolve; "
                f"the limit is {self.work * minutes:.0f}",
                key,
                f"Shorten the stage, or remove its fastest frequency with a rotating frame. {SMALLER}",
            )

"""What is too large to solve exactly."""

from math import lgamma, log, log10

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


def check_memory(states: float, complete: bool, bytes_per_state: float) -> None:
    """`complete` says whether `states` is the whole count, or counting was given up."""
    if not complete:
        raise TooLarge(f"it needs over 10^{int(log10(states))} Fock states, which do not fit in {MEMORY / 1e9:g} GB")
    if states * bytes_per_state > MEMORY:
        raise TooLarge(
            f"it needs {states:.3g} Fock states and about {states * bytes_per_state / 1e9:.3g} GB; "
            f"the limit is {MEMORY / 1e9:g} GB"
        )


def check_work(states: int, work: float, key: str) -> None:
    """`key` names the stage that takes longest."""
    if not work <= WORK:
        minutes = SECONDS_PER_ENTRY / 60
        raise TooLarge(
            f"its {states} Fock states would take about {work * minutes:.3g} minutes to evolve; "
            f"the limit is {WORK * minutes:.0f}",
            key,
            f"Shorten the stage, or remove its fastest frequency with a rotating frame. {SMALLER}",
        )

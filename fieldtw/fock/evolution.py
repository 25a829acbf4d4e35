"""A sequence of stages in a Fock space that is enlarged until the state stays clear of its edges."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ..errors import RunError
from ..operators.polynomials import Monomial, is_density
from . import budget
from .basis import Basis
from .exponential import KEPT_TERMS
from .initial import Initial
from .sectors import Sectors
from .stepping import Drive, Generator, advance
from .truncation import EDGE_WEIGHT, Truncation, first_truncation

Record = TypeVar("Record")
# Called with (stage or −1, samples of it done, the state and its derivatives); gives None to record nothing.
Recorder = Callable[[int, int, Any], Record | None]

# A derivative below this fraction of its bound is near rounding noise, and is judged against that.
_FAINT = 1e-7
SETUP = 3e6  # the work of an attempt, however small


@dataclass(frozen=True)
class Evolved(Generic[Record]):
    records: list[Record]
    basis: Basis
    truncation: float
    floors: np.ndarray  # the norms below which the state and each derivative are near rounding noise


def evolve(
    initial: Initial,
    drives: Sequence[Drive],
    measured: Sequence[Monomial],
    each: int,
    parameters: int,
    recorder: Callable[[Basis], Recorder[Record]],
    allowance: budget.Allowance,
) -> Evolved[Record]:
    """`measured` has the terms that the recorder applies to ψ. A component has `each` modes."""
    acting = {monomial for drive in drives for monomial in drive.monomials[0]}
    probing = {m for drive in drives for terms in drive.monomials[1:] for m in terms}.union(measured)
    truncation = first_truncation(initial, acting, probing, each, allowance)
    stored = [m for kind in {drive.monomials for drive in drives} for terms in kind for m in terms]
    stored += measured
    return until_it_fits(truncation, lambda kept: _Pure(kept, initial, drives, parameters, allowance, stored), recorder)


def until_it_fits(
    truncation: Truncation, attempt_in: Callable[[Truncation], "Attempt"], recorder: Callable[[Basis], Recorder[Record]]
) -> Evolved[Record]:
    attempt = attempt_in(truncation)
    while (evolved := attempt.run(recorder(attempt.basis))) is None:
        truncation = truncation.grown(attempt.basis, attempt.exposure)
        reached = f"{attempt.exposure.sum():.1g} of the weight reached the edge of {attempt.basis.size} states"
        key = attempt.key
        del attempt
        try:
            attempt = attempt_in(truncation)
        except budget.TooLarge as error:
            raise RunError(
                f"{key}: the state outgrows the Fock space: {reached}, and with more room {error.cause}. "
                "Shorten the stage or weaken its gain; or use trajectories, with `fieldtw run`."
            ) from None
    return evolved


class Attempt:
    """The whole sequence in one basis. Making one checks its cost."""

    generators: Mapping[Any, Generator]  # for the monomials of each drive

    def __init__(
        self,
        truncation: Truncation,
        initial: Initial,
        drives: Sequence[Drive],
        parameters: int,
        allowance: budget.Allowance,
        bytes_per_state: float,
    ) -> None:
        self.initial, self.drives, self.allowance = initial, list(drives), allowance
        self.rows, self.key = 1 + parameters, "state"
        states, complete = truncation.windows.count(allowance.states)
        allowance.check_memory(states, complete, bytes_per_state)
        allowance.spend(SETUP + 2 * states * bytes_per_state)
        self.basis = Basis(truncation.windows)
        self.edge = truncation.edge(self.basis)
        # For each edge state, the largest relative weight that the state or a derivative has had there.
        self.exposure = np.zeros(self.basis.size)

    def work(self) -> dict[str, float]:
        return {drive.key: drive.work(self.generators[drive.monomials]) for drive in self.drives if drive.span}

    def check_work(self, work: dict[str, float]) -> None:
        if work:
            self.allowance.check_work(self.basis.size, sum(work.values()), max(work, key=work.__getitem__))

    def start(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The initial state, the chance of each Fock state, and the weight that is left out."""
        raise NotImplementedError

    def sizes(self, states: np.ndarray) -> np.ndarray:
        """Of the state, which should be 1, and of each derivative."""
        return np.linalg.norm(states, axis=1)

    def shown(self, states: np.ndarray) -> Any:
        """What the recorder is given."""
        return states

    def run(self, record: Recorder[Record]) -> Evolved[Record] | None:
        """None if the state reaches the edge."""
        state, chances, missing = self.start()
        states = np.zeros((self.rows, len(state)), complex)
        states[0], self.exposure = state, chances * self.edge
        floors = np.full(self.rows, 1e-150)
        records = [record(-1, 0, self.shown(states))]
        for index, drive in enumerate(self.drives):
            self.key, generator = drive.key, self.generators[drive.monomials]
            floors[1:] += _FAINT * drive.span * generator.norms([o.sizes for o in drive.operators])[1:]
            for part in range(1, drive.samples + 1):
                begin, end = (drive.span * (j / drive.samples) for j in (part - 1, part))
                largest, seen = self.sizes(states), np.zeros((self.rows, self.basis.size))
                for moved, exposure in advance(drive, generator, states, begin, end, floors) if end else ():
                    states = generator.without_phase(moved, moved[0])
                    largest = np.maximum(largest, self.sizes(states))
                    seen = np.maximum(seen, exposure)
                    if seen[0].sum() > EDGE_WEIGHT:
                        break
                seen /= np.maximum(largest, floors)[:, None] ** 2
                self.exposure = np.maximum(self.exposure, seen.max(axis=0))
                if self.exposure.sum() > EDGE_WEIGHT:
                    return None
                if not (abs(self.sizes(states)[0] - 1) < self.allowance.tolerance and np.isfinite(largest).all()):
                    raise RunError(
                        f"{drive.key}: the state overflowed or lost its norm. Rescale the parameters, and "
                        "remove the fastest frequency with a rotating frame."
                    )
                records.append(record(index, part, self.shown(states)))
        found = [entry for entry in records if entry is not None]
        return Evolved(found, self.basis, missing + float(self.exposure.sum()), floors)


class _Pure(Attempt):
    def __init__(
        self,
        truncation: Truncation,
        initial: Initial,
        drives: Sequence[Drive],
        parameters: int,
        allowance: budget.Allowance,
        stored: Sequence[Monomial],
    ) -> None:
        windows = truncation.windows
        # With fewer atoms than modes, a term that takes one away has no entry in most states.
        filled = min(1.0, float(windows.high.max()) / windows.modes)
        entries = sum(16 if is_density(m) else 64 * (filled if any(n for *_, n in m) else 1) for m in stored)
        each = 24 * len(windows.weights) + 160 * (1 + parameters) + entries
        super().__init__(truncation, initial, drives, parameters, allowance, each)
        kinds, states = {drive.monomials for drive in drives}, self.basis.size
        self.generators = sectors = {kind: Sectors(self.basis, kind, self.edge, allowance) for kind in kinds}
        watched = [len(b.edge) for s in sectors.values() if not s.is_diagonal for b in s.blocks]
        allowance.check_memory(states, True, each + 48 * KEPT_TERMS * self.rows * max(watched, default=0) / states)
        work = self.work()
        for index, drive in enumerate(drives):
            # Implicit steps have no estimate, so they are a last resort, and only where the work is counted.
            chain = allowance.strict and drive.varies and sectors[drive.monomials].is_chain
            if chain and not allowance.affords(2 * work.get(drive.key, 0)):
                self.drives[index], work[drive.key] = replace(drive, implicit=True), 0
        self.check_work(work)

    def start(self) -> tuple[np.ndarray, np.ndarray, float]:
        state, missing = self.initial.vector(self.basis)
        return state, np.abs(state) ** 2, missing

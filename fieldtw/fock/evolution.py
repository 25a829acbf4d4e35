"""A sequence of stages in a Fock space that is enlarged until the state stays clear of its edges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ..errors import RunError
from ..operators.polynomials import Monomial, is_density
from . import budget
from .basis import Basis
from .exponential import KEPT_TERMS
from .initial import Initial
from .sectors import Sectors
from .stepping import Drive, advance, without_phase
from .truncation import EDGE_WEIGHT, Truncation, first_truncation

Record = TypeVar("Record")
# Called with (stage or −1, samples of it done, the rows ψ and ∂ψ/∂ω); gives None to record nothing.
Recorder = Callable[[int, int, np.ndarray], Record | None]

# A derivative below this fraction of its bound is near rounding noise, and is judged against that.
_FAINT = 1e-7
_SETUP = 3e6  # the work of an attempt, however small


@dataclass(frozen=True)
class Evolved(Generic[Record]):
    records: list[Record]
    basis: Basis
    truncation: float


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
    attempt = _Attempt(truncation, drives, stored, parameters, allowance)
    while (evolved := attempt.run(initial, recorder(attempt.basis))) is None:
        truncation = truncation.grown(attempt.basis, attempt.exposure)
        reached = f"{attempt.exposure.sum():.1g} of the weight reached the edge of {attempt.basis.size} states"
        key = attempt.key
        del attempt
        try:
            attempt = _Attempt(truncation, drives, stored, parameters, allowance)
        except budget.TooLarge as error:
            raise RunError(
                f"{key}: the state outgrows the Fock space: {reached}, and with more room {error.cause}. "
                "Shorten the stage or weaken its gain; or use trajectories, with `fieldtw run`."
            ) from None
    return evolved


class _Attempt:
    """The whole sequence in one basis. Making one checks its cost."""

    def __init__(
        self,
        truncation: Truncation,
        drives: Sequence[Drive],
        stored: Sequence[Monomial],
        parameters: int,
        allowance: budget.Allowance,
    ) -> None:
        self.drives, self.rows, self.key = list(drives), 1 + parameters, "state"
        windows = truncation.windows
        states, complete = windows.count(allowance.states)
        # With fewer atoms than modes, a term that takes one away has no entry in most states.
        filled = min(1.0, float(windows.high.max()) / windows.modes)
        entries = sum(16 if is_density(m) else 64 * (filled if any(n for *_, n in m) else 1) for m in stored)
        each = 24 * len(windows.weights) + 160 * self.rows + entries
        allowance.check_memory(states, complete, each)
        allowance.spend(_SETUP + 2 * states * each)
        self.basis = Basis(windows)
        self.edge = truncation.edge(self.basis)
        self.sectors = {
            kind: Sectors(self.basis, kind, self.edge, allowance) for kind in {drive.monomials for drive in drives}
        }
        watched = [len(b.edge) for s in self.sectors.values() if not s.is_diagonal for b in s.blocks]
        allowance.check_memory(states, True, each + 48 * KEPT_TERMS * self.rows * max(watched, default=0) / states)
        work = {drive.key: drive.work(self.sectors[drive.monomials]) for drive in drives if drive.span}
        for index, drive in enumerate(drives):
            # Implicit steps have no estimate, so they are a last resort, and only where the work is counted.
            chain = allowance.strict and drive.varies and self.sectors[drive.monomials].is_chain
            if chain and not allowance.affords(2 * work.get(drive.key, 0)):
                self.drives[index], work[drive.key] = replace(drive, implicit=True), 0
        if work:
            allowance.check_work(self.basis.size, sum(work.values()), max(work, key=work.__getitem__))
        # For each edge state, the largest relative weight that ψ or a derivative has had there.
        self.exposure = np.zeros(self.basis.size)

    def run(self, initial: Initial, record: Recorder[Record]) -> Evolved[Record] | None:
        """None if the state reaches the edge."""
        states = np.zeros((self.rows, self.basis.size), complex)
        states[0], missing = initial.vector(self.basis)
        self.exposure = np.abs(states[0]) ** 2 * self.edge
        floors = np.full(self.rows, 1e-150)
        records = [record(-1, 0, states)]
        for index, drive in enumerate(self.drives):
            self.key, sectors = drive.key, self.sectors[drive.monomials]
            floors[1:] += _FAINT * drive.span * sectors.norms([o.sizes for o in drive.operators])[1:]
            for part in range(1, drive.samples + 1):
                begin, end = (drive.span * (j / drive.samples) for j in (part - 1, part))
                largest, seen = np.linalg.norm(states, axis=1), np.zeros(states.shape)
                for moved, exposure in advance(drive, sectors, states, begin, end, floors) if end else ():
                    states = without_phase(moved)
                    largest = np.maximum(largest, np.linalg.norm(states, axis=1))
                    seen = np.maximum(seen, exposure)
                    if seen[0].sum() > EDGE_WEIGHT:
                        break
                seen /= np.maximum(largest, floors)[:, None] ** 2
                self.exposure = np.maximum(self.exposure, seen.max(axis=0))
                if self.exposure.sum() > EDGE_WEIGHT:
                    return None
                if not (
                    abs(np.linalg.norm(states[0]) - 1) < sectors.allowance.tolerance and np.isfinite(largest).all()
                ):
                    raise RunError(
                        f"{drive.key}: the state overflowed or lost its norm. Rescale the parameters, and "
                        "remove the fastest frequency with a rotating frame."
                    )
                records.append(record(index, part, states))
        found = [entry for entry in records if entry is not None]
        return Evolved(found, self.basis, missing + float(self.exposure.sum()))

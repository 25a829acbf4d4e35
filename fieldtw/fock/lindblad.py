"""A sequence of stages for a density matrix. The last operator of each drive is its loss."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..operators.polynomials import Monomial
from .basis import Basis
from .budget import Allowance, TooLarge
from .entries import Entries
from .evolution import SETUP, Attempt, Evolved, Record, Recorder, until_it_fits
from .information import DIAGONALISING
from .initial import Initial
from .liouville import Liouvillian, annihilators
from .modes import Operator
from .squeezing import preparation
from .stepping import Drive
from .truncation import Truncation, changes, conserved_weights, first_truncation

_BYTES_PER_STATE = 4000  # no fewer than this, so that a hopeless basis is not even listed


def evolve_mixed(
    initial: Initial,
    drives: Sequence[Drive],
    measured: Sequence[Monomial],
    each: int,
    parameters: int,
    recorder: Callable[[Basis], Recorder[Record]],
    allowance: Allowance,
) -> Evolved[Record]:
    """As `evolve`, but the recorder is given ρ and each ∂ρ/∂ω, as sparse matrices."""
    start, kicks = initial, []
    if initial.pairs is not None:  # thermal noise is squeezed first, and then displaced
        squeezed, nothing = initial.pairs.any(axis=0), (Operator.constant({}),) * (parameters + 1)
        start = replace(initial, mean=np.where(squeezed, 0, initial.mean))
        kicks = [Drive("state", (kick, *nothing)) for kick in preparation(initial.mean * squeezed, initial.pairs)]
    drives = [*kicks, *drives]
    losses = {monomial for drive in drives for monomial in drive.monomials[-1]}
    acting = {monomial for drive in drives for monomial in drive.monomials[0]} | losses
    probing = {m for drive in drives for terms in drive.monomials[1:-1] for m in terms}.union(measured)
    truncation = first_truncation(initial, acting, probing, each, allowance, set(map(annihilators, losses)))

    def after_the_kicks(basis: Basis) -> Recorder[Record]:
        record = recorder(basis)
        return lambda stage, part, states: record(stage - len(kicks), part * (stage >= len(kicks)), states)

    return until_it_fits(truncation, lambda kept: _Mixed(kept, start, drives, parameters, allowance), after_the_kicks)


class _Mixed(Attempt):
    def __init__(
        self, truncation: Truncation, initial: Initial, drives: Sequence[Drive], parameters: int, allowance: Allowance
    ) -> None:
        super().__init__(truncation, initial, drives, parameters, allowance, _BYTES_PER_STATE)
        basis, kinds = self.basis, {drive.monomials for drive in drives}
        moves = changes({m for kind in kinds for terms in kind for m in terms}, basis.windows.modes)
        if len(charges := conserved_weights(moves)):
            charges = conserved_weights(initial.sharp(basis, charges)) @ charges
        self.entries = entries = Entries(charges @ basis.occupations)
        self._check_memory(0)
        self.generators = made = {kind: Liouvillian(basis, entries, kind, self.edge, allowance) for kind in kinds}
        self._check_memory(sum(sum(each.filled) for each in made.values()))
        readings = 1 + sum(drive.samples for drive in drives if drive.timing is not None)
        reading = DIAGONALISING * parameters * readings * float(np.sum(entries.sizes.astype(float) ** 3))
        self.check_work({"system": reading / allowance.copies, **self.work()})
        allowance.spend(SETUP * len(kinds))

    def _check_memory(self, filled: int) -> None:
        needed = self.entries.count * (100 + 160 * self.rows) + 100 * filled
        if needed > self.allowance.memory:
            raise TooLarge(
                f"the density matrix of its {self.basis.size} Fock states has {self.entries.count:.3g} entries, and "
                f"needs about {needed / 1e9:.3g} GB; the limit is {self.allowance.memory / 1e9:g} GB"
            )

    def start(self) -> tuple[np.ndarray, np.ndarray, float]:
        values = self.initial.density(self.basis, self.entries.rows, self.entries.columns)
        chances = values[self.entries.diagonal].real
        trace = float(chances.sum())
        return values / trace, chances, abs(1 - trace) + self.initial.truncation

    def sizes(self, states: np.ndarray) -> np.ndarray:
        return np.r_[states[0, self.entries.diagonal].real.sum(), np.linalg.norm(states[1:], axis=1)]

    def shown(self, states: np.ndarray) -> list[csr_array]:
        return [self.entries.matrix(row) for row in states]

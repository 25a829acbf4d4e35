"""A squeezed Gaussian state in Fock space: the vacuum, squeezed and then displaced."""

from itertools import combinations_with_replacement

import numpy as np

from ..operators.polynomials import Monomial, adjoint
from .budget import Allowance
from .evolution import evolve
from .initial import Initial, Table
from .modes import Operator
from .stepping import Drive


def squeezed_pairs(shapes: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """exp(−½ Σ pairs_jl a†_j a†_l − h.c.) scales the real quadrature of each orthonormal row of `shapes` by exp(−r)."""
    pairs = (shapes.T * strengths) @ shapes
    pairs[np.abs(pairs) < 1e-14 * np.abs(pairs).max()] = 0
    return pairs


def preparation(mean: np.ndarray, pairs: np.ndarray) -> list[Operator]:
    """The kicks that squeeze, and then displace."""
    squeeze: dict[Monomial, complex] = {}
    for j, k in combinations_with_replacement(range(len(mean)), 2):
        monomial = ((j, 2, 0),) if j == k else ((j, 1, 0), (k, 1, 0))
        squeeze[monomial] = -1j * pairs[j, k] / (2 if j == k else 1)
    shift: dict[Monomial, complex] = {((j, 1, 0),): 1j * amplitude for j, amplitude in enumerate(mean)}
    return [Operator.constant(terms | {adjoint(m): np.conj(c) for m, c in terms.items()}) for terms in (squeeze, shift)]


def squeezed_state(mean: np.ndarray, pairs: np.ndarray, allowance: Allowance) -> Initial:
    modes = np.flatnonzero(pairs.any(axis=0))
    if not len(modes):
        return Initial(mean)
    kicks = [Drive("state", (kick,)) for kick in preparation(mean[modes], pairs[np.ix_(modes, modes)])]

    def last(stage: int, _: int, states: np.ndarray) -> np.ndarray | None:
        return states[0] if stage == len(kicks) - 1 else None

    evolved = evolve(Initial(np.zeros(len(modes), complex)), kicks, (), 1, 0, lambda _: last, allowance)
    rest = mean.copy()
    rest[modes] = 0
    return Initial(rest, table=Table(modes, evolved.basis, evolved.records[0], evolved.truncation))

"""Functions h of the environment alone: of the lost atoms, the thermal twins and the fluctuating parameters.

The environment purifies the state, and exp(iωh) on it changes nothing for the field. So 4 Var(g − h) bounds the QFI
from above. Lost atoms are grouped by *charge*, the number that leave together; the twins have charge 0.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..dynamics.evolution import Evolution
from ..operators.polynomials import Monomial, degree
from ..states.wigner import WignerState
from ..statistics.quartets import flat
from .features import neutral_quadrature, orthonormal, pair_products
from .response import Modes, Response, real_overlaps

_TIME_BINS = 4
_MOST_COHERENT = 3  # channels of one charge, whose coherences are features


def _channels(evolution: Evolution) -> list[list[Monomial]]:
    """The jumps at each loss substep."""
    jumps = [
        [jump for term in stage.terms for jump, _ in getattr(term, "jumps", ())] for stage in evolution.problem.stages
    ]
    return [jumps[stage] for stage, _ in evolution.loss_steps]


def _by_charge(left: np.ndarray, right: np.ndarray, jumps: Sequence[Monomial], found: np.ndarray) -> None:
    """Add ⟨left, right⟩ of each channel to its charge. Both are (vectors, channels, ...)."""
    for channel, jump in enumerate(jumps):
        found[degree(jump)] += flat(left[:, channel]).conj() @ flat(right[:, channel]).T


class Outflows:
    """A few modes of the environment: the mean outflow, the move v that each matched h undoes, and `partners`.

    `noise` is Mᵀw, whose overlap with a trajectory's noise gives the control variate.
    """

    def __init__(self, response: Response, matched: np.ndarray, partners: np.ndarray, count: int) -> None:
        self.jumps, self.neutral, self.count = _channels(response.evolution), response.state.atoms is not None, count
        noise, parameters = response.adjoint(np.concatenate([matched, partners])), len(matched)
        moved, leaked = response.forward(noise)
        phases = response.phases(response.slopes - moved[:parameters])
        self.twins = np.concatenate([np.zeros_like(leaked.start[:1]), -leaked.start])
        self.baths = {}
        for step, mean in response.outflow.items():
            charged = (mean.T * [degree(jump) for jump in self.jumps[step]]).T
            leaked.baths[step][:parameters] -= response.outflow_slopes[step] - 1j * np.multiply.outer(phases, charged)
            self.baths[step] = np.concatenate([mean[None], -leaked.baths.pop(step)], dtype=np.complex64)
        own = {step: bath[:parameters].astype(np.complex64) for step, bath in noise.baths.items()}
        self.noise = Modes(noise.start[:parameters], own, noise.technical[:parameters])
        self.charges = 1 + max((degree(jump) for jumps in self.jumps for jump in jumps), default=0)
        self.grams = np.zeros((self.charges, len(self.twins), len(self.twins)), complex)
        self.grams[0] = flat(self.twins).conj() @ flat(self.twins).T
        for step, bath in self.baths.items():
            _by_charge(bath.astype(complex), bath, self.jumps[step], self.grams)
        parts = [self.noise.start, self.noise.technical, *own.values()]
        self.known: Any = sum(real_overlaps(part, part.astype(complex)) for part in parts)
        problem = response.evolution.problem
        self.canonical = np.array([name not in problem.beyond_hamiltonian for name in problem.fluctuations], bool)

    def _matched(self, amplitudes: np.ndarray) -> np.ndarray:
        """2 Re⟨iv, β⟩, or what is neutral and has that linear part. `amplitudes` are (charges, vectors, rows)."""
        own = slice(1, 1 + len(self.known))
        along, carriers = -2j * amplitudes[:, own], self.grams[:, 0, 0].real
        if not self.neutral:
            return along.real.sum(axis=0)
        found, flowing = along[0].real.copy(), np.flatnonzero(carriers > 1e-9).tolist()
        for q in flowing:
            found += neutral_quadrature(along[q], amplitudes[q, 0], carriers[q], -2j * self.grams[q, own, :1])
        # The phase of each outflow counts only against that of another.
        flowing = [q for q in flowing if carriers[q] > 1]
        for q in flowing[1:]:
            p = flowing[0]
            beat = (amplitudes[p, 0].conj() / carriers[p]) ** q * (amplitudes[q, 0] / carriers[q]) ** p
            found += 2 * self.grams[q, own, :1].real * beat.imag / p
        return found

    def features(self, amplitudes: np.ndarray, technical: np.ndarray) -> list[np.ndarray]:
        """The matched h of each parameter comes first. `technical` is ζ − iσg of each fluctuating parameter."""
        technical = technical.real + 1j * technical.imag * self.canonical
        found = list(self._matched(amplitudes) - 2 * self.noise.technical @ technical.imag.T)
        found += [part for column in technical.T for part in pair_products(column[:, None], False)]
        groups = list(zip(self.grams, amplitudes, strict=True))
        if not self.neutral:
            groups[1:] = [(self.grams[1:].sum(axis=0), amplitudes[1:].sum(axis=0))]
        for charge, (gram, own) in enumerate(groups):
            if self.count and (self.twins.size if charge == 0 else self.charges > 1):
                neutral = self.neutral and charge > 0
                modes = orthonormal(gram, self.count).conj() @ (own if neutral else own - gram[:, :1])
                found += pair_products(modes.T, neutral)
        return found


class Listener:
    """Follows the environment of some rows through a sweep, for each sampled time's `Outflows`."""

    def __init__(
        self,
        evolution: Evolution,
        outflows: Mapping[int, Outflows],
        state: WignerState,
        noise: np.ndarray,
        technical: np.ndarray,
    ) -> None:
        self.outflows, self.jumps, self.rows = dict(outflows), _channels(evolution), len(noise)
        twins = flat(state.twin(noise))
        self.amplitudes, self.overlaps = {}, {}
        for sample, own in outflows.items():
            self.amplitudes[sample] = np.zeros((own.charges, len(own.twins), self.rows), complex)
            self.amplitudes[sample][0] = flat(own.twins).conj() @ twins.T
            self.overlaps[sample] = flat(own.noise.start).conj() @ flat(noise).T + own.noise.technical @ technical.T
        every = list(dict.fromkeys(jump for jumps in self.jumps for jump in jumps))
        alike = Counter(map(degree, every))
        pairs = [
            (a, b) for a, b in combinations(every, 2) if degree(a) == degree(b) and alike[degree(a)] <= _MOST_COHERENT
        ]
        self.counts = {pair: np.zeros((_TIME_BINS, self.rows), complex) for pair in [(a, a) for a in every] + pairs}

    def inflow(self, step: int, values: np.ndarray) -> None:
        incoming = flat(values[0, : self.rows]).T
        for sample, own in self.outflows.items():
            if step in own.baths:
                self.overlaps[sample] += flat(own.noise.baths[step]).conj() @ incoming

    def outflow(self, step: int, values: np.ndarray) -> None:
        lost, jumps = values[0, : self.rows], self.jumps[step]
        for sample, own in self.outflows.items():
            if step in own.baths:
                _by_charge(own.baths[step], lost, jumps, self.amplitudes[sample])
        for (a, b), bins in self.counts.items():
            if a in jumps and b in jumps:
                both = (flat(lost[:, jumps.index(jump)]) for jump in (a, b))
                bins[_TIME_BINS * step // len(self.jumps)] += np.vecdot(*both)

    def counted(self) -> list[np.ndarray]:
        """The atoms lost so far in each quarter of the run, and the coherences between channels."""
        return [
            part.copy()
            for (a, b), bins in self.counts.items()
            for part in [*bins.real, *bins.imag[: _TIME_BINS * (a != b)]]
        ]

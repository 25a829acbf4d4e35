"""Reading the QFI, the densities and the observables from a state and its derivatives."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..expressions.probes import clock
from ..operators.polynomials import Monomial
from .basis import Basis
from .information import fisher_matrix
from .matrices import Matrix, Pattern
from .modes import Modes, Operator
from .outcomes import Outcomes

Reading = tuple[np.ndarray, ...]  # the arrays of a `Solution`, at one time


class Meter:
    """Its readers are recorders, which give None between the sampled times."""

    def __init__(self, modes: Modes, observables: Sequence[Operator], basis: Basis) -> None:
        self.modes, self.basis, problem = modes, basis, modes.problem
        self.times = {(sample.stage, sample.part): sample.time for sample in problem.sample_times}
        self.observables = [(s, Pattern.build(basis, s.monomials)) for s in observables]
        names = list(problem.observables)
        self.spin = [names.index(name) for name in problem.experiment.readout.spin or () if name in names]
        self.outcomes = Outcomes(problem, observables, basis)

    def _matrices(self, time: float) -> list[Matrix]:
        return [pattern.matrix(observable.coefficients(clock(0.0, time))) for observable, pattern in self.observables]

    def read_pure(self, stage: int, part: int, states: np.ndarray) -> Reading | None:
        """The derivatives in `states` are orthogonal to ψ."""
        if (stage, part) not in self.times:
            return None
        states = states / np.linalg.norm(states[0])
        state, tangents = states[0], states[1:]
        images = np.zeros((len(self.observables), len(state)), complex)
        for image, matrix in zip(images, self._matrices(self.times[stage, part]), strict=True):
            image[:] = matrix.times(state)
        means = np.real(images @ state.conj())
        images -= np.outer(means, state)
        covariance = np.real(images.conj() @ images.T)
        return (
            4 * np.real(tangents.conj() @ tangents.T),
            self._occupation(np.abs(state) ** 2, lambda rows, columns: state[rows] * state[columns].conj()),
            means,
            covariance,
            2 * np.real(tangents.conj() @ images.T),
            4 * covariance[np.ix_(self.spin, self.spin)],
            *self.outcomes.read(self.times[stage, part], lambda spectrum: spectrum.of_pure(states)),
        )

    def read_mixed(self, stage: int, part: int, matrices: Sequence[csr_array]) -> Reading | None:
        if (stage, part) not in self.times:
            return None
        density, *slopes = (matrix / matrices[0].trace().real for matrix in matrices)
        means, centred = [], []
        for matrix in self._matrices(self.times[stage, part]):
            coupling = matrix.sparse(matrix.values)
            means.append(_trace(coupling + diags_array(matrix.diagonal), density))
            centred.append(coupling + diags_array(matrix.diagonal - means[-1]))
        count, allowance = len(centred), self.modes.allowance
        turned = [1j * (density @ centred[j] - centred[j] @ density) for j in self.spin]
        return (
            fisher_matrix(density, slopes, allowance),
            self._occupation(density.diagonal().real, lambda rows, columns: np.ravel(density[rows, columns])),
            np.array(means),
            np.reshape([_trace(s @ r, density) for s, r in product(centred, centred)], (count, count)),
            np.reshape([_trace(s, slope) for slope, s in product(slopes, centred)], (len(slopes), count)),
            fisher_matrix(density, turned, allowance),
            *self.outcomes.read(self.times[stage, part], lambda spectrum: spectrum.of_mixed([density, *slopes])),
        )

    def _occupation(self, chances: np.ndarray, density: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """`density` gives the entries of ρ in some rows and columns."""
        modes = self.modes
        own = np.array([row @ chances for row in self.basis.occupations])
        if not modes.in_waves:
            return own
        found = []
        for first in range(0, modes.count, modes.each):
            coherence = np.diag(own[first : first + modes.each]).astype(complex)
            for j, k in product(range(modes.each), repeat=2):
                if j != k:
                    hop: Monomial = ((first + j, 1, 0), (first + k, 0, 1))
                    target, source, values = self.basis.elements(hop)
                    coherence[j, k] = values @ density(source, target) if len(values) else 0
            found.append(np.einsum("xj,jk,xk->x", modes.points.conj(), coherence, modes.points).real)
        return np.concatenate(found)


def _trace(operator: csr_array, hermitian: csr_array) -> float:
    """The real part of the trace of their product."""
    return float(operator.multiply(hermitian.conj()).sum().real)

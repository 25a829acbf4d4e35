"""The moments of observables in closed form, where a Gaussian state stays Gaussian.

Each mode operator is then μ + A b + B b†, and the state is the vacuum of b. An observable of d operators takes
that to a vector with at most d quanta, which holds its mean and its covariances. Everything here has a first
axis with the value and then its derivative by each parameter.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from ..dynamics.evolution import Evolution
from ..expressions.calculus import evaluate
from ..model.bases import by_basis
from ..model.problem import Problem
from ..operators.polynomials import Polynomial, degree
from ..states.wigner import WignerState

_MOST_WORK = 3e7  # multiplications
_MOST_NUMBERS = 2**21  # in one array


def _quanta(problem: Problem) -> int:
    return max(observable.degree for observable in problem.observables.values())


def has_closed_form(problem: Problem) -> bool:
    """Whether some observable has over two operators, and its moments can be found here at little cost."""
    linear = all(stage.degree <= 2 for stage in problem.stages if stage.span)
    if (
        not linear
        or any(observable.joined.products for observable in problem.observables.values())
        or problem.atoms
        or problem.is_mixed
        or problem.space.cutoff
        or problem.expands
        or _quanta(problem) <= 2
    ):
        return False
    modes = problem.amplitude.size
    numbers = modes * comb(modes + _quanta(problem), modes) * (1 + len(problem.estimated))
    operators = sum(degree(m) for observable in problem.observables.values() for m in observable.terms)
    work = numbers * operators * problem.space.points * len(problem.sample_times)
    return numbers <= _MOST_NUMBERS and work <= _MOST_WORK


class _Ladder:
    """The Fock states with at most some quanta, after the vacuum."""

    def __init__(self, modes: int, quanta: int) -> None:
        states = [state for n in range(quanta + 1) for state in combinations_with_replacement(range(modes), n)]
        index, self.size = {state: j for j, state in enumerate(states)}, len(states)
        # An operator's image is `factors` times the entries at `sources`: for 1, each b, and each b†.
        self.sources = np.zeros((1 + 2 * modes, self.size), int)
        self.factors = np.zeros(self.sources.shape)
        self.sources[0], self.factors[0] = np.arange(self.size), 1
        for low, state in enumerate(states[: comb(modes + quanta - 1, modes)]):
            for mode in range(modes):
                high, root = index[tuple(sorted((*state, mode)))], np.sqrt(state.count(mode) + 1)
                self.sources[1 + mode, low], self.factors[1 + mode, low] = high, root
                self.sources[1 + modes + mode, high], self.factors[1 + modes + mode, high] = low, root

    def apply(self, weights: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """`weights` are (μ, A, B) in a row."""
        images = vector[:, self.sources] * self.factors
        found = weights[0] @ images
        found[1:] += weights[1:] @ images[0]
        return found


def _image(problem: Problem, observable: Polynomial, time: float, weights: np.ndarray, ladder: _Ladder) -> np.ndarray:
    """S|0⟩, for `weights` of shape (1 + parameters, 1 + 2 modes, *field)."""
    space, modes = problem.space, problem.amplitude.size
    vacuum = np.zeros((len(weights), ladder.size), complex)
    found, vacuum[0, 0] = vacuum.copy(), 1
    for along, part in by_basis(observable).items():
        lowering = space.to_waves(weights, along=along).reshape(*weights.shape[:3], -1)
        raising = lowering[:, np.r_[0, 1 + modes : 1 + 2 * modes, 1 : 1 + modes]].conj()
        for monomial, coefficient in part.terms.items():
            operators = [lowering[:, :, c] for c, _, n in monomial for _ in range(n)]
            operators += [raising[:, :, c] for c, m, _ in monomial for _ in range(m)]
            values = np.broadcast_to(evaluate(coefficient, {**space.variables, "t": time}), space.shape)
            for point, value in enumerate(values.ravel()):
                vector = value * vacuum
                for operator in operators:
                    vector = ladder.apply(operator[..., point], vector)
                found += vector
    return found


def closed_moments(evolution: Evolution, state: WignerState) -> np.ndarray:
    """At each time, rows with the means, their slopes by each parameter, and the covariance matrix."""
    problem, modes, step = evolution.problem, state.mean.size, 1 + np.abs(state.mean).max()
    count, unit = len(problem.estimated), step * np.eye(modes)
    start = state.field(np.concatenate([0 * unit[:1], unit, 1j * unit]).reshape(-1, *state.mean.shape))
    fields = np.zeros((len(evolution.legs), 1 + count, *start.shape), complex)
    for rows in evolution.groups(len(start), count):
        forward = evolution.start(start[rows], range(count))
        for sample, legs in enumerate(evolution.legs):
            for leg in legs:
                forward.advance(leg)
            fields[sample, :, rows] = [forward.field, *map(forward.tangent, range(count))]
    mean = fields[:, :, :1]
    real, imaginary = np.split((fields[:, :, 1:] - mean) / (2 * step), 2, axis=2)
    weights = np.concatenate([mean, real - 1j * imaginary, real + 1j * imaginary], axis=2)
    ladder, found = _Ladder(modes, _quanta(problem)), []
    for now, own in zip(problem.sample_times, weights, strict=True):
        images = np.stack([_image(problem, s, now.time, own, ladder) for s in problem.observables.values()], axis=1)
        excited = images[0, :, 1:]
        found.append(np.concatenate([images[:, :, 0], excited.conj() @ excited.T]).real)
    return np.array(found)

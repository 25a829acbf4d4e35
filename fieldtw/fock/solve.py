"""The exact QFI and moments of a problem, from ψ and ∂ψ/∂ω."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..errors import InputError
from ..expressions.probes import clock
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Local
from ..operators.polynomials import Monomial
from ..states.gaussian import SqueezedModes
from ..states.wigner import WignerState
from . import budget
from .basis import Basis
from .evolution import evolve
from .initial import Initial
from .matrices import Pattern
from .modes import Modes, Operator
from .squeezing import squeezed_state
from .stepping import Drive
from .timing import survey


@dataclass(frozen=True)
class Solution:
    """Arrays over T sampled times, P estimated parameters and O observables."""

    qfi_matrix: np.ndarray  # (P, P, T)
    occupation: np.ndarray  # ⟨a†a⟩, (T, components, *space.shape)
    means: np.ndarray  # (O, T)
    covariance: np.ndarray  # symmetrised, (O, O, T)
    slopes: np.ndarray  # ∂⟨S⟩/∂ω with S held fixed, (P, O, T)
    dimension: int  # the number of Fock states
    truncation: float  # the weight left out at the start, plus the most that lay on the edge


def solve(problem: Problem, state: WignerState, allowance: budget.Allowance | None = None) -> Solution:
    """Solve i ∂ψ/∂t = Hψ, with F_jl = 4 Re(⟨∂_j ψ|∂_l ψ⟩ − ⟨∂_j ψ|ψ⟩⟨ψ|∂_l ψ⟩).

    Raises InputError for what is too large from the start, and RunError if the state outgrows the limits.
    """
    if problem.is_mixed:
        raise InputError("the exact solver has no loss, temperature or fluctuations. Use `fieldtw run`.")
    space, allowance = problem.space, allowance or budget.Allowance()
    atoms = float(np.sum(np.abs(state.mean) ** 2))
    budget.check_modes(len(problem.components) * space.modes, space.points, atoms)
    modes = Modes(problem, allowance)
    initial = _initial(problem, state, modes)
    drives = [_drive(problem, stage, modes) for stage in problem.stages]
    times = np.array([sample.time for sample in problem.sample_times])
    shares = np.full(len(times), 1 / len(times))
    observables = [modes.operator([Local(s)], 0.0, times, shares) for s in problem.observables.values()]
    evolved = evolve(
        initial,
        drives,
        [monomial for observable in observables for monomial in observable.monomials],
        modes.each,
        len(problem.estimated),
        lambda basis: _Meter(modes, observables, basis).read,
        allowance,
    )
    qfi, occupation, means, covariance, slopes = (np.stack(a, -1) for a in zip(*evolved.records, strict=True))
    occupation = occupation.T.reshape(len(times), *problem.field_shape)
    return Solution(qfi, occupation, means, covariance, slopes, evolved.basis.size, evolved.truncation)


def _initial(problem: Problem, state: WignerState, modes: Modes) -> Initial:
    mean, squeezing = modes.amplitudes(state.mean.reshape(1, -1))[0], state.squeezing
    if problem.experiment.state.noise != "vacuum" or not isinstance(squeezing, SqueezedModes | None):
        raise InputError(
            "the exact solver has no Bogoliubov vacuum. Set it to 'vacuum', or use `fieldtw run`.", "state.noise"
        )
    if squeezing is None:
        return Initial(mean, state.atoms)
    if state.atoms is not None:
        raise InputError(
            "a squeezed state of a fixed number of atoms is defined only to leading order in 1/N, so it has "
            "no exact solution. Remove state.atoms, or make the squeezing with a stage.",
            "state.atoms",
        )
    return squeezed_state(mean, modes.amplitudes(squeezing.modes), squeezing.strengths, modes.allowance)


def _drive(problem: Problem, stage: ResolvedStage, modes: Modes) -> Drive:
    timing = survey(stage, problem)
    terms = [replace(term, polynomial=term.polynomial.where(bool)) for term in stage.terms if stage.span]
    sources = [terms, *([term.derivative(name) for term in terms] for name in problem.estimated)]
    operators = tuple(modes.operator(source, stage.start, timing.times, timing.shares) for source in sources)
    return Drive(stage.key, operators, stage.span, stage.samples, stage.start, None if stage.is_kick else timing)


class _Meter:
    """Reads the quantities of a `Solution` at the sampled times."""

    def __init__(self, modes: Modes, observables: list[Operator], basis: Basis) -> None:
        self.modes, self.basis = modes, basis
        self.times = {(sample.stage, sample.part): sample.time for sample in modes.problem.sample_times}
        self.observables = [(s, Pattern.build(basis, s.monomials)) for s in observables]

    def read(self, stage: int, part: int, states: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """The derivatives in `states` are orthogonal to ψ."""
        if (stage, part) not in self.times:
            return None
        now = clock(0.0, self.times[stage, part])
        states = states / np.linalg.norm(states[0])
        state, tangents = states[0], states[1:]
        images = np.zeros((len(self.observables), len(state)), complex)
        for image, (observable, pattern) in zip(images, self.observables, strict=True):
            image[:] = pattern.matrix(observable.coefficients(now)).times(state)
        means = np.real(images @ state.conj())
        images -= np.outer(means, state)
        return (
            4 * np.real(tangents.conj() @ tangents.T),
            self._occupation(state),
            means,
            np.real(images.conj() @ images.T),
            2 * np.real(tangents.conj() @ images.T),
        )

    def _occupation(self, state: np.ndarray) -> np.ndarray:
        modes, chances = self.modes, np.abs(state) ** 2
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
                    coherence[j, k] = np.vdot(state[target], values * state[source])
            found.append(np.einsum("xj,jk,xk->x", modes.points.conj(), coherence, modes.points).real)
        return np.concatenate(found)

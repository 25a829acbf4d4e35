"""The exact QFI and moments of a problem, from its state and the derivatives of that by each parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import RunError
from ..model.problem import Problem
from ..states.wigner import WignerState
from . import budget
from .basis import Basis
from .evolution import Evolved, Recorder
from .imaging import best_image, counters
from .meter import Meter, Reading
from .mixture import History, Mixture
from .modes import Modes, Operator
from .quadrature import Quadrature
from .shot import evolve_shot, pure_part

_ORDERS = [6 * 2**k for k in range(10)]  # of the quadrature


@dataclass(frozen=True)
class Solution:
    """Arrays over T sampled times, P estimated parameters and O observables."""

    qfi_matrix: np.ndarray  # (P, P, T)
    occupation: np.ndarray  # ⟨a†a⟩, (T, components, *space.shape)
    means: np.ndarray  # (O, T)
    covariance: np.ndarray  # symmetrised, (O, O, T)
    slopes: np.ndarray  # ∂⟨S⟩/∂ω with S held fixed, (P, O, T)
    spin_qfi: np.ndarray  # for rotations by the observables of readout.spin, (3, 3, T) or empty
    fisher: np.ndarray  # of the histograms in readout.distribution, (D, P, T)
    histograms: np.ndarray  # final outcomes, density and its slopes, (D, 2 + P, bins)
    image: tuple[np.ndarray, np.ndarray] | None  # its information and weights
    dimension: int  # the number of Fock states
    truncation: float  # the weight left out at the start, plus the most that lay on the edge


def solve(problem: Problem, state: WignerState, allowance: budget.Allowance | None = None) -> Solution:
    """Solve the Schrödinger equation from `state`; or, for a mixed problem, the Lindblad equation from its own.

    Raises InputError for what is too large from the start, and RunError if the state outgrows the limits.
    """
    space, allowance = problem.space, allowance or budget.Allowance()
    atoms = float(np.sum(np.abs(state.mean) ** 2))
    budget.check_modes(len(problem.components) * space.modes, space.points, atoms)
    state, modes = pure_part(problem) if problem.is_mixed else state, Modes(problem, allowance)
    times = np.array([sample.time for sample in problem.sample_times])
    shares = np.full(len(times), 1 / len(times))
    observables = [modes.operator(s.parts, 0.0, times, shares) for s in problem.observables.values()]
    own, camera = slice(len(observables)), slice(len(observables), None)
    observables += counters(modes)

    def reader(basis: Basis) -> Recorder[Reading]:
        meter = Meter(modes, observables, basis)
        return meter.read_mixed if problem.is_mixed else meter.read_pure

    if problem.fluctuations:
        evolved = _averaged(modes, observables)
    else:
        evolved = evolve_shot(modes, state, [m for s in observables for m in s.monomials], reader)
    stacked = (np.stack(a, -1) for a in zip(*evolved.records, strict=True))
    qfi, occupation, means, covariance, slopes, spin, fisher, histograms = stacked
    image = best_image(problem, means[camera, -1], covariance[camera, camera, -1], slopes[:, camera, -1])
    moments, detected = (means[own], covariance[own, own], slopes[:, own]), (fisher, histograms[..., -1], image)
    occupation = occupation.T.reshape(len(times), *problem.field_shape)
    return Solution(qfi, occupation, *moments, spin, *detected, evolved.basis.size, evolved.truncation)


def _averaged(modes: Modes, observables: Sequence[Operator]) -> Evolved[Reading]:
    """The order doubles until the state settles. The QFI alone is steady too while the shots are orthogonal."""
    problem, allowance = modes.problem, modes.allowance
    places = [(sample.stage, sample.part) for sample in problem.sample_times]
    measured, limit = [m for s in observables for m in s.monomials], allowance.tolerance**0.5 / 10
    quadrature, mixture = Quadrature(problem, allowance), Mixture(len(places), allowance)

    def keep(stage: int, part: int, states: Any) -> list[csr_array] | None:
        return mixture.kept(states) if (stage, part) in places else None

    def read(history: History) -> list[Reading]:
        meter = Meter(modes, observables, mixture.basis)
        found = (meter.read_mixed(*place, matrices) for place, matrices in zip(places, history, strict=True))
        return [reading for reading in found if reading]

    for order in _ORDERS:
        mixture.restart()
        missing, floors = 1.0, np.zeros(1 + len(problem.estimated))
        for weight, shot in quadrature.shots(order, 1 if quadrature.is_exact or mixture.earlier else 3):
            evolved = evolve_shot(Modes(shot, allowance), pure_part(shot), measured, lambda _: keep)
            mixture.add(weight, evolved.basis, evolved.records)
            missing -= weight * (1 - evolved.truncation)
            floors = np.maximum(floors, 100 * evolved.floors)
        if quadrature.is_exact or (mixture.earlier and mixture.change(floors.tolist()) < limit):
            readings = read(mixture.sums)
            earlier = read(mixture.earlier) if mixture.earlier else readings
            now, before = (np.array([np.diag(reading[0]) for reading in each]) for each in (readings, earlier))
            if (np.abs(now - before) <= limit * (now + floors[1:] ** 2)).all():
                return Evolved(readings, mixture.basis, abs(missing), floors)
    raise RunError(
        f"fluctuations: the average over the shots has not settled at the order {_ORDERS[-1]}. Lower the rms, or "
        "let the terms depend smoothly on the parameter; or use trajectories, with `fieldtw run`."
    )

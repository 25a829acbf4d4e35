"""The linear map M from all the noise to the field at a sampled time, about the mean field.

The field's covariance Σ = M Mᵀ is 1 for vacuum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dynamics.evolution import Evolution, Trajectories
from ..dynamics.shots import Shots
from ..model.problem import Problem
from ..states.symplectic import quadrature_form
from ..states.wigner import WignerState, overlap
from ..statistics.quartets import FAINT, flat, squared

_ITERATIONS = 40
_GAUSSIAN_BLOCK = 32  # vectors swept together


@dataclass(frozen=True)
class Modes:
    """Some vectors over the noise, or over the environment. Each array has them along its first axis."""

    start: np.ndarray  # the initial noise, or the twins
    baths: dict[int, np.ndarray]  # at each loss substep
    technical: np.ndarray


class _Baths:
    """Feeds `given` amplitudes to the tangents of one trajectory, and keeps what flows out of them."""

    def __init__(self, trajectory: Trajectories, given: Mapping[int, np.ndarray]) -> None:
        self.given, self.out, self.mean = given, dict[int, np.ndarray](), dict[int, np.ndarray]()
        self.scales = np.reshape(trajectory.tangent_scales, (-1, *[1] * (trajectory.field.ndim - 1)))
        trajectory.environment = self

    def inflow(self, step: int, values: np.ndarray) -> None:
        if self.given:
            values[1:, 0] = self.given[step] / self.scales

    def outflow(self, step: int, values: np.ndarray) -> None:
        self.mean[step], self.out[step] = values[0, 0].astype(np.complex64), values[1:, 0] * self.scales


def real_overlaps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.real(flat(left).conj() @ flat(right).T)


class Response:
    """`mean` is the mean field μ, and `slopes` are its derivatives by the parameters."""

    def __init__(self, mean_field: Evolution, state: WignerState, sample: int) -> None:
        self.evolution, self.state, self.sample, problem = mean_field, state, sample, mean_field.problem
        self.silence = np.zeros((1, *state.noise_shape), complex)
        self.start, count = state.field(self.silence), len(problem.estimated)
        spreads = 2 * np.array(list(problem.fluctuations.values()))
        moved = (
            state.field(self.silence, Shots.given(FAINT * row[None])) for row in np.eye(len(spreads), dtype=complex)
        )
        shifts = [(field - self.start) / FAINT for field in moved]
        self.mean, tangents, baths = self._sweep([*range(count + len(spreads)), *shifts], {})

        def by_noise(each: np.ndarray) -> np.ndarray:
            """By Re ζ of each fluctuating parameter."""
            through_terms, through_state = np.split(each[count:], 2)
            return (through_terms.T * spreads).T + through_state

        self.slopes, self.outflow = tangents[:count], baths.mean
        self.outflow_slopes = {step: out[:count] for step, out in baths.out.items()}
        self.noisy = by_noise(tangents), {step: by_noise(out) for step, out in baths.out.items()}

    def _sweep(self, tangents: Sequence[Any], given: Mapping[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray, _Baths]:
        trajectory = self.evolution.start(self.start, tangents, purpose="response")
        baths = _Baths(trajectory, given)
        trajectory.advance_to(self.sample)
        return trajectory.field.copy(), np.concatenate([trajectory.tangent(j) for j in range(len(tangents))]), baths

    def adjoint(self, vectors: np.ndarray) -> Modes:
        """Mᵀ w."""
        back = self.evolution.start(self.mean, list(-1j * vectors[:, None]), purpose="response")
        baths = _Baths(back, {})
        back.rewind(self.sample, self.start.copy)
        start = np.concatenate([self.state.pull(self.silence, back.tangent(j)) for j in range(len(vectors))])
        technical = real_overlaps(vectors, self.noisy[0]) if len(self.noisy[0]) else np.zeros((len(vectors), 0))
        return Modes(1j * start, {step: 1j * out for step, out in baths.out.items()}, technical)

    def forward(self, noise: Modes) -> tuple[np.ndarray, Modes]:
        """M ξ, and what ξ does to the environment."""
        tangents = [self.state.push(self.silence, row[None]) for row in noise.start]
        _, fields, baths = self._sweep(tangents, noise.baths)
        if noise.technical.size:
            fields += np.tensordot(noise.technical, self.noisy[0], 1)
            for step, out in baths.out.items():
                out += np.tensordot(noise.technical, self.noisy[1][step], 1)
        return fields, Modes(self.state.twin(noise.start), baths.out, noise.technical)

    def phases(self, vectors: np.ndarray) -> np.ndarray:
        """The θ of each vector's part iθμ, which N atoms cannot sense."""
        if self.state.atoms is None:
            return np.zeros(len(vectors))
        return real_overlaps(vectors, 1j * self.mean)[:, 0] / (squared(self.mean).sum() + 1e-300)

    def sensed(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - 1j * np.multiply.outer(self.phases(vectors), self.mean[0])

    def matched(self, iterations: int = _ITERATIONS) -> np.ndarray:
        """w with Σ w = μ′, by conjugate gradients. Any w is a readout, and this is the best linear one."""

        def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return overlap(left, right).real

        residual = direction = self.sensed(self.slopes)
        found, size = np.zeros_like(residual), inner(residual, residual)
        enough = 1e-6 * size + 1e-20 * inner(self.slopes, self.slopes)
        for _ in range(iterations):
            if not (active := size > enough).any():
                break
            image = self.sensed(self.forward(self.adjoint(direction))[0])
            curvature = inner(direction, image)
            length = np.divide(size, curvature, out=np.zeros_like(size), where=active & (curvature > 0))
            found, residual, before = found + length * direction, residual - length * image, size
            size = inner(residual, residual)
            direction = residual + size / (before + 1e-300) * direction
        return found


class _Driven:
    """Feeds `given` amplitudes to the fields themselves."""

    def __init__(self, given: Mapping[int, np.ndarray]) -> None:
        self.given = given

    def inflow(self, step: int, values: np.ndarray) -> None:
        values[0, : len(self.given[step])] = self.given[step]

    def outflow(self, step: int, values: np.ndarray) -> None:
        pass


def is_gaussian(problem: Problem) -> bool:
    return problem.atoms is None and not problem.fluctuations and all(stage.degree <= 2 for stage in problem.stages)


def gaussian_qfi(response: Response) -> np.ndarray:
    """4 μ′ Σ⁻¹ μ′ + ½ vec(Σ′) (Σ⊗Σ − Ω⊗Ω)⁻¹ vec(Σ′), which is the QFI matrix of a Gaussian state.

    Such a field is linear in the noise. So the trajectory with the noise Mᵀe ends at μ + Σe, with the slope μ′ + M′Mᵀe.
    """
    space, count, shape = response.state.space, len(response.slopes), response.mean.shape[1:]
    kept = np.broadcast_to(True if space.kept is None else space.kept, shape).ravel()
    basis = space.from_waves(np.eye(kept.size, dtype=complex)[kept].reshape(-1, *shape))
    basis, columns = np.concatenate([basis, 1j * basis]), []
    for block in np.array_split(basis, -(-len(basis) // _GAUSSIAN_BLOCK)):
        noise = response.adjoint(block)
        rows = response.evolution.start(response.state.field(noise.start), range(count), purpose="response")
        rows.environment = _Driven(noise.baths)
        rows.advance_to(response.sample)
        moved = [rows.field - response.mean, *(rows.tangent(p) - response.slopes[p] for p in range(count))]
        columns.append([real_overlaps(basis, each) for each in moved])
    both = np.concatenate([np.array(block) for block in columns], axis=2)
    both = both + both.swapaxes(1, 2)
    variances, axes = np.linalg.eigh(both[0] / 2)
    white = axes / np.sqrt(variances)
    inverses, modes = np.linalg.eigh(1j * white.T @ quadrature_form(len(basis) // 2) @ white)  # ±1/ν of each mode
    changes = (white @ modes).conj().T @ both[1:] @ (white @ modes)
    # A pure mode divides zero by zero.
    weighted = flat(changes / np.sqrt(np.maximum(1 - np.outer(inverses, inverses), 1e-6)))
    shifts = real_overlaps(response.slopes, basis) @ white
    return 4 * shifts @ shifts.T + np.real(weighted.conj() @ weighted.T) / 2

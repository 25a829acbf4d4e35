"""Control variates from the one noise-free trajectory of the mean-field equation.

Its rewound derivative c gives the part of a generator that is linear in the noise, whose information
8|⟨c, η⟩|² has the known mean 4|c|². Any fixed c is a valid control; a good one just removes more noise.
The vectors c of all the sampled times usually span a few directions. So with many samples, a few sweeps
back find those directions, and one sweep forward gives the part of c along them at every time.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..dynamics.evolution import BlowUp, Evolution, Leg, Trajectories
from ..model.problem import Problem
from ..states.wigner import WignerState
from ..statistics.quartets import FAINT
from .readings import readings, tangents_at

# Starts some work, perhaps on another thread. What is started first is begun first.
Start = Callable[[Callable[[], Any]], Future[Any]]
MOST_BYTES = 2**28
_FEW = 6  # sampled times, each of which gets a sweep of its own
_IN_SPAN = 1e-5  # the part of a unit vector that the directions may leave out
_GOLDEN = (5**0.5 - 1) / 2


def at_once(work: Callable[[], Any]) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(work())
    return future


@dataclass(frozen=True)
class Controls:
    """c at each sampled time is `weights` @ `directions`."""

    directions: np.ndarray  # (directions, all modes)
    weights: np.ndarray  # real: (times, quantities, directions)

    @classmethod
    def none(cls, problem: Problem) -> "Controls":
        shape = (len(problem.sample_times), len(problem.estimated) + len(problem.observables), 0)
        return cls(np.zeros((0, problem.noise_size), complex), np.zeros(shape))

    def at(self, sample: int) -> np.ndarray:
        return self.weights[sample] @ self.directions

    def variates(self, noise: np.ndarray, quantities: slice) -> np.ndarray:
        """8 Re(conj⟨c_a, η⟩⟨c_b, η⟩) less its mean: (quartets, times, n, n)."""
        weights, real = self.weights[:, quantities], self.directions.view(float)
        overlaps = np.tensordot(noise.reshape(len(noise), -1).conj() @ self.directions.T, weights, (1, 2))
        known = weights @ (real @ real.T) @ weights.swapaxes(1, 2)
        return 8 * np.real(overlaps[..., :, None].conj() * overlaps[..., None, :]) - 4 * known

    def leading(self, quantities: Sequence[int], most: int, left_out: float) -> np.ndarray:
        """Orthonormal directions that hold, on average, all but a part `left_out` of each |c|²."""
        real = self.directions.view(float)
        weights = self.weights[:, quantities].reshape(len(self.weights) * len(quantities), -1)
        gram = real @ real.T
        sizes = np.sqrt(np.maximum(np.vecdot(weights @ gram, weights), 0))
        units = weights[sizes > 0] / sizes[sizes > 0, None]
        units = np.linalg.qr(units).R if len(units) > len(gram) else units
        values, vectors = np.linalg.eigh(units @ gram @ units.T)
        kept = np.flatnonzero(np.cumsum(values) > left_out * values.sum())[::-1][:most]
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ units @ self.directions


def slopes_along(
    mean_field: Evolution, state: WignerState, directions: np.ndarray, quantities: Sequence[int]
) -> np.ndarray:
    """Re⟨e, c⟩ for each of the directions e: (times, quantities, directions)."""
    found = np.zeros((len(mean_field.legs), len(quantities), len(directions)))
    if len(directions):
        steps = 1j * FAINT * directions.reshape(-1, *state.noise_shape)
        with suppress(BlowUp):
            values = readings(mean_field, state.field(np.concatenate([steps, -steps])), quantities, False)
            found = np.moveaxis(np.subtract(*np.split(values, 2)), 0, 2) / (4 * FAINT)
    return found


def _rewound(mean_field: Evolution, state: WignerState, count: int, sample: int, field: np.ndarray) -> np.ndarray:
    """c of the first `count` quantities."""
    found, silence = np.zeros((count, mean_field.problem.noise_size), complex), state.silence
    tangents = tangents_at(mean_field.problem, field, sample, range(count), False)
    back = mean_field.start(field, tangents, purpose="rewind")
    with suppress(BlowUp):
        back.rewind(sample, partial(state.field, silence))
        for j in range(count):
            # Restricted twice, so that what rounding leaves is still orthogonal to the orbital.
            vector = state.restrict(state.pull(silence, back.tangent(j))).ravel()
            if np.linalg.norm(vector) > 1e-11 * np.linalg.norm(back.tangent(j)):
                found[j] = vector
    return found


def _exact(problem: Problem, count: int, vectors: dict[int, np.ndarray]) -> Controls:
    times = len(problem.sample_times)
    weights = np.zeros((times, count, len(vectors), count))
    weights[list(vectors), :, range(len(vectors))] = np.eye(count)
    directions = np.concatenate([np.zeros((0, problem.noise_size), complex), *vectors.values()])
    return Controls(directions, weights.reshape(times, count, len(directions)))


def _spanned(mean_field: Evolution, state: WignerState, count: int, fields: dict[int, np.ndarray]) -> Controls:
    """Sweep back from the times of `fields`, in their order, until two in a row bring no new direction."""
    basis, vectors, idle = np.zeros((0, 2 * mean_field.problem.noise_size)), {}, 0
    for sample in list(fields):
        vectors[sample], before = _rewound(mean_field, state, count, sample, fields.pop(sample)), len(basis)
        for vector in vectors[sample].view(float):
            rest = vector - (basis @ vector) @ basis
            rest -= (basis @ rest) @ basis
            if (size := np.linalg.norm(rest)) > _IN_SPAN * np.linalg.norm(vector):
                basis = np.vstack([basis, rest / size])
        idle = 0 if len(basis) > before else idle + bool(vectors[sample].any())
        if idle == 2:
            break
    if len(vectors) == len(mean_field.legs):
        return _exact(mean_field.problem, count, vectors)
    weights = slopes_along(mean_field, state, basis.view(complex), range(count))
    for sample, vector in vectors.items():
        weights[sample] = vector.view(float) @ basis.T
    return Controls(basis.view(complex), weights)


def find_controls(
    mean_field: Evolution,
    state: WignerState,
    observed: bool,
    start: Start = at_once,
    advance: Callable[[Trajectories, Leg], None] = lambda forward, leg: forward.advance(leg),
) -> Callable[[], Controls]:
    """A batch needs the controls only at its end, so they may still be in the making while it runs."""
    problem, modes = mean_field.problem, mean_field.problem.noise_size
    count, times = len(problem.estimated) + len(problem.observables) * observed, len(problem.sample_times)
    most = max(1, min(max(_FEW, min(64, 2**16 // modes)), MOST_BYTES // (16 * modes * max(count, 1))))
    # From the end, in steps that no period of the motion can match.
    order = (times - 1 - np.argsort(np.argsort(np.arange(times) * _GOLDEN % 1)))[:most].tolist()
    forward, fields = mean_field.start(state.field(state.silence)), {}
    # A blow-up here only leaves no control. The trajectories themselves will show whether the problem is sound.
    with suppress(BlowUp):
        for sample, legs in enumerate(mean_field.legs):
            for leg in legs:
                advance(forward, leg)
            if count and sample in order:
                fields[sample] = forward.field.astype(complex)
    if count and times > min(_FEW, most):
        return start(partial(_spanned, mean_field, state, count, {m: fields[m] for m in order if m in fields})).result
    sweeps = {m: start(partial(_rewound, mean_field, state, count, m, field)) for m, field in fields.items()}
    return cache(lambda: _exact(problem, count, {m: sweep.result() for m, sweep in sweeps.items()}))


def refined_controls(mean_field: Evolution, state: WignerState, coarse: Callable[[], Controls]) -> Controls:
    """The generators' controls at a finer step. With many samples, they keep the directions of the `coarse` ones."""
    if len(mean_field.legs) <= _FEW:
        return find_controls(mean_field, state, False)()
    parameters = range(len(mean_field.problem.estimated))
    directions = coarse().leading(parameters, len(coarse().directions), _IN_SPAN**2)
    return Controls(directions, slopes_along(mean_field, state, directions, parameters))

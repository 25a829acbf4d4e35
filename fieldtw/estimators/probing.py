"""Whether a run needs `pairs`, found from its terms and from a few pilot quartets."""

from dataclasses import dataclass, replace

import numpy as np

from ..dynamics.evolution import BlowUp
from .forward import Generators, Observations, Occupations, sweep
from .jackknife import student
from .pairs import Pairs
from .quartets import contrasts, diagonal, information, outer
from .readings import faint_contrasts
from .readout import joint_axes
from .rounding import RESOLUTION
from .vacuum import nonlinear_quantities, vacuum_bounds

NEGLIGIBLE = 0.003  # a leak of this part of a variance is not worth a backward sweep


@dataclass(frozen=True)
class Leak:
    """How far the quarter turn may be off, as 4 × a variance: (moments, quantities). See `vacuum`."""

    bound: np.ndarray
    triples: np.ndarray
    nonlinear: np.ndarray  # the part of the pilot's quarter turn that the linearised theory lacks, up to 1
    paired: list[int]  # the quantities for which the run finds `pairs` too
    scales: np.ndarray  # of their guides: (2, moments, paired)

    def unaided(self, turn: np.ndarray, quantities: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Without `pairs` to go by: the leak and the triples that the nonlinear part of `turn` has room for."""
        room = self.nonlinear[:, quantities] * np.abs(turn)
        return np.minimum(self.bound[:, quantities], room), np.minimum(self.triples[:, quantities], 4 * room)


def along(axes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """From a bound on a variance of each quantity, one for each combination in the rows of `axes`."""
    return np.vecdot(np.abs(axes), np.sqrt(bounds)[:, None]) ** 2


def size_of_qfi(qfi: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """What an error is compared with. A time at which the QFI is tiny is held to a hundredth of its peak."""
    return np.maximum(np.abs(qfi), 0.01 * np.abs(qfi).max(axis=0)) + np.square(1e-5 * scales)


def _fitted_scales(terms: np.ndarray) -> np.ndarray:
    """The multiple of each guide that comes closest to the run, or 1 unless the pilot shows that to be off.

    A guide that is far too weak is only rounding, or what is left of the nonlinear terms, and is not raised.
    """
    cross, own = (diagonal(terms[:, :, :, part]).swapaxes(1, 2) for part in (0, 1))
    size = np.where(own.mean(axis=0) > 0, own.mean(axis=0), np.nan)
    best = cross.mean(axis=0) / size
    error = (cross - best * own).std(axis=0, ddof=1) / np.sqrt(len(terms)) / size
    return np.where(np.abs(best - 1) > student(2, len(terms)) * error, best.clip(0, 2), 1.0)


def _pilot(unscaled: Pairs, noise: np.ndarray, leaking: np.ndarray) -> Leak:
    evolution, state, rows = unscaled.evolution, unscaled.state, 4 * len(noise)
    problem, count = evolution.problem, len(evolution.problem.estimated)
    generators = Generators(problem, rows)
    occupations, observations = Occupations(problem, rows), Observations(problem, rows)
    sweep(evolution, state, noise, generators, [occupations, observations])
    bound, triples = leaking * vacuum_bounds(problem, occupations.values.mean(axis=0))
    values = np.concatenate([generators.by_moment, observations.values], axis=2)
    turn = information(values).mean(axis=0)
    size = diagonal(turn) + 1e-6 * bound
    size[:, :count] = size_of_qfi(size[:, :count], evolution.dynamics.scales)
    size[:, count:] += 4 * (RESOLUTION["double"] * observations.values.mean(axis=0)) ** 2
    leak = Leak(bound, triples, np.ones_like(bound), [], unscaled.scales[..., :0])
    if len(problem.observables) < 2 and np.all(bound + triples <= NEGLIGIBLE * size):
        return leak
    guide = faint_contrasts(unscaled.mean_field, state, noise, unscaled.quantities)
    parts = np.subtract(contrasts(values), guide)
    rest = outer(parts, parts).sum(axis=0).mean(axis=0) / 2
    leak = replace(leak, nonlinear=np.fmin(diagonal(rest) / diagonal(turn), 1))
    needed = (leak.unaided(diagonal(turn))[0] > NEGLIGIBLE * size).any(axis=0)
    if len(problem.observables) > 1:
        # A squeezed combination may be in doubt though no observable is.
        whole, part = turn[:, count:, count:], np.nan_to_num(rest[:, count:, count:], posinf=0, neginf=0)
        floor = (size - diagonal(turn))[:, count:, None] * np.eye(whole.shape[-1])
        axes, _ = joint_axes(whole + floor, part)
        most = np.minimum(along(axes, bound[:, count:]), diagonal(axes @ part @ axes.swapaxes(1, 2)))
        needed[count:] |= (most > NEGLIGIBLE).any()
    # The slopes of observables that leak need the generators too.
    return replace(leak, paired=list(range(len(needed) if needed[count:].any() else count * needed.any())))


def find_leak(unscaled: Pairs, noise: np.ndarray, interacting: bool) -> Leak:
    """`unscaled` is for all the quantities. Without interactions, the quarter turn is exact for quadratic ones."""
    problem, mean = unscaled.evolution.problem, unscaled.state.mean
    every = list(unscaled.quantities)
    leaking = np.isin(every, nonlinear_quantities(problem)) | interacting
    nothing = np.zeros((len(problem.moments), len(every)))
    leak = Leak(nothing, nothing, nothing, [], unscaled.scales[..., :0])
    occupation = np.broadcast_to(np.abs(mean) ** 2 + 1, (len(nothing), *mean.shape))
    try:
        if leaking.any() and (leaking * vacuum_bounds(problem, occupation)).any():
            leak = _pilot(unscaled, noise, leaking)
        paired = {"pairs": every, "auto": leak.paired}.get(problem.experiment.qfi.estimator, [])
        pairs = replace(unscaled, quantities=paired, scales=unscaled.scales[..., paired])
        scales = _fitted_scales(pairs.terms(noise)[0]) if paired else pairs.scales
    except BlowUp:
        return replace(leak, paired=[])  # the run itself will report it
    return replace(leak, paired=paired, scales=scales)

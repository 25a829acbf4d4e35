"""Whether a run needs `pairs`, found from its terms and from a few pilot quartets."""

from dataclasses import replace

import numpy as np

from ..dynamics.evolution import BlowUp
from ..dynamics.shots import Shots
from ..estimators.choosing import DOUBT
from ..estimators.forward import Generators, Observations, Occupations, sweep
from ..estimators.pairs import Pairs
from ..estimators.qfi import ESTIMATORS
from ..estimators.readings import faint_contrasts
from ..estimators.readout import joint_axes
from ..estimators.vacuum import NEGLIGIBLE, Leak, along, nonlinear_quantities, size_of_qfi, vacuum_bounds
from ..model.layout import RESOLUTION
from ..statistics.jackknife import student
from ..statistics.noise import probe_noise
from ..statistics.quartets import contrasts, diagonal, information, outer


def _fitted_scales(terms: np.ndarray) -> np.ndarray:
    """The multiple of each guide that comes closest to the run, or 1 unless the pilot shows that to be off.

    A guide that is far too weak is only rounding, or what is left of the nonlinear terms, and is not raised.
    """
    cross, own = (diagonal(terms[:, :, :, part]).swapaxes(1, 2) for part in (0, 1))
    size = np.where(own.mean(axis=0) > 0, own.mean(axis=0), np.nan)
    best = cross.mean(axis=0) / size
    error = (cross - best * own).std(axis=0, ddof=1) / np.sqrt(len(terms)) / size
    return np.where(np.abs(best - 1) > student(2, len(terms)) * error, best.clip(0, 2), 1.0)


def _needs_twins(pairs: Pairs, terms: np.ndarray) -> bool:
    """Whether the linearised theory puts more than the tolerance into pairs, for any combination of the quantities."""
    experiment = pairs.evolution.problem.experiment
    singles, doubles = np.moveaxis(terms[:, :, :, 1][:, pairs.rewound], 2, 0)
    spare = min(experiment.run.tolerance, NEGLIGIBLE) * singles - doubles
    size = np.sqrt(diagonal(singles + doubles).mean(axis=0))
    spare /= np.where(outer(size, size) > 0, outer(size, size), np.inf)
    if experiment.qfi.split_at == "end" or not np.isfinite(spare).all():
        return True
    errors = np.linalg.norm(spare.std(axis=0, ddof=1), axis=(1, 2)) / np.sqrt(len(terms))
    return bool(np.any(np.linalg.eigvalsh(spare.mean(axis=0))[:, 0] < 3 * errors))


def _pilot(unscaled: Pairs, noise: np.ndarray, leaking: np.ndarray) -> Leak:
    evolution, state, rows = unscaled.evolution, unscaled.state, 4 * len(noise)
    problem, count = evolution.problem, len(evolution.problem.estimated)
    generators = Generators(problem, rows)
    occupations, observations = Occupations(problem, rows), Observations(problem, rows)
    shots = Shots.of_pilot(problem, len(noise))
    sweep(evolution, state, noise, generators, [occupations, observations], shots=shots)
    bound, triples = leaking * vacuum_bounds(problem, occupations.values.mean(axis=0))
    values = np.concatenate([generators.by_sample, observations.values], axis=2)
    turn = information(values).mean(axis=0)
    size = diagonal(turn) + 1e-6 * bound
    size[:, :count] = size_of_qfi(size[:, :count], evolution.dynamics.scales)
    size[:, count:] += 4 * (RESOLUTION["double"] * observations.values.mean(axis=0)) ** 2
    leak = Leak(bound, triples, np.ones_like(bound), [], unscaled.scales[..., :0])
    if len(problem.observables) < 2 and np.all(bound + triples <= NEGLIGIBLE * size):
        return leak
    guide = faint_contrasts(unscaled.mean_field, state, noise, unscaled.quantities, shots)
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


def find_leak(unscaled: Pairs, interacting: bool) -> tuple[Leak, bool]:
    """Also whether `pairs` needs its faint twins. `unscaled` is for all the quantities.

    Without interactions, the quarter turn is exact for quadratic ones.
    """
    problem, mean = unscaled.evolution.problem, unscaled.state.envelope
    every, noise = list(unscaled.quantities), probe_noise(unscaled.state)
    # The members of a quartet have different parameters, which scrambles the vacuum as collisions do.
    interacting |= any(stage.depends_on(*problem.fluctuations) for stage in problem.stages)
    leaking = np.isin(every, nonlinear_quantities(problem)) | interacting
    leaking &= mean.size > np.count_nonzero(problem.counts)  # else no mode holds vacuum noise
    nothing = np.zeros((len(problem.sample_times), len(every)))
    leak = Leak(nothing, nothing, nothing, [], unscaled.scales[..., :0])
    occupation = np.broadcast_to(np.abs(mean) ** 2 + 1, (len(nothing), *mean.shape))
    try:
        if leaking.any() and (leaking * vacuum_bounds(problem, occupation)).any():
            leak = _pilot(unscaled, noise, leaking)
        if problem.counts:  # there is no `pairs`, so a leak that would call for it must raise a doubt
            leak = replace(leak, nonlinear=np.minimum(leak.nonlinear * DOUBT / NEGLIGIBLE, 1))
        paired = {True: every, None: leak.paired, False: []}[ESTIMATORS[problem.experiment.qfi.estimator].reports_pairs]
        paired = [] if problem.is_mixed or problem.counts else paired
        pairs = replace(unscaled, quantities=paired, scales=unscaled.scales[..., paired])
        if not paired:
            return replace(leak, paired=[], scales=pairs.scales), True
        terms = pairs.terms(noise)[0]
    except BlowUp:
        return replace(leak, paired=[]), True  # the run itself will report it
    return replace(leak, paired=paired, scales=_fitted_scales(terms)), _needs_twins(pairs, terms)

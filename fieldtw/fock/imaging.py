"""The exact information in an image, from the moments of the atoms in each mode that the camera tells apart."""

from itertools import product

import numpy as np

from ..errors import InputError
from ..estimators.optics import Optics
from ..estimators.readout import best_readout
from ..model.problem import Problem
from ..operators.polynomials import Monomial
from ..statistics.quartets import flat
from .modes import Modes, Operator


def counters(modes: Modes) -> list[Operator]:
    """The atoms of each component at each point, or in each wave; none without a camera."""
    if not (camera := modes.problem.detector.camera):
        return []
    if modes.in_waves and not camera.waves:
        raise InputError(
            "the exact solver has no image in position under a cutoff. Remove system.cutoff, or use `fieldtw run`.",
            "readout.image",
        )
    found = []
    for first, row in product(range(0, modes.count, modes.each), modes.waves if camera.waves else modes.points):
        terms: dict[Monomial, complex] = {}
        for j, k in product(np.flatnonzero(row).tolist(), repeat=2):
            factors = [(first + j, 1, 1)] if j == k else sorted([(first + j, 1, 0), (first + k, 0, 1)])
            terms[tuple(factors)] = row[j].conjugate() * row[k]
        found.append(Operator.constant(terms))
    return found


def best_image(
    problem: Problem, means: np.ndarray, covariance: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """From the final moments of the `counters`: the information on each parameter, and the weights."""
    if not problem.detector.camera:
        return None
    optics = Optics(problem.detector.camera)
    atoms = optics.column(means.reshape(problem.field_shape))
    shape = optics.counts(atoms).shape
    pixels = np.eye(int(np.prod(shape))).reshape(-1, *shape)
    per_atom = optics.per_atom(pixels)
    seen = flat(np.expand_dims(per_atom, optics.hidden) * np.ones(problem.field_shape))
    detected = seen @ covariance @ seen.T + optics.added_covariance(pixels, per_atom, atoms)
    floor = 1e-12 * (seen @ means) ** 2 + 1e-18
    information, weights = best_readout(detected[None, None], (slopes @ seen.T)[None, None], floor[None])
    return information[0, 0], weights[0, 0].reshape(-1, *shape)

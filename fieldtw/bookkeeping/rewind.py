"""The rewound derivative: ∂α(T)/∂ω carried back to time 0 by one sweep of the linearised steps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..dynamics.evolution import Evolution
from ..estimators.quartets import whole_quartets
from ..estimators.readings import tangents_at
from ..states.wigner import WignerState


def rewind(
    evolution: Evolution,
    state: WignerState,
    noise: np.ndarray,
    fields: np.ndarray,
    moment: int,
    quantities: Sequence[int],
    wigner: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """u = −i ∂g/∂conj(η), as (quantities, rows, components, *space), from the fields at a sampled time.

    `noise` is that of each row. Also gives the rate at which each quantity turns the global phase, which
    N atoms cannot sense. To save memory, u may take the place of `fields`.
    """
    count = len(quantities)
    found = fields[None] if count == 1 else np.empty((count, *fields.shape), complex)
    phases = np.zeros((count, len(fields), *[1] * (fields.ndim - 1)))
    for rows in evolution.groups(len(fields), count):
        tangents = tangents_at(evolution.problem, fields[rows], moment, quantities, wigner)
        back = evolution.start(fields[rows], tangents, purpose="rewind")
        back.rewind(moment)
        for j in range(count):
            tangent = back.tangent(j)
            phases[j, rows] = state.global_phase(back.field, tangent)
            found[j, rows] = state.pull(noise[rows], tangent)
    return found, phases


def fields_at(
    evolution: Evolution, state: WignerState, noise: np.ndarray, moments: Sequence[int]
) -> Iterator[np.ndarray]:
    """The fields for the rows of `noise` at some sampled times, each in an array of its own."""
    fields = state.field(noise)
    for before, moment in pairwise([-1, *moments]):
        for rows in evolution.groups(len(fields), 0):
            forward = evolution.start(fields[rows])
            forward.advance_to(moment, before + 1)
            fields[rows] = forward.field
        yield fields if moment == moments[-1] else fields.copy()


def kept_trajectories(evolution: Evolution, state: WignerState, noise: np.ndarray) -> dict[str, np.ndarray]:
    """The fields and their derivatives by each parameter, at the end and rewound to the start."""
    parameters, last = len(evolution.problem.estimated), len(evolution.legs) - 1
    start = state.field(whole_quartets(noise))
    end = np.empty_like(start)
    derivatives = np.empty((2, len(start), parameters, *start.shape[1:]), complex)
    for rows in evolution.groups(len(start), parameters):
        forward = evolution.start(start[rows], range(parameters))
        forward.advance_to(last)
        end[rows] = forward.field
        back = evolution.start(end[rows], range(parameters), purpose="rewind")
        back.rewind(last)
        for p in range(parameters):
            derivatives[:, rows, p] = back.tangent(p), forward.tangent(p)
    return {"start": start, "end": end, "derivative_start": derivatives[0], "derivative_end": derivatives[1]}

"""The rewound derivative: ∂α(T)/∂ω carried back to time 0 by one sweep of the linearised steps."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ..dynamics.evolution import Evolution
from ..dynamics.shots import Shots
from ..states.wigner import WignerState
from .readings import tangents_at


def rewind(
    evolution: Evolution,
    state: WignerState,
    noise: np.ndarray,
    fields: np.ndarray,
    sample: int,
    quantities: Sequence[int],
    wigner: bool = True,
    shots: Shots | None = None,
    pulled: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """u = −i ∂g/∂conj(η), as (quantities, rows, components, *space), from the fields at a sampled time.

    `noise` is that of each row. Also gives the rate at which each quantity turns the global phase, which
    N atoms cannot sense. To save memory, u may take the place of `fields`. Unless it is `pulled`, it is left as a
    change of the initial field.
    """
    count = len(quantities)
    found = fields[None] if count == 1 else np.empty((count, *fields.shape), complex)
    phases = np.zeros((count, len(fields), *[1] * (fields.ndim - 1)))
    for rows in evolution.groups(len(fields), count):
        tangents = tangents_at(evolution.problem, fields[rows], sample, quantities, wigner)
        back = evolution.start(fields[rows], tangents, purpose="rewind", shots=shots and shots[rows])
        own = state.in_shots(back.shots)
        back.rewind(sample, partial(own.field, noise[rows]))
        for j in range(count):
            tangent = back.tangent(j)
            phases[j, rows] = state.global_phase(back.field, tangent)
            found[j, rows] = own.pull(noise[rows], tangent) if pulled else tangent
    return found, phases


def fields_at(
    evolution: Evolution, state: WignerState, noise: np.ndarray, times: Sequence[int], shots: Shots | None = None
) -> Iterator[np.ndarray]:
    """The fields for the rows of `noise` at some sampled times, each in an array of its own."""
    fields = state.field(noise, shots)
    for before, sample in pairwise([-1, *times]):
        for rows in evolution.groups(len(fields), 0):
            forward = evolution.start(fields[rows], shots=shots and shots[rows])
            forward.advance_to(sample, before + 1)
            fields[rows] = forward.field
        yield fields if sample == times[-1] else fields.copy()

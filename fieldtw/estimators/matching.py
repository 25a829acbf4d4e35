"""What the bracket reads off each trajectory, chosen beforehand from the linearised problem."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..dynamics.evolution import Evolution, Trajectories
from ..states.wigner import WignerState
from ..statistics.quartets import flat, squared, turned
from .environment import Listener, Outflows
from .features import Echo, FewModes, with_slopes
from .readings import observable_symbol
from .recording import Recorder
from .response import Response, gaussian_qfi, is_gaussian

_FEW_TIMES = 8  # with more sampled times, all but the last get a rougher readout and fewer features
_MODES = 3
_GAUSSIAN_WORK = 256  # modes × sampled times, up to which a Gaussian state gets its exact value
ENVIRONMENT_BYTES = 2**29  # for modes of the environment, beyond those that the last time cannot do without


def environment_bytes(evolution: Evolution, sample: int) -> int:
    """Of one vector over the lost atoms, up to a sampled time."""
    channels = [sum(len(getattr(term, "jumps", ())) for term in stage.terms) for stage in evolution.problem.stages]
    return (
        8 * evolution.problem.space.points * sum(channels[stage] for stage, to in evolution.loss_steps if to <= sample)
    )


class Matching:
    """For each sampled time at which the state depends on a parameter: its `readouts`, and perhaps its `outflows`."""

    def __init__(self, mean_field: Evolution, state: WignerState) -> None:
        self.problem = problem = mean_field.problem
        last, count, neutral = len(mean_field.legs) - 1, len(problem.estimated), state.atoms is not None
        times, room = range(mean_field.first_encoded, last + 1), ENVIRONMENT_BYTES
        exact = is_gaussian(problem) and problem.space.modes * len(problem.components) * len(times) <= _GAUSSIAN_WORK
        self.gaussian = np.zeros((last + 1, count, count)) if exact else None
        self.readouts: dict[int, list[Callable[[np.ndarray], list[np.ndarray]]]] = {}
        self.outflows: dict[int, Outflows] = {}
        for sample in reversed(times):
            response, whole = Response(mean_field, state, sample), sample == last or len(times) <= _FEW_TIMES
            matched, modes = response.matched() if whole else response.matched(4), max(_MODES - (not whole), count + 1)
            few = FewModes(response.mean, matched, response.slopes, neutral, modes)
            self.readouts[sample] = [few, partial(self._observed, sample)]
            if sample == last:
                self.final = matched, response.sensed(response.slopes)
                if any(t.reversible and t.polynomial.degree > 2 for stage in problem.stages for t in stage.terms):
                    self.readouts[sample].append(Echo(response, matched, modes))
            partners, each = np.concatenate([few.modes, 1j * few.modes]), environment_bytes(mean_field, sample)
            if not whole or each * (1 + 2 * count + len(partners)) > room:
                partners = partners[:0]
            room -= each * (1 + 2 * count + len(partners))
            if sample == last or room >= 0:
                self.outflows[sample] = Outflows(
                    response, matched, partners.reshape(-1, *problem.field_shape), _MODES * whole
                )
            if self.gaussian is not None:
                self.gaussian[sample] = gaussian_qfi(response)

    def _observed(self, sample: int, fields: np.ndarray) -> list[np.ndarray]:
        """The number of atoms, and the user's own observables, whose variances are exact up to two operators."""
        own = [observable_symbol(self.problem, s, sample) for s in self.problem.observables.values() if s.degree <= 2]
        return [flat(squared(fields)).sum(axis=1), *(symbol.total(fields) for symbol in own)]


class Features(Recorder):
    """At each time, for each row: the readouts, their slopes, the functions of the environment, and ⟨Mᵀw, ξ⟩.

    With `matched_only`, it has just the matched readouts and their slopes.
    """

    def __init__(self, batch: Any, matched_only: bool = False) -> None:
        super().__init__(batch.problem)
        self.batch, self.matching, self.matched_only = batch, batch.sweeps.matching, matched_only
        self.found: dict[int, list[list[np.ndarray]]] = {sample: [] for sample in self.matching.readouts}
        batch.slopes = True

    def follow(self, stage: int, rows: slice, trajectories: Trajectories) -> None:
        if stage < 0 and not self.matched_only:
            batch, noise = self.batch, turned(self.batch.noise, rows)
            self.listener = Listener(
                batch.evolution, self.matching.outflows, batch.state, noise, batch.shots.technical[rows]
            )
            trajectories.environment = self.listener

    def at_sample(self, sample: int, rows: slice, trajectories: Trajectories) -> None:
        if sample not in self.found:
            return
        fields, count = trajectories.field.astype(complex), len(self.problem.estimated)
        tangents = np.zeros((count, *fields.shape), complex)
        for p in range(len(trajectories.tangent_scales)):
            tangents[p] = trajectories.tangent(p)
        readouts = self.matching.readouts[sample][: 1 if self.matched_only else None]
        found = list(with_slopes(lambda each: [part for read in readouts for part in read(each)], fields, tangents))
        if not self.matched_only:
            features, overlaps = [np.zeros(len(fields))] * count, np.zeros((count, len(fields)), complex)
            if outflows := self.listener.outflows.pop(sample, None):
                gained = self.batch.generators.technical[rows, sample] * list(self.problem.fluctuations.values())
                features = outflows.features(
                    self.listener.amplitudes[sample], self.batch.shots.technical[rows] - 1j * gained
                )
                overlaps = self.listener.overlaps[sample]
            found += [np.array(features + self.listener.counted()).T, overlaps.T]
        self.found[sample].append(found)

    def whole(self) -> Iterator[tuple[int, list[np.ndarray]]]:
        for sample, groups in self.found.items():
            yield sample, [np.concatenate(part) for part in zip(*groups, strict=True)]

"""The `pairs` estimator: the part of G|ψ⟩ that holds one excitation, or two. docs/estimators.md derives it.

Each quartet has a faint twin, with the same noise made FAINT, which follows the linearised equations. It
gives the *guide*. A variance is then the guided part, which is a lower bound with little noise, and a
remainder, which takes two quartets. So quartets go in pairs.

The *terms* of a quartet are (2, 3, n, n). For single excitations and then for pairs, they hold the product
of the guide with the run, that of the guide with itself, and the remainder.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..dynamics.evolution import BlowUp, Evolution
from ..states.remembered import Remembered
from ..states.wigner import WignerState, overlap
from ..statistics.quartets import (
    FAINT,
    TURNS,
    atom_factors,
    by_quartet,
    contrasts,
    outer,
    partners,
    quartet_means,
    whole_quartets,
)
from .adjoint import fields_at, rewind
from .controls import Controls, slopes_along
from .excitations import Excitations
from .readings import faint_contrasts, readings

GUIDED, WITH_SINGLES, WHOLE, LINEARISED = range(4)  # the levels: see `levels`
MOST_REWOUND = 8  # sampled times. With more, all but the last are reached by sweeps forward
_MOST_DIRECTIONS = 12
_LEFT_OUT = 1e-5
_NUDGE = 1e-4


def _mirrored(halves: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Whole quartets along the second axis, from their first two members."""
    halves = halves.reshape(len(halves), -1, 2, *halves.shape[2:])
    whole = np.concatenate([halves, 2 * centre[:, None] - halves], axis=2)
    return whole.reshape(len(whole), -1, *whole.shape[3:])


def _abridged(state: WignerState, noise: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """All of u that counts without twins: each quartet's a, and the part of its b along its partner's noise.

    That takes one transpose of the state's map in place of four. `tangents` is overwritten.
    """
    rows, other = whole_quartets(noise), partners(noise)
    pushed = [state.push(rows, turn * other.repeat(4, axis=0)) for turn in (1, 1j)]
    back = TURNS.conj().reshape(4, *[1] * (noise.ndim - 1))
    for own in tangents:
        real, imaginary = (overlap(change, own).imag for change in pushed)
        along = (by_quartet(1j * real - imaginary) * back.conj()).mean(axis=1) / overlap(other, other)
        by_quartet(own)[...] = state.pull(rows, own, 4)[:, None] + back * (along * other)[:, None]
    return tangents


@dataclass(frozen=True)
class Pairs:
    """`scales` multiply the guide, of single excitations and of pairs: (2, times, quantities)."""

    evolution: Evolution
    precise: Evolution  # the same in double precision, which small nudges need
    mean_field: Evolution
    state: WignerState
    controls: Callable[[], Controls]
    quantities: Sequence[int]
    scales: np.ndarray
    twins: bool = True  # without them, the guide of the sweeps back is the silent trajectory, which makes no pairs

    @property
    def parameters(self) -> int:
        """How many of the quantities are generators. They come first."""
        return sum(j < len(self.evolution.problem.estimated) for j in self.quantities)

    @cached_property
    def _moments(self) -> list[int]:
        """The sampled times at which there is anything to find."""
        observed = len(self.quantities) > self.parameters
        return list(range(0 if observed else self.evolution.first_encoded, len(self.evolution.legs)))

    @property
    def rewound(self) -> list[int]:
        """The sampled times from which the trajectories are swept back."""
        return self._moments if len(self._moments) <= MOST_REWOUND else self._moments[-1:]

    def terms(self, noise: np.ndarray, final: np.ndarray | None = None) -> tuple[np.ndarray, Excitations]:
        """The terms at each sampled time, (quartets, times, 2, 3, n, n), and the excitations at the last.

        `final` may give the fields at the end, to save a sweep. It is overwritten.
        """
        count, parameters = len(self.quantities), self.parameters
        found = np.zeros((len(noise), len(self.evolution.legs), 2, 3, count, count))
        if self.rewound != self._moments:
            found[...] = self._forward(noise)
            found[..., :parameters, parameters:] = found[..., parameters:, :parameters] = 0  # no slopes
        rows, guides = whole_quartets(noise), self._guides(noise)
        noisy = fields_at(self.evolution, self.state, rows, self.rewound)
        if final is not None and len(self.rewound) == 1:
            noisy = iter([final])
        whole = self.twins or self.evolution.problem.splits_by_mode or not isinstance(self.state.squeezing, Remembered)
        for sample, fields in zip(self.rewound, noisy, strict=True):
            u, phases = rewind(self.evolution, self.state, rows, fields, sample, self.quantities, pulled=whole)
            run = u if whole else _abridged(self.state, noise, u), phases
            excitations = Excitations.of(noise, run, next(guides, None), self.scales[:, sample], parameters)
            found[:, sample] = excitations.terms()
        return found, excitations

    def _linearised(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What `rewind` gives in the mean field. A blow-up ends it early, which only leaves the run unguided."""
        with suppress(BlowUp):
            each = fields_at(self.mean_field, self.state, rows, self.rewound)
            for sample, fields in zip(self.rewound, each, strict=True):
                yield rewind(self.mean_field, self.state, rows, fields, sample, self.quantities, False)

    @cached_property
    def _silent(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(self._linearised(self.state.silence))

    def _guides(self, noise: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For the faint twins. Half of each mirrors the other about the silent trajectory.

        The shares at the end follow all four members, and so add up only if those are real.
        """
        if not self.twins:
            for vectors, phases in self._silent:
                yield vectors.repeat(4 * len(noise), axis=1), phases.repeat(4 * len(noise), axis=1)
            return
        faint = FAINT * whole_quartets(noise)
        if self.evolution.problem.experiment.qfi.split_at == "end":
            yield from self._linearised(faint)
            return
        halves = self._linearised(by_quartet(faint)[:, :2].reshape(-1, *noise.shape[1:]))
        del faint
        for half, silent in zip(halves, self._silent, strict=False):
            yield _mirrored(half[0], silent[0]), _mirrored(half[1], silent[1])

    @cached_property
    def _span(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal directions that hold nearly all of c at every time, and the parts of c along them."""
        directions = self.controls().leading(self.quantities, _MOST_DIRECTIONS, _LEFT_OUT)
        return directions, slopes_along(self.mean_field, self.state, directions, self.quantities)

    def _forward(self, noise: np.ndarray) -> np.ndarray:
        """The terms at all times, without the remainders that lie outside the span.

        Within the span, a nudge of the noise along i e moves a quantity by 2 Re⟨e, u⟩. The rest of the guide
        meets the run in the contrasts of the quartet, which is as unbiased, but noisier.
        """
        state, (directions, guide), rows = self.state, self._span, whole_quartets(noise)
        values = readings(self.precise, state.field(rows), self.quantities, True)
        along = np.zeros((len(noise), *guide.shape))
        for k, direction in enumerate(directions.reshape(-1, *noise.shape[1:])):
            nudged = readings(self.precise, state.field(rows + 1j * _NUDGE * direction), self.quantities, True)
            along[..., k] = quartet_means(nudged - values) / (2 * _NUDGE)
        run, faint = contrasts(values), faint_contrasts(self.mean_field, state, noise, self.quantities)
        overlaps = noise.reshape(len(noise), -1).conj() @ (1j * directions.T)
        for turn, own in enumerate((overlaps.real, overlaps.imag)):
            spanned = 4 * np.tensordot(own, guide, (1, 2))
            run[turn], faint[turn] = run[turn] - spanned, faint[turn] - spanned
        found = np.zeros((*along.shape[:2], 2, 3, *[len(self.quantities)] * 2))
        for part, (vectors, scalars) in enumerate(((along, run), (guide, faint))):
            parts = [outer(left, right) / 2 for left, right in zip(faint, scalars, strict=True)]
            found[:, :, 0, part] = 4 * guide @ vectors.swapaxes(-1, -2) + parts[0] + parts[1]
            found[:, :, 1, part] = parts[2]
        along -= self.scales[0, :, :, None] * guide
        found[:, :, 0, 2] = 4 * along @ partners(along).swapaxes(-1, -2)
        return found

    def levels(self, terms: np.ndarray) -> np.ndarray:
        """Samples of 4 Cov, (quartets, 4, times, n, n).

        They are the guided parts; those with the remainder of the single excitations; those with both
        remainders; and the value of the linearised theory.
        """
        terms = terms * np.reshape(atom_factors(self.state.atoms), (2, 1, 1, 1))
        cross, own, remainder = np.moveaxis(terms, 3, 0)
        scales = self.scales.swapaxes(0, 1)
        guided = (2 * scales[..., None] * cross - outer(scales, scales) * own).sum(axis=2)
        found = [guided, guided + remainder[:, :, 0], guided + remainder.sum(axis=2), own.sum(axis=2)]
        stacked = np.stack(found, axis=1)
        return (stacked + stacked.swapaxes(-1, -2)) / 2

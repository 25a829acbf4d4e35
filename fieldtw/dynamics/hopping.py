"""Wave substeps on an open lattice.

Along one axis, exp(iθ(S + S†)) = Σ i^m J_m(2θ) S^m for the shift S, with the ends as odd mirrors. The
Bessel functions fall below rounding after a few terms, so this is exact, and unlike a sine transform it
is fast for every number of sites.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from ..expressions.calculus import derivative, evaluate
from ..expressions.scalars import ZERO, Scalar
from ..model.problem import ResolvedStage
from ..model.terms import OpenHopping
from .buffers import Buffer
from .dispersion import Kinetic
from .kernels.jit import kernel
from .kernels.specs import Stencil, StencilArguments
from .lines import aligned_zeros
from .propagator import Action, Propagator, Setting
from .splitting import Halves

_LARGEST_ANGLE = 16.0  # a longer substep is taken in parts


class _Links(NamedTuple):
    """Those that share one hopping."""

    component: int
    axes: tuple[int, ...]


@lru_cache(maxsize=256)
def _taps(angle: float, size: int) -> np.ndarray:
    """c₀ … c_halo, with the odd ones over i."""
    halo, bound = 2, abs(angle) ** 3 / 6  # J_m(2θ) < θ^m/m!
    while bound > np.finfo(f"f{size}").eps / 4 or halo < abs(angle):
        bound *= angle**2 / ((halo + 2) * (halo + 3))
        halo += 2
    waves = np.linspace(0, 2 * np.pi, 4 * halo + 8, endpoint=False)
    series = np.fft.ifft(np.exp(2j * angle * np.cos(waves)))[: halo + 1]
    return np.where(np.arange(halo + 1) % 2, series.imag, series.real).astype(f"f{size}")


@lru_cache(maxsize=256)
def _mirror(sites: int, halo: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    outside = np.r_[-halo:0, sites : sites + halo]
    phase = (outside + 1) % (2 * sites + 2)
    signs = np.sign(sites + 1 - phase) * (phase > 0)
    sources = np.clip(np.minimum(phase, 2 * sites + 2 - phase) - 1, 0, sites - 1)
    return np.stack([outside + halo, sources], axis=1).astype(np.int64), signs.astype(f"f{size}")


def _neighbours(field: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """The sum over each site's neighbours along some axes, for (rows, *sites)."""
    found = np.zeros_like(field)
    for axis in axes:
        source, target = np.moveaxis(field, 1 + axis, 0), np.moveaxis(found, 1 + axis, 0)
        target[1:] += source[:-1]
        target[:-1] += source[1:]
    return found


class BesselHopping(Propagator):
    merges, rates = True, staticmethod(Kinetic.rates)

    def __init__(self, term: OpenHopping, stage: ResolvedStage, setting: Setting) -> None:
        super().__init__(term, stage, setting)
        self.space, self.size = setting.layout.space, setting.layout.size
        self.hopping = [
            (_Links(c, tuple(axis for axis, own in enumerate(along) if own == rate)), rate)
            for c, along in enumerate(term.by_axis)
            for rate in dict.fromkeys(along)
        ]
        self.slopes = [
            (p, links, slope, scale)
            for p, (name, scale) in enumerate(setting.scales.items())
            for links, rate in self.hopping
            if (slope := derivative(rate, name)) != ZERO
        ]

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        shifts = {name: shift[..., None, None] for name, shift in fields.shifts.items()}

        def integral(rate: Scalar) -> list[Any]:
            """For each substep a number, or an array over the rows if the rate fluctuates."""
            values = np.real(evaluate(rate, {**shifts, **self.stage.clock(halves.times)}))
            found = np.sum(values * halves.lengths, axis=-1) * halves.step
            return found.tolist() if found.ndim == 1 else list(np.moveaxis(found, -1, 0))

        angles = [(links, integral(rate)) for links, rate in self.hopping]
        slopes = [(p, links, np.divide(integral(slope), scale)) for p, links, slope, scale in self.slopes]
        hop = lru_cache(maxsize=8 * len(angles))(partial(self._hop, fields))

        def apply(index: int, _: int) -> None:
            for p, links, weights in slopes:
                self._differentiate(fields, p, links, weights[index].astype(fields.memory.real.dtype), halves.backward)
            for links, angle in angles:
                if not isinstance(angle[index], float):
                    self._hop_by_row(fields, links, angle[index])
                elif parts := ceil(abs(angle[index]) / _LARGEST_ANGLE):
                    for _ in range(parts):
                        hop(links, angle[index] / parts)()

        return apply

    def _differentiate(self, fields: Buffer, parameter: int, links: _Links, weight: Any, backward: bool) -> None:
        """∂H/∂ω commutes with the hopping, so it may act at the start of the substep."""
        c, axes = links
        field = fields.values[0, :, c]
        pushed = _neighbours(field, axes) * -weight
        for tangent, source in enumerate(fields.sources, 1):
            if source == parameter:
                fields.values[tangent, :, c] += (1j if backward else -1j) * pushed
        if fields.tally_kind:
            energy = np.real(field.conj() * pushed)
            if fields.tally_kind == "row":
                fields.tally[:, parameter] += energy.reshape(len(field), -1).sum(axis=1, dtype=float)
            else:
                fields.tally[:, parameter, c] += energy

    def _hop_by_row(self, fields: Buffer, links: _Links, angles: np.ndarray) -> None:
        """A stencil has one angle for all the rows, so this takes sine transforms."""
        space, values = self.space, fields.values[:, :, links.component]
        turns = np.exp(2j * angles * sum(np.cos(space.wavenumbers["k" + space.axes[axis]]) for axis in links.axes))
        values[...] = space.from_waves(space.to_waves(values) * turns)

    def _hop(self, fields: Buffer, links: _Links, angle: float) -> Callable[[], None]:
        taps, shape = _taps(angle, self.size), self.space.shape
        halo, line = len(taps) - 1, fields.memory.shape[3] * fields.memory.itemsize
        layers, lines, components, _ = fields.memory.shape
        work = []
        for axis in links.axes:
            sites, inner = shape[axis], prod(shape[axis + 1 :])
            scratch = aligned_zeros((2, -(-(sites + 2 * halo) * inner // 64) * 64 + 64), fields.memory.dtype)
            held = (*_mirror(sites, halo, self.size), taps, *scratch)
            arguments = StencilArguments(
                fields.address + links.component * line,
                layers * lines,
                components * line,
                prod(shape[:axis]),
                sites,
                inner,
                halo,
                *(array.ctypes.data for array in held),
            )
            block = np.array(arguments, np.int64)
            work.append((block.ctypes.data, block, held))
        stencil = kernel(Stencil(self.size))

        def hop() -> None:
            for address, _, _ in work:
                stencil(address, 0, 0)

        return hop

"""The memory that a few trajectories, and their tangents, are evolved in."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..spaces.space import Space
from .lines import Lines, aligned_zeros, padded

# Trajectories are stepped together in groups that stay within a core's second-level cache.
CACHE_BYTES = 2**19
_KEPT_BYTES = 2**26
_THREAD = threading.local()


def rows_at_once(space: Space, components: int, layers: int, size: int) -> int:
    """How many trajectories to step together: a power of two."""
    points = padded(space.points) if space.axes else 1
    return 1 << max(0, (CACHE_BYTES // (2 * size * layers * components * points)).bit_length() - 1)


class Buffer:
    """`values` is (layers, rows, components, *space): the fields, then each set of tangents.

    Kernels run along lines of memory. A line holds the points of one field, or for discrete modes
    one component of every trajectory.
    """

    def __init__(self, layout: Lines, components: int, layers: int, rows: int, measure: bool) -> None:
        space, size = layout.space, layout.size
        self.layout, self.space, self.size, self.measure = layout, space, size, measure
        self.along_rows = not space.axes
        self.lines, self.length = (1, rows) if self.along_rows else (rows, layout.length)
        self.memory = aligned_zeros((layers, self.lines, components, padded(self.length)), f"c{2 * size}")
        self.address = self.memory.ctypes.data
        self.values = self.by_row(self.memory)
        self.sources: Sequence[int | None] = ()  # for each tangent, the parameter that drives it
        self.tally_kind = ""
        self.tape: list[np.ndarray] | None = None  # see `Trajectories.rewind`
        self.shifts: dict[str, np.ndarray] = {}  # of the fluctuating parameters in each row; see `Problem.shifts`
        self.bath: Any = None  # a `Bath`, if atoms are lost
        self.tally_memory = np.zeros((1, 1, 1))
        self._scratch: dict[Any, np.ndarray] = {}
        self._transforms: dict[tuple[int, ...], tuple[Callable[[], None], Callable[[], None]]] = {}

    @property
    def to_waves(self) -> Callable[[], None]:
        return self.transforms(tuple(range(len(self.space.axes))))[0]

    @property
    def from_waves(self) -> Callable[[], None]:
        return self.transforms(tuple(range(len(self.space.axes))))[1]

    def transforms(self, axes: tuple[int, ...]) -> tuple[Callable[[], None], Callable[[], None]]:
        """Unnormalised, forward and back, along some axes of the space."""
        if axes not in self._transforms:
            from .fourier import transform_pair

            held = self.memory.copy() if self.memory.any() else 0  # planning overwrites it
            lines = self.layout.view(self.memory.reshape(-1, self.memory.shape[-1]))
            self._transforms[axes] = transform_pair(lines, self.measure, tuple(1 + axis for axis in axes))
            self.memory[...] = held
        return self._transforms[axes]

    def by_row(self, lines: np.ndarray) -> np.ndarray:
        """A view of (..., lines, parts, padded length) as (..., rows, parts, *space)."""
        return lines[..., 0, :, : self.length].swapaxes(-1, -2) if self.along_rows else self.layout.view(lines)

    def blank(self, by_row: bool) -> np.ndarray:
        """Real lines for a coefficient: one for all the rows, or as many as the fields have."""
        return aligned_zeros((self.lines if by_row else 1, self.memory.shape[-1]), f"f{self.size}")

    def over_rows(self, lines: np.ndarray) -> np.ndarray:
        """A view of those as (rows or 1, *space)."""
        return self.by_row(lines[:, None])[:, 0]

    def scratch(self, purpose: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Memory that serves one substep at a time, and lasts as long as the buffer."""
        if (purpose, shape) not in self._scratch:
            self._scratch[purpose, shape] = aligned_zeros(shape, dtype)
        return self._scratch[purpose, shape]

    def clear(self, sources: Sequence[int | None], parameters: int, tally: str) -> None:
        """Start afresh. `tally` is "", "row", or "component" to keep the generator of each mode apart."""
        self.memory.fill(0)
        self.sources, self.tape, self.shifts, self.bath = sources, None, {}, None
        self.tally_kind = "point" if tally == "row" and self.along_rows else tally
        parts = parameters * (self.memory.shape[2] if tally == "component" else 1)
        length = padded(self.length) if self.tally_kind in ("point", "component") else 1
        self.tally_memory = aligned_zeros((self.lines, parts, length), float)

    @property
    def tally(self) -> np.ndarray:
        """The generators so far: (rows, parameters), or (rows, parameters, components, *space)."""
        if self.tally_kind == "row":
            return self.tally_memory[:, :, 0]
        view = self.by_row(self.tally_memory)
        return view if self.tally_kind == "point" else view.reshape(len(view), -1, *self.values.shape[2:])


def buffer(layout: Lines, components: int, layers: int, rows: int, measure: bool, purpose: str = "") -> Buffer:
    """This thread's buffer of that shape. Small ones are kept, since planning their transforms is slow."""
    kept: OrderedDict[Any, Buffer] = _THREAD.__dict__.setdefault("buffers", OrderedDict())
    key = (layout, components, layers, rows, measure, purpose)
    found = kept.pop(key, None) or Buffer(layout, components, layers, rows, measure)
    if found.memory.nbytes <= _KEPT_BYTES // 2:
        kept[key] = found
    while len(kept) > 16 or sum(entry.memory.nbytes for entry in kept.values()) > _KEPT_BYTES:
        kept.popitem(last=False)
    return found

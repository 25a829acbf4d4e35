"""Tables of complex factors over the waves."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .buffers import Buffer
from .kernels.jit import kernel
from .kernels.specs import Multiply
from .lines import Lines


def wave_table(factors: np.ndarray, layout: Lines) -> np.ndarray:
    """The factors with the transform's 1/n folded in, laid out as one line of a buffer."""
    table = layout.blank(f"c{2 * layout.size}")
    layout.view(table)[...] = factors / layout.space.points
    return table


def multiplier(fields: Buffer, tables: Sequence[np.ndarray]) -> Callable[[int, int], None]:
    """Multiplies each component by its table, or by the conjugate if the first argument is 1."""
    layers, lines, components, _ = fields.memory.shape
    line = fields.memory.shape[3] * fields.memory.itemsize
    head = [fields.address, layers * lines, components * line, components, line, fields.length]
    arguments = np.array(head + [table.ctypes.data for table in tables], np.int64)
    call = partial(kernel(Multiply(fields.size)), arguments.ctypes.data)
    call.__dict__["keeps_alive"] = arguments, tables
    return call

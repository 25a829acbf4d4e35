"""A buffer's transforms against NumPy's, for every radix, both precisions, and sizes that fall to FFTW."""

import numpy as np
import pytest

from fieldtw.dynamics.buffers import Buffer
from fieldtw.dynamics.columns import column_pair
from fieldtw.dynamics.lines import Lines
from fieldtw.spaces.space import GridSpace

BY_KERNEL = [(2, 8), (8, 64), (128, 16), (512, 8), (210, 12), (54, 20), (32, 6, 32), (5, 49, 8), (3, 4, 24)]
BY_FFTW = [(22, 8), (16, 7), (1, 8), (11, 4, 8), (4, 13, 8), (64,)]


def buffer_of(shape, size, gaps=True):
    space = GridSpace(tuple("xyz"[: len(shape)]), shape, (0.0,) * len(shape), (1.0,) * len(shape))
    return Buffer(Lines(space, size, gaps), 3, 2, 2, measure=True)


@pytest.mark.parametrize(("size", "gaps"), [(8, True), (4, True), (8, False)])
@pytest.mark.parametrize("shape", BY_KERNEL + BY_FFTW, ids=str)
def test_the_transforms_are_numpys(shape, size, gaps):
    buffer = buffer_of(shape, size, gaps)
    field = np.random.default_rng(0).normal(size=(*buffer.values.shape, 2)).view(complex)[..., 0]
    buffer.clear((), 0, "")
    buffer.values[...] = field
    rounding, axes = 30 * np.finfo(f"f{size}").eps, tuple(range(3, field.ndim))
    buffer.to_waves()
    waves = np.fft.fftn(field, axes=axes)
    assert np.abs(buffer.values - waves).max() < rounding * np.abs(waves).mean()
    buffer.from_waves()
    assert np.abs(buffer.values / np.prod(shape) - field).max() < rounding
    buffer.values[...] = 0
    assert not buffer.memory.any()  # nothing was written to the gaps


@pytest.mark.parametrize("shape", BY_KERNEL, ids=str)
def test_smooth_sizes_take_the_kernel(shape):
    values = buffer_of(shape, 8).values[0, 0]
    assert all(column_pair(values, axis) for axis in range(1, len(shape)))

"""A buffer's transforms against NumPy's, for every radix, both precisions, and sizes that fall to FFTW."""

from math import prod

import numpy as np
import pytest

import fieldtw
from fieldtw.dynamics import evolution
from fieldtw.dynamics.axis_phases import AxisPhases
from fieldtw.dynamics.buffers import Buffer
from fieldtw.dynamics.columns import column_pair
from fieldtw.dynamics.lines import Lines
from fieldtw.dynamics.schedule import Choice, chosen
from fieldtw.dynamics.separable import applying, specification, table_of
from fieldtw.model.resolve import resolve_scan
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


@pytest.mark.parametrize(
    ("shape", "size", "adds"),
    [((512,), 8, False), ((840,), 4, False), ((14, 12), 4, True), ((5, 32), 8, False), ((6, 3, 24), 8, True)],
    ids=str,
)
def test_factors_along_each_axis_multiply_the_waves(shape, size, adds):
    buffer, generator = buffer_of(shape, size), np.random.default_rng(0)
    source, target = buffer.memory.reshape(2, -1, buffer.memory.shape[-1])
    buffer.values[0] = field = generator.normal(size=(*buffer.values.shape[1:], 2)).view(complex)[..., 0]
    factors = [np.exp(7j * generator.random((2, points))) for points in shape]
    spec = specification(shape, buffer.layout.strides, size, adds)
    applying(spec, table_of(spec, factors), source, target)(1, 0)
    each, axes = np.ix_(*(own[1] for own in factors)), tuple(range(2, field.ndim))
    expected = np.fft.ifftn(np.fft.fftn(field, axes=axes) * (sum if adds else prod)(each), axes=axes)
    assert np.abs(buffer.values[1] - expected).max() < 50 * np.finfo(f"f{size}").eps
    buffer.values[...] = 0
    assert not buffer.memory.any()


@pytest.mark.parametrize(
    ("kinetic", "suits"),
    [
        ("(kx^2 + ky^2)/2 + 3", True),
        ({"a": "kx^2/(1 + t^2) + ky^2/3 + sin(t)*ky", "b": "kx^2/2"}, True),
        ("(kx^2 + ky^2 + kx*ky)/2", False),
        ("cos(t*kx) + ky^2", False),
    ],
    ids=str,
)
def test_a_step_is_the_same_axis_by_axis(kinetic, suits, monkeypatch):
    grid = fieldtw.Grid(x=(12, -4, 4), y=(16, -5, 5))
    system = fieldtw.System(["a", "b"], grid=grid, kinetic=kinetic, hamiltonian="force*x*n(a) + 0.1*n(a)*n(b)")
    state = fieldtw.State(dict.fromkeys("ab", "3*exp(-x^2 - y^2)"))
    stages, qfi = [fieldtw.Stage(0.5, steps=5)], fieldtw.QFI(["force"])
    (problem,) = resolve_scan(fieldtw.Experiment(system, state, stages, parameters={"force": 1}, qfi=qfi))
    found, actions, bind = [], [], AxisPhases.bind
    monkeypatch.setattr(AxisPhases, "bind", lambda *given: actions.append(bind(*given)) or actions[-1])
    for threshold in (np.inf, 0):
        monkeypatch.setattr(evolution, "_WORTH_MEASURING", threshold)
        steps = evolution.Evolution(
            evolution.Dynamics(problem, "double"), chosen(problem, problem.amplitude, Choice(4))
        )
        trajectories = steps.start(problem.amplitude[None].repeat(4, axis=0), [0])
        trajectories.advance_to(1)
        found.append(trajectories.memory.values.copy())
        assert any(actions) == (suits and not threshold)
        trajectories.rewind(1, None)
        assert np.abs(trajectories.field - problem.amplitude).max() < 1e-12
    assert np.abs(found[0] - found[1]).max() < 1e-12

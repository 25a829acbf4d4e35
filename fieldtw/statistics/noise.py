"""Vacuum noise, addressed by the index of the quartet and never by the worker."""

from typing import Protocol

import numpy as np

# The pilot has a stream of its own, so that runs with different seeds choose the same steps.
RUN, PILOT = 0, 1
_TECHNICAL, _BATH = 2, 3  # each has both of those streams
_TECHNICAL_BLOCK = 2048  # quartets


class Fluctuating(Protocol):
    @property
    def mean(self) -> np.ndarray: ...

    @property
    def noise_shape(self) -> tuple[int, ...]: ...

    def restrict(self, noise: np.ndarray) -> np.ndarray: ...


def quartets_per_batch(modes: int) -> int:
    """A power of two. It fixes which noise a seed gives, so it depends on the number of modes alone."""
    return min(2048, max(2, 1 << max(0, (8192 // modes).bit_length() - 1)))


def _draw(state: Fluctuating, seed: int, stream: int, batch: int, count: int) -> np.ndarray:
    generator = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream, batch))))
    noise = generator.standard_normal((count, *state.noise_shape, 2)).view(complex)[..., 0]
    noise *= 0.5
    return noise


def quartet_noise(state: Fluctuating, seed: int, first: int, count: int) -> np.ndarray:
    """η for `count` quartets from the one numbered `first`."""
    size, stop = quartets_per_batch(state.mean.size), first + count
    parts = [
        _draw(state, seed, RUN, batch, min(size, stop - batch * size))[max(0, first - batch * size) :]
        for batch in range(first // size, -(-stop // size))
    ]
    return state.restrict(parts[0] if len(parts) == 1 else np.concatenate(parts))


def pilot_noise(state: Fluctuating) -> np.ndarray:
    modes = state.mean.size
    count = min(64, max(quartets_per_batch(modes) // 4, 4 if modes <= 2**14 else 2))
    return state.restrict(_draw(state, 0, PILOT, 0, count))


def probe_noise(state: Fluctuating) -> np.ndarray:
    """The few pilot quartets that show whether a run needs `pairs`."""
    noise = pilot_noise(state)
    return noise[: max(4, len(noise) // 4)]


def technical_noise(parameters: int, seed: int, stream: int, first: int, count: int) -> np.ndarray:
    """ζ for `count` quartets from the one numbered `first`: (quartets, parameters)."""
    if not parameters:
        return np.zeros((count, 0), complex)
    blocks = range(first // _TECHNICAL_BLOCK, -(-(first + count) // _TECHNICAL_BLOCK))
    seeds = (np.random.SeedSequence(seed, spawn_key=(_TECHNICAL, stream, block)) for block in blocks)
    parts = [np.random.Generator(np.random.PCG64(s)).standard_normal((_TECHNICAL_BLOCK, 2 * parameters)) for s in seeds]
    return np.concatenate(parts)[first % _TECHNICAL_BLOCK :][:count].view(complex) / 2


def bath_key(seed: int, stream: int) -> tuple[int, int]:
    """The key from which `dynamics/kernels/gaussian.py` draws the noise of a loss."""
    low, high = np.random.SeedSequence(seed, spawn_key=(_BATH, stream)).generate_state(2).tolist()
    return low, high

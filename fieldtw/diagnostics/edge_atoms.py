"""Atoms at the edges of the box and of the momentum grid, with the vacuum taken out."""

import numpy as np

from ..spaces.space import Space
from ..statistics.quartets import squared

EDGE_ATOMS = 1e-4  # the fraction of the atoms that may reach an edge
COMPONENT_SLACK = 100  # of one component's own atoms, a fraction this many times as large may
LEAST_POINTS = 8  # an axis with fewer is a model of a few modes, not of a continuum


def edge_width(points: int) -> int:
    """How many points at each end of an axis count as its edge."""
    return max(1, points // 32)


def wave_edges(space: Space) -> list[np.ndarray]:
    """For each axis, the highest waves; with a cutoff, the outermost twentieth of those kept."""
    found = []
    for axis, k in enumerate(space.wavenumbers.values()):
        n = space.shape[axis]
        edge = np.broadcast_to(np.abs(np.fft.fftfreq(n) * n).reshape(k.shape) > n // 2 - edge_width(n), space.shape)
        if space.cutoff is not None and space.kept is not None:
            radius = np.sqrt(sum(other**2 for other in space.wavenumbers.values()))
            edge = (edge | (radius > 0.95 * space.cutoff)) & space.kept
        found.append(edge)
    return found


def edge_atoms(space: Space, field: np.ndarray, vacuum: float) -> np.ndarray:
    """The atoms at the edge of the box, and of the momentum grid: (..., components, 2, axes).

    `vacuum` is the Wigner occupation of an empty mode.
    """
    outer = field.shape[: -len(space.shape)]
    found, waves = np.zeros((*outer, 2, len(space.shape))), space.to_waves(field)
    for axis, (n, edge) in enumerate(zip(space.shape, wave_edges(space), strict=True)):
        ends = field.take(list({*range(edge_width(n)), *range(n - edge_width(n), n)}), len(outer) + axis)
        found[..., 0, axis] = (squared(ends) - vacuum * space.commutator).reshape(*outer, -1).sum(axis=-1)
        found[..., 1, axis] = (squared(waves[..., edge]) - vacuum).sum(axis=-1)
    return found


def by_component(density: np.ndarray) -> np.ndarray:
    """The sums over the space, for the shape (rows, components, ...)."""
    return density.reshape(*density.shape[:2], -1).sum(axis=2)


def fractions(counts: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Some atoms of each component, as figures to compare with EDGE_ATOMS: of all together, then of each.

    Both have a row for each of some looks. A small component may carry all the information. One of under
    ten atoms counts as ten.
    """
    scales = [np.maximum(atoms.sum(axis=1, keepdims=True), 1e-300), COMPONENT_SLACK * np.maximum(atoms, 10)]
    counts = np.concatenate([counts.sum(axis=1, keepdims=True), counts], axis=1)
    return (counts.T / np.concatenate(scales, axis=1).T).T

"""A fixed number of atoms in the orbital of each component."""

import numpy as np

from .basis import Basis, Windows
from .budget import Allowance
from .initial import Initial, Table


def counted_state(mean: np.ndarray, counts: tuple[int, ...], allowance: Allowance) -> Initial:
    """It is the coherent state `mean`, given each component's number."""
    each = len(mean) // len(counts)
    filled = np.flatnonzero(mean)
    numbers = np.array(counts)[np.unique(filled // each)]
    members = (np.unique(filled // each)[:, None] == filled // each).astype(np.int64)
    weights = np.vstack([np.eye(len(filled), dtype=np.int64), members])
    windows = Windows(weights, np.r_[0 * filled, numbers], np.r_[numbers @ members, numbers])
    allowance.check_memory(*windows.count(allowance.states), 24 * len(weights) + 160)
    basis = Basis(windows)
    return Initial(0 * mean, table=Table(filled, basis, Initial(mean[filled]).vector(basis)[0], 0.0))

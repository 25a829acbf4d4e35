"""From running sums to the QFI and the covariance of the observables, with the doubt that remains in each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..bookkeeping.shares import WEIGHTS
from ..ensemble.ledger import Account, Layout
from . import jackknife, readout
from .choosing import Chosen, Estimates, choose, choose_jointly
from .probing import size_of_qfi
from .quartets import atom_factors, diagonal, outer
from .sums import Bins


@dataclass(frozen=True)
class Doubt:
    """Where a QFI or a variance is least sure. `quantity` is None for a combination of observables."""

    quantity: int | None
    part: float  # how far it may be off, relative to its size
    moment: int
    lower: float = np.nan
    upper: float = np.nan


def _quarter_turn(account: Account, name: str) -> Bins:
    """With the factors for N atoms, unless some samples are from format version 1, which has no even part."""
    sums: Any = account.sums
    if f"{name}_even" not in sums:
        return sums[name]
    odd, even = atom_factors(account.survey.fixed_atoms)
    return sums[name].holding(odd * sums[name].data + (even - odd) * sums[f"{name}_even"].data)


def atom_factor(account: Account) -> np.ndarray:
    """What the factors for N atoms do to the quarter turn, for the estimates that have none: (moments, parameters)."""
    sums: Any = account.sums
    bare, scaled = (diagonal(b.mean) for b in (sums["quarter_turn"], _quarter_turn(account, "quarter_turn")))
    return np.divide(scaled, bare, out=np.ones_like(bare), where=bare > 0)


def _bounds(
    layout: Layout, account: Account, quantities: slice, turn: np.ndarray, paired: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The most of the leak, and of the triples, for the replicates of a quarter turn."""
    if (leak := account.leak) is not None:
        if not paired:
            return leak.unaided(diagonal(turn[0]), quantities)
        return leak.bound[:, quantities], leak.triples[:, quantities]
    # Format version 1 has only the variance of a quartet's mean, which collisions leave at a quarter or more.
    # They scramble no more of it than their phase.
    count, sums = len(layout.parameters), dict[str, Any](account.sums)
    found = np.zeros((2, len(sums["occupation"].mean), count + len(layout.observables)))
    if count and account.survey.interacting and layout.space.modes * len(layout.components) > 2:
        found[0, -1, :count] = np.nan_to_num(16 * sums["generator"].count * sums["generator"].error ** 2)
        found *= min(1, account.survey.collision_phase)
    return found[0, :, quantities], found[1, :, quantities]


def _doubts(chosen: Chosen, size: np.ndarray, first: int, scale: float) -> list[Doubt]:
    parts = chosen.doubt / np.where(size > 0, size, np.inf)
    return [
        Doubt(
            first + j,
            float(parts[m, j]),
            int(m),
            scale * chosen.lower[0, m, j],
            scale * chosen.upper[0, m, j],
        )
        for j, m in enumerate(parts.argmax(axis=0))
    ]


def chosen_qfi(layout: Layout, account: Account) -> tuple[Chosen, np.ndarray, list[Doubt]]:
    """The choice, the replicates of the quarter turn, and the doubts."""
    sums: Any = account.sums
    turn = jackknife.controlled(_quarter_turn(account, "quarter_turn"), sums["quarter_turn_control"])
    pairs = jackknife.plain(sums["pairs"]) if "pairs" in sums else None
    bounds = _bounds(layout, account, slice(len(layout.parameters)), turn, pairs is not None)
    scales = np.array(account.scales)
    chosen = choose(Estimates(turn, pairs, *bounds), size_of_qfi(diagonal(turn[0]), scales), layout.estimator)
    return chosen, turn, _doubts(chosen, size_of_qfi(diagonal(chosen.value[0]), scales), 0, 1)


def qfi_matrix(
    layout: Layout, account: Account, chosen: Chosen | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The reported value and its error, as (moments, parameters, parameters)."""
    if layout.estimator in WEIGHTS:
        rewound: Any = account.sums["rewound"]
        root = np.sqrt(atom_factor(account))
        return rewound.mean * outer(root, root), rewound.error * outer(root, root)
    return jackknife.summarise((chosen or chosen_qfi(layout, account)[0]).value)


def chosen_covariance(layout: Layout, account: Account, means: np.ndarray) -> tuple[Chosen, list[Doubt]]:
    """The choice for 4 × the covariance of the observables, and the doubts."""
    sums: Any = account.sums
    first, own = len(layout.parameters), _quarter_turn(account, "covariance")
    turn = 4 * readout.controlled_covariance(own, sums["covariance_control"], means, layout.rounding)
    pairs = 4 * jackknife.plain(sums["pairs_covariance"]) if "pairs_covariance" in sums else None
    if pairs is not None:  # a conserved number has only the rounding of its guide
        spread = diagonal(turn[0]) > 4 * (layout.rounding * means[0]) ** 2
        pairs *= outer(spread, spread)
    estimates = Estimates(turn, pairs, *_bounds(layout, account, slice(first, None), turn, pairs is not None))
    floor = 4 * (layout.rounding * means[0]) ** 2 + (
        1e-6 * account.leak.bound[:, first:] if account.leak else 0
    )
    chosen = choose(estimates, diagonal(turn[0]) + floor, layout.estimator)
    doubts = _doubts(chosen, np.abs(diagonal(chosen.value[0])) + floor, first, 1 / 4)
    if pairs is not None and len(layout.observables) > 1:
        value, parts = choose_jointly(estimates, chosen, floor, layout.estimator)
        chosen = replace(chosen, value=value)
        doubts.append(Doubt(None, float(parts.max()), int(parts.argmax())))
    return chosen, doubts

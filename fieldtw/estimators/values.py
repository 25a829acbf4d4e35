"""From running sums to values with errors, under their names in the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bookkeeping.shares import WEIGHTS
from ..ensemble.ledger import Account, Layout
from . import jackknife, readout
from .choosing import Chosen, at_level, choose_slopes
from .pairs import LINEARISED
from .quartets import diagonal
from .sums import Bins, Moments
from .variances import Doubt, atom_factor, chosen_covariance, chosen_qfi, qfi_matrix


@dataclass(frozen=True)
class Value:
    """`dims` may hold "space" or "waves", for all the axes of the space or of its transform."""

    dims: tuple[str, ...]
    value: np.ndarray
    error: Any = None


Values = dict[str, Value]
_SHARES = {
    "qfi_split_total": (),
    "qfi_by_component": ("component",),
    "qfi_component_matrix": ("component", "component_2"),
    "qfi_by_position": ("component", "space"),
    "qfi_by_momentum": ("component", "waves"),
    "qfi_by_mode": ("mode",),
    "qfi_by_group": ("group",),
    "qfi_group_matrix": ("group", "group_2"),
}


def matrix_values(matrix: np.ndarray, error: np.ndarray) -> Values:
    """The two ends are the value itself, until something better is known."""
    qfi = Value(("time", "parameter"), diagonal(matrix), diagonal(error))
    return {
        "qfi": qfi,
        "qfi_matrix": Value(("time", "parameter", "parameter_2"), matrix, error),
        "qfi_lower": qfi,
        "qfi_upper": qfi,
    }


def _step_error(sums: Any, chosen: Chosen, order: int) -> Value:
    change = jackknife.plain(sums["step"])
    slope = jackknife.coefficient(sums["quarter_turn"], sums["quarter_turn_control"])[0]
    found = np.array(jackknife.summarise(diagonal(change[:, 0] - slope * change[:, 1])))
    if "step_pairs" in sums:
        of_pairs = jackknife.summarise(diagonal(at_level(jackknife.plain(sums["step_pairs"]), chosen.level)))
        found = np.where(chosen.is_pairs, of_pairs, found)
    # Halving the step removes all but 2^−order of its error.
    return Value(("time", "parameter"), *np.abs(found) / (1 - 2.0**-order))


def _shares(sums: Any, chosen: Chosen, turn: np.ndarray, for_atoms: np.ndarray) -> Values:
    found = {}
    for name, dims in _SHARES.items():
        part, factor = sums.get(name), for_atoms
        if (levels := sums.get(name.replace("qfi", "pairs"))) is not None:
            part = Moments(levels.count, levels.data[:, range(len(chosen.level[-1])), chosen.level[-1]])
            factor = np.ones(1)
        if part is not None:
            found[name] = Value(("parameter", *dims), (part.mean.T * factor).T, (part.error.T * factor).T)
    control: Bins = sums["quarter_turn_control"]
    for name, dims in (
        ("qfi_by_stage", ("stage", "parameter")),
        ("qfi_written", ("time", "parameter", "component", "space")),
    ):
        if name in sums:
            # Each part has the control of the whole, and its factor for N atoms, so that they add up to it.
            shape = (-1, 1, turn.shape[-1], *[1] * (sums[name].data.ndim - 3))
            parts = jackknife.controlled(
                sums[name], control.holding(diagonal(control.data[:, -1]).reshape(shape))
            )
            bare = diagonal(jackknife.controlled(sums["quarter_turn"], control)[:, -1])
            factor = diagonal(turn[:, -1]) / np.where(bare == 0, 1, bare)
            found[name] = Value(dims, *jackknife.summarise(parts * factor.reshape(shape)))
    return found


def _qfi_values(layout: Layout, account: Account) -> tuple[Values, list[Doubt]]:
    sums: Any = account.sums
    chosen, turn, doubts = chosen_qfi(layout, account)
    found, dims = matrix_values(*qfi_matrix(layout, account, chosen)), ("time", "parameter")
    others = {"qfi_lower": chosen.lower, "qfi_upper": chosen.upper}
    if layout.quartets_per_sample == 2 or chosen.pairs is not None:
        others["qfi_quarter_turn"] = diagonal(turn)
    if chosen.pairs is not None:
        others["qfi_pairs"] = diagonal(chosen.pairs)
        others["qfi_linearised"] = diagonal(jackknife.plain(sums["pairs"])[:, LINEARISED])
    found |= {name: Value(dims, *jackknife.summarise(replicates)) for name, replicates in others.items()}
    if layout.estimator not in WEIGHTS:
        found["qfi_choice"] = Value(dims, chosen.reason)
    if "step" in sums:
        found["qfi_step_error"] = _step_error(sums, chosen, account.choice.order)
    return found | _shares(sums, chosen, turn, atom_factor(account)[-1]), doubts


def moment_values(
    layout: Layout, means: np.ndarray, covariance: np.ndarray, slopes: np.ndarray, atoms: np.ndarray
) -> Values:
    """Everything that follows from the observables. The arguments are replicates, with time next."""
    covariance = readout.without_rounding(covariance, means, layout.rounding)
    variances = diagonal(covariance)
    names = list(layout.observables)
    found: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for j, name in enumerate(names):
        found[name] = ("time",), means[..., j]
        found[f"{name}_variance"] = ("time",), variances[..., j]
        if layout.parameters:
            found[f"{name}_slope"] = ("time", "parameter"), slopes[..., j]
            variance = np.where(variances[..., j] > 0, variances[..., j], np.inf)[..., None]
            found[f"{name}_information"] = ("time", "parameter"), slopes[..., j] ** 2 / variance
    if len(names) > 1:
        found["covariance"] = ("time", "observable", "observable_2"), covariance
    if len(names) > 1 and layout.parameters:
        chosen = [names.index(name) for name in layout.readout]
        information, weights = readout.best_readout(readout.select(covariance, chosen), slopes[..., chosen])
        everyone = np.zeros(slopes.shape)
        everyone[..., chosen] = weights
        found["readout_information"] = ("time", "parameter"), information
        found["readout_weights"] = ("time", "parameter", "observable"), everyone
    if layout.spin:
        chosen = [names.index(name) for name in layout.spin]
        spinning = atoms[..., layout.spin_components].sum(axis=-1)
        for name, figure in readout.spin_figures(
            means[..., chosen], readout.select(covariance, chosen), spinning
        ).items():
            found[name] = ("time", "axis")[: figure.ndim - 1], figure
    return {name: Value(dims, *jackknife.summarise(replicates)) for name, (dims, replicates) in found.items()}


def values_of(layout: Layout, account: Account) -> tuple[Values, list[Doubt]]:
    stored: Any = account.sums
    volume, atoms = layout.space.cell_volume, jackknife.plain(stored["atoms"])
    found, doubts = _qfi_values(layout, account) if layout.parameters else ({}, [])
    occupation = stored["occupation"]
    found["density"] = Value(
        ("time", "component", "space"), occupation.mean / volume, occupation.error / volume
    )
    found["atoms"] = Value(("time", "component"), *jackknife.summarise(atoms))
    if layout.observables:
        means, slopes = jackknife.plain(stored["means"]), jackknife.plain(stored["slopes"])
        covariance, more = chosen_covariance(layout, account, means)
        doubts += more
        if "pairs_slopes" in stored:
            by_pairs = jackknife.plain(stored["pairs_slopes"])
            slopes = choose_slopes(slopes, by_pairs, chosen_qfi(layout, account)[0], covariance)
        found.update(moment_values(layout, means, covariance.value / 4, slopes, atoms))
    for name in (name for name in stored if name.startswith("kept_")):
        dims = ("trajectory", *["parameter"] * ("derivative" in name), "component", "space", "re_im")
        found[name] = Value(dims, stored[name].data / np.sqrt(volume))
    return found, doubts

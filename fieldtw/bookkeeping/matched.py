"""For a mixed state: the matched readout Re⟨w, α⟩, and the share Re(conj(w_j) μ′_j) of each final mode in it."""

import numpy as np

from ..estimators.batch import Batch
from ..estimators.estimates import Estimates
from ..estimators.measurement import Measurement, Value, Values
from ..expressions.units import combine
from ..model.problem import Problem
from ..states.wigner import overlap
from ..statistics.quartets import real_product
from ..statistics.sums import Kept, Sums
from .modes import VIEWS, bases_of, gather


class MatchedShares(Measurement):
    def applies(self, problem: Problem) -> bool:
        return bool(problem.estimated) and problem.is_mixed

    def sums(self, batch: Batch, recorder: None) -> Sums:
        if batch.first or not batch.sweeps.matching:
            return {}
        matched, slopes = batch.sweeps.matching.final
        slope = overlap(matched, slopes).real
        matched = matched / np.where(slope > 0, slope, np.inf)
        shares = {name: real_product(to(matched), to(slopes)) for name, to in bases_of(batch.problem).items()}
        matched = batch.problem.to_laboratory(matched)
        found = gather(batch.problem, shares) | {"readout": np.stack([matched.real, matched.imag], axis=-1)}
        if batch.problem.space.axes:
            found["by_position"] = shares["position"]
        return {f"matched_{name}": Kept(1, part) for name, part in found.items()}

    def derived(self, estimates: Estimates, values: Values) -> Values:
        found, layout = {}, estimates.layout
        for name, (words, dims) in VIEWS.items():
            if part := estimates.sums.get(f"matched_{name}"):
                whole = values["qfi_matched"]
                both = (part.data.T * whole.value[-1]).T, np.abs(part.data.T * whole.error[-1]).T
                found[f"qfi_{name}"] = Value(words, layout.unit(-2), ("parameter", *dims), *both)
        if part := estimates.sums.get("matched_readout"):
            words, unit = "w of the matched readout Re ∫ conj(w) ψ, with unit slope", layout.unit(1)
            unit = combine((unit, 1), (layout.volume_unit(-1 / 2), 1)) if "_" not in unit else unit
            weights = part.data / np.sqrt(layout.space.cell_volume)
            found["readout_matched"] = Value(
                words, unit, ("parameter", "component", "space", "re_im"), weights, 0 * weights
            )
        return found

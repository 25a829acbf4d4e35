"""Whether a dipolar cloud is small enough that each atom sees the others, and not their images."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ..model.dipolar import LABEL
from .check import Check, Evidence, Finding
from .following import MeanPath


class DipolarRange(Check):
    figures: ClassVar = {"dipolar_range": "fraction of the pairs of dipoles that are over half the box apart"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        stages = path.problem.system, *path.problem.stages
        owners: list[Any] = [*stages, *path.problem.observables.values()]
        nodes = (node for owner in owners for c in owner.coefficients for node in c.walk())
        if not any(node.op == "given" and node.data[0].startswith(LABEL) for node in nodes) or not path.density.any():
            return {}
        found = []
        for axis, points in enumerate(path.space.shape):
            line = np.moveaxis(path.density, axis, 0).reshape(points, -1).sum(axis=1) / path.density.sum()
            found.append(2 * float(np.correlate(line, line, "full")[points + points // 2 :].sum()))
        return {"far_dipoles": found}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for part, name in zip(evidence.survey.get("far_dipoles", ()), evidence.layout.space.axes, strict=False):
            message = (
                f"{part:.1%} of the pairs of dipoles are over half the box apart along {name}, and interact as their "
                f"nearest images would. Widen system.grid.{name}.range; on a ring, ignore 'dipolar_range'."
            )
            yield Finding("dipolar_range", part, part > 0.01, message)

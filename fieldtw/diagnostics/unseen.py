"""A Python function of time whose pulse the search may have missed."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ..expressions.probes import depends_on_time, history
from ..expressions.scalars import Scalar
from .check import Check, Evidence, Finding
from .following import MeanPath


class SteadyFunction(Check):
    """One that changes within some stage, or from one stage to another, has been seen to act."""

    figures: ClassVar = {"steady_function": "1 if a Python function of time is never seen to change"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        problem, variables = path.problem, path.problem.variables()
        seen: dict[Scalar, list[np.ndarray]] = {}
        for stage, scales in zip(problem.stages, problem.timescales, strict=True):
            for node in {node for c in stage.coefficients for node in c.walk()} if stage.duration else ():
                if node.op == "given" and depends_on_time(node) and len(seen.setdefault(node, [])) < 2:
                    values = history(node, variables, stage.start, scales.times)
                    first = (seen[node] or values)[0]
                    seen[node] = [first, *values[(values != first).any(axis=1)][:1]]
        return {"steady_functions": sorted(str(node) for node, rows in seen.items() if len(rows) == 1)}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if keys := evidence.survey.get("steady_functions"):
            message = (
                f"{keys[0]} is a function of time, but has the same value wherever it was sampled, so a short pulse "
                "may have been missed. Give the pulse a stage of its own, or write it as an expression."
            )
            yield Finding("steady_function", 1.0, True, message)

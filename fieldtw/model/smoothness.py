"""Refusing a parameter by which the Hamiltonian has no derivative, although its formula seems to give one."""

import numpy as np

from ..errors import InputError, blame
from ..expressions import features
from ..expressions.course import Course
from ..expressions.probes import depends_on_time, history
from ..expressions.scalars import Scalar, factors
from ..expressions.seams import kink
from .problem import Problem, ResolvedStage


def _has_cut(node: Scalar) -> bool:
    """Whether a function's value can jump while its slope stays finite."""
    if node.op == "call":
        cut_if_complex = node.data in ("log", "asin", "acos") and node.is_complex
        return cut_if_complex or node.data in ("atan", "tanh")
    if node.op == "power":
        return node.arguments[0].is_complex
    return any(base.is_complex and power % 1 for base, power in factors(node))


class _Course:
    """Expressions over one stage."""

    def __init__(self, problem: Problem, stage: ResolvedStage, times: np.ndarray) -> None:
        self.variables, self.stage, self.times = problem.variables(), stage, times

    def values(self, scalar: Scalar, times: np.ndarray) -> np.ndarray:
        return history(scalar, self.variables, self.stage.start, times)

    def jumps(self, scalar: Scalar) -> np.ndarray:
        def curve(times: np.ndarray) -> np.ndarray:
            values = self.values(scalar, times)
            return np.concatenate([values.real, values.imag], axis=1)

        with np.errstate(all="ignore"):
            return features.jumps(curve, self.times, curve(self.times))

    def check(self, coefficient: Scalar, name: str) -> None:
        if (edge := kink(coefficient, name, Course(self.variables, self.stage.start, self.times))) is not None:
            raise InputError(
                f"'{name}' is estimated at a kink of abs, min or max, where {edge} = 0 and the "
                f"derivative has two values. Give '{name}' a value to one side, or write a smooth function."
            )
        for node in coefficient.walk():
            if name not in node.names:
                continue
            if _has_cut(node) and depends_on_time(node) and len(own := self.jumps(node)):
                # In exp(i*atan2(y, x)), for one, the jump does not reach the coefficient.
                shared = np.abs(own[:, None] - self.jumps(coefficient)) < 1e-9 * self.stage.span
                if shared.any():
                    raise InputError(
                        f"'{name}' is estimated, but enters a function that jumps at t = "
                        f"{self.stage.start + own[shared.any(axis=1)][0]:.6g}, as atan2, log and roots do at a "
                        "branch cut. Use a smooth edge, such as tanh."
                    )


def check_smooth(problem: Problem) -> None:
    for stage, scales in zip(problem.stages, problem.timescales, strict=True):
        course = _Course(problem, stage, scales.times)
        with blame(stage.key):
            for coefficient in dict.fromkeys(stage.coefficients) if stage.span else ():
                for name in coefficient.names.intersection(problem.estimated):
                    course.check(coefficient, name)

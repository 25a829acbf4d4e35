"""A state that would follow a fluctuating parameter, but is found only once."""

from collections.abc import Iterator
from typing import Any, ClassVar

from ..expressions.calculus import derivative
from ..expressions.probes import depends_on_space
from ..model.problem import Problem
from ..operators.polynomials import degree, is_density
from .check import Check, Evidence, Finding
from .following import MeanPath


def _shapes_the_state(problem: Problem, name: str) -> bool:
    """An even shift of a component's energy changes nothing, unless atoms can move between components."""
    system, state = problem.system, problem.experiment.state
    if not (state.relax or state.noise != "vacuum" or problem.temperature):
        return False
    if problem.atoms_formula is not None and name in problem.atoms_formula.names and system.degree > 2:
        return True
    apart = all(is_density(monomial) for monomial, _ in system.monomials) and state.relax != "total"
    return any(
        name in coefficient.names
        and (
            problem.temperature or not apart or degree(monomial) > 2 or depends_on_space(derivative(coefficient, name))
        )
        for monomial, coefficient in system.monomials
    )


class FixedState(Check):
    figures: ClassVar = {"fixed_state": "1 if the state is prepared without a fluctuation that would shape it"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        names = list(path.problem.fluctuations)
        return (
            {"fluctuating": names, "shaping": [n for n in names if _shapes_the_state(path.problem, n)]} if names else {}
        )

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if names := evidence.survey.get("shaping"):
            message = (
                f"'{names[0]}' fluctuates, but the shape of the state is found once, for its stated value. So each "
                "shot starts with a small quench. If that is meant, add 'fixed_state' to run.ignore; to see whether "
                f"it matters, scan '{names[0]}'."
            )
            yield Finding("fixed_state", 1.0, True, message)

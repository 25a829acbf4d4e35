"""Faults that show in the formulas, and that the field on the grid would hide."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError
from ..expressions.calculus import evaluate
from ..expressions.probes import depends_on_space
from ..expressions.scalars import WAVENUMBERS, Scalar, terms
from ..expressions.tokens import Cursor, normalise
from ..model.description import Kick
from ..model.problem import Problem, ResolvedStage
from ..operators.polynomials import degree, is_density
from ..statistics.quartets import squared
from .check import Check, Evidence, Finding
from .crossings import wave_phases
from .edge_atoms import LEAST_POINTS
from .following import MeanPath


def _all_phases(problem: Problem) -> Iterator[tuple[Scalar, ResolvedStage, str]]:
    for shape in problem.shapes:
        yield from ((phase, problem.system, "state.amplitude") for phase in wave_phases(shape))
    for stage in problem.stages:
        for monomial, coefficient in stage.monomials if stage.span else ():
            imprinted = stage.is_kick and is_density(monomial) and degree(monomial) == 2
            imprinted = imprinted and coefficient.names.isdisjoint(WAVENUMBERS)
            for phase in [*wave_phases(coefficient), *[coefficient] * imprinted]:
                yield phase, stage, stage.key


class Aliasing(Check):
    """Above 1 a wave passes for a longer one, and no atom need come near the edge of the momentum grid."""

    figures: ClassVar = {"aliasing": "largest wavenumber in a formula over the grid's largest"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        """That figure for each axis, and where it stands. It counts where the cloud starts, if there is one."""
        problem, space, occupation = path.problem, path.space, squared(path.state.mean).sum(axis=0)
        if not space.continuous:
            return {"waves": []}
        inside = occupation >= 1e-3 * occupation.max()
        found = [(0.0, "")] * len(space.axes)
        for phase, stage, key in _all_phases(problem):
            # A grid that expands is coarsest at one end of a stage.
            for part, (axis, name) in product((0, 0.5, 1) if stage.course else (0.5,), enumerate(space.axes)):
                variables = {**problem.variables(), **stage.clock(part * stage.span)}
                if name in phase.names:
                    # Both points lie to one side of the grid's, so that a jump on it is not taken for a slope.
                    shifts = (variables[name] + part * space.spacings[axis] for part in (1e-4, 2e-4))
                    try:
                        near, far = (evaluate(phase, {**variables, name: shifted}).real for shifted in shifts)
                    except InputError:  # a user's function need have no values off the grid
                        continue
                    turn = np.broadcast_to(np.nan_to_num(np.abs(far - near) / 1e-4), space.shape)
                    found[axis] = max(found[axis], (float(turn[inside].max()) / np.pi, key))
        return {"waves": found}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        space = evidence.layout.space
        for (ratio, key), name, points in zip(evidence.survey["waves"], space.axes, space.shape, strict=False):
            message = (
                f"A wave in {key} has {ratio:.3g} times the grid's largest wavenumber along {name}, so it passes for "
                f"a longer one, and the result is wrong. Raise system.grid.{name}.points by more than that factor."
            )
            yield Finding("aliasing", ratio, ratio > 1.001 and points >= LEAST_POINTS, message)


class IdleTerm(Check):
    figures: ClassVar = {"idle_term": "1 if a term depends on position but has no operator"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        for stage in path.problem.stages:
            # Normal ordering leaves such terms too, but those also stand beside an operator.
            acting = {part for coefficient in stage.coefficients for part, _ in terms(coefficient)}
            idle = [part for term in stage.terms for part, _ in terms(term.polynomial.coefficient(()))]
            if any(depends_on_space(part) and part not in acting for part in idle):
                return {"idle_stage": stage.key}
        return {"idle_stage": ""}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if key := evidence.survey["idle_stage"]:
            cause = f"A term that acts in {key} depends on position but has no operator, so it does nothing."
            yield Finding(
                "idle_term", 1.0, True, f"{cause} For a potential, write V*n({evidence.layout.components[0]})."
            )


class NoMotion(Check):
    """Time passes on a grid or a lattice, and nothing says how the atoms move."""

    figures: ClassVar = {"no_motion": "1 if no kinetic energy or hopping is given"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        experiment, key = path.problem.experiment, path.space.motion_key
        unsaid = all(getattr(holder, key, None) is None for holder in (experiment.system, *experiment.stages))
        unsaid = unsaid and not any(stage.duration and stage.moves_atoms for stage in path.problem.stages)
        return {"motionless": unsaid and path.space.points > 1 and path.problem.sample_times[-1].time > 0}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if evidence.survey["motionless"]:
            space = evidence.layout.space
            remedy = f"Set it to {'the energy of a wave' if space.continuous else 'J'}, or to 0 if that is meant."
            yield Finding(
                "no_motion", 1.0, True, f"There is no system.{space.motion_key}, so the atoms never move. {remedy}"
            )


class CollectiveSquare(Check):
    """A name that is observed stands for a sum over the points. Its square in a formula is not the square of that."""

    figures: ClassVar = {"collective_square": "1 if an observed name is squared point by point"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        experiment = path.problem.experiment
        observed = {normalise(text).strip() for text in experiment.observe.values() if isinstance(text, str)}
        local = {name for name, text in experiment.define.items() if "total" not in str(text)}
        texts = [experiment.system.hamiltonian, *experiment.define.values(), *experiment.observe.values()]
        texts += [stage.kick if isinstance(stage, Kick) else stage.hamiltonian for stage in experiment.stages]
        for text in (text for text in texts if isinstance(text, str) and path.space.points > 1):
            text = re.sub(r"total\s*\(\s*\w+\s*\)", "1", text)
            words = [token.text for token in Cursor(text).tokens if token.text not in ("(", ")")]
            for name, sign, other in zip(words, words[1:], words[2:], strict=False):
                if name in observed & local and (sign in ("^", "**") or (sign, other) == ("*", name)):
                    return {"squared_name": name}
        return {}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if name := evidence.survey.get("squared_name"):
            message = (
                f"{name}^2 is squared at each point and then summed, while the observed {name} is collective. It is "
                f"not the collective square, total({name})^2. If a local square is "
                "meant, add 'collective_square' to run.ignore."
            )
            yield Finding("collective_square", 1.0, True, message)

"""A problem whose coefficients, and their derivatives, have values at their removable singularities."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..errors import blame
from ..expressions.calculus import derivative
from ..expressions.course import Course
from ..expressions.mending import Mender
from ..expressions.scalars import Scalar
from ..expressions.seams import joined
from .long_range import Change, changed
from .problem import Problem, ResolvedStage
from .terms import Term


def without_singularities(problem: Problem) -> Problem:
    """The very same problem if it has none. True ones stay, to be refused."""
    variables, estimated = problem.variables(), problem.differentiated
    written = {c for stage in (problem.system, *problem.stages) for c in _all_coefficients(stage)}

    def join(stage: ResolvedStage, _: Course | None, scalar: Scalar) -> Scalar:
        for name in scalar.names.intersection(estimated):
            scalar = joined(scalar, name, variables, stage.start, stage.duration)
        return scalar

    def mend(_: ResolvedStage, course: Course | None, scalar: Scalar) -> Scalar:
        return Mender(course or Course(variables), estimated).mended(scalar, scalar not in written)

    problem = _changed(problem, join, [None] * len(problem.stages))
    with blame("qfi.parameters"):
        for name in estimated:
            for coefficient in {c for stage in problem.stages for c in stage.coefficients}:
                derivative(coefficient, name)
    pairs = zip(problem.stages, problem.timescales, strict=True)
    problem = _changed(problem, mend, [Course(variables, s.start, scales.times, scales.peaks) for s, scales in pairs])
    if not problem.observables:
        return problem
    sampled = Mender(Course(variables, 0.0, np.array([sample.time for sample in problem.sample_times])))
    observables = {}
    for name, observable in problem.observables.items():
        with blame(f"observe.{name}"):
            observables[name] = observable.changed(sampled.mended)
    return problem if observables == problem.observables else replace(problem, observables=observables)


def _all_coefficients(stage: ResolvedStage) -> list[Scalar]:
    kernels = [each.kernel for term in stage.terms for each in term.products]
    return kernels + [c for term in stage.terms for c in term.polynomial.terms.values()]


def _changed(problem: Problem, change: Callable[..., Scalar], courses: list[Course | None]) -> Problem:
    system, stages = _stage(problem.system, partial(change, problem.system, None)), list[ResolvedStage]()
    for index, (stage, first) in enumerate(zip(problem.stages, problem.first_alike, strict=True)):
        if first == index:
            stages.append(_stage(stage, partial(change, stage, courses[index])))
        else:
            stages.append(
                stage if stages[first] is problem.stages[first] else replace(stage, terms=stages[first].terms)
            )
    same = system is problem.system and all(new is old for new, old in zip(stages, problem.stages, strict=True))
    return problem if same else replace(problem, system=system, stages=tuple(stages))


def _stage(stage: ResolvedStage, change: Change) -> ResolvedStage:
    terms = tuple(_term(term, cache(change)) for term in stage.terms)
    return stage if terms == stage.terms else replace(stage, terms=terms)


def _term(term: Term, change: Change) -> Term:
    with blame(term.key):
        same = not term.products and changed(term.polynomial, change) is term.polynomial
        return term if same else term.changed(change)

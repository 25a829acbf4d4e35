"""Refusals that need the whole experiment: names that clash, and terms that are not physical."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, blame, suggest
from ..expressions.calculus import conjugate, derivative
from ..expressions.course import NOT_FINITE, Course
from ..expressions.probes import depends_on_time
from ..expressions.scalars import ONE, TIMES, ZERO, Scalar
from ..operators.polynomials import Monomial, Polynomial, adjoint, atoms_added, degree
from . import validators
from .bases import by_basis
from .experiment import Experiment
from .problem import Problem, ResolvedStage
from .smoothness import check_smooth
from .terms import Term

# Names that the result uses for itself, and the beginnings of more.
RESULT_NAMES = {
    *("time", "elapsed", "density", "atoms", "steps", "step_order", "trajectories", "trajectory", "re_im"),
    *("stage", "qfi", "mode", "axis", "ground_energy", "chemical_potential", "covariance"),
    *("parameter_units", "observable_units"),
    *(name + end for name in ("parameter", "component", "group", "observable") for end in ("", "_2")),
}
RESULT_PREFIXES = ("qfi_", "readout_", "spin_", "kept_", "check_", "sums_")
_OBSERVABLE_SUFFIXES = ("", "_variance", "_information", "_slope")
_HISTOGRAM_SUFFIXES = ("_fisher", "_histogram", "_histogram_slope", "_outcome", "_bin")
_IMAGE_NAMES = ("image_information", "image_weights", *(f"pixel_{k}{axis}" for k in ("", "k") for axis in "xyz"))


def check_names(experiment: Experiment) -> None:
    """Each name has one meaning, and each name that is used has one."""
    owners = dict.fromkeys(experiment.system.components, "system.components")
    for key, table in (("parameters", experiment.parameters), ("define", experiment.define)):
        for name in table:
            if name in owners:
                raise InputError(f"'{name}' is also in {owners[name]}. Rename one.", f"{key}.{name}")
            owners[name] = key
    for key, names, known, where in (
        ("qfi.parameters", experiment.qfi.parameters, experiment.parameters, "parameters"),
        ("scan", experiment.scan, experiment.parameters, "parameters"),
        ("readout.observables", experiment.readout.observables or (), experiment.observe, "observe"),
        ("readout.spin", experiment.readout.spin or (), experiment.observe, "observe"),
        ("readout.noise", experiment.readout.noise, experiment.observe, "observe"),
        ("readout.distribution", experiment.readout.distribution, experiment.observe, "observe"),
    ):
        for name in names:
            if name not in known:
                raise InputError(f"'{name}' is not in [{where}]. {suggest(name, known)}", key)
    if len(experiment.stages) > limits.STAGES:
        raise InputError(f"there are more than {limits.STAGES} stages. Use fewer.", "stage")
    for name, source in experiment.observe.items():
        if source is None:
            raise InputError("it has no value. Give an operator, such as n(a).", f"observe.{name}")
    for name, values in experiment.scan.items():
        if not values:
            raise InputError("the list is empty. Give at least one value.", f"scan.{name}")
    validators.distinct([s.name or f"stage {i}" for i, s in enumerate(experiment.stages, 1)], "stage.name")
    taken = {name + end for name in RESULT_NAMES for end in ("", "_error")}
    asked = [name + end for name in experiment.readout.distribution for end in _HISTOGRAM_SUFFIXES]
    taken |= {name + end for name in asked + [*_IMAGE_NAMES] * bool(experiment.readout.image) for end in ("", "_error")}
    if any(getattr(stage, "expand", None) for stage in experiment.stages):
        taken |= {f"{of}{k}{axis}_lab" for of in ("", "pixel_") for k in ("", "k") for axis in "xyz"}
    wanted = [(f"scan.{name}", [name]) for name in experiment.scan] + [
        (f"observe.{name}", [name + middle + end for middle in _OBSERVABLE_SUFFIXES for end in ("", "_error")])
        for name in experiment.observe
    ]
    for key, variables in wanted:
        for name in variables:
            if name in taken or name.startswith(RESULT_PREFIXES):
                raise InputError(f"the result already has a use for the name '{name}'. Choose another.", key)
        taken.update(variables)
    for key, labels in (("qfi.modes", experiment.qfi.modes), ("qfi.groups", experiment.qfi.groups)):
        if "rest" in labels:
            raise InputError("'rest' labels the remainder in the result. Choose another label.", key)


def check_problem(problem: Problem) -> None:
    qfi = problem.experiment.qfi
    if sum(stage.samples for stage in problem.stages) > limits.SAMPLES:
        raise InputError(f"there are more than {limits.SAMPLES} samples in all. Use fewer.", "stage.samples")
    if not problem.space.axes and (spatial := {"position", "momentum"}.intersection(qfi.split)):
        raise InputError(f"discrete modes have no {min(spatial)}. Split by 'component'.", "qfi.split")
    if len(problem.modes) + len(problem.squeezes) > limits.LABELS:
        raise InputError(f"more than {limits.LABELS} modes are named. Use fewer.", "qfi.modes")
    _check_orthogonal({f"'{label}'": mode for label, mode in problem.modes.items()}, "qfi.modes")
    _check_orthogonal({f"mode {j}": mode for j, (mode, _) in enumerate(problem.squeezes, 1)}, "state.squeeze")
    for name in problem.estimated:
        with blame("qfi.parameters"):
            slopes = [derivative(c, name) for stage in problem.stages for c in stage.coefficients]
        if all(slope == ZERO for slope in slopes):
            raise InputError(
                f"'{name}' appears in no Hamiltonian or kick that acts, so nothing can be learnt about it. "
                "Add its term to a stage, or estimate another parameter.",
                "qfi.parameters",
            )
    checked = [(problem.system, _Terms(problem, problem.system, np.zeros(1)))]
    for index in dict.fromkeys(problem.first_alike):
        stage, scales = problem.stages[index], problem.timescales[index]
        checked.append((stage, _Terms(problem, stage, scales.times, scales.peaks)))
    for stage, checker in checked:
        for term in stage.terms:
            for _, rate in getattr(term, "jumps", ()):
                found = (values for course in checker.courses(rate) for values in course.values(rate))
                if any(np.any((values.imag != 0) | (values.real < 0)) for values in found):
                    raise InputError("a rate is negative or complex somewhere. Atoms can only be lost.", term.key)
            checker.check(term.polynomial, term.key, hermitian=not term.products)
            if term.products:
                times = stage.span * np.linspace(0.013, 0.987, 17 if stage.depends_on(*TIMES) else 1)
                for each in (term, *map(term.derivative, problem.differentiated)):
                    _check_real(problem, each, map(stage.clock, times))
    check_smooth(problem)
    sampled = _Terms(problem, problem.system, np.array([sample.time for sample in problem.sample_times]))
    for name, observable in problem.observables.items():
        if "t_stage" in observable.names:
            raise InputError("an observable belongs to no stage. Use t, not t_stage.", f"observe.{name}")
        with blame(f"observe.{name}"):
            parts = by_basis(observable.local)
        for part in parts.values():
            sampled.check(part, f"observe.{name}")
        if (joined := replace(observable.joined, key=f"observe.{name}")).products:
            sampled.check(joined.polynomial, joined.key, hermitian=False)
            clocks = [{"t": sample.time} for sample in problem.sample_times]
            _check_real(problem, joined, clocks if "t" in observable.names else clocks[:1])


def _check_real(problem: Problem, term: Term, clocks: Iterable[dict[str, float]]) -> None:
    """A Hermitian operator has a real mean in any coherent state."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, 2, *problem.field_shape))
    for now in clocks:
        variables = {**problem.variables(), **now}
        values = np.array([each.value(problem.space, variables, real + 1j * imaginary) for each in term.products])
        if np.any(np.abs(values.sum(axis=0).imag) > 1e-9 * np.abs(values).sum()):
            raise InputError(
                "it is not Hermitian: the terms that join two points are not matched by their adjoints. Between "
                "densities, V(-k) must be the conjugate of V(k). Mend V, or add '+ h.c.'.",
                term.key,
            )


def _check_orthogonal(modes: dict[str, np.ndarray], key: str) -> None:
    for (first, a), (second, b) in combinations(modes.items(), 2):
        if (overlap := abs(np.vdot(a, b))) > 1e-6:
            raise InputError(
                f"{first} and {second} overlap by {overlap:.2g}. They must be orthogonal on this grid.", key
            )


class _Terms:
    """Numerical checks on coefficients, over the space and over the times of one stage."""

    def __init__(self, problem: Problem, stage: ResolvedStage, times: np.ndarray, peaks: Any = ()) -> None:
        self.problem, self.course = problem, Course(problem.variables(), stage.start, times, peaks)

    def courses(self, scalar: Scalar) -> list[Course]:
        return [replace(self.course, variables=variables) for variables in self.problem.extremes(scalar)]

    def size(self, scalar: Scalar) -> float:
        if not depends_on_time(scalar):
            return self.problem.size(scalar)
        return float(np.max([course.size(scalar) for course in self.courses(scalar)]))

    def check(self, polynomial: Polynomial, key: str, hermitian: bool = True) -> None:
        with blame(key):
            self._check(polynomial, "", key, hermitian)
            # A term that is switched off by a parameter at zero still acts through its derivative.
            for name in self.problem.differentiated if not key.startswith("observe.") else ():
                self._check(polynomial.derivative(name), f"the derivative by '{name}' of ", key, hermitian)

    def _check(self, polynomial: Polynomial, of: str, key: str, hermitian: bool) -> None:
        sizes = {monomial: self.size(coefficient) for monomial, coefficient in polynomial.terms.items()}
        largest: dict[int, float] = {}
        for monomial, size in sizes.items():
            if not np.isfinite(size):
                scalar = polynomial.terms[monomial]
                place = next(filter(None, (course.place(scalar) for course in self.courses(scalar))), "")
                raise InputError(
                    f"{of}the coefficient of {self._text(monomial)} is not finite at {place}. {NOT_FINITE}"
                )
            largest[degree(monomial)] = max(size, largest.get(degree(monomial), 0))
        for monomial, coefficient in polynomial.terms.items():
            partner = polynomial.coefficient(adjoint(monomial))
            rounding = 1e-15 * largest[degree(monomial)]
            mirrored = conjugate(partner) if hermitian else coefficient
            if coefficient != mirrored and self.size(coefficient - mirrored) > 1e-10 * sizes[monomial] + rounding:
                raise InputError(self._not_hermitian(monomial, of, key))
            if self.problem.atoms is not None and atoms_added(monomial) and sizes[monomial] > rounding:
                raise InputError(
                    f"the term in {self._text(monomial)} changes the number of atoms, which state.atoms "
                    "fixes. Remove state.atoms to start from a coherent state."
                )

    def _not_hermitian(self, monomial: Monomial, of: str, key: str) -> str:
        if key.endswith(".hopping") and not key.startswith("observe."):
            return f"{of}the hopping is complex, which needs a periodic lattice with three sites or more along it."
        fault, remedy = "is not matched by its adjoint", "Add '+ h.c.', or mend the coefficient."
        if monomial == adjoint(monomial):
            fault, remedy = "is not real", "Give it a real coefficient."
        return (
            f"it is not Hermitian: {of}the term in {self._text(monomial)} {fault}. {remedy} "
            "Loss goes under the key `loss`."
        )

    def _text(self, monomial: Monomial) -> str:
        return Polynomial([(monomial, ONE)]).format(self.problem.components, "dag")

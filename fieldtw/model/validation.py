"""Refusals that need the whole experiment: names that clash, and terms that are not physical."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, blame, suggest
from ..expressions.calculus import conjugate, derivative, evaluate
from ..expressions.probes import depends_on_space, depends_on_time, history_in_blocks
from ..expressions.scalars import ONE, ZERO, Scalar
from ..operators.polynomials import Monomial, Polynomial, adjoint, atoms_added, degree
from . import validators
from .experiment import Experiment
from .problem import Problem, ResolvedStage
from .smoothness import check_smooth

# Names that the result uses for itself, and the beginnings of more.
RESULT_NAMES = {
    *("time", "elapsed", "density", "atoms", "steps", "step_order", "trajectories", "trajectory", "re_im"),
    *("stage", "qfi", "mode", "axis", "ground_energy", "chemical_potential", "covariance"),
    *("parameter_units", "observable_units"),
    *(name + end for name in ("parameter", "component", "group", "observable") for end in ("", "_2")),
}
RESULT_PREFIXES = ("qfi_", "readout_", "spin_", "kept_", "check_", "sums_")
_OBSERVABLE_SUFFIXES = ("", "_variance", "_information", "_slope")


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
                if any(np.any((values.imag != 0) | (values.real < 0)) for values in checker.values(rate)):
                    raise InputError("a rate is negative or complex somewhere. Atoms can only be lost.", term.key)
            checker.check(term.polynomial, term.key)
    check_smooth(problem)
    sampled = _Terms(problem, problem.system, np.array([sample.time for sample in problem.sample_times]))
    for name, observable in problem.observables.items():
        if "t_stage" in observable.names:
            raise InputError("an observable belongs to no stage. Use t, not t_stage.", f"observe.{name}")
        sampled.check(observable, f"observe.{name}")


def _check_orthogonal(modes: dict[str, np.ndarray], key: str) -> None:
    for (first, a), (second, b) in combinations(modes.items(), 2):
        if (overlap := abs(np.vdot(a, b))) > 1e-6:
            raise InputError(
                f"{first} and {second} overlap by {overlap:.2g}. They must be orthogonal on this grid.", key
            )


class _Terms:
    """Numerical checks on coefficients, over the space and over the times of one stage."""

    def __init__(self, problem: Problem, stage: ResolvedStage, times: np.ndarray, peaks: Any = ()) -> None:
        self.problem, self.stage, self.times, self.peaks = problem, stage, times, peaks

    def values(self, scalar: Scalar) -> Iterator[np.ndarray]:
        """At all times for a spread of points, and at all points for the times that matter most."""
        for variables in self.problem.extremes(scalar):
            for time in {*self.times[[0, -1]], *self.peaks} if depends_on_space(scalar) else ():
                yield evaluate(scalar, {**variables, **self.stage.clock(time)})
            yield from history_in_blocks(scalar, variables, self.stage.start, self.times)

    def size(self, scalar: Scalar) -> float:
        if not depends_on_time(scalar):
            return self.problem.size(scalar)
        return float(np.max([np.abs(values).max() for values in self.values(scalar)]))

    def check(self, polynomial: Polynomial, key: str) -> None:
        with blame(key):
            self._check(polynomial, "")
            # A term that is switched off by a parameter at zero still acts through its derivative.
            for name in self.problem.estimated if not key.startswith("observe.") else ():
                self._check(polynomial.derivative(name), f"the derivative by '{name}' of ")

    def _check(self, polynomial: Polynomial, of: str) -> None:
        sizes = {monomial: self.size(coefficient) for monomial, coefficient in polynomial.terms.items()}
        largest: dict[int, float] = {}
        for monomial, size in sizes.items():
            if not np.isfinite(size):
                raise InputError(
                    f"{of}the coefficient of {self._text(monomial)} is not finite everywhere. Look for a "
                    "division by zero, an overflow, or a root of a negative number."
                )
            largest[degree(monomial)] = max(size, largest.get(degree(monomial), 0))
        for monomial, coefficient in polynomial.terms.items():
            partner = polynomial.coefficient(adjoint(monomial))
            rounding = 1e-15 * largest[degree(monomial)]
            mirrored = conjugate(partner)
            if coefficient != mirrored and self.size(coefficient - mirrored) > 1e-10 * sizes[monomial] + rounding:
                fault = "is not real" if monomial == adjoint(monomial) else "is not matched by its adjoint"
                raise InputError(
                    f"it is not Hermitian: {of}the term in {self._text(monomial)} {fault}. "
                    "Add '+ h.c.', or mend the coefficient. Loss goes under the key `loss`."
                )
            if self.problem.atoms is not None and atoms_added(monomial) and sizes[monomial] > rounding:
                raise InputError(
                    f"the term in {self._text(monomial)} changes the number of atoms, which state.atoms "
                    "fixes. Remove state.atoms to start from a coherent state."
                )

    def _text(self, monomial: Monomial) -> str:
        return Polynomial([(monomial, ONE)]).format(self.problem.components, "dag")

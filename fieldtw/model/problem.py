"""An experiment at one point of its scan, checked and reduced to numbers and polynomials.

Polynomials are normal-ordered in the mode operators a = ψ√dV, and are to be summed over the points.
Energies are divided by ħ. Fields are mode amplitudes, of shape (components, *space.shape).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, blame
from ..expressions.calculus import derivative, evaluate, shift_of
from ..expressions.probes import clock, shapes_in_time
from ..expressions.scalars import TIMES, WAVENUMBERS, Scalar
from ..expressions.timescales import Timescales, timescales
from ..operators.polynomials import VACUUM, Monomial, Polynomial, atoms_added
from ..spaces.frame import Frame, LaboratoryWaves
from ..spaces.space import Space
from .detector import Detector
from .experiment import Experiment
from .observable import Observable
from .terms import Term

FARTHEST = 5  # times its rms: how far from its stated value a fluctuating parameter is checked and allowed for


@dataclass(frozen=True)
class ResolvedStage:
    """One stage. A kick acts for a unit of its own time, while the clock stands still."""

    key: str  # for messages, as in "stage[2]"
    name: str
    start: float
    duration: float  # 0 for a kick
    is_kick: bool
    terms: tuple[Term, ...]
    steps: int | None = None
    samples: int = 1
    expands: tuple[str, ...] = ()  # the axes along which the grid follows the cloud
    course: Timescales | None = field(default=None, compare=False)  # once its terms are those of the moving frame

    @property
    def span(self) -> float:
        """How long the terms act."""
        return 1.0 if self.is_kick else self.duration

    @cached_property
    def acting(self) -> list[Term]:
        """The terms that have an operator."""
        return [term for term in self.terms if term.polynomial.degree]

    @cached_property
    def monomials(self) -> list[tuple[Monomial, Scalar]]:
        """Each product of operators in any term, with its coefficient."""
        return [(m, c) for term in self.terms for m, c in term.polynomial.terms.items() if m]

    @cached_property
    def coefficients(self) -> list[Scalar]:
        return [coefficient for _, coefficient in self.monomials]

    @property
    def degree(self) -> int:
        return max((term.polynomial.degree for term in self.terms), default=0)

    @property
    def conserves_atoms(self) -> bool:
        return not any(atoms_added(monomial) for monomial, _ in self.monomials)

    @property
    def moves_atoms(self) -> bool:
        return any(term.basis in ("momentum", "mixed") for term in self.acting)

    @property
    def reversible(self) -> bool:
        return all(term.reversible for term in self.terms)

    def diagonal_in(self, basis: str) -> Polynomial:
        return Polynomial.sum(term.polynomial for term in self.terms if term.basis == basis)

    def depends_on(self, *names: str) -> bool:
        return any(not coefficient.names.isdisjoint(names) for coefficient in self.coefficients)

    def clock(self, elapsed: Any) -> dict[str, Any]:
        """The values of t and t_stage after the terms have acted for `elapsed`."""
        return clock(self.start, 0 * elapsed if self.is_kick else elapsed)


@dataclass(frozen=True)
class SampleTime:
    """A sampled time: when `part` of the `samples` equal parts of a stage are done, and all before it."""

    time: float
    stage: int  # −1 before the first
    part: int


@dataclass(frozen=True)
class Groups:
    """Disjoint sets of modes."""

    labels: tuple[str, ...]
    basis: str  # "position" or "momentum"
    members: np.ndarray  # bool, (groups, components, *shape)
    formulas: tuple[tuple[int, int, Scalar], ...] = ()  # each with its group and its component

    def __post_init__(self) -> None:
        if self.members.sum(axis=0).max() > 1:
            raise InputError("two of them overlap. Put each mode in at most one group.", "qfi.groups")

    def moved(self, space: LaboratoryWaves) -> "Groups":
        """On a grid that has expanded."""
        members = np.zeros_like(self.members)
        for group, c, formula in self.formulas:
            if any(node.op == "given" and not callable(node.data[1]) for node in formula.walk()):
                raise InputError("an array cannot follow a grid that expands. Give a formula.", "qfi.groups")
            waves = {name: k[c] for name, k in space.laboratory_wavenumbers.items()}
            members[group, c] = evaluate(formula, {**space.frame.positions(space), **waves}).real > 0.5
        return replace(self, members=members)


@dataclass(frozen=True)
class Units:
    """The unit of each quantity, as text. All are "1" in natural units."""

    hbar: float
    time: str
    length: str
    energy: str
    parameters: Mapping[str, str]
    observables: Mapping[str, str]


@dataclass(frozen=True)
class Problem:
    experiment: Experiment
    space: Space
    units: Units
    values: Mapping[str, float]  # of every parameter
    point: Mapping[str, Any] = field(default_factory=dict, kw_only=True)  # the scanned ones, as they were written
    system: ResolvedStage  # the Hamiltonian in which the state is prepared
    stages: tuple[ResolvedStage, ...]
    amplitude: np.ndarray  # the mean field; with `atoms`, its squared norm is that number
    atoms: int | None
    detector: Detector = field(default_factory=Detector, kw_only=True)
    squeezes: tuple[tuple[np.ndarray, float], ...]  # (orthonormal mode, r): its real quadrature is squeezed
    observables: Mapping[str, Observable]
    modes: Mapping[str, np.ndarray]  # orthonormal
    groups: Groups | None
    counts: tuple[int, ...] = field(default=(), kw_only=True)  # the atoms in each component, if over one has any
    shapes: tuple[Scalar, ...] = ()  # the formulas of the amplitude
    occupation: tuple[float, ...] = ()  # the thermal one of each discrete mode, unless all are zero
    temperature: float = 0.0  # kB T/ħ
    fluctuations: Mapping[str, float] = field(default_factory=dict)  # the rms of each parameter that has one
    atoms_formula: Scalar | None = None  # if it fluctuates
    amplitude_formulas: tuple[tuple[int, Scalar], ...] = ()  # the components whose amplitude fluctuates
    mean_atoms: float | None = None  # of an ideal gas, whose `atoms` is None
    # Once it is written for a grid that expands: that grid at each sampled time, and the problem as the user gave it.
    frames: Frame | None = None
    laboratory: "Problem | None" = None

    @property
    def expands(self) -> tuple[str, ...]:
        return self.stages[-1].expands if self.stages else ()

    def waves_at(self, sample: int) -> Space:
        """The space, with the waves that have a momentum in the laboratory at a sampled time."""
        return self.space if self.frames is None else LaboratoryWaves.of(self.space, self.frames[sample])

    def to_laboratory(self, fields: np.ndarray) -> np.ndarray:
        """Final fields, as the laboratory has them at the grid's points."""
        return fields if self.frames is None else fields * self.frames[-1].to_laboratory(self.space)

    @property
    def splits_at_end(self) -> bool:
        return self.experiment.qfi.split_at == "end" or self.is_mixed

    @property
    def splits_by_momentum(self) -> bool:
        return "momentum" in self.experiment.qfi.split or bool(self.groups and self.groups.basis == "momentum")

    @property
    def momentum_samples(self) -> range:
        """The sampled times, up to the last, at which something is read by wavenumber after the start."""
        count, camera = len(self.sample_times), self.detector.camera
        if any(not observable.local.names.isdisjoint(WAVENUMBERS) for observable in self.observables.values()):
            return range(count)
        return range(count - bool((self.splits_at_end and self.splits_by_momentum) or (camera and camera.waves)), count)

    @property
    def is_thermal(self) -> bool:
        return bool(self.occupation or self.temperature)

    @cached_property
    def is_lossy(self) -> bool:
        return any(stage.span and not stage.reversible for stage in self.stages)

    @cached_property
    def beyond_hamiltonian(self) -> frozenset[str]:
        """The fluctuating parameters that also act on the state or on a loss, which their generators leave out."""
        losses = [term.polynomial for stage in self.stages for term in stage.terms if not term.reversible]
        formulas = [*losses, *filter(None, [self.atoms_formula]), *(f for _, f in self.amplitude_formulas)]
        return frozenset(name for name in self.fluctuations if any(name in each.names for each in formulas))  # type: ignore[attr-defined]

    @property
    def is_mixed(self) -> bool:
        return bool(self.is_lossy or self.occupation or self.temperature or self.fluctuations)

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.experiment.system.components)

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(self.experiment.qfi.parameters)

    @property
    def differentiated(self) -> tuple[str, ...]:
        """The parameters that have a generator: the estimated ones, and then the others that fluctuate."""
        return tuple(dict.fromkeys((*self.estimated, *self.fluctuations)))

    @property
    def splits_by_mode(self) -> bool:
        by_mode = {"component", "position", "momentum"}.intersection(self.experiment.qfi.split)
        return bool(by_mode or self.modes or self.groups)

    @property
    def field_shape(self) -> tuple[int, ...]:
        return (len(self.components), *self.space.shape)

    @property
    def noise_size(self) -> int:
        """The complex numbers from which one trajectory starts."""
        return self.amplitude.size * (1 + self.is_thermal)

    def variables(self, wigner: bool = True) -> dict[str, Any]:
        """What coefficients depend on, but for the time. Without `wigner`, Weyl symbols are mean-field."""
        return {**self.space.variables, VACUUM: self.space.commutator / 2 if wigner else 0.0}

    def shifts(self, deviations: Any, axes: int = 0) -> dict[str, Any]:
        """The variables that move each fluctuating parameter by `deviations` (..., parameters) times its rms.

        They get that many more `axes`, to broadcast over a space.
        """
        moves = np.multiply(deviations, list(self.fluctuations.values()))
        return {shift_of(name): moves[..., j, *[None] * axes] for j, name in enumerate(self.fluctuations)}

    def extremes(self, scalar: Scalar) -> list[dict[str, Any]]:
        """The `variables`; and if a coefficient fluctuates, those of some shots that span each parameter's range."""
        if scalar.names.isdisjoint(self.fluctuations):
            return [self.variables()]
        levels = 2 * FARTHEST + 1
        strides = np.arange(len(self.fluctuations)) % (levels - 1) + 1
        deviations = (np.arange(levels)[:, None] * strides + FARTHEST) % levels - FARTHEST
        corners = [FARTHEST, -FARTHEST] * (len(strides) > 1)
        return [{**self.variables(), **self.shifts(shot)} for shot in (*deviations, *corners)]

    def on(self, space: Space) -> "Problem":
        """The same terms on a slightly different space, whose course in time needs no new survey."""
        moved = replace(self, space=space)
        vars(moved)["timescales"] = self.timescales
        return moved

    @cached_property
    def first_alike(self) -> tuple[int, ...]:
        """For each stage, the first of its kind with the same terms, or itself if they change in time."""
        seen: dict[Any, int] = {}
        return tuple(
            index if stage.depends_on(*TIMES) else seen.setdefault((stage.is_kick, stage.terms), index)
            for index, stage in enumerate(self.stages)
        )

    def size(self, scalar: Scalar) -> float:
        """The largest magnitude over the space of a coefficient that does not change in time."""
        if scalar not in self._sizes:
            self._sizes[scalar] = float(np.max([np.abs(evaluate(scalar, v)).max() for v in self.extremes(scalar)]))
        return self._sizes[scalar]

    @cached_property
    def _sizes(self) -> dict[Scalar, float]:
        return {}

    @cached_property
    def slots(self) -> tuple[int, ...]:
        """For time 0 and for each sample of each timed stage, its index in `sample_times`."""
        timed = [stage for stage in self.stages if not stage.is_kick]
        return tuple(np.cumsum([0] + [p.duration > 0 for p in timed for _ in range(p.samples)]).tolist())

    @cached_property
    def sample_times(self) -> tuple[SampleTime, ...]:
        """The sampled times. Each comes after every kick at that time."""
        found = [SampleTime(0.0, -1, 0)]
        for index, stage in enumerate(self.stages):
            if stage.duration > 0:
                parts = range(1, stage.samples + 1)
                found += [SampleTime(stage.start + stage.duration * (j / stage.samples), index, j) for j in parts]
            else:
                found[-1] = SampleTime(found[-1].time, index, stage.samples)
        return tuple(found)

    @cached_property
    def timescales(self) -> tuple[Timescales, ...]:
        """For each stage, how its terms and their derivatives change in time."""
        return tuple(map(self._timescales, self.stages))

    def _timescales(self, stage: ResolvedStage) -> Timescales:
        if stage.course:
            return stage.course
        slopes = [derivative(c, name) for name in self.differentiated for c in stage.coefficients]

        def survey(deviation: float) -> Timescales:
            variables = {**self.variables(), **self.shifts(deviation)}
            with blame(stage.key):
                return timescales(stage.coefficients + slopes, variables, stage.start, stage.duration)

        found = survey(1e-3)  # a term that vanishes only at the stated values counts too
        if self.fluctuations and any(shapes_in_time(c, self.fluctuations) for c in stage.coefficients):
            # A pulse may then come at any time.
            fastest = max(each.rates.max() for each in (found, survey(-3), survey(3)))
            return replace(found, rates=np.full_like(found.rates, fastest))
        return found

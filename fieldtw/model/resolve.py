"""From an Experiment to one Problem for each point of its scan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import isfinite, prod
from typing import Any, overload

import numpy as np

from .. import limits
from ..errors import InputError, suggest
from ..expressions.constants import CONSTANTS
from ..expressions.dimensions import PURE, TEMPERATURE, TIME, Dimension
from ..expressions.scalars import POSITIONS, WAVENUMBERS
from ..operators.scope import within_limits
from .comoving import check_expansion
from .counts import check_counts, counted_amplitude, read_counts
from .description import Kick, Stage
from .detector import read_detector
from .experiment import Experiment
from .fluctuations import with_fluctuations
from .observable import Observable
from .problem import Groups, Problem, ResolvedStage, Units
from .reader import Reader, Shared
from .singularities import without_singularities
from .terms import TERMS
from .validation import check_names, check_problem

_KEPT_BYTES = 2**27  # of the arrays that the points of a scan do not share


def scan_points(experiment: Experiment) -> Iterator[dict[str, Any]]:
    """The scanned parameters' values at each point, the last one varying fastest."""
    check_names(experiment)
    size = prod(len(values) for values in experiment.scan.values())
    if size > limits.SCAN_POINTS:
        raise InputError(f"it has more than {limits.SCAN_POINTS} points. Split it up.", "scan")
    for values in product(*experiment.scan.values()):
        yield dict(zip(experiment.scan, values, strict=True))


def resolve(experiment: Experiment, point: Mapping[str, Any] | None = None) -> Problem:
    """Check everything that can be checked without evolving a field."""
    check_names(experiment)
    return _resolve(experiment, point or {}, Shared())


def resolve_scan(experiment: Experiment) -> Sequence[Problem]:
    """One Problem for each scan point, or a single one where there is no scan. All are checked at once."""
    return _Scan(experiment)


def _resolve(experiment: Experiment, point: Mapping[str, Any], shared: Shared) -> Problem:
    with within_limits():
        written = replace(_problem(reader := Reader(experiment, point, shared), shared), point=point)
        problem = without_singularities(replace(written, fluctuations={}))
        check_problem(problem)
        check_counts(written)
        problem = with_fluctuations(problem, written.fluctuations, reader)
        check_expansion(problem)
        return problem


class _Scan(Sequence[Problem]):
    """Points share the arrays that are equal. Once the others fill a budget, points are remade on demand."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._shared = experiment, Shared()
        self._points = list(scan_points(experiment))
        self._kept: list[Problem] = []
        values: dict[str, set[float]] = {name: set() for name in experiment.scan}
        held = 0
        for point in self._points:
            problem = _resolve(experiment, point, self._shared)
            first = self._kept[0] if self._kept else problem
            if problem.space != first.space or len(problem.slots) != len(first.slots):
                raise InputError(
                    "it changes the space or the number of samples, so its points cannot share one result. "
                    "Run each value on its own, with --set.",
                    "scan",
                )
            if problem.detector.pixels != first.detector.pixels:
                raise InputError("it changes the pixels. Run each value on its own, with --set.", "scan")
            common = set(map(id, _arrays(first)))
            held += sum(array.nbytes for array in _arrays(problem) if id(array) not in common)
            if held <= _KEPT_BYTES:
                self._kept.append(problem)
            for name in values:
                values[name].add(problem.values[name])
        for name, given in experiment.scan.items():
            if len(values[name]) < len(given):
                raise InputError("a value appears twice. Give each once.", f"scan.{name}")
            if len(values[name]) > len(given):
                raise InputError("its values depend on another scanned one. Scan a ratio.", f"scan.{name}")

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Problem: ...
    @overload
    def __getitem__(self, index: slice) -> list[Problem]: ...
    def __getitem__(self, index: int | slice) -> Problem | list[Problem]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        if chosen < len(self._kept):
            return self._kept[chosen]
        return _resolve(self._experiment, self._points[chosen], self._shared)


def _arrays(problem: Problem) -> list[np.ndarray]:
    found = [problem.amplitude, *problem.modes.values(), *(mode for mode, _ in problem.squeezes)]
    found += [array for scales in problem.timescales for array in (scales.times, scales.rates)]
    return found + ([problem.groups.members] if problem.groups else [])


def _problem(reader: Reader, shared: Shared) -> Problem:
    experiment, state = reader.experiment, reader.experiment.state
    system, stages = _stage(reader, Stage(0, state.hamiltonian), "state", "state", 0.0), list[ResolvedStage]()
    for index, stage in enumerate(experiment.stages, 1):
        start = stages[-1].start + stages[-1].duration if stages else 0.0
        found = _stage(reader, stage, f"stage[{index}]", stage.name or f"stage {index}", start)
        stages.append(
            replace(found, expands=_expanding(reader, stage, found.key, stages[-1].expands if stages else ()))
        )
    counts = read_counts(reader)
    atoms = None if state.atoms is None else sum(counts) or reader.count(state.atoms, "state.atoms")
    (occupation, temperature, fluctuations), mean_atoms = _mixing(reader), None
    if atoms is not None and not state.amplitude:
        if not temperature:
            remedy = "Give one, or for an ideal gas a state.temperature above zero."
            raise InputError(f"there are atoms, but no amplitude to hold them. {remedy}", "state.amplitude")
        atoms, mean_atoms = None, atoms
    if counts:
        amplitude = counted_amplitude(reader, counts)
    else:
        amplitude = reader.field(state.amplitude, "state.amplitude", not state.relax, atoms and atoms**0.5)
    observables = {
        name: Observable(*reader.hamiltonian(s, f"observe.{name}", None)) for name, s in experiment.observe.items()
    }
    in_si = experiment.units == "SI"
    units = Units(
        reader.hbar,
        "s" if in_si else "1",
        "m" if in_si and reader.space.continuous else "1",
        "J" if in_si else "1",
        {name: reader.unit(name, f"parameters.{name}") for name in reader.values},
        {name: reader.unit(s, f"observe.{name}", True) for name, s in experiment.observe.items()},
    )
    modes = {
        label: shared.array(f"mode {label}", reader.field(mode, f"qfi.modes.{label}", False, 1.0))
        for label, mode in experiment.qfi.modes.items()
    }
    squeezes = []
    for index, squeeze in enumerate(state.squeeze):
        mode = reader.field(squeeze.mode, "state.squeeze.mode", True, 1.0)
        mode *= np.exp(1j * reader.fixed(squeeze.angle, "state.squeeze.angle"))
        if abs(r := reader.fixed(squeeze.r, "state.squeeze.r")) > 20:
            raise InputError(f"{r:g} is past the limit of 20. It is no level in dB.", "state.squeeze.r")
        squeezes.append((shared.array(f"squeeze {index}", mode), r))
    return Problem(
        experiment,
        reader.space,
        units,
        reader.values,
        system,
        tuple(stages),
        shared.array("amplitude", amplitude),
        atoms,
        tuple(squeezes),
        observables,
        modes,
        _groups(reader, shared),
        tuple(reader.scope.scalar(s, "state.amplitude") for s in state.amplitude.values() if isinstance(s, str)),
        occupation,
        temperature,
        fluctuations,
        mean_atoms=mean_atoms,
        counts=counts if np.count_nonzero(counts) > 1 else (),
        detector=read_detector(reader, observables),
    )


def _mixing(reader: Reader) -> tuple[tuple[float, ...], float, dict[str, float]]:
    """The thermal occupations, the temperature and the fluctuations."""
    experiment, state, in_si = reader.experiment, reader.experiment.state, reader.experiment.units == "SI"

    def size(source: Any, key: str, dimension: Dimension = PURE) -> float:
        if (value := 0.0 if source is None else reader.fixed(source, key, dimension)) < 0:
            raise InputError(f"it is negative ({value:g}). Use zero or more.", key)
        return value

    if state.occupation and reader.space.axes:
        raise InputError("it is for discrete modes. Give a state.temperature.", "state.occupation")
    occupation = tuple(size(*entry) for entry in reader.by_component(state.occupation, "state.occupation"))
    temperature = size(state.temperature, "state.temperature", TEMPERATURE) / reader.hbar
    spreads = {}
    for name, source in experiment.fluctuations.items():
        if name not in experiment.parameters:
            raise InputError(
                f"it is not in [parameters]. {suggest(name, experiment.parameters)}", f"fluctuations.{name}"
            )
        spreads[name] = size(
            source, f"fluctuations.{name}", (reader.dimensions and reader.dimensions.name(name)) or PURE
        )
    temperature *= CONSTANTS["kB"].value if in_si else 1
    return occupation if any(occupation) else (), temperature, {name: rms for name, rms in spreads.items() if rms}


def _stage(reader: Reader, stage: Stage | Kick, key: str, name: str, start: float) -> ResolvedStage:
    terms = tuple(term for kind in TERMS for term in kind.read_all(reader, stage, key) if term and term.polynomial)
    if isinstance(stage, Kick):
        return ResolvedStage(key, name, start, 0.0, True, terms)
    duration = reader.fixed(stage.duration, f"{key}.duration", TIME)
    if duration < 0:
        raise InputError(f"it is negative ({duration:g}). Use zero or more.", f"{key}.duration")
    steps = None if stage.steps is None else reader.count(stage.steps, f"{key}.steps", limits.STEPS)
    samples = reader.count(stage.samples, f"{key}.samples", limits.SAMPLES)
    if not isfinite(start + duration):
        raise InputError("the total time overflows. Shorten it.", f"{key}.duration")
    if 0 < duration / samples < max(4 * np.spacing(start), 1e-200):
        raise InputError(
            f"{duration:g} is too short to move the clock on from {start:g}. Use a kick.", f"{key}.duration"
        )
    return ResolvedStage(key, name, start, duration, False, terms, steps, samples)


def _expanding(reader: Reader, stage: Stage | Kick, key: str, already: tuple[str, ...]) -> tuple[str, ...]:
    if not (wanted := isinstance(stage, Stage) and stage.expand):
        return already
    space, key = reader.space, f"{key}.expand"
    if not space.continuous:
        what = "the sites of a lattice are fixed" if space.axes else "discrete modes have no positions"
        raise InputError(f"only a system.grid can expand; {what}. Remove this key.", key)
    for name in (axes := space.axes if wanted is True else wanted):
        if name not in space.axes:
            raise InputError(f"this grid has no axis '{name}'. {suggest(name, space.axes)}", key)
    for name, points in zip(space.axes, space.shape, strict=True):
        if name in axes and points < 4:
            raise InputError(
                f"{points} points along {name} cannot hold a cloud. List the other axes, or add points.", key
            )
    return tuple(name for name in space.axes if name in (*already, *axes))


def _groups(reader: Reader, shared: Shared) -> Groups | None:
    groups = reader.experiment.qfi.groups
    if not groups:
        return None
    members = np.zeros((len(groups), len(reader.components), *reader.space.shape), bool)
    used, formulas = set[str](), []
    for index, (label, group) in enumerate(groups.items()):
        for component, (source, key) in enumerate(reader.by_component(group, f"qfi.groups.{label}")):
            if source is not None:
                scalar = reader.scope.scalar(source, key)
                reader.restrict(scalar.names, POSITIONS + WAVENUMBERS, key)
                reader.require(source, key, PURE)
                used |= scalar.names
                formulas.append((index, component, scalar))
                # A point on the edge of a step is ½, and is left out.
                members[index, component] = np.real(reader.values_over_space(scalar, key)) > 0.5
    in_waves = not used.isdisjoint(WAVENUMBERS)
    if in_waves and not used.isdisjoint(POSITIONS):
        raise InputError("they mix positions and wavenumbers. Use one basis for all.", "qfi.groups")
    return Groups(
        tuple(groups), "momentum" if in_waves else "position", shared.array("groups", members), tuple(formulas)
    )

"""A problem on a grid that follows its cloud: the frame is found stage by stage, along the noise-free trajectory."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ..errors import InputError, blame
from ..expressions.calculus import derivative, evaluate
from ..expressions.scalars import ONE, VARIABLES, Scalar, number, variable
from ..model.comoving import Comoving, Curve, free_motion, mobilities, relative_phase
from ..model.problem import Problem, ResolvedStage
from ..model.terms import Local
from ..operators.polynomials import Monomial, Polynomial, atoms_added, degree, is_density
from ..spaces.frame import Frame, LaboratoryWaves
from .evolution import Dynamics, Evolution
from .schedule import coarsest
from .scout import Convoy, Cramped, Scout, imprinted_flow, potential

_EMPTY, _MINOR = 1e-9, 1e-3  # parts of the atoms, which have no frame of their own, and no say in the grid's place


def _curve(at: Callable[[Any], Frame], times: np.ndarray, clock: str) -> Curve:
    """Functions of a `clock`. One that has a single value at all `times` is a number."""
    probe = at(times)

    def curve(entry: Callable[[Frame], Any]) -> Scalar:
        if not np.ptp(values := entry(probe)):
            return number(float(values[0]))
        label = f"<frame {hashlib.blake2b(np.r_[times, values].tobytes(), digest_size=8).hexdigest()}>"
        return Scalar("given", (label, lambda **now: entry(at(now[clock])), (clock,)), (variable(clock),))

    return curve


def _fixed(frame: Frame) -> Curve:
    return lambda entry: number(float(entry(frame)))


def _couplings(stage: ResolvedStage) -> list[Monomial]:
    sides = (
        m for term in stage.terms for each in term.products for side in (each.left, each.right) for m in side.terms
    )
    return [m for m in {*sides, *(m for m, _ in stage.monomials)} if not is_density(m)]


def _convoy(problem: Problem, stage: ResolvedStage, field: np.ndarray) -> Convoy:
    """Components that a term couples move as one, and an empty one goes with the fullest."""
    atoms = (np.abs(field) ** 2).reshape(len(field), -1).sum(axis=1)
    if not atoms.any():
        raise InputError(
            "there is no cloud for the grid to follow. Start with atoms, or expand in a later stage.", stage.key
        )
    atoms, leaders = atoms / atoms.sum(), np.arange(len(field))
    for monomial in _couplings(stage):
        joined = np.isin(leaders, [leaders[c] for c, m, n in monomial if m != n])
        leaders[joined] = np.argmax(np.where(joined, atoms, -1))
    held = np.bincount(leaders, atoms, len(field))
    leaders = np.where(held[leaders] < _EMPTY, held.argmax(), leaders)
    velocity, force = (np.zeros((2, len(field), field.ndim - 1))) if stage.is_kick else free_motion(problem, stage)
    weights = (held > _MINOR) / np.count_nonzero(held > _MINOR)
    return Convoy(np.isin(problem.space.axes, stage.expands), leaders, velocity[leaders], force[leaders], weights)


def _centred(problem: Problem, frame: Frame, axes: list[str], field: np.ndarray) -> Frame:
    """With Y on the cloud, to a whole number of cells, along the axes that now begin to expand."""
    centre, density = frame.centre.copy(), np.abs(field) ** 2
    for j in map(problem.space.axes.index, axes):
        cell, x = problem.space.spacings[j], problem.space.positions[problem.space.axes[j]]
        centre[:, j] = cell * np.round(np.sum(density * x) / (density.sum() + 1e-300) / cell)
    return replace(frame, centre=centre)


def _swap(problem: Problem, kick: ResolvedStage, mobility: np.ndarray) -> np.ndarray | None:
    """If a kick only relabels the components, on every shot, the one from which each gets its atoms."""
    from scipy.linalg import expm, expm_frechet

    if not all(type(term) is Local for term in kick.acting) or kick.depends_on(*VARIABLES):
        return None
    if any(degree(monomial) != 2 or atoms_added(monomial) for monomial, _ in kick.monomials):
        return None

    def generator(variables: dict[str, Any], change: Callable[[Scalar], Scalar] = lambda c: c) -> np.ndarray:
        found = np.zeros((len(mobility),) * 2, complex)
        for monomial, coefficient in kick.monomials:
            row, column = (next(factor[0] for factor in monomial if factor[side]) for side in (1, 2))
            found[row, column] = -1j * evaluate(change(coefficient), variables).item()
        return found

    stated = generator({})
    sources = np.abs(expm(stated)).argmax(axis=1)
    outside = ~np.eye(len(sources), dtype=bool)[sources]
    matrices = [expm(generator(shot)) for _, c in kick.monomials for shot in problem.extremes(c)]
    for name in problem.estimated:
        slope = generator({}, partial(derivative, name=name))
        matrices.append(expm_frechet(stated, slope, compute_expm=False) / (np.abs(slope).max() or 1))
    whole = all(np.abs(matrix[outside]).max(initial=0) < 1e-6 for matrix in matrices)
    return sources if whole and np.array_equal(mobility[sources], mobility) else None


def _require_resolved(problem: Problem, monomials: list[Monomial], frames: Frame, observed: bool = False) -> None:
    """Refuse a product of operators whose fringes the grid cannot hold. A mean may hold even ones of any spacing."""
    space = problem.space
    ends = np.array([space.starts, space.starts + np.multiply(space.shape, space.spacings)])
    for monomial in monomials:
        _, slope, half = relative_phase(frames, monomial)
        turns = np.max([np.abs(slope * (not observed) + 2 * half * end) for end in ends], axis=(0, 1)) * space.spacings
        if turns.max() > np.pi:
            name, text = space.axes[turns.argmax()], Polynomial([(monomial, ONE)]).format(problem.components, "dag")
            raise InputError(
                f"the term in {text} would make fringes along {name} that need {turns.max() / np.pi:.2g} times the "
                "points of the expanding grid, since the clouds that it joins are apart or move differently. While "
                "they are apart, only a kick that swaps the components exactly can join them. Bring them together "
                f"first, raise system.grid.{name}.points, or leave {name} out of stage.expand."
            )


def _kick(problem: Problem, kick: ResolvedStage, frame: Frame, field: np.ndarray) -> tuple[ResolvedStage, Frame]:
    """The frame takes up a push or a lens, and is swapped along with the components."""
    comoving = Comoving(problem, kick.expands, _fixed(frame))
    if couplings := _couplings(kick):
        if (sources := _swap(problem, kick, frame.mobility)) is not None:
            return kick, frame.exchanged(sources)
        _require_resolved(problem, couplings, Frame.stacked([frame]))
        return comoving.stage(kick, None), frame
    variables = {**problem.variables(wigner=False), **kick.clock(0.0)}
    local = (t for t in comoving.stage(kick, None).acting if t.basis in ("position", "long range"))
    phase = sum((potential(term, problem.space, variables, field) for term in local), np.zeros(field.shape))
    flow = imprinted_flow(problem.space, _convoy(problem, kick, field), frame, np.abs(field) ** 2, phase)
    # What is only rounding would give the components different frames.
    floor = 1e-6 * frame.mobility.min(axis=0) / frame.scale / problem.space.spacings
    boosted, gained = frame.boosted(
        flow[0] * (np.abs(flow[0]) * problem.space.spacings > floor), flow[1] * (np.abs(flow[1]) > floor)
    )
    added = Polynomial((((c, 1, 1),), comoving.quadratic(lambda _: gained, c)) for c in range(len(field)))
    return comoving.stage(kick, None, added), boosted


def _flown(
    problem: Problem, index: int, frame: Frame, field: np.ndarray, halt: Event, room: np.ndarray | None
) -> tuple[ResolvedStage, Frame]:
    """A timed stage, and its frame at each of its samples."""
    from .flight import Flight

    stage, own = problem.stages[index], problem.timescales[index]
    convoy = _convoy(problem, stage, field)
    _require_resolved(problem, _couplings(stage), Frame.stacked([frame]))
    flight = Flight(
        problem.space, convoy, frame, *Scout(problem, stage, convoy, frame, field).follow(own, halt, room), own.breaks
    )
    _require_resolved(problem, _couplings(stage), flight.at(flight.times))
    comoving = Comoving(problem, stage.expands, _curve(flight.at, flight.times, "t_stage"))
    moving = comoving.stage(stage, convoy.velocity, comoving.inertia(convoy.force))
    samples = flight.at(np.linspace(0, stage.duration, stage.samples + 1)[1:])
    return replace(moving, course=flight.timescales(own)), samples


def _advanced(problem: Problem, stage: ResolvedStage, field: np.ndarray, halt: Event) -> np.ndarray:
    alone = replace(problem, stages=(stage,), fluctuations={})
    evolution = Evolution(Dynamics(alone, "double", False, halt), coarsest(alone, field))
    trajectory = evolution.start(field[None])
    trajectory.advance_to(len(evolution.legs) - 1)
    return trajectory.field[0].copy()


def _framed(problem: Problem, field: np.ndarray, halt: Event, room: np.ndarray | None = None) -> Problem:
    """Its stages alone."""
    frame, stages, begun = Frame.at_rest(mobilities(problem)), list[ResolvedStage](), set[str]()
    samples = [frame]
    for index, stage in enumerate(problem.stages):
        if stages:
            field = _advanced(problem, stages[-1], field, halt)
        with blame(stage.key):
            if stage.duration and stage.expands:
                frame = _centred(problem, frame, [name for name in stage.expands if name not in begun], field)
                begun.update(stage.expands)
                stage, frames = _flown(problem, index, frame, field, halt, room)
                samples += [frames[j] for j in range(stage.samples)]
            elif stage.duration:
                samples += [frame] * stage.samples
            elif stage.is_kick and stage.expands:
                stage, samples[-1] = _kick(problem, stage, frame, field)
        frame = samples[-1]
        stages.append(stage)
    return replace(problem, stages=tuple(stages), frames=Frame.stacked(samples), laboratory=problem)


def expanded(problem: Problem, cloud: np.ndarray, halt: Event | None = None) -> Problem:
    """The same physics in the frame that follows the `cloud`. A problem without stage.expand stays as it is."""
    if not problem.expands:
        return problem
    found = _framed(problem, cloud, halt or Event())
    frames = found.frames
    assert frames is not None
    times = np.array([sample.time for sample in problem.sample_times])
    middles = (times[1:] + times[:-1]) / 2
    comoving, observables = (
        Comoving(problem, problem.expands, _curve(lambda t: frames[middles.searchsorted(t)], times, "t")),
        {},
    )
    for name, observable in problem.observables.items():
        with blame(f"observe.{name}"):
            sides = (side for each in observable.joined.products for side in (each.left, each.right))
            monomials = (m for part in (observable, *sides) for m in part.terms)
            _require_resolved(problem, [m for m in monomials if not is_density(m)], frames, observed=True)
            observables[name] = comoving.observable(observable)
    last = LaboratoryWaves.of(problem.space, frames[-1])
    groups = problem.groups.moved(last) if problem.groups and problem.splits_at_end else problem.groups
    return replace(found, observables=observables, groups=groups, detector=problem.detector.facing(last))


def with_room(
    problem: Problem, field: np.ndarray, margin: np.ndarray, halt: Event | None = None
) -> tuple[Problem, np.ndarray]:
    """The `expanded` stages and the field, with a `margin` of cells at each end, and more as the components part."""
    from scipy.fft import next_fast_len

    space, room = problem.space, np.zeros_like(margin)
    while problem.expands or margin.any():
        cells = margin + room
        nodes = (node for stage in problem.stages for c in stage.coefficients for node in c.walk())
        if cells.any() and any(node.op == "given" and not callable(node.data[1]) for node in nodes):
            raise InputError("an array holds the grid to its size.")
        shape = [
            next_fast_len(n + 2 * more) if more else n for n, more in zip(space.shape, cells.tolist(), strict=True)
        ]
        wider = replace(space, shape=tuple(shape), starts=tuple(space.starts - cells * space.spacings))
        padded = np.pad(field, [(0, 0), *zip(cells, np.subtract(shape, space.shape) - cells, strict=True)])
        roomy = replace(problem, space=wider, amplitude=padded)
        if not problem.expands:
            return roomy, padded
        try:
            return _framed(roomy, padded, halt or Event(), (room + 0.5) * space.spacings), padded
        except Cramped as cramped:
            room += cramped.args[0] * (room + np.array(space.shape) // 8 + 1)
    return problem, field

"""The splits that a run asks for: by component, position, momentum, named modes and groups."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..dynamics.evolution import Evolution
from ..estimators.batch import Batch
from ..estimators.estimates import Estimates
from ..estimators.excitations import Excitations
from ..estimators.flow import Rewound
from ..estimators.forward import FinalFields
from ..estimators.measurement import Measurement, Value, Values
from ..estimators.qfi import ESTIMATORS, Flow
from ..model.problem import Problem
from ..states.wigner import WignerState
from ..statistics.quartets import FAINT, add_to_quartets, atom_factors, turned
from ..statistics.sums import Moments, Sums
from .shares import (
    LEVELS,
    Transform,
    conjugate_direction,
    flow_matrix,
    flow_shares,
    leaning_of,
    pair_matrix,
    pair_shares,
    pair_weights,
)

VIEWS = {
    "split_total": ("sum of the shares by mode", ()),
    "by_component": ("share of the QFI by component", ("component",)),
    "component_matrix": ("own and cross terms of the components", ("component", "component_2")),
    "by_position": ("share of the QFI at each point", ("component", "space")),
    "by_momentum": ("share of the QFI in each wave", ("component", "waves")),
    "by_mode": ("share of the QFI in each given mode", ("mode",)),
    "by_group": ("share of the QFI in each group of modes", ("group",)),
    "group_matrix": ("own and cross terms of the groups", ("group", "group_2")),
}


def _unchanged(field: np.ndarray) -> np.ndarray:
    return field


def bases_of(problem: Problem) -> dict[str, Transform]:
    bases: dict[str, Transform] = {"position": _unchanged}
    if problem.splits_by_momentum:
        bases["momentum"] = (problem.waves_at(-1) if problem.splits_at_end else problem.space).to_waves
    if problem.modes:
        modes = np.array([mode.ravel().conj() for mode in problem.modes.values()])
        bases["mode"] = lambda field: field.reshape(len(field), -1) @ modes.T
    return bases


def _group_members(problem: Problem) -> np.ndarray:
    assert problem.groups is not None
    return np.concatenate([problem.groups.members, ~problem.groups.members.any(axis=0, keepdims=True)])


def gather(problem: Problem, shares: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The samples of each view, from those of each mode: (pairs, ...)."""
    position, split = shares["position"], problem.experiment.qfi.split
    by_component = position.reshape(*position.shape[:2], -1).sum(axis=2)
    total = by_component.sum(axis=1)
    found = {"split_total": total, "by_component": by_component}
    found.update({f"by_{basis}": shares[basis] for basis in ("position", "momentum") if basis in split})
    if problem.modes:
        found["by_mode"] = np.column_stack([shares["mode"], total - shares["mode"].sum(axis=1)])
    if problem.groups:
        within = shares[problem.groups.basis]
        found["by_group"] = np.column_stack([within[:, mask].sum(axis=1) for mask in _group_members(problem)])
    return found


def _matrices(problem: Problem, matrix: Callable[[np.ndarray, str], np.ndarray]) -> dict[str, np.ndarray]:
    """The own and cross terms that the run asks for. `matrix` takes the sets of modes, and their basis."""
    found = {}
    if "component" in problem.experiment.qfi.split:
        count = len(problem.components)
        members = np.eye(count, dtype=bool).reshape(count, count, *[1] * len(problem.space.shape))
        found["component_matrix"] = matrix(np.broadcast_to(members, (count, *problem.field_shape)), "position")
    if problem.groups:
        found["group_matrix"] = matrix(_group_members(problem), problem.groups.basis)
    return found


def _at_start(problem: Problem, state: WignerState, rewound: Rewound) -> dict[str, np.ndarray]:
    space, bases, leaning = problem.space, bases_of(problem), leaning_of(rewound)

    def matrix(members: np.ndarray, basis: str) -> np.ndarray:
        def in_waves(waves: np.ndarray) -> np.ndarray:
            return space.to_waves(state.restrict(space.from_waves(waves)))

        return flow_matrix(rewound, members, bases[basis], state.restrict if basis == "position" else in_waves)

    shares = {name: flow_shares(rewound, transform, leaning) for name, transform in bases.items()}
    return gather(problem, shares) | _matrices(problem, matrix)


def _carried(
    evolution: Evolution,
    state: WignerState,
    noise: np.ndarray,
    parameter: int,
    phases: np.ndarray,
    directions: Sequence[Callable[[slice, np.ndarray], np.ndarray]],
) -> dict[str, np.ndarray]:
    """The symplectic product is the same at every time, so it is taken at the end: 4 Im(conj(U_j) V_j).

    Each of `directions` gives V at the start, for some rows and their noise. The shares in each basis
    are (pairs, directions, ...).
    """
    bases, count = bases_of(evolution.problem), 4 * len(noise)
    shares = {
        name: np.zeros((count // 8, len(directions), *b(state.mean[None]).shape[1:])) for name, b in bases.items()
    }
    for rows in evolution.groups(count, 1 + len(directions)):
        own = turned(noise, rows)
        tangents = [state.push(own, direction(rows, own)) for direction in directions]
        forward = evolution.start(state.field(own), [parameter, *tangents])
        forward.advance_to(len(evolution.legs) - 1)
        moved = forward.tangent(0) - 1j * phases[rows] * forward.field
        for name, transform in bases.items():
            left = 4 * transform(moved).conj()
            for j in range(len(directions)):
                add_to_quartets(shares[name][:, j], rows, np.imag(left * transform(forward.tangent(1 + j))), 8)
    return shares


def _at_end(evolution: Evolution, state: WignerState, rewound: Rewound, parameter: int) -> dict[str, np.ndarray]:
    shares = _carried(
        evolution, state, rewound.noise, parameter, rewound.phases, [partial(conjugate_direction, rewound)]
    )
    return gather(evolution.problem, {name: part[:, 0] for name, part in shares.items()})


def _excitations_at_start(
    problem: Problem, state: WignerState, excitations: Excitations, parameter: int
) -> dict[str, np.ndarray]:
    bases, factors = bases_of(problem), atom_factors(state.atoms)
    shares = {name: pair_shares(excitations, parameter, factors, transform) for name, transform in bases.items()}
    return gather(problem, shares) | _matrices(
        problem, lambda members, basis: pair_matrix(excitations, parameter, factors, members, bases[basis])
    )


def _excitations_at_end(
    evolutions: tuple[Evolution, Evolution], state: WignerState, excitations: Excitations, parameter: int
) -> dict[str, np.ndarray]:
    noise, factors, total = excitations.noise, atom_factors(state.atoms), dict[str, np.ndarray]()
    for side, faintness in enumerate((1.0, FAINT) if excitations.guide[parameter].any() else (1.0,)):
        weights = np.zeros((LEVELS, 2, *noise.shape), complex)
        for level, kind, *both in pair_weights(excitations, parameter):
            weights[level:, kind] += factors[kind] / faintness**kind * both[side]

        def direction(weight: np.ndarray, rows: slice, _: np.ndarray) -> np.ndarray:
            return 1j * (weight[0, np.arange(rows.start, rows.stop) // 4] + turned(weight[1].conj(), rows).conj())

        # One rate for a whole quartet leaves the sum of the shares as it is.
        phases = excitations.phases[side, parameter].repeat(4).reshape(-1, *[1] * (noise.ndim - 1))
        directions = [partial(direction, weight) for weight in weights]
        for name, part in _carried(evolutions[side], state, faintness * noise, parameter, phases, directions).items():
            total[name] = total.get(name, 0) + part.reshape(-1, *part.shape[2:])
    return gather(evolutions[0].problem, total)


class SharesByMode(Measurement):
    """Those of `pairs` if the run has it, with the level as the second axis of their sums; else those of `flow`."""

    def applies(self, problem: Problem) -> bool:
        return problem.splits_by_mode and not problem.is_mixed

    def recorder(self, batch: Batch) -> None:
        if not ESTIMATORS[batch.problem.experiment.qfi.estimator].rewinds:
            batch.final = batch.final or FinalFields(batch.problem, batch.rows)

    def _view(self, batch: Batch, p: int) -> dict[str, np.ndarray]:
        problem, state, at_end = batch.problem, batch.state, batch.problem.experiment.qfi.split_at == "end"
        if (pairs := batch.sweeps.pairs) and at_end:
            return _excitations_at_end((batch.evolution, pairs.mean_field), state, batch.pairs[1], p)
        if pairs:
            return _excitations_at_start(problem, state, batch.pairs[1], p)
        if batch.final and not batch.rewound:
            batch.rewound = batch.rewind(batch.final.values, batch.final.last, Flow.weight, Flow.variance)
        return (
            _at_end(batch.evolution, state, batch.rewound[p], p)
            if at_end
            else _at_start(problem, state, batch.rewound[p])
        )

    def sums(self, batch: Batch, recorder: None) -> Sums:
        views, found = [self._view(batch, p) for p in range(len(batch.problem.estimated))], {}
        for name in list(views[0]):
            samples = np.stack([view.pop(name) for view in views], axis=1)
            if batch.sweeps.pairs:
                samples = samples.reshape(-1, LEVELS, *samples.shape[1:]).swapaxes(1, 2)
            found[f"{'pairs' if batch.sweeps.pairs else 'qfi'}_{name}"] = Moments.of(samples)
        return found

    def values(self, estimates: Estimates) -> Values:
        found = {}
        for name, (words, dims) in VIEWS.items():
            if part := estimates.sums.get(f"pairs_{name}"):
                level = estimates.qfi.level[-1]
                both = [each[range(len(level)), level] for each in (part.mean, part.error)]
            elif part := estimates.sums.get(f"qfi_{name}"):
                both = [(each.T * estimates.atom_factor[-1]).T for each in (part.mean, part.error)]
            if part:
                found[f"qfi_{name}"] = Value(words, estimates.layout.unit(-2), ("parameter", *dims), *both)
        return found

    def memory(self, problem: Problem) -> tuple[int, int]:
        count = len(problem.estimated)
        bases = len({"position", "momentum"}.intersection(problem.experiment.qfi.split))
        return problem.amplitude.nbytes * (4 * count + 4), LEVELS * problem.amplitude.nbytes * count * bases

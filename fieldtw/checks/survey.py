"""What the terms and the noise-free trajectory show, before any sampling."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra.calculus import derivative, evaluate
from ..algebra.scalars import Scalar
from ..dynamics.rates import Bounds, pair_phase, rates
from ..errors import InputError
from ..estimators.vacuum import nonlinear_quantities
from ..experiment.problem import Period, Problem
from ..states.wigner import WignerState
from .following import EdgeFollower
from .formulas import idle_potential, motionless, shortest_waves
from .narrow import narrow_terms
from .watch import COMPONENT_SLACK, edge_width, squared


@dataclass(frozen=True)
class Survey:
    """Plain numbers and lists, to be stored with the sums."""

    edges: list[list[float]] = field(default_factory=list)  # the most atoms at each edge, as a fraction
    component_edges: list[list[list[float]]] = field(default_factory=list)  # see `watch.fractions`
    filled: list[bool] = field(default_factory=list)  # whether the cloud starts at the ends of each axis
    seams: list[str] = field(default_factory=list)  # for each axis, what does not join up across its ends
    rotation: bool = False  # whether an estimated parameter enters the kinetic energy, as on a ring
    collision_phase: float = 0.0  # the nonlinear phase that one atom in a mode gathers over the run
    step_phase: float = 0.0  # the most that the fastest wave turns in one step
    resonant_stage: str = ""
    fixed_atoms: int = 0
    depletion: float = 0.0
    waves: list[tuple[float, str]] = field(default_factory=list)  # see `shortest_waves`
    idle_stage: str = ""
    motionless: bool = False
    pair_phase: float = 0.0  # see `rates.pair_phase`
    narrow: list[tuple[float, str]] = field(default_factory=list)  # see `narrow_terms`
    nonlinear: list[int] = field(default_factory=list)  # see `nonlinear_quantities`

    @property
    def interacting(self) -> bool:
        """Without terms beyond the quadratic, truncated Wigner is exact."""
        return self.collision_phase > 0

    def is_ring(self, axis: int) -> bool:
        """Whether atoms may cross the ends of an axis: all joins up there, and the cloud fills it or rotates."""
        return not self.seams[axis] and (self.filled[axis] or self.rotation)


def _seam(problem: Problem, axis: int, state: WignerState) -> str:
    """What does not join up: "wave: KEY" for a plane wave, "other" for anything else, or nothing."""
    space, name = problem.space, problem.space.axes[axis]
    start, length = space.starts[axis], space.spacings[axis] * space.shape[axis]
    near = np.array([start, start + 0.37 * space.spacings[axis]])
    near = near.reshape([-1 if other == axis else 1 for other in range(len(space.shape))])

    def breaks(scalar: Scalar, period: Period) -> bool:
        if name not in scalar.names or any(
            n.op == "given" and not callable(n.data[1]) for n in scalar.walk()
        ):
            return False
        variables = {**problem.variables(), **period.clock(0.43 * period.span)}
        try:
            ends = [evaluate(scalar, {**variables, name: near + shift}) for shift in (0, length)]
        except InputError:  # a user's function need have no values off the grid
            return True
        return bool(np.abs(ends[0] - ends[1]).max() > 1e-3 * np.abs(evaluate(scalar, variables)).max())

    found = ""
    for period in problem.periods:
        slopes = [derivative(c, p) for c in period.coefficients for p in problem.estimated]
        for scalar in period.coefficients + slopes if period.span else ():
            if breaks(scalar, period):
                waves = [
                    n for n in scalar.walk() if n.op == "call" and (n.data in ("sin", "cos") or n.is_complex)
                ]
                if any(breaks(wave, period) for wave in waves):
                    return f"wave: {period.key}"
                found = "other"
    if space.shape[axis] >= 12:
        # A break in the amplitude stands out in its high differences across the ends.
        amplitude = np.moveaxis(state.mean, 1 + axis, 0)
        inside = np.abs(np.diff(amplitude, 6, axis=0)).max()
        across = np.abs(np.diff(np.concatenate([amplitude[-6:], amplitude[:6]]), 6, axis=0)).max()
        if across > 2 * inside + 1e-2 * np.abs(amplitude).max():
            level = np.abs(amplitude[[0, -1]]).max() > 0.5 * np.abs(amplitude).max()
            return "wave: state.amplitude" if level and not found else "other"
    return found


def survey(follower: EdgeFollower, state: WignerState) -> Survey:
    mean_field, problem = follower.evolution, follower.evolution.problem
    phases = [
        (stepping.wave_rate * stretch.step, period.key)
        for period, stepping in zip(problem.periods, mean_field.schedule, strict=True)
        for stretch in stepping.stretches
    ]
    phase, stage = max(phases, default=(0.0, ""))
    found = Survey(
        rotation=any(not w.names.isdisjoint(problem.estimated) for p in problem.periods for w in p.waves),
        collision_phase=sum(_collision_phase(problem, index) for index in range(len(problem.periods))),
        step_phase=phase,
        resonant_stage=stage,
        depletion=state.depletion,
        idle_stage=idle_potential(problem),
        motionless=motionless(problem),
        pair_phase=pair_phase(problem, state.mean),
        fixed_atoms=problem.atoms or 0,
        nonlinear=nonlinear_quantities(problem),
    )
    if problem.space.kind != "grid":
        return found
    at_ends = np.maximum(follower.at_start[0, 0], COMPONENT_SLACK * follower.at_start[1:, 0].max(axis=0))
    filled = [bool(at_ends[axis] > 0.02 * edge_width(n) / n) for axis, n in enumerate(problem.space.shape)]
    seams = [_seam(problem, axis, state) for axis in range(len(filled))]
    return replace(
        found,
        edges=follower.worst[0].tolist(),
        component_edges=follower.worst[1:].tolist(),
        narrow=narrow_terms(problem, follower.density),
        filled=filled,
        seams=seams,
        waves=shortest_waves(problem, squared(state.mean).sum(axis=0)),
    )


def _collision_phase(problem: Problem, index: int) -> float:
    period = problem.periods[index]
    if period.local.degree <= 2:
        return 0.0
    empty = np.zeros((len(problem.components), 1))
    return float(rates(problem, index, empty).nonlinear @ Bounds(problem, index).lengths)

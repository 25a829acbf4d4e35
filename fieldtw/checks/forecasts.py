"""From a survey to the figure of each check that needs no sampling, and a warning where it fails."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import pi
from typing import Any

import numpy as np

from ..ensemble.ledger import Layout
from .survey import Survey
from .watch import COMPONENT_SLACK, EDGE_ATOMS, LEAST_POINTS

_DEPLETION = 0.1
_FEW_ATOMS = 0.02
_NARROW = 0.05
_PAIR_PHASE = 0.6  # the first revival of a variance comes at π/4 under Jz², and at π in a Kerr mode


@dataclass(frozen=True)
class Verdict:
    check: str
    figure: float
    warning: str = ""


def forecasts(
    layout: Layout, survey: Survey, atoms: float, seen: Any = 0.0, scaled: bool = True
) -> list[Verdict]:
    """`seen` is what the samples add to the survey's edges. `scaled` says that the factors for N atoms apply."""
    return [
        *_modes(layout, survey, atoms, scaled),
        *_edges(layout, survey, seen),
        *_formulas(layout, survey),
        *_resonance(survey),
    ]


def _modes(layout: Layout, survey: Survey, atoms: float, scaled: bool) -> Iterator[Verdict]:
    if survey.fixed_atoms:
        excess = 0.5 / survey.fixed_atoms
        warning = (
            f"With only {survey.fixed_atoms} atoms, truncated Wigner may be off by about 1/(2N) = {excess:.0%}, which "
            "the error bars leave out. Compare with `fieldtw exact`."
        )
        exact = scaled and not survey.interacting and not survey.nonlinear
        yield Verdict("few_atoms", excess, warning if excess > _FEW_ATOMS and not exact else "")
    warning = (
        f"The Bogoliubov modes hold {survey.depletion:.0%} of the atoms, and the theory's errors are "
        "of that order. Use more atoms at the same mean-field energy, or weaker interactions."
    )
    if survey.depletion:
        yield Verdict("depletion", survey.depletion, warning * (survey.depletion > _DEPLETION))
    warning = (
        f"One atom turns the phase of another by {survey.pair_phase:.3g} over the run. Cat states and revivals form "
        "from about 1, and trajectories miss them, so the QFI may be far off. Compare with `fieldtw exact` on "
        "fewer atoms, or shorten the interaction."
    )
    if survey.pair_phase:
        yield Verdict("revival", survey.pair_phase, warning * (survey.pair_phase > _PAIR_PHASE))
    modes = layout.space.modes * len(layout.components)
    ratio = modes / atoms if atoms > 0 else np.inf
    fewer = "a coarser grid or a system.cutoff" if layout.space.kind == "grid" else "fewer modes"
    warning = (
        f"There are {modes} modes for {max(atoms, 0):.3g} interacting atoms, and truncated Wigner needs more "
        f"atoms than modes. Use {fewer}, or more atoms; `fieldtw exact` solves small systems."
    )
    yield Verdict("modes_per_atom", ratio, warning * (survey.interacting and ratio > 1))


def _edges(layout: Layout, survey: Survey, seen: Any) -> Iterator[Verdict]:
    if not survey.edges:
        return
    figures = np.array([np.maximum(survey.edges, seen), *survey.component_edges])
    box, waves = figures.max(axis=0)

    def some(edge: int, axis: int) -> str:
        figure = figures[:, edge, axis]
        if figure[0] > EDGE_ATOMS or not figure.argmax():
            return f"{figure[0]:.3%} of the atoms"
        return (
            f"{COMPONENT_SLACK * figure.max():.1%} of the atoms in {layout.components[figure.argmax() - 1]}"
        )

    for axis, name in enumerate(layout.space.axes):
        key, seam = f"system.grid.{name}", survey.seams[axis]
        continuum = layout.space.shape[axis] >= LEAST_POINTS
        misfit = survey.filled[axis] and seam.startswith("wave")
        warning = (
            f"A plane wave in {seam.removeprefix('wave: ')} does not fit the periodic box along {name}, which "
            f"the cloud fills. Make {key}.range a whole number of its wavelengths."
        )
        yield Verdict("plane_wave", float(misfit), warning * misfit)
        ring = survey.is_ring(axis)
        warning = (
            f"{some(0, axis)} reach or pass the edge of the box along {name}, where they wrap around. "
            f"Widen {key}.range, and add points to match."
        )
        yield Verdict(
            "box_edge",
            box[axis] * (not ring),
            warning * bool(box[axis] > EDGE_ATOMS and continuum and not ring and not misfit),
        )
        more = (
            f"Raise system.cutoff, and {key}.points with it" if layout.space.cutoff else f"Raise {key}.points"
        )
        warning = f"{some(1, axis)} reach or pass the edge of the momentum grid along k{name}. {more}."
        yield Verdict("momentum_edge", waves[axis], warning * bool(waves[axis] > EDGE_ATOMS and continuum))


def _formulas(layout: Layout, survey: Survey) -> Iterator[Verdict]:
    for (ratio, key), name, points in zip(survey.waves, layout.space.axes, layout.space.shape, strict=False):
        warning = (
            f"A wave in {key} has {ratio:.3g} times the grid's largest wavenumber along {name}, so it passes for "
            f"a longer one, and the result is wrong. Raise system.grid.{name}.points by more than that factor."
        )
        yield Verdict("aliasing", ratio, warning * (ratio > 1.001 and points >= LEAST_POINTS))
    for (spread, key), name in zip(survey.narrow, layout.space.axes, strict=False):
        warning = (
            f"A term that acts in {key} has a feature too narrow for the grid along {name}, so the result depends on "
            f"where the points fall. Raise system.grid.{name}.points, or make the feature wider."
        )
        if spread:
            yield Verdict("narrow_term", spread, warning * (spread > _NARROW))
    warning = (
        f"A term that acts in {survey.idle_stage} depends on position but has no operator, so it does nothing. "
        f"For a potential, write V*n({layout.components[0]})."
    )
    if survey.idle_stage:
        yield Verdict("idle_term", 1.0, warning)
    key, usual = ("kinetic", "the energy of a wave") if layout.space.kind == "grid" else ("hopping", "J")
    warning = (
        f"There is no system.{key}, so the atoms never move. Set it to {usual}, or to 0 if that is meant."
    )
    if survey.motionless:
        yield Verdict("no_motion", 1.0, warning)


def _resonance(survey: Survey) -> Iterator[Verdict]:
    warning = (
        f"The step in {survey.resonant_stage} is too long: the fastest wave turns by {survey.step_phase:.3g} in "
        f"it, and above π a split step resonates with the vacuum noise. Multiply its steps by "
        f"{1.2 * survey.step_phase / pi:.2g}, or leave them out."
    )
    yield Verdict("step_phase", survey.step_phase, warning * (survey.interacting and survey.step_phase > pi))

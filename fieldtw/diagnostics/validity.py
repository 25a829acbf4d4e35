"""Whether truncated Wigner, and the theory behind the initial state, hold at all."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ..dynamics.rates import Bounds
from ..dynamics.registry import rates
from ..model.terms import Term
from ..operators.polynomials import degree
from .check import Check, Evidence, Finding
from .following import MeanPath


class FewAtoms(Check):
    figures: ClassVar = {"few_atoms": "1/(2N), the relative error from the fixed number of atoms"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        return {"fixed_atoms": min(filter(None, path.problem.counts), default=path.problem.atoms or 0)}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if atoms := evidence.survey["fixed_atoms"]:
            scaled = evidence.estimates is None or any(name.endswith("_even") for name in evidence.estimates.sums)
            exact = scaled and not evidence.interacting and not evidence.survey["nonlinear"]
            exact = exact and "fluctuating" not in evidence.survey
            message = (
                f"With only {atoms} atoms, truncated Wigner may be off by about 1/(2N) = {0.5 / atoms:.0%}, which "
                "the error bars leave out. Compare with `fieldtw exact`."
            )
            yield Finding("few_atoms", 0.5 / atoms, 0.5 / atoms > 0.02 and not exact, message)


class Depletion(Check):
    figures: ClassVar = {"depletion": "fraction of the atoms in Bogoliubov modes"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        return {"depletion": path.state.depletion, "warm": path.state.thermal is not None}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if depletion := evidence.survey["depletion"]:
            message = (
                f"The Bogoliubov modes hold {depletion:.0%} of the atoms, and the theory's errors are "
                "of that order. Use more atoms at the same mean-field energy, or weaker interactions."
            )
            if evidence.survey.get("warm"):
                message = (
                    f"The Bogoliubov modes hold {depletion:.0%} of the atoms. The theory leaves out their collisions, "
                    "so the start is out of equilibrium by about that much. Lower state.temperature, or let the "
                    "gas settle in a first stage."
                )
            yield Finding("depletion", depletion, depletion > 0.1, message)


class NoiseError(Check):
    figures: ClassVar = {"noise_error": "bound on the relative error of any variance of the Bogoliubov noise"}

    def survey(self, path: MeanPath) -> dict[str, Any]:
        return {"noise_error": path.state.noise_error}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if error := evidence.survey.get("noise_error"):
            message = (
                f"The variance of some Bogoliubov modes may be off by {error:.1%}, and correcting it would take too "
                "long. Use a coarser grid or a system.cutoff, or lower the walls of the potential."
            )
            yield Finding("noise_error", error, error > 0.01, message)


def _joined_phase(term: Term, bounds: Bounds, occupation: np.ndarray) -> float:
    """The phase that one atom gives another, from the mean of each kernel over the pairs in the cloud."""
    space, found = bounds.problem.space, 0.0
    pairs = np.abs(space.to_waves(occupation / occupation.sum())) ** 2
    for each in (each for each in term.products if each.left.degree + each.right.degree >= 4):
        waves = each.transform(space, {**bounds.variables, **bounds.stage.clock(0.43 * bounds.stage.span)})
        shape = np.abs(np.sum(pairs * waves)) / (np.abs(waves).max() or 1)
        size = 2 * each.strength(bounds.size) * (1 if each.everywhere else shape)
        found = max(found, float(size @ bounds.lengths))
    return found


class Revival(Check):
    figures: ClassVar = {"revival": "phase that one atom gives another over the run"}
    limit = 0.6  # the first revival of a variance comes at π/4 under Jz², and at π in a Kerr mode

    def survey(self, path: MeanPath) -> dict[str, Any]:
        """Where the atoms move, two share a point only as often as the initial cloud's shape allows."""
        occupation = (np.abs(path.state.envelope) ** 2).sum(axis=0) + 1e-100
        together, phase = float(np.sum((occupation / occupation.sum()) ** 2)), 0.0
        for index, stage in enumerate(path.problem.stages):
            bounds, peak = Bounds(path.problem, index), float(occupation.max()) + 1
            sizes = [
                max(max(m, n) for _, m, n in monomial) * peak ** (degree(monomial) / 2 - 2) * bounds.size(c)
                for monomial, c in stage.diagonal_in("position").terms.items()
                if degree(monomial) >= 4
            ]
            if sizes:
                phase += float(np.max(sizes, axis=0) @ bounds.lengths) * (together if stage.moves_atoms else 1)
            phase += sum(_joined_phase(term, bounds, occupation) for term in stage.terms if term.products)
        return {"pair_phase": phase}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if phase := evidence.survey["pair_phase"]:
            message = (
                f"One atom turns the phase of another by {phase:.3g} over the run. Cat states and revivals form "
                "from about 1, and trajectories miss them, so the QFI may be far off. Compare with `fieldtw exact` on "
                "fewer atoms, or shorten the interaction."
            )
            yield Finding("revival", phase, phase > self.limit, message)


class ModesPerAtom(Check):
    figures: ClassVar = {"modes_per_atom": "modes for each atom"}
    provisional = True  # atoms that the dynamics create count too

    def survey(self, path: MeanPath) -> dict[str, Any]:
        """The nonlinear phase that one atom in a mode gathers over the run."""
        problem, empty = path.problem, np.zeros((len(path.state.mean), 1))
        colliding = [index for index, stage in enumerate(problem.stages) if stage.degree > 2]
        phases = (rates(problem, j, empty).nonlinear @ Bounds(problem, j).lengths for j in colliding)
        return {"collision_phase": float(sum(phases))}

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        space, atoms = evidence.layout.space, evidence.atoms
        modes = space.modes * len(evidence.layout.components)
        ratio = modes / atoms if atoms > 0 else np.inf
        fewer = "a coarser grid or a system.cutoff" if space.continuous else "fewer modes"
        message = (
            f"There are {modes} modes for {max(atoms, 0):.3g} interacting atoms, and truncated Wigner needs more "
            f"atoms than modes. Use {fewer}, or more atoms; `fieldtw exact` solves small systems."
        )
        yield Finding("modes_per_atom", ratio, evidence.interacting and ratio > 1, message)

"""Every check, in the order of its warnings."""

from collections.abc import Iterable
from typing import Any

from ..model.layout import Layout
from .check import Check, Evidence, Finding
from .dipoles import DipolarRange
from .doubt import BracketWidth, EstimatorGap, InDoubt, ReadoutAboveQFI, Samples
from .drift import Drift
from .edges import Edges
from .exact_gap import ExactGap
from .following import MeanPath
from .formulas import Aliasing, CollectiveSquare, IdleTerm, NoMotion
from .histogram import HistogramDetail
from .narrow import NarrowTerm
from .preparation import FixedState
from .scattering import VacuumScattering
from .steps import Rounding, StepError, StepPhase, Unconverged, WallPhase
from .unseen import SteadyFunction
from .validity import Depletion, FewAtoms, ModesPerAtom, NoiseError, Revival

CHECKS: list[Check] = [
    *(FewAtoms(), Depletion(), NoiseError(), Revival(), ModesPerAtom()),
    *(Edges(), Aliasing(), NarrowTerm(), IdleTerm(), CollectiveSquare(), NoMotion(), StepPhase(), WallPhase()),
    *(SteadyFunction(), FixedState(), DipolarRange(), HistogramDetail()),
    *(InDoubt(), BracketWidth(), Unconverged(), StepError(), Rounding(), Drift(), Samples()),
    *(EstimatorGap(), ReadoutAboveQFI(), ExactGap(), VacuumScattering()),
]


def figures() -> dict[str, str]:
    return {name: meaning for check in CHECKS for name, meaning in check.figures.items()}


def survey(path: MeanPath, costly: bool = True) -> dict[str, Any]:
    return {key: found for check in CHECKS if costly or not check.costly for key, found in check.survey(path).items()}


def warned(findings: Iterable[Finding], layout: Layout) -> list[Finding]:
    return [finding for finding in findings if finding.failed and finding.name not in layout.ignore]


def forecasts(evidence: Evidence, provisional: bool) -> list[Finding]:
    """The warnings that need no sampling."""
    checks = [check for check in CHECKS if check.early and (provisional or not check.provisional)]
    return warned((finding for check in checks for finding in check.findings(evidence)), evidence.layout)

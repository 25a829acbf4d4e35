"""The state of a run, from which its result follows and from which it can go on. It holds only data."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..checks.survey import Survey
from ..dynamics.schedule import Schedule
from ..estimators.batch import rewinds
from ..estimators.pilot import Choice
from ..estimators.probing import Leak
from ..estimators.rounding import RESOLUTION
from ..estimators.sums import Sums
from ..experiment.problem import Problem
from ..experiment.space import Space


@dataclass(frozen=True)
class Layout:
    """What the sums are sums of."""

    title: str
    space: Space
    components: list[str]
    stages: list[str]
    parameters: dict[str, str]  # each estimated one, with its unit
    observables: dict[str, str]
    readout: list[str]
    spin: list[str]
    spin_components: list[int]
    modes: list[str]
    groups: list[str]
    scan: dict[str, list[float]]
    units: dict[str, str]  # of "time", "length" and "energy"
    scan_units: dict[str, str]
    hbar: float
    times: list[list[float]]  # of each moment, at each scan point
    slots: list[list[int]]  # see Problem.slots
    estimator: str
    split_at: str
    quartets_per_sample: int
    tolerance: float
    rounding: float  # the relative size of what the precision cannot resolve
    ignore: list[str]

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Layout":
        first = problems[0]
        experiment, units = first.experiment, first.units
        spin = list(experiment.readout.spin or ())
        return cls(
            title=experiment.title,
            space=first.space,
            components=list(first.components),
            stages=[period.name for period in first.periods],
            parameters={name: units.parameters[name] for name in first.estimated},
            observables=dict(units.observables),
            readout=list(experiment.readout.observables or first.observables),
            spin=spin,
            spin_components=sorted(
                {c for name in spin for m in first.observables[name].terms for c, _, _ in m}
            ),
            modes=list(first.modes),
            groups=list(first.groups.labels if first.groups else ()),
            scan={name: list(dict.fromkeys(p.values[name] for p in problems)) for name in experiment.scan},
            units={"time": units.time, "length": units.length, "energy": units.energy},
            scan_units={name: units.parameters[name] for name in experiment.scan},
            hbar=units.hbar,
            times=[[moment.time for moment in problem.moments] for problem in problems],
            slots=[list(problem.slots) for problem in problems],
            estimator=experiment.qfi.estimator,
            split_at=experiment.qfi.split_at,
            quartets_per_sample=2 if rewinds(first) else 1,
            tolerance=experiment.run.tolerance,
            rounding=RESOLUTION[experiment.run.precision],
            ignore=list(experiment.run.ignore),
        )


@dataclass(frozen=True)
class Account:
    """One scan point: how it is integrated, and the sums so far."""

    choice: Choice
    steps: list[int]
    schedule: Schedule | None  # format version 1 lacks it
    scales: list[float]  # of each parameter's generator
    ground: list[float]  # energy and chemical potential over ħ, if the state was relaxed
    survey: Survey
    leak: Leak | None  # format version 1 lacks it
    quartets: int = 0
    sums: Sums = field(default_factory=dict)


def quartets_per_sample(layout: Layout, account: Account | None) -> int:
    return 2 if account and account.leak and account.leak.paired else layout.quartets_per_sample


@dataclass
class Ledger:
    layout: Layout
    run_file: str
    seeds: list[int]
    signatures: list[dict[str, float]]  # of each point's numbers, which catch a changed array or function
    accounts: list[Account | None]
    complete: bool = False
    notes: list[str] = field(default_factory=list)  # warnings about the run as a whole
    blow_up: str = ""  # what ended the run, if a trajectory stopped being finite

    @property
    def quartets(self) -> int:
        """At all the scan points together."""
        return sum(account.quartets for account in self.accounts if account)

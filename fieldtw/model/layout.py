"""What a result is laid out by: its names, axes and units. It holds only data, and is stored with the sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.units import combine
from ..operators.polynomials import Polynomial, atoms_added, degree
from ..spaces.space import Space
from .problem import Problem

RESOLUTION = {"double": 1e-9, "single": 1e-5}  # a spread this small beside its mean is taken for rounding


def _twice_spin(problem: Problem, spin: Sequence[Polynomial]) -> int:
    """From one atom's matrices, in any units: J² is F(F + 1) where the top of each is F. Else 1."""
    count, variables = len(problem.components), {**problem.variables(), "t": problem.sample_times[-1].time}
    matrices = np.zeros((3, problem.space.points, count, count), complex)
    for matrix, observable in zip(matrices, spin, strict=False):
        for monomial, coefficient in observable.where(lambda m: degree(m) == 2 and not atoms_added(m)).terms.items():
            row, column = (next(factor[0] for factor in monomial if factor[side]) for side in (1, 2))
            matrix[:, row, column] = np.broadcast_to(evaluate(coefficient, variables), problem.space.shape).ravel()
    own = matrices[:, np.abs(matrices).sum(axis=(0, 2, 3)).argmax()]
    top, square = np.linalg.eigvalsh(own)[:, -1] ** 2, np.linalg.eigvalsh((own @ own).sum(axis=0))[-1]
    twice = 2 * top.mean() / max(square - top.mean(), 1e-300)
    return round(twice) if 1 <= round(min(twice, 1e6)) < count and np.ptp(top) < 1e-6 * top.max() else 1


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
    twice_spin: int  # 2F, for each atom
    modes: list[str]
    groups: list[str]
    scan: dict[str, list[float]]
    units: dict[str, str]  # of "time", "length" and "energy"
    scan_units: dict[str, str]
    hbar: float
    times: list[list[float]]  # of each sample, at each scan point
    slots: list[list[int]]  # see Problem.slots
    estimator: str
    split_at: str
    quartets_per_sample: int
    tolerance: float
    rounding: float  # the relative size of what the precision cannot resolve
    ignore: list[str]
    pixels: dict[str, list[float]]  # the camera's, by the name of their coordinate

    @classmethod
    def of(cls, problems: Sequence[Problem], quartets_per_sample: int) -> "Layout":
        first = problems[0]
        experiment, units = first.experiment, first.units
        spin = list(experiment.readout.spin or ())
        return cls(
            title=experiment.title,
            space=first.space,
            components=list(first.components),
            stages=[stage.name for stage in first.stages],
            parameters={name: units.parameters[name] for name in first.estimated},
            observables=dict(units.observables),
            readout=list(experiment.readout.observables or first.observables),
            spin=spin,
            spin_components=sorted({c for name in spin for m in first.observables[name].terms for c, _, _ in m}),
            twice_spin=_twice_spin(first, [first.observables[name] for name in spin]) if spin else 1,
            modes=list(first.modes),
            groups=list(first.groups.labels if first.groups else ()),
            scan={name: list(dict.fromkeys(p.values[name] for p in problems)) for name in experiment.scan},
            units={"time": units.time, "length": units.length, "energy": units.energy},
            scan_units={name: units.parameters[name] for name in experiment.scan},
            hbar=units.hbar,
            times=[[sample.time for sample in problem.sample_times] for problem in problems],
            slots=[list(problem.slots) for problem in problems],
            estimator=experiment.qfi.estimator,
            split_at=experiment.qfi.split_at,
            quartets_per_sample=quartets_per_sample,
            tolerance=experiment.run.tolerance,
            rounding=RESOLUTION[experiment.run.precision],
            ignore=list(experiment.run.ignore),
            pixels=first.detector.pixels,
        )

    def unit(self, power: float, of: str = "parameter", times: str = "1") -> str:
        """`times` a power of the unit of the parameters, or of the observables. Where those differ, where to look."""
        units = {combine((times, 1), (unit, power)) for unit in getattr(self, f"{of}s").values()}
        if len(units) == 1:
            return units.pop()
        return f"({times})/{of}_units" if power == -1 else f"{of}_units^{power}".removesuffix("^1")

    def volume_unit(self, power: float) -> str:
        return combine((self.units["length"], power * len(self.space.shape)))

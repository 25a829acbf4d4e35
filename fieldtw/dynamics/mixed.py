"""Substeps of all the terms that hold wavenumbers: out along their route, acting in each basis, and back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from math import prod

import numpy as np

from ..expressions.scalars import TIMES, ZERO
from ..model.bases import Axes
from ..model.problem import ResolvedStage
from ..model.terms import Term
from ..operators.polynomials import Polynomial, is_density
from ..operators.symbols import Symbol
from .buffers import Buffer
from .coefficients import Coefficients
from .linear import Tabulated
from .local import Bound
from .propagator import Action, Propagator, Setting
from .rates import Bounds, Rates
from .route import route
from .splitting import Halves

_Visit = Callable[[int], None]  # takes its part of one substep


class _Stop:
    """What acts in one basis. A visit takes the `halves` of each substep that are in `columns`."""

    def __init__(self, basis: Axes, polynomial: Polynomial, stage: ResolvedStage, setting: Setting) -> None:
        self.basis, self.polynomial, self.stage, self.setting = basis, polynomial, stage, setting
        self.is_steady, self.is_phase = polynomial.names.isdisjoint(TIMES), all(map(is_density, polynomial.terms))
        self.slopes = {p: own for p, name in enumerate(setting.scales) if (own := polynomial.derivative(name))}
        self.rule: Tabulated | Coefficients
        if Tabulated.suits(polynomial, setting.components, setting):
            self.rule = setting.shared.setdefault(polynomial, Tabulated(polynomial, setting.components, setting))
        else:
            self.rule = Coefficients(
                polynomial, setting.scales, setting.variables, stage.clock, setting.layout, setting.spreads
            )

    def visit(self, fields: Buffer, halves: Halves, repeats: int, columns: list[int], scales: list[float]) -> _Visit:
        """The two `scales` are what the field must be multiplied by before and after."""
        halves = replace(halves, lengths=halves.lengths * np.isin([0, 1], columns))
        # The generator of each mode is wanted by position, not by wave.
        kind, fields.tally_kind = fields.tally_kind, fields.tally_kind.replace("component", "")
        if isinstance(self.rule, Tabulated):
            act = _tabulated(self.rule, fields, halves, scales)
        else:
            act = self._computed(self.rule, fields, halves, repeats, columns, scales)
        fields.tally_kind = kind
        if kind != "component" or not self.slopes:
            return act

        def tallied(index: int) -> None:
            times, lengths = halves.times[index, columns], halves.lengths[index, columns] * halves.step / 2
            self._tally_by_position(fields, times, lengths * scales[0] ** 2)
            act(index)
            self._tally_by_position(fields, times, lengths / scales[1] ** 2)

        return tallied

    def _computed(
        self, rule: Coefficients, fields: Buffer, halves: Halves, repeats: int, columns: list[int], scales: list[float]
    ) -> _Visit:
        # Halves at different times take a row of the table each.
        parts = 1 if self.is_steady else len(columns)
        times = halves.times[:, columns[:parts]].ravel()
        first, second = (halves.lengths if parts == 1 else (halves.lengths[:, None] * np.eye(2)).reshape(-1, 2)).T
        weights = np.array([first, first + second, second]).T.copy()
        if self.is_phase:
            weights[:, ::2] = 1
            weights[::parts, 0], weights[parts - 1 :: parts, 2] = scales
        turn = Bound(rule, "waves" if self.is_phase else "step", fields, halves, times, weights, repeats)
        if self.is_phase and not rule.moving:
            turn.join(parts)
            parts = 1
        before, after = (1, 1) if self.is_phase else scales
        reals = fields.memory.view(fields.memory.real.dtype)

        def act(index: int) -> None:
            if before != 1:
                np.multiply(reals, before, out=reals)
            turn(index * parts, (index + 1) * parts)
            if after != 1:
                np.multiply(reals, after, out=reals)

        return act

    def _tally_by_position(self, fields: Buffer, times: np.ndarray, lengths: np.ndarray) -> None:
        """Re(conj(ψ) ∂H/∂ω ψ) at each point."""
        variables, scales = {**self.setting.variables, **fields.shifts}, list(self.setting.scales.values())
        waves, back = fields.values[0], partial(fields.space.to_waves, inverse=True, along=self.basis)
        spans = [(times[0], lengths.sum())] if self.is_steady else list(zip(times, lengths, strict=True))
        field = back(waves).conj()
        for p, slope in self.slopes.items():
            first, *others = (Symbol(slope, variables | self.stage.clock(t)).gradient(waves) * w for t, w in spans)
            fields.tally[:, p] += np.real(field * back(sum(others, first))) / scales[p]


def _tabulated(rule: Tabulated, fields: Buffer, halves: Halves, scales: list[float]) -> _Visit:
    lengths = (halves.lengths.sum(axis=1) * halves.step).tolist()
    calls = {length: rule.bind(fields, length, halves.backward, *scales) for length in set(lengths)}
    return lambda index: calls[lengths[index]]()


class ThroughWaves(Propagator):
    """It takes the `others` along with its own term."""

    merges = True

    @staticmethod
    def rates(term: Term, bounds: Bounds, mean: np.ndarray) -> Rates:
        nothing, terms = bounds.size(ZERO), term.polynomial.terms
        phases = [float(bounds.size(c).max()) for m, c in terms.items() if is_density(m)]
        couplings = [bounds.size(c) for m, c in terms.items() if not is_density(m)]
        coupling = reduce(np.maximum, couplings, nothing) * (len(mean) - 1)
        return Rates(coupling=coupling, waves=max(phases, default=0.0), exact=bool(phases), stepped=bool(couplings))

    def __init__(self, term: Term, stage: ResolvedStage, setting: Setting, others: Sequence[Term] = ()) -> None:
        super().__init__(term, stage, setting)
        self.stops = [_Stop(*stop, stage, setting) for stop in route([term, *others], setting.layout.space.axes)]

    def bind(self, fields: Buffer, halves: Halves, repeats: int) -> Action:
        space, inner = fields.space, self.stops[:-1]
        way = [*((s, [0]) for s in inner), *((s, [0, 1]) for s in self.stops[-1:]), *((s, [1]) for s in inner[::-1])]

        def move(here: Axes, there: Axes) -> tuple[list[Callable[[], None]], float]:
            """The transforms, and the factor that makes them unitary."""
            sides = [
                tuple(j for j, axis in enumerate(space.axes) if axis in a and axis not in b)
                for a, b in ((there, here), (here, there))
            ]
            calls = [fields.transforms(axes)[back] for back, axes in enumerate(sides) if axes]
            return calls, prod(space.shape[j] for axes in sides for j in axes) ** -0.5

        bases = [(), *(stop.basis for stop, _ in way), ()]
        *moves, (home, last) = map(move, bases, bases[1:])
        visits = [
            (calls, stop.visit(fields, halves, repeats, columns, [scale, last if place == len(way) else 1]))
            for place, ((stop, columns), (calls, scale)) in enumerate(zip(way, moves, strict=True), 1)
        ]

        def act(index: int, _: int) -> None:
            for calls, visit in visits:
                for call in calls:
                    call()
                visit(index)
            for call in home:
                call()

        return act

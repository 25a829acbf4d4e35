"""An environment that keeps what it sees, and the loss step in plain NumPy."""

import numpy as np
import twin

from fieldtw.dynamics.splitting import Substeps
from fieldtw.expressions.calculus import evaluate
from fieldtw.operators.polynomials import degree, lowered
from fieldtw.operators.symbols import monomial_values


class Recording:
    """`nudges` are added to the inflow of their steps."""

    def __init__(self, nudges=None):
        self.inflows, self.outflows, self.nudges = {}, {}, nudges or {}

    def inflow(self, step, values):
        values += self.nudges.get(step, 0)
        self.inflows[step] = values.copy()

    def outflow(self, step, values):
        self.outflows[step] = values.copy()


class LossyTwin(twin.Twin):
    """Takes b from `inflows`, and iterates the midpoint until it stands still."""

    def __init__(self, problem, field, inflows):
        super().__init__(problem, field)
        self.inflows, self.outflows = iter(inflows), []

    def evolve(self, schedule):
        for stage, stepping in zip(self.problem.stages, schedule, strict=True):
            for stretch in stepping.stretches:
                step, own = stretch.step, Substeps.of(stretch.start, stretch.step, stretch.steps, stepping.order, False)
                for time, before, after in zip(own.times, step * own.before, step * own.after, strict=True):
                    self.substep(stage, time, before, after * stage.reversible, stretch.repeats)
                    if not stage.reversible:
                        self.lose(stage.terms[-1].jumps, step)
                        self.substep(stage, time, 0, after, stretch.repeats)
        return self

    def lose(self, jumps, step):
        middle, bath = self.field, next(self.inflows)
        lost = [evaluate(rate, self.variables).real * step for _, rate in jumps]
        sizes = [
            np.sqrt(x if degree(jump) > 1 else 4 * np.tanh(x / 4)) for (jump, _), x in zip(jumps, lost, strict=True)
        ]
        for _ in range(60):
            change, outflow = np.zeros_like(middle), bath.copy()
            for j, ((jump, _), s) in enumerate(zip(jumps, sizes, strict=True)):
                outflow[:, j] += s * monomial_values(middle, jump)
                for c, _, n in jump:
                    slope = n * monomial_values(middle, lowered(jump, c, 0, 1))
                    change[:, c] -= s * np.conj(slope) * (bath[:, j] + outflow[:, j]) / 4
            middle = (middle + self.field + self.space.project(change)) / 2
        self.field = 2 * middle - self.field
        self.outflows.append(outflow)

"""The same steps in plain NumPy, for the tests to hold the compiled ones against."""

import numpy as np

from fieldtw.dynamics.splitting import Substeps
from fieldtw.expressions.calculus import derivative, evaluate
from fieldtw.operators.polynomials import Polynomial, is_density, lowered
from fieldtw.operators.symbols import Symbol


def evolve(problem, schedule, field, backward=False):
    """The field after every stage, or before them, and the generators: (rows, parameters)."""
    twin = Twin(problem, field)
    way = -1 if backward else 1
    for stage, stepping in list(zip(problem.stages, schedule, strict=True))[::way]:
        for stretch in stepping.stretches[::way]:
            substeps = Substeps.of(stretch.start, stretch.step, stretch.steps, stepping.order, backward)
            for time, before, after in zip(substeps.times, substeps.before, substeps.after, strict=True):
                twin.substep(stage, time, before * stretch.step, after * stretch.step, stretch.repeats)
    return twin.field, twin.generator


class Twin:
    def __init__(self, problem, field):
        self.problem, self.space = problem, problem.space
        self.field = field.astype(complex)
        self.generator = np.zeros((len(field), len(problem.estimated)))
        self.variables = problem.variables()

    def substep(self, stage, time, before, after, repeats):
        self.variables.update(stage.clock(time))
        symbol = stage.diagonal_in("position").weyl().where(bool)
        phases = symbol.where(lambda monomial: is_density(monomial) and self.space.cutoff is None)
        self.waves(stage, before)
        self.phase(phases, before)
        for _ in range(repeats):
            self.runge_kutta(symbol.where(lambda m: m not in phases.terms), (before + after) / repeats)
        self.phase(phases, after)
        self.waves(stage, after)

    def tally(self, symbol, field, length):
        for p, name in enumerate(self.problem.estimated):
            self.generator[:, p] += length * Symbol(symbol.derivative(name), self.variables).total(field)

    def waves(self, stage, length):
        waves = self.space.to_waves(self.field)
        for ((c, _, _),), wave in stage.diagonal_in("momentum").terms.items():
            for p, name in enumerate(self.problem.estimated):
                energy = evaluate(derivative(wave, name), self.variables).real * np.abs(waves[:, c]) ** 2
                self.generator[:, p] += length * energy.reshape(len(waves), -1).sum(axis=1)
            waves[:, c] *= np.exp(-1j * length * evaluate(wave, self.variables).real)
        self.field = self.space.from_waves(waves)

    def phase(self, symbol, length):
        self.tally(symbol, self.field, length)
        frequencies = np.zeros(self.field.shape)
        for monomial, coefficient in symbol.terms.items():
            for c, power, _ in monomial:
                by_density = Polynomial([(lowered(monomial, c, 1, 1), coefficient * power)])
                frequencies[:, c] += Symbol(by_density, self.variables).density(self.field)
        self.field = self.field * np.exp(-1j * length * frequencies)

    def runge_kutta(self, symbol, length):
        start = trial = self.field
        for reach, share in ((1 / 2, 1 / 6), (1 / 2, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
            self.tally(symbol, trial, share * length)
            change = -1j * length * self.space.project(Symbol(symbol, self.variables).gradient(trial))
            self.field = self.field + share * change
            trial = start + reach * change

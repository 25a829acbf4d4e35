"""A new term or check needs only its own code, and a line in a registry."""

import json
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from systems import case, evolution_of, quietly, to_the_end

import fieldtw
from fieldtw import QFI, Experiment, Grid, Run, Stage, State, System
from fieldtw.diagnostics import registry as checks
from fieldtw.diagnostics.check import Check, Finding
from fieldtw.dynamics.propagator import Propagator
from fieldtw.dynamics.rates import Rates
from fieldtw.dynamics.registry import PROPAGATORS
from fieldtw.estimators.adjoint import rewind
from fieldtw.execution.job import Job
from fieldtw.expressions.calculus import evaluate
from fieldtw.model import equations
from fieldtw.model import resolve as resolving
from fieldtw.model.resolve import resolve
from fieldtw.model.terms import TERMS, Term
from fieldtw.planning.plan import Planner
from fieldtw.results.schema import PLAN
from fieldtw.states.prepare import prepare
from fieldtw.statistics.noise import quartet_noise

GAS = Experiment(
    System(["a"], grid=Grid(x=(32, -8, 8)), kinetic="kx^2/2", hamiltonian="(x^2/2 + f*x)*n(a) + 0.01*dag(a)^2*a^2"),
    State({"a": "5*exp(-x^2/2)"}),
    [Stage(1, steps=200, samples=2)],
    parameters={"f": 0.1, "gamma": 0.3},
    observe={"X": "a + h.c."},
    qfi=QFI(["f"]),
    run=Run(trajectories=64, seed=1),
)


class Detuning(Term):
    """gamma n(a), in every timed stage."""

    basis = ""

    @classmethod
    def read(cls, reader, stage, key):
        return cls(reader.operator("gamma*n(a)", key, None), key) if isinstance(stage, Stage) else None


class Damping(Detuning):
    reversible = False


class Scaling(Propagator):
    @staticmethod
    def rates(term, bounds, mean):
        return Rates(exact=1)

    def bind(self, fields, halves, repeats):
        rate = evaluate(self.term.polynomial.coefficient(((0, 1, 1),)), self.setting.variables)
        angles = rate * halves.step * halves.lengths.sum(axis=1)

        def act(first, last):
            if self.term.reversible:
                fields.values[...] *= np.exp(-1j * angles[first:last].sum())
            else:
                fields.values[int(halves.backward) :] *= np.exp(-abs(angles[first:last].sum()))

        return act


def register(monkeypatch, kind, place):
    for reader in (resolving, equations):
        monkeypatch.setattr(reader, "TERMS", [*TERMS[:place], kind, *TERMS[place:]])
    monkeypatch.setitem(PROPAGATORS, kind, Scaling)


@pytest.mark.parametrize("place", [1, 2])
def test_a_toy_term_acts_as_the_same_term_in_the_hamiltonian(place, monkeypatch):
    split = {"qfi.split": ["position"]}
    expected = quietly(GAS.set({**split, "stage.1.hamiltonian": "gamma*n(a)"}))
    register(monkeypatch, Detuning, place)
    found = quietly(GAS.set(split))
    for name in ("qfi", "X", "X_slope", "qfi_by_position"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-9 * np.abs(expected[name]).max().item())
    assert found.check_energy_drift.item() == pytest.approx(expected.check_energy_drift.item(), rel=0.2)
    assert "gamma" in fieldtw.check(GAS)


@pytest.mark.parametrize("place", [1, 2])
def test_the_backward_sweep_passes_a_term_that_cannot_be_undone(place, monkeypatch):
    register(monkeypatch, Damping, place)
    evolution = evolution_of(GAS.set(gamma=3))
    state = prepare(evolution.problem)
    noise, change = quartet_noise(state, 1, 0, 3), 1e-5 * quartet_noise(state, 2, 0, 3)
    up, down = (to_the_end(evolution, state.field(noise + s * change)).take_generator() for s in (1, -1))
    final = to_the_end(evolution, state.field(noise)).field.copy()
    assert np.linalg.norm(final) == pytest.approx(np.exp(-3) * np.linalg.norm(state.field(noise)))
    u = rewind(evolution, state, noise, final, 2, [0])[0][0]
    assert 2 * np.vecdot(1j * u[:, 0], change[:, 0]).real == pytest.approx((up - down)[:, 0] / 2, rel=1e-6)


class Crowding(Check):
    figures: ClassVar = {"crowding": "most atoms at one point"}

    def survey(self, path):
        return {"crowding": float(np.abs(path.state.mean).max() ** 2)}

    def findings(self, evidence):
        yield Finding("crowding", evidence.survey["crowding"], evidence.survey["crowding"] > 10, "It is crowded.")


def test_a_toy_check_warns_and_is_stored_and_can_be_ignored(tmp_path):
    checks.CHECKS.append(Crowding())
    try:
        experiment = GAS.set({"observe": None})
        for verb in (fieldtw.check, lambda e: fieldtw.run(e, tmp_path / "out.nc")):
            with pytest.warns(fieldtw.FieldtwWarning, match="It is crowded"):
                verb(experiment)
        assert fieldtw.read(tmp_path / "out.nc").check_crowding == pytest.approx(12.5)
        assert fieldtw.run(experiment.set({"run.ignore": ["crowding"]})).check_crowding.long_name.startswith("most")
    finally:
        checks.CHECKS.pop()
    with pytest.raises(fieldtw.InputError, match=r"run\.ignore: 'crowding' is not allowed"):
        fieldtw.run(GAS.set({"run.ignore": ["crowding"]}))


def test_a_stored_plan_serves_other_parameter_values_without_a_pilot(monkeypatch):
    experiment = case("kerr", {"stage.1.steps": None, "stage.1.hamiltonian": "chi*dag(a)^2*a^2/2 + 3*(a + h.c.)"})
    plan = PLAN.load(json.loads(json.dumps(PLAN.dump(Planner(resolve(experiment)).make()[0]), default=np.generic.item)))
    monkeypatch.setattr("fieldtw.planning.plan.choose_steps", lambda *_: pytest.fail("the pilot ran"))
    longer = resolve(replace(experiment.set(t1=0.1), run=Run(check_steps=False)))
    reused = Planner(longer).make(plan)[0]
    assert reused.choice == plan.choice and reused.schedule[0].stretches[-1].stop == 0.1
    assert Job(Planner(longer), reused).sums(1, 0, 8)["quarter_turn"].count == 8

import numpy as np
import pytest
import twin
from systems import ZOO, evolution_of, noisy_fields, to_the_end

from fieldtw.model.resolve import resolve


def close(found, expected, within):
    assert np.abs(found - expected).max() <= within * np.abs(expected).max()


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.parametrize(
    ("order", "precision", "within"), [(2, "double", 1e-11), (4, "double", 1e-11), (2, "single", 2e-3)]
)
def test_kernels_match_the_numpy_twin(name, order, precision, within):
    evolution = evolution_of(ZOO[name].set({"run.order": order}), precision)
    field = noisy_fields(evolution.problem)
    expected, generator = twin.evolve(evolution.problem, evolution.schedule, field)
    found = to_the_end(evolution, field)
    close(found.field, expected, within)
    close(found.take_generator(), generator, within)


@pytest.mark.parametrize("cutoff", [None, 1.8])
def test_the_transforms_of_long_runs_match_the_twin(monkeypatch, cutoff):
    monkeypatch.setattr("fieldtw.dynamics.evolution._WORTH_MEASURING", 0)
    evolution = evolution_of(ZOO["estimated kinetic"].set({"system.cutoff": cutoff}))
    field = noisy_fields(evolution.problem)
    expected, generator = twin.evolve(evolution.problem, evolution.schedule, field)
    found = to_the_end(evolution, field, [0])
    close(found.field, expected, 1e-11)
    close(found.take_generator(), generator, 1e-11)


@pytest.mark.parametrize("name", ZOO)
def test_generators_of_the_modes_add_up(name):
    evolution = evolution_of(ZOO[name])
    field = noisy_fields(evolution.problem)
    parts = to_the_end(evolution, field, tally="component").take_generator()
    close(parts.reshape(3, 2, -1).sum(axis=2), to_the_end(evolution, field).take_generator(), 1e-12)


@pytest.mark.parametrize("name", ZOO)
def test_tangents_match_finite_differences(name):
    experiment, change = ZOO[name], 1e-5
    evolution = evolution_of(experiment)
    problem = evolution.problem
    field = noisy_fields(problem)
    direction = field[::-1] - problem.amplitude
    found = to_the_end(evolution, field, [0, direction, 1])

    def difference(**moved):
        ends = [
            twin.evolve(
                resolve(experiment.set({key: problem.values[key] + sign * change for key in moved})),
                evolution.schedule,
                field + sign * change * direction * (not moved),
            )[0]
            for sign in (1, -1)
        ]
        return (ends[0] - ends[1]) / (2 * change)

    close(found.tangent(0), difference(p=True), 1e-7)
    close(found.tangent(1), difference(), 1e-7)
    close(found.tangent(2), difference(q=True), 1e-7)

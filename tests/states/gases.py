"""Systems and plain reference calculations that the tests of initial states share."""

from pathlib import Path

import numpy as np

from fieldtw import Experiment, Grid, Stage, State, System
from fieldtw.expressions.calculus import evaluate
from fieldtw.model.resolve import resolve
from fieldtw.operators.symbols import Symbol
from fieldtw.states import bogoliubov, condensate, ideal, needs
from fieldtw.states.prepare import prepare

CASES = Path(__file__).parents[1] / "cases"


def problem(system, amplitude, **state):
    return resolve(Experiment(system, State(amplitude, **state), [Stage(0)]))


def gas(dimensions, points, half_width, hamiltonian, components="a", **more):
    """A gas of unit mass, in which R2 stands for the squared radius."""
    axes = "xyz"[:dimensions]
    return System(
        list(components),
        grid=Grid(**dict.fromkeys(axes, (points, -half_width, half_width))),
        kinetic=" + ".join(f"k{axis}^2/2" for axis in axes),
        hamiltonian=hamiltonian.replace("R2", "(" + " + ".join(f"{axis}^2" for axis in axes) + ")"),
        **more,
    )


def noise(shape, rows, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, *shape, 2)).view(complex)[..., 0] / 2


def as_real(rows):
    flat = rows.reshape(len(rows), -1)
    return np.hstack([flat.real, flat.imag])


def matrix(operation, shape):
    """A real-linear map as a matrix on (Re, Im)."""
    unit = np.eye(np.prod(shape, dtype=int)).reshape(-1, *shape)
    return as_real(operation(np.concatenate([unit, 1j * unit]))).T


def covariance(state):
    """The identity for vacuum, within the cutoff."""
    root = matrix(lambda rows: state.squeezing.apply(state.space.project(rows)), state.mean.shape)
    return root @ root.T


def gradient(posed, rows):
    """∂E/∂conj(α) of the mean-field energy."""
    variables = posed.variables(wigner=False)
    dispersion = posed.system.diagonal_in("momentum")
    frequencies = [dispersion.coefficient(((c, 1, 1),)) for c in range(len(posed.components))]
    waves = np.array([np.broadcast_to(evaluate(w, variables), posed.space.shape) for w in frequencies])
    kinetic = posed.space.from_waves(waves * posed.space.to_waves(rows))
    return posed.space.project(kinetic + Symbol(posed.system.diagonal_in("position"), variables).gradient(rows))


def each_component(field):
    return [field * (np.arange(len(field)) == c).reshape(-1, *[1] * (field.ndim - 1)) for c in range(len(field))]


def populations(state):
    return np.sum(np.abs(state.mean.reshape(len(state.mean), -1)) ** 2, axis=1)


def thermal_covariance(state):
    """That of the whole noise of a state, thermal or not."""
    root = matrix(lambda rows: (state.thermal or state.squeezing).apply(state.restrict(rows)), state.noise_shape)
    return root @ root.T


def linearised_flow(posed, state, fixed):
    """The dynamics by finite differences, as a matrix on the modes orthogonal to the fields in `fixed`."""
    mean = state.mean
    held = np.sum(np.abs(mean.reshape(len(mean), -1)) ** 2, axis=1)
    each = np.sum((mean.conj() * gradient(posed, mean[None])[0]).reshape(len(mean), -1), axis=1).real
    potentials = np.where(held > 0, each / np.where(held > 0, held, 1), each.sum() / held.sum())
    potentials = potentials.reshape(-1, *[1] * (mean.ndim - 1))
    modes = np.linalg.qr(np.array([field.ravel() for field in fixed]).T)[0]

    def project(rows):
        flat = posed.space.project(rows).reshape(len(rows), -1)
        return (flat - flat @ modes.conj() @ modes.T).reshape(rows.shape)

    def velocity(rows):
        rows, step = project(rows), 1e-5 * np.linalg.norm(mean)
        change = (gradient(posed, mean + step * rows) - gradient(posed, mean - step * rows)) / (2 * step)
        return -1j * project(change - potentials * rows)

    return matrix(velocity, mean.shape)


def drift(posed, state, fixed):
    """How fast the covariance changes under the linearised dynamics, over the rate for plain vacuum."""
    flow = linearised_flow(posed, state, fixed)
    rate = flow @ covariance(state)
    return np.linalg.norm(rate + rate.T) / np.linalg.norm(flow + flow.T)


def gibbs_covariance(posed, state, fixed):
    """The exact one, from the energy K of the linearised dynamics: f(K^½ Ω K^½) between two factors K^−½."""
    flow = linearised_flow(posed, state, fixed)
    turn = matrix(lambda rows: 1j * rows, state.mean.shape)
    values, vectors = np.linalg.eigh((turn @ flow + flow.T @ turn.T) / 2)
    moving = values > 1e-7 * values.max()
    root, inverse = (vectors[:, moving] * values[moving] ** power for power in (0.5, -0.5))
    rotation = root.T @ turn @ root
    squares, modes = np.linalg.eigh(rotation @ rotation.T)
    energies = np.sqrt(squares) / np.tanh(np.sqrt(squares) / (2 * posed.temperature or 1e-100))
    return inverse @ (modes * energies) @ modes.T @ inverse.T


def variance_error(found, exact):
    """The largest relative error in the variance of any quadrature that `exact` covers."""
    values, vectors = np.linalg.eigh(exact)
    white = vectors[:, values > 1e-7] / np.sqrt(values[values > 1e-7])
    return np.abs(np.linalg.eigvalsh(white.T @ found @ white) - 1).max()


def commutator_error(state):
    """How far the field's noise and the twin's together are from canonical, in the worst direction."""

    def both(rows):
        rows = state.restrict(rows)
        return np.concatenate([(state.thermal or state.squeezing).apply(rows), state.twin(rows)], axis=1)

    root, kept = matrix(both, state.noise_shape), matrix(state.restrict, state.noise_shape)
    turn = matrix(lambda rows: 1j * rows, state.noise_shape)
    return np.linalg.norm(root.T @ turn @ root - turn @ kept, 2)


def by_method(monkeypatch, posed, dense_modes):
    """The state by the dense or the matrix-free method, even for a uniform gas."""
    monkeypatch.setattr(needs, "DENSE_MODES", dense_modes)
    monkeypatch.setattr(needs, "MOST_DENSE_MODES", dense_modes)
    monkeypatch.setattr(bogoliubov, "uniform_fluctuations", lambda system, temperature: None)
    for module in (condensate, ideal):
        monkeypatch.setattr(module, "_last", {})
    return prepare(posed)


def force_information(state):
    """4 Var(Σx), from the part of Σx that is linear in the noise."""
    response = (state.thermal or state.squeezing).transpose((state.space.positions["x"] * state.mean)[None])
    return 4 * np.sum(np.abs(response) ** 2)

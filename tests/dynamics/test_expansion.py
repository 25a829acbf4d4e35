"""A grid that expands gives what a fixed one gives, if that is wide and fine enough; and the closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import atomic_mass, hbar
from systems import case, quietly

import fieldtw as ftw
from fieldtw import Kick, Stage
from fieldtw.dynamics.evolution import Dynamics, Evolution
from fieldtw.dynamics.expansion import expanded
from fieldtw.dynamics.schedule import coarsest, refined
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare

SPIN = {"Jx": "(dag(a)*b + h.c.)/2", "Jy": "(dag(a)*b - h.c.)/(2*i)"}
COLLISIONS = "6/2*(dag(a)^2*a^2 + 0.8*dag(b)^2*b^2 + 1.8*n(a)*n(b))"


def line(stages, hamiltonian="F*x*(n(a) + n(b))", kinetic="kx^2/2", grid=(72, -10, 10), atoms=1, loss=(), **more):
    system = ftw.System(["a", "b"], grid=ftw.Grid(x=grid), kinetic=kinetic, hamiltonian=hamiltonian, loss=loss)
    more = {"parameters": {"F": 0.0}, "qfi": ftw.QFI(["F"]), "run": ftw.Run(trajectories=64, seed=1), **more}
    return ftw.Experiment(system, ftw.State({"a": "exp(-x^2/2)"}, atoms=atoms), stages, define=SPIN, **more)


def fixed(experiment, **grid):
    stages = [replace(s, expand=None) if isinstance(s, Stage) else s for s in experiment.stages]
    return replace(experiment, stages=stages, system=replace(experiment.system, grid=ftw.Grid(**grid)))


def evolved(problem, field, schedule):
    """The mean field at the end, and its derivative by the parameter."""
    evolution = Evolution(Dynamics(problem, "double", wigner=False), schedule)
    trajectory = evolution.start(field[None], [0])
    trajectory.advance_to(len(evolution.legs) - 1)
    return np.concatenate([trajectory.field, trajectory.tangent(0)])


def in_laboratory(experiment, refinement=2):
    state = prepare(problem := resolve(experiment))
    problem = expanded(problem, state.mean)
    fields = evolved(problem, state.mean, refined(coarsest(problem, state.mean, 4), refinement, True))
    return problem, problem.to_laboratory(fields) / np.sqrt(problem.space.cell_volume)


def interpolated(space, fields, positions):
    """Between the points of a fixed grid, by its waves; zero outside it."""
    for j, name in enumerate(space.axes):
        apart, k = positions[name].ravel() - space.starts[j], space.wavenumbers["k" + name].ravel()
        inside = (apart >= 0) & (apart < space.shape[j] * space.spacings[j])
        waves = np.fft.fft(np.moveaxis(fields, 2 + j, -1)) / len(k)
        fields = np.moveaxis(waves @ np.exp(1j * np.outer(k, apart)) * inside, -1, 2 + j)
    return fields


def apart(duration, **more):
    return Stage(duration, COLLISIONS, expand=True, **more)


ENVELOPES = {"a": "kx^2/2 - 2*kx", "b": "kx^2/2 + 2*kx"}
PLANE = ftw.Experiment(
    ftw.System(["a"], grid=ftw.Grid(x=(32, -7, 7), y=(32, -7, 7)), kinetic="(kx^2 + ky^2)/2"),
    ftw.State({"a": "exp(-x^2/1.5 - (y - 0.5)^2/3)"}, atoms=1),
    [Stage(1.5, "-W*(x*ky - y*kx)*n(a) + dag(a)^2*a^2", expand=True)],
    parameters={"W": 0.2},
    qfi=ftw.QFI(["W"]),
)
SEQUENCES = {
    "an interferometer that falls": line(
        [Kick("pi/2*Jy"), apart(2), Kick("pi*Jx"), Stage(2, COLLISIONS), Kick("pi/2*Jx"), Stage(1)],
        kinetic=ENVELOPES,
        grid=(96, -12, 12),
        parameters={"F": 0.7},
    ),
    "a push and a lens": line(
        [Kick("pi/2*Jy"), apart(2), Kick("5*x*n(b) + 0.15*x^2*(n(a) + n(b))"), Stage(2, COLLISIONS)]
    ),
    "a lens as a pulse": line([Stage(5, "0.6*x^2*n(a)*square(t, 3, 0.2) + 2*dag(a)^2*a^2", expand=True)]),
    "a cloud that already moves": line([Kick("2*x*n(a) - 0.3*x^2*n(a)"), Stage(0.3), apart(3)]),
    "a coupling": line([Stage(3, "1.3*Jx + 0.4*n(b) + " + COLLISIONS, expand=["x"])]),
    "two masses": line([Kick("pi/2*Jy"), apart(3)], kinetic={"a": "kx^2/2", "b": "kx^2/3"}),
    "a barrier": line([Stage(3, "0.3*exp(-(x - 2)^2/8)*n(a)", expand=True)]),
    "two points": line(
        [Stage(3, "dag(a)*convolve(3*exp(-kx^2/2), n(a))*a + total(exp(-x^2/50)*n(a))^2/20", expand=True)]
    ),
    "two-body loss": line([apart(3)], loss=[ftw.Loss("a^2", 0.3)]),
    "a rotation": PLANE,
    "one axis of two": PLANE.set({"stage.1.expand": ["x"], "system.grid.y": {"points": 48, "range": [-10, 10]}}),
}


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_field_and_its_tangent_are_those_of_a_fixed_grid(name):
    experiment = SEQUENCES[name]
    plane = {"x": (64, -14, 14), "y": (64, -14, 14)}
    wide, expected = in_laboratory(
        fixed(experiment, **(plane if experiment.system.grid.y else {"x": (512, -48, 48)})), 1
    )
    problem, found = in_laboratory(experiment)
    assert problem.frames.scale.max() > 1.5
    expected = interpolated(wide.space, expected, problem.frames[-1].positions(problem.space))
    for own, other in zip(found, expected, strict=True):
        assert np.linalg.norm(own - other) < 2e-3 * np.linalg.norm(other)


@pytest.mark.parametrize("order", [2, 4])
def test_the_order_of_the_step(order):
    state = prepare(problem := resolve(line([Kick("pi/2*Jy"), apart(3)], kinetic=ENVELOPES, grid=(64, -10, 10))))
    problem = expanded(problem, state.mean)
    first, second, third = (
        evolved(problem, state.mean, refined(coarsest(problem, state.mean, order), factor, True))
        for factor in (1, 2, 4)
    )
    assert np.log2(np.linalg.norm(first - second) / np.linalg.norm(second - third)) == pytest.approx(order, abs=0.25)


def test_the_steps_lengthen_as_the_cloud_grows():
    def steps(duration):
        state = prepare(problem := resolve(case("time_of_flight", {"stage.1.duration": duration})))
        return coarsest(expanded(problem, state.mean), state.mean)[0].steps

    assert steps(1000) < 2 * steps(10)


def test_a_cloud_that_falls_a_long_way():
    """It falls 5 cm, and grows fiftyfold."""
    mass, width, atoms, times = 87 * atomic_mass, 1e-6, 1e6, np.linspace(0, 0.1, 5)
    experiment = ftw.Experiment(
        ftw.System(
            ["a"], grid=ftw.Grid(z=(48, "-9 um", "9 um")), kinetic="hbar^2*kz^2/(2*M)", hamiltonian="M*g*z*n(a)"
        ),
        ftw.State({"a": "exp(-(z/(2*w))^2)"}, atoms=atoms),
        [Stage("100 ms", expand=True, samples=4)],
        parameters={"g": "9.8 m/s^2", "M": f"{mass} kg", "w": f"{width} m"},
        observe={"height": "z*n(a)", "wave": "kz*n(a)", "spread": "(kz + M*g*t/hbar)^2*n(a)"},
        qfi=ftw.QFI(["g"], split=["position", "momentum"], split_at="end"),
        run=ftw.Run(trajectories=64, seed=1, keep=1),
        units="SI",
    )
    result, speed = ftw.run(experiment), hbar / (2 * mass * width)
    assert result.height.values[1:] / atoms == pytest.approx(-4.9 * times[1:] ** 2, rel=1e-5)
    assert result.wave.values[1:] / atoms == pytest.approx(-mass * 9.8 * times[1:] / hbar, rel=1e-5)
    assert result.spread.values / atoms == pytest.approx(1 / (2 * width) ** 2, rel=2e-3)
    exact = 4 * atoms * (mass / hbar) ** 2 * ((width * times) ** 2 + (speed * times**2 / 2) ** 2)
    assert result.qfi.values.ravel() == pytest.approx(exact, rel=2e-3)
    assert result.qfi_shot_noise.values.ravel() == pytest.approx(exact, rel=2e-3)
    size, z = np.hypot(width, speed * times)[:, None], result.z_lab.values + 4.9 * times[:, None] ** 2
    gaussian = atoms * np.exp(-((z / size) ** 2) / 2) / (np.sqrt(2 * np.pi) * size)
    assert np.abs((result.density.values[:, 0] - gaussian) * size).max() < 2e-3 * atoms
    kept = (result.kept_end.values[0, 0] ** 2).sum(axis=-1)
    assert np.abs(kept - gaussian[-1]).max() < 0.01 * gaussian[-1].max()
    # The information lies in the first excited mode, whose momenta have three times the cloud's variance.
    shares, k = result.qfi_by_momentum.values.ravel(), result.kz_lab.values[-1, 0] + mass * 9.8 * 0.1 / hbar
    assert shares @ k**2 / shares.sum() == pytest.approx(3 / (2 * width) ** 2, rel=0.02)


@pytest.mark.parametrize("basis", ["position", "momentum"])
def test_a_camera_and_groups_are_the_laboratorys(basis):
    """A Gaussian that is displaced by d gives its image the information N d²/σ², with σ widened by the camera."""
    duration, atoms = 8, 1e5
    variance, shift, pixel = (
        ((1 + duration**2) / 2, duration**2 / 2, 3.0) if basis == "position" else (0.5, duration, 0.4)
    )
    edge = f"x + {shift}" if basis == "position" else f"kx + {shift}"
    experiment = line(
        [Stage(duration, expand=True)],
        grid=(96, -4.5, 4.5),
        atoms=atoms,
        parameters={"F": 1.0},
        qfi=ftw.QFI(["F"], groups={"far": {"a": f"step({edge} - {variance**0.5})"}}, split_at="end"),
        readout=ftw.Readout(image=ftw.Image(basis=basis, pixel=pixel, blur=pixel)),
        run=ftw.Run(trajectories=1024, seed=1, tolerance=0.01, check_steps=False),
    )
    result = ftw.run(experiment)
    expected = atoms * shift**2 / (variance + pixel**2 * (1 + 1 / 12))
    assert abs(result.image_information.item() - expected) < 0.01 * expected + 3 * result.image_information_error.item()
    assert result.image_information_error.item() < 0.06 * expected
    centres = result["pixel_x_lab" if basis == "position" else "pixel_kx_lab"].values
    assert np.diff(centres) == pytest.approx(pixel)
    assert result.qfi_by_group.values[0, 0] / result.qfi.values[0, -1] == pytest.approx(0.4006, abs=0.02)


def parting_quickly(speed, first="pi/2*Jy", **arrays):
    stages = [Kick(first), Stage(6, f"0.01*{COLLISIONS}", expand=True), Kick("pi*Jx"), Stage(6), Kick("pi/2*Jx")]
    kinetic = {"a": f"kx^2/2 - {speed}*kx", "b": f"kx^2/2 + {speed}*kx"}
    run = ftw.Run(trajectories=8, seed=1, tolerance=0.1, check_steps=False)
    experiment = line([Kick("0*Jx")], kinetic=kinetic, grid=(64, -8, 8), atoms=1000, observe={"J": "Jx"}, run=run)
    return quietly(replace(experiment, stages=stages, define=SPIN | arrays))


@pytest.mark.parametrize("speed", [7, 14])
def test_shot_noise_has_a_frame_of_its_own(speed):
    """Without interactions the clouds grow more slowly, and part by more than the box."""
    expected = 4000 * ((speed * 36) ** 2 + (144 + 72**2) / 2)
    assert parting_quickly(speed).readout_shot_noise.item() == pytest.approx(expected, rel=2e-3)


def test_a_run_goes_on_if_its_shot_noise_has_no_room():
    result = parting_quickly(7, "pi/2*mask*Jy", mask=np.ones(64))
    assert np.isnan(result.readout_shot_noise.item()) and result.qfi[0, -1] > 0
    assert "Shot noise," not in ftw.summary(result)


def test_the_edges_are_those_of_the_moving_grid():
    parting = line([Kick("pi/2*Jy"), Stage(3, expand=True)], kinetic=ENVELOPES, atoms=1e4)
    assert ftw.run(parting).attrs["warnings"] == ""
    assert (
        "edge of the box" in quietly(parting.set({"system.grid.x": {"points": 48, "range": [-4, 4]}})).attrs["warnings"]
    )
    lattice = line([Stage(9, "0.01*cos(3*x)*n(a)", expand=True)], atoms=1e4)
    assert "passes for a longer one" in quietly(lattice).attrs["warnings"]


FLIGHT = [Stage(1, expand=True)]
ON_A_LATTICE = ftw.System(["a", "b"], lattice=ftw.Lattice(8), hopping=1, hamiltonian="F*x*n(a)")
REFUSED = {
    "sites of a lattice are fixed": replace(line(FLIGHT), system=ON_A_LATTICE),
    "no axis 'y'": line([Stage(1, expand=["y"])]),
    "quadratic in kx": line(FLIGHT, kinetic="sqrt(1 + kx^2)"),
    "one positive mass": line([*FLIGHT, Stage(1, kinetic=0)]),
    "mass cannot be estimated": line(FLIGHT, kinetic="(1 + F)*kx^2/2"),
    "only a kinetic energy": line([*FLIGHT, Kick("kx^2*n(a)")]),
    "no values between its points": replace(line([Stage(1, "V*n(a)", expand=True)]), define={"V": np.arange(72.0)}),
    "dipolar is cut": line([Stage(1, "dag(a)*convolve(dipolar(1, 0, 0, 1, 1), n(a))*a", expand=True)]),
    "may only multiply a density": line(FLIGHT, observe={"S": "kx*Jx"}),
    "functions on the first grid": line(FLIGHT, qfi=ftw.QFI(["F"], modes={"u": {"a": "exp(-x^2)"}}, split_at="end")),
    "would make fringes": line([Kick("pi/2*Jy"), Stage(9, expand=True), Kick("pi/2*Jx")], kinetic=ENVELOPES),
    "once the grid has expanded": line(
        [Stage(9, expand=True)], readout=ftw.Readout(image=ftw.Image("position", pixel=0.5))
    ),
    "already has a use": line(FLIGHT, observe={"x_lab": "x*n(a)"}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_refused(words):
    with pytest.raises(ftw.InputError, match=words):
        ftw.check(REFUSED[words])


def test_the_exact_solver_refuses_it():
    with pytest.raises(ftw.InputError, match="keeps the grid fixed"):
        ftw.exact(line(FLIGHT))


@pytest.mark.parametrize("expand", [True, False])
def test_shot_noise_gets_the_box_that_its_own_cloud_needs(expand):
    """Free flight from a cloud with a faint, fast halo, which outruns the box and which the frame does not follow."""
    x = np.linspace(-10, 10, 2001)
    cloud = np.exp(-(x**2) / 8) * (1 + 0.1 * np.cos(5 * x))
    spreads = np.array([np.sum((x * cloud) ** 2), np.sum(np.gradient(cloud, x) ** 2)]) / np.sum(cloud**2)
    run = ftw.Run(trajectories=8, seed=1, tolerance=0.1, check_steps=False)
    experiment = line([Stage(6, expand=expand, samples=3)], atoms=100, observe={"J": "Jx"}, run=run)
    result = quietly(experiment.set({"state.amplitude.a": "exp(-x^2/8)*(1 + 0.1*cos(5*x))"}))
    assert result.readout_shot_noise.item() == pytest.approx(400 * spreads @ [6**2, 6**4 / 4], rel=2e-3)

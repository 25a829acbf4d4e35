"""Terms that mix positions and wavenumbers, or join two points, against closed forms and the exact solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize
from systems import assert_agrees, case, evolution_of, noisy_fields, quietly, to_the_end

import fieldtw
from fieldtw import QFI, Experiment, Grid, Kick, Lattice, Run, Stage, State, System
from fieldtw.dynamics.shots import Shots
from fieldtw.model.bases import SplitSymbol
from fieldtw.model.long_range import Functional
from fieldtw.model.resolve import resolve
from fieldtw.operators.polynomials import Polynomial
from fieldtw.states.prepare import prepare

TERMS = {
    "rotation": "p*(x*ky - y*kx)*(n(a) + 2*n(b))",
    "gauge field": "(kx - p*y*cos(t))^2/4*n(a)",
    "spin-orbit": "p*(kx + i*ky*x/2)*dag(a)*b + p*(kx - i*ky*x/2)*dag(b)*a",
    "soft core": "dag(a)*convolve(p/9*exp(-kx^2 - t*ky^2), n(a) + x*n(b))*a",
    "exchange": "p/20*dag(a)*convolve(exp(-kx^2 + kx), dag(b)*a)*b + h.c.",
    "cavity": "total(cos(p*x)*(dag(a)*b + h.c.))^2/500",
}


def plane(term, steps=24, **run):
    system = System(
        ["a", "b"],
        grid=Grid(x=(8, -4, 4), y=(6, -3, 3)),
        kinetic="(kx^2 + ky^2)/2",
        hamiltonian="(x^2 + y^2)/2*n(a) + 0.01*n(a)*n(b)",
    )
    state = State({"a": "3*exp(-x^2/2 - y^2/3)", "b": "2*exp(i*x - x^2/3 - y^2/2)"})
    stages = [Stage(0.3, term, steps=steps)]
    return Experiment(system, state, stages, parameters={"p": 0.7}, qfi=QFI(["p"]), run=Run(**run))


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_tangents_generators_and_the_way_back(term):
    evolution = evolution_of(plane(term))
    fields = noisy_fields(evolution.problem)
    ends = [to_the_end(evolution_of(plane(term).set(p=0.7 + s * 1e-5)), fields).field.copy() for s in (1, -1)]
    by_point = to_the_end(evolution, fields, tally="component").take_generator().sum(axis=(2, 3, 4))
    change = 1e-5 * (fields[::-1] - evolution.problem.amplitude)
    up, down = (to_the_end(evolution, fields + s * change).take_generator()[:, 0] for s in (1, -1))
    forward = to_the_end(evolution, fields, [0])
    np.testing.assert_allclose(forward.tangent(0), (ends[0] - ends[1]) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(by_point, forward.take_generator(), rtol=1e-4)
    back = evolution.start(forward.field.copy(), [0], purpose="rewind")
    back.rewind(1, fields.copy)
    np.testing.assert_allclose(back.field, fields, atol=1e-6)
    slopes = 2 * np.sum((1j * back.tangent(0)).conj() * change, axis=(1, 2, 3)).real
    np.testing.assert_allclose(slopes, (up - down) / 2, rtol=1e-5)


def test_compiled_steps_follow_the_symbols_in_3d():
    """With gaps in memory, measured plans, a tilted axis, sides of one operator, and a strength for each shot."""
    terms = [
        "q*(x*ky - y*kx + (y*kz - z*ky)/2)*n(a) + p*kz*(dag(a)*b + h.c.)",
        "q/9*dag(a)*convolve(dipolar(1, p, 0, 1) + cos(9*t)*exp(4*i*kx/3), cos(p*x)*n(b))*a",
        "(total(dag(a))*total(p*b) + h.c.)/1e4 + (exp(i*t)*dag(b)*convolve(exp(-kx^2 + ky/9), a) + h.c.)",
    ]
    system = System(["a", "b"], grid=Grid(x=(6, -4, 4), y=(5, -3, 3), z=(32, -8, 8)), kinetic="(kx^2 + ky^2 + kz^2)/9")
    state = State({"a": "3*exp(-x^2/2 - y^2/3 - z^2/9)", "b": "2*exp(i*x - x^2/3 - y^2/2 - z^2/9)"})
    experiment = Experiment(
        system,
        state,
        [Stage(0.1, " + ".join(terms), steps=4)],
        qfi=QFI(["p"]),
        run=Run(order=4),
        parameters={"p": 0.7, "q": 0.4},
        fluctuations={"q": 0.1},
    )
    evolution = evolution_of(experiment, "single")
    evolution.substeps, problem = 10**6, evolution.problem
    fields, shots = noisy_fields(problem, 4), Shots.of_pilot(problem, 1)
    stage, variables = problem.stages[0], problem.variables() | problem.shifts(2 * shots.technical.real, 3)

    def symbols(terms, time):
        now = variables | stage.clock(time)
        own = Polynomial.sum(term.polynomial for term in terms if not term.products)
        return SplitSymbol(own, problem.space, now, True), Functional(terms[-1].products, problem.space, now)

    def rate(time, flat):
        field = flat[4:].reshape(fields.shape)
        own, joined = symbols(stage.terms, time)
        energy = sum(part.total(field) for part in symbols([term.derivative("p") for term in stage.terms], time))
        return np.r_[energy, -1j * (own.gradient(field) + joined.gradient(field)).ravel()]

    expected = solve_ivp(rate, (0, 0.1), np.r_[np.zeros(4), fields.ravel()], rtol=1e-7, atol=1e-7).y[:, -1]
    found = evolution.start(fields, (), "row", shots=shots)
    found.advance_to(1)
    np.testing.assert_allclose(found.field.ravel(), expected[4:], atol=1e-4)
    np.testing.assert_allclose(found.take_generator()[:, 0], expected[:4].real, atol=1e-4)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", ["rotation", "gauge field", "spin-orbit", "soft core", "exchange", "cavity"])
def test_the_order_of_a_step(name, order):
    evolutions = [evolution_of(plane(TERMS[name], steps, order=order)) for steps in (6, 12, 24)]
    ends = [to_the_end(each, each.problem.amplitude[None]).field.copy() for each in evolutions]
    assert np.log2(np.linalg.norm(ends[0] - ends[1]) / np.linalg.norm(ends[1] - ends[2])) > order - 0.2


def test_kicks_turn_and_move_a_cloud():
    experiment = Experiment(
        System(["a"], grid=Grid(x=(32, -8, 8), y=(32, -8, 8))),
        State({"a": "exp(-((x - 1)^2 + y^2)/2)"}, atoms=1000),
        [Kick("kx*n(a)"), Kick("angle*(x*ky - y*kx)*n(a)")],
        parameters={"angle": np.pi / 6},
        observe={"Y": "y*n(a)/1000"},
        qfi=QFI(["angle"]),
        run=Run(trajectories=64, seed=1),
    )
    result = fieldtw.run(experiment).isel(time=-1)
    assert_agrees(result, "Y", 1, within=2e-3)
    assert_agrees(result, "qfi", 4 * 1000 * 2, within=2e-3)


def ring(hamiltonian, atoms, hopping=0.6):
    return Experiment(
        System(["a", "b"], lattice=Lattice([3], periodic=True), hopping=hopping, hamiltonian=hamiltonian),
        State({"a": "1 + x", "b": "exp(i*x)"}, atoms=atoms),
        [Stage(0.7), Kick("q*(dag(a)*b + h.c.)")],
        parameters={"p": 0.4, "q": 0},
        qfi=QFI(["p", "q"]),
        run=Run(trajectories=64, seed=1),
    )


def test_the_exact_solver_reads_a_constant_kernel_as_a_contact_and_a_peaked_one_as_a_total():
    pairs = [
        ("p*dag(a)*convolve(1, dag(b)*a)*b + h.c.", "2*p*dag(a)*dag(b)*a*b"),
        ("p*(n(a) - n(b))*convolve(1 + 2*cos(kx), n(a) - n(b))", "p*total(n(a) - n(b))^2"),
    ]
    for pair in pairs:
        found, expected = (fieldtw.exact(ring(text, 3)).qfi_matrix for text in pair)
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_the_exact_square_of_a_total_is_its_variance_and_its_mean():
    observe = {"observe.S": "dag(a)*b + h.c.", "observe.square": "total(dag(a)*b + h.c.)^2 + n(a) + n(b)"}
    found = fieldtw.exact(ring("p*n(a)*n(b)", 3).set(observe))
    np.testing.assert_allclose(found["square"], found["S"] ** 2 + found["S_variance"] + 3, atol=1e-7)


def test_products_of_two_points_are_observed_with_their_ordering_corrections():
    """Independent atoms, in a product of Gaussians of unit variance whose centres lie 1 apart."""
    observe = {
        "square": "total(x*n(a))^2",
        "cross": "total(x*n(a))*total(n(b))",
        "pairs": "dag(a)*convolve(sqrt(2*pi)*exp(-kx^2/2), n(a))*a",
        "densities": "n(a)*convolve(sqrt(2*pi)*exp(-kx^2/2), n(a))",
    }
    amplitude = {name: f"20*(2*pi)^-0.25*exp(-(x - {x})^2/4)" for name, x in (("a", 1), ("b", 0))}
    system = System(["a", "b"], grid=Grid(x=(24, -7, 8)))
    found = quietly(
        Experiment(system, State(amplitude), [Stage(0)], observe=observe, run=Run(trajectories=2**15, seed=1))
    )
    pairs = 400**2 / 3**0.5
    for name, expected in {"square": 400**2 + 800, "cross": 400**2, "pairs": pairs, "densities": pairs + 400}.items():
        assert_agrees(found.isel(time=-1), name, expected, ceiling=0.001)


@pytest.mark.parametrize("name", ["exchange", "cavity"])
def test_the_weyl_symbol_has_the_mean_of_the_operator(name):
    """In a coherent state that is the normal-ordered form at the amplitude."""
    problem = resolve(plane(TERMS[name].replace("exp(-kx^2 + kx)", "2 + cos(kx)")))
    products, variables = problem.stages[0].terms[-1].products, problem.variables()
    symbol = Functional(products, problem.space, variables).total(noisy_fields(problem, 20000))
    expected = sum(each.value(problem.space, variables, problem.amplitude[None]) for each in products).real.item()
    assert symbol.std() / 20000**0.5 < 0.01 * abs(expected)
    assert abs(symbol.mean() - expected) < 4 * symbol.std() / 20000**0.5


def test_a_collective_spin_on_a_lattice_twists_as_two_modes_do():
    changes = {"stage.1.hamiltonian": "chi*total(Jy)^2", "state.atoms": 200, "qfi.parameters": ["phi", "chi"]}
    changes |= {"stage.2.kick": "phi*total(Jz)", "parameters.chi": 1.5, "run.trajectories": 2048}
    exact = fieldtw.exact(case("cavity_twisting", changes | {"system.lattice": None, "system.hopping": None}))
    found = quietly(case("cavity_twisting", changes))
    for p in range(2):
        assert_agrees(found.isel(time=-1, parameter=p), "qfi", exact.qfi.values[p, -1], within=0.02)


@pytest.mark.parametrize("hopping", ["exp(i*0.3)", {"x": "exp(i*0.3)", "y": 0.5}])
def test_complex_hopping(hopping):
    experiment = Experiment(
        System(["a"], lattice=Lattice([3, 4], periodic=True), hopping=hopping),
        State({"a": "100*step(0.5 - x - y)"}),
        [Stage(0.6)],
    )
    along = [np.exp(0.3j), 0.5 if isinstance(hopping, dict) else np.exp(0.3j)]
    forth = [-j * np.roll(np.eye(n), 1, axis=1) for j, n in zip(along, (3, 4), strict=True)]
    expected = 100 * np.outer(*(expm(-0.6j * (each + each.conj().T))[:, 0] for each in forth))
    evolution = evolution_of(experiment)
    np.testing.assert_allclose(
        to_the_end(evolution, evolution.problem.amplitude[None]).field[0, 0], expected, atol=1e-9
    )


def test_hopping_by_axis_on_an_open_lattice():
    experiment = Experiment(
        System(["a"], lattice=Lattice([3, 4]), hopping={"x": "J", "y": 0.5}),
        State({"a": "100*step(0.5 - x - y)"}),
        [Stage(0.6)],
        parameters={"J": 1.3},
        qfi=QFI(["J"]),
    )
    links = [np.eye(n, k=1) + np.eye(n, k=-1) for n in (3, 4)]
    expected = 100 * np.outer(*(expm(0.6j * j * each)[:, 0] for j, each in zip((1.3, 0.5), links, strict=True)))
    evolution = evolution_of(experiment)
    end = to_the_end(evolution, evolution.problem.amplitude[None], [0])
    np.testing.assert_allclose(end.field[0, 0], expected, atol=1e-9)
    np.testing.assert_allclose(end.tangent(0)[0, 0], 0.6j * links[0] @ expected, atol=1e-9)


def trap(hamiltonian, amplitude="exp(-(x^2 + y^2)/2)", points=32, **state):
    grid = Grid(x=(points, -6, 6), y=(points, -6, 6))
    system = System(["a"], grid=grid, kinetic="(kx^2 + ky^2)/2", hamiltonian=f"(x^2 + y^2)/2*n(a) + {hamiltonian}")
    return Experiment(system, State({"a": amplitude}, atoms=10000, relax=True, **state), [Stage(0)])


def test_a_rotating_ground_state_holds_a_vortex():
    state = prepare(
        resolve(trap("0.001*dag(a)^2*a^2 - 0.62*(x*ky - y*kx)*n(a)", "(x + i*y + 0.3)*exp(-(x^2 + y^2)/3)"))
    )
    loop = state.mean[0][[19, 16, 13, 16, 19], [16, 19, 16, 13, 16]]
    assert np.angle(loop[1:] / loop[:-1]).sum() == pytest.approx(2 * np.pi)
    assert abs(state.mean[0, 16, 16]) < 1e-3 * np.abs(state.mean).max()


def test_the_bogoliubov_vacuum_does_not_feel_a_slow_rotation():
    """Kohn's modes: the centre of mass keeps the variance N/2."""
    experiment = trap("0.0003*dag(a)^2*a^2 - 0.2*(x*ky - y*kx)*n(a)", points=20, noise="bogoliubov")
    found = quietly(experiment.set({"observe.X": "x*n(a)", "run.trajectories": 256, "run.seed": 1}))
    assert_agrees(found.isel(time=-1), "X_variance", 5000, within=0.005)


def anisotropy(aspect):
    """f(κ), for a cloud that is longer along the dipoles."""
    rest = 1 - aspect**2
    return (1 + 2 * aspect**2) / rest - 3 * aspect**2 * np.arctanh(rest**0.5) / rest**1.5


def gaussian_energy(axes, kernel):
    """For one atom of density exp(−r²/w²), with w = 1 but along z, where it is 2."""
    grid = Grid(**{axis: (64, -16, 16) if axis == "z" else (32, -8, 8) for axis in axes})
    exponent = " + ".join(f"{axis}^2/{8 if axis == 'z' else 2}" for axis in axes)
    system = System(["a"], grid=grid, hamiltonian=f"dag(a)*convolve({kernel}, n(a))*a/2")
    problem = resolve(Experiment(system, State({"a": f"exp(-({exponent}))"}, atoms=1), [Stage(1)]))
    symbol = Functional(problem.system.terms[0].products, problem.space, problem.variables(wigner=False))
    return symbol.total(problem.amplitude[None]).item()


@pytest.mark.parametrize("axes", ["xyz", "xz", "z"])
@pytest.mark.parametrize(("direction", "factor"), [("0, 0, 2", 1), ("1, 0, 0", -0.5), ("1, 1, 1", 0)])
def test_the_dipolar_energy_of_a_gaussian(axes, direction, factor):
    """−f(κ)/2 ∫n², for the aspect ratio κ = ½; Lahaye et al., Rep. Prog. Phys. 72, 126401 (2009)."""
    expected = -anisotropy(0.5) / 2 / ((2 * np.pi) ** 1.5 * 2)
    found = gaussian_energy(axes, f"dipolar(1, {direction}{', 1' * (len(axes) < 3)})")
    assert found == pytest.approx(factor * expected, abs=2e-4 * abs(expected))


def test_a_dipolar_ground_state_has_the_thomas_fermi_shape():
    """That is a parabola, whose radii minimise a closed form. The dipoles stretch it to 1.4 times its width."""
    strength, ratio = 8000.0, 0.6

    def energy(radii):
        across, along = radii
        contact = 15 * strength / (28 * np.pi * across**2 * along)
        return (2 * across**2 + along**2) / 14 + contact * (1 - ratio * anisotropy(across / along))

    grid = Grid(x=(24, -11, 11), y=(24, -11, 11), z=(32, -15, 15))
    pairs = f"dag(a)*convolve(1 + dipolar({ratio}, 0, 0, 1), n(a))*a/2"
    system = System(
        ["a"], grid=grid, kinetic="(kx^2 + ky^2 + kz^2)/2", hamiltonian=f"(x^2 + y^2 + z^2)/2*n(a) + {pairs}"
    )
    state = State({"a": "exp(-(x^2 + y^2 + z^2)/20)"}, atoms=int(strength), relax=True)
    found = prepare(resolve(Experiment(system, state, [Stage(0)])))
    radii = [np.sqrt(7 * np.sum(np.abs(found.mean * found.space.positions[axis]) ** 2) / strength) for axis in "xz"]
    best = minimize(energy, [5, 8], method="Nelder-Mead")
    # The kinetic energy, which the closed form leaves out, is 1% of the whole.
    np.testing.assert_allclose(radii, best.x, rtol=0.015)
    assert 1 < found.ground[0] / best.fun < 1.015


def test_dipoles_in_si_units_obey_kohns_theorem():
    mass, omega = 2.7e-25, 2 * np.pi * 50
    experiment = Experiment(
        System(
            ["a"],
            grid=Grid(z=(64, "-20 um", "20 um")),
            kinetic="hbar^2*kz^2/(2*m)",
            hamiltonian="m*(w^2*z^2/2 + g*z)*n(a) + dag(a)*convolve(U + V, n(a))*a/2",
        ),
        State({"a": "exp(-(z/(3 um))^2)"}, atoms=2000, relax=True, noise="bogoliubov"),
        [Kick("m*g*(1 ms)/hbar*total(z*n(a))")],
        units="SI",
        parameters={"m": f"{mass} kg", "w": f"{omega} s^-1", "g": "0 m/s^2"},
        define={"U": "contact3d(40 a0, m)/(2*pi*(0.5 um)^2)", "V": "dipolar(contact3d(20 a0, m), 1, 0, 0, 0.5 um)"},
        qfi=QFI(["g"]),
        run=Run(trajectories=64, seed=1),
    )
    expected = 2000 * 2 * mass * 1e-6 / (1.054571817e-34 * omega)
    assert_agrees(fieldtw.run(experiment).isel(time=-1), "qfi", expected, within=0.003)
    with pytest.warns(fieldtw.FieldtwWarning) as caught:
        fieldtw.check(experiment.set({"system.grid.z.range": ["-3 um", "3 um"]}))
    assert any("pairs of dipoles" in str(warning.message) for warning in caught)
    with pytest.raises(fieldtw.InputError, match="is not summed again"):
        fieldtw.check(experiment.set({"stage.1.kick": "g*total(z*n(a))"}))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("x*kx*n(a)", "do not commute"),
        ("dag(a)*convolve(1/kx^2, n(a))*a", "not finite"),
        ("dag(a)*convolve(kx, n(b))*a", "not Hermitian"),
        ("dag(a)*convolve(exp(-x^2), n(a))*a", "Fourier transform"),
        ("total(n(a))*total(n(b))*n(a)", "more than two points"),
        ("exp(total(n(a)))", "only be added, multiplied or squared"),
        ("dag(a)*convolve(dipolar(1, 0, 0, 1), n(a))*a", "oscillator length"),
        ("-1.2*(x*ky - y*kx)*n(a)", "faster than the trap"),
    ],
)
def test_refusals(term, words):
    with pytest.raises(fieldtw.InputError, match=words):
        fieldtw.run(trap(term).set({"system.components": ["a", "b"]}))

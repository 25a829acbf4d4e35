"""Every part of a solution against QuTiP, with derivatives by central differences."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from fieldtw import QFI, Experiment, Grid, Kick, Lattice, Loss, Squeeze, Stage, State, System
from fieldtw.fock.solve import solve
from fieldtw.model.resolve import resolve
from fieldtw.states.prepare import prepare

qutip = pytest.importorskip("qutip")
OPTIONS = {"atol": 1e-13, "rtol": 1e-12, "method": "vern9", "nsteps": 10**6}


def exact(experiment):
    problem = resolve(experiment)
    return solve(problem, prepare(problem))


def lowering(*sizes):
    return [
        qutip.tensor([qutip.destroy(n) if j == k else qutip.qeye(n) for k, n in enumerate(sizes)])
        for j in range(len(sizes))
    ]


def run(hamiltonian, ket, *times):
    return qutip.sesolve(hamiltonian, ket, times, options=OPTIONS).states[1:]


def kick(generator, ket):
    return run(generator, ket, 0, 1)[0]


def condensate(modes, orbital, atoms):
    ket = qutip.basis(modes[0].dims[0], [0] * len(modes))
    for _ in range(atoms):
        ket = sum(complex(c) * a.dag() for c, a in zip(orbital, modes, strict=True)) @ ket
    return ket.unit()


def compare(solution, history, values, modes, observables, tolerance=1e-6):
    """`history` gives the ket at each sampled time from the parameters."""
    kets, shift = history(*values), 2e-5
    moved = [[history(*(values + sign * shift * axis)) for sign in (1, -1)] for axis in np.eye(len(values))]
    assert len(kets) == len(solution.occupation)
    for t, ket in enumerate(kets):
        slopes = [(up[t] - down[t]) / (2 * shift) for up, down in moved]
        qfi = [4 * (u.overlap(v) - u.overlap(ket) * ket.overlap(v)).real for u, v in product(slopes, slopes)]
        means = qutip.expect(observables, ket)
        moments = [qutip.expect((s @ r + r @ s) / 2, ket) for s, r in product(observables, observables)]
        for found, expected in (
            (solution.qfi_matrix[..., t], qfi),
            (solution.occupation[t], [qutip.expect(a.dag() @ a, ket) for a in modes]),
            (solution.means[:, t], means),
            (solution.covariance[..., t], moments - np.outer(means, means).ravel()),
            (solution.slopes[..., t], [2 * u.overlap(s @ ket).real for u, s in product(slopes, observables)]),
        ):
            assert np.abs(found.ravel() - expected).max() < tolerance * max(1, np.abs(expected).max())


def test_a_driven_kerr_mode_with_a_kick_that_does_not_commute():
    solution = exact(
        Experiment(
            System(["a"], hamiltonian="0.2*dag(a)^2*a^2"),
            State({"a": "0.8 + 0.5*i"}),
            [
                Kick("0.3*n(a)"),
                Stage(0.5),
                Stage(1, "f*cos(w*t)*(a + h.c.) + t_stage*n(a)", samples=2),
                Kick("f*i*(a^2 - dag(a)^2)/6 + t*n(a)"),
            ],
            parameters={"f": 0.9, "w": 3},
            qfi=QFI(["f", "w"]),
            observe={"X": "a + h.c."},
        )
    )
    (a,) = lowering(50)
    n, kerr = a.dag() @ a, 0.2 * a.dag() ** 2 @ a**2

    def history(f, w):
        first = kick(0.3 * n, qutip.coherent(50, 0.8 + 0.5j))
        (second,) = run(kerr, first, 0, 0.5)
        drive = [kerr, [a + a.dag(), lambda t: f * np.cos(w * t)], [n, lambda t: t - 0.5]]
        third, fourth = run(drive, second, 0.5, 1, 1.5)
        return [first, second, third, kick(f * 1j * (a**2 - a.dag() ** 2) / 6 + 1.5 * n, fourth)]

    compare(solution, history, np.array([0.9, 3]), [a], [a + a.dag()])


@pytest.mark.parametrize(("sites", "periodic"), [(3, True), (4, False), (2, True)])
def test_a_lattice_with_ramped_hopping(sites, periodic):
    solution = exact(
        Experiment(
            System(
                ["a"],
                lattice=Lattice([sites], periodic),
                hopping="J*(1 + t)",
                hamiltonian="V*x*n(a) + 0.3*dag(a)^2*a^2",
            ),
            State({"a": "(1 + x)*exp(i*x)"}, atoms=2),
            [Stage(0.6)],
            parameters={"J": 0.7, "V": 0},
            qfi=QFI(["J", "V"]),
            observe={"centre": "x*n(a)", "pairs": "n(a)^2"},
        )
    )
    modes, x = lowering(*[3] * sites), np.arange(sites)
    pairs = [(j, j + 1) for j in range(sites - 1)] + [(sites - 1, 0)] * (periodic and sites > 2)
    hop = sum(modes[j].dag() @ modes[k] + modes[k].dag() @ modes[j] for j, k in pairs)
    centre = sum(j * a.dag() @ a for j, a in enumerate(modes))
    contact = sum(0.3 * a.dag() ** 2 @ a**2 for a in modes)
    start = condensate(modes, (1 + x) * np.exp(1j * x), 2)

    def history(hopping, tilt):
        return [start, *run([contact + tilt * centre, [hop, lambda t: -hopping * (1 + t)]], start, 0, 0.6)]

    compare(solution, history, np.array([0.7, 0]), modes, [centre, sum((a.dag() @ a) ** 2 for a in modes)])


def test_spin_mixing_then_a_rotation_that_breaks_its_symmetry():
    solution = exact(
        Experiment(
            System(["m", "o", "p"]),
            State({"o": 1}, atoms=6),
            [Stage(0.3, "dag(m)*dag(p)*o^2 + h.c. + q*n(o)"), Kick("phi*(dag(o)*(m + i*p) + h.c.)")],
            parameters={"q": 1.5, "phi": 0},
            qfi=QFI(["q", "phi"]),
            observe={"N": "n(o)", "Y": "i*dag(o)*m + h.c."},
        )
    )
    m, o, p = modes = lowering(7, 7, 7)
    mixing, turn, y = m.dag() @ p.dag() @ o**2, o.dag() @ (m + 1j * p), 1j * o.dag() @ m
    start = condensate(modes, [0, 1, 0], 6)

    def history(q, phi):
        (mixed,) = run(mixing + mixing.dag() + q * o.dag() @ o, start, 0, 0.3)
        return [start, kick(phi * (turn + turn.dag()), mixed)]

    compare(solution, history, np.array([1.5, 0]), modes, [o.dag() @ o, y + y.dag()])


def test_a_grid_with_a_cutoff():
    solution = exact(
        Experiment(
            System(
                ["a"],
                grid=Grid(x=(6, 0, "2*pi")),
                cutoff=1.2,
                kinetic="kx^2/2 + v*kx",
                hamiltonian="V*sin(x)*n(a) + dag(a)^2*a^2",
            ),
            State({"a": "1 + 0.5*exp(i*x)"}, atoms=3),
            [Stage(1)],
            parameters={"V": 0.4, "v": 0.2},
            qfi=QFI(["V", "v"]),
            observe={"C": "cos(x)*n(a)"},
        )
    )
    waves, x = dict(zip((-1, 0, 1), lowering(4, 4, 4), strict=True)), np.arange(6) * np.pi / 3
    points = [sum(complex(np.exp(1j * k * at)) * b for k, b in waves.items()) / np.sqrt(6) for at in x]
    start = condensate(list(waves.values()), [0, 1, 0.5], 3)

    def potential(values):
        return sum(float(value) * a.dag() @ a for value, a in zip(values, points, strict=True))

    def history(depth, speed):
        kinetic = sum((k**2 / 2 + speed * k) * b.dag() @ b for k, b in waves.items())
        contact = sum(a.dag() ** 2 @ a**2 for a in points) / (np.pi / 3)
        return [start, *run(kinetic + contact + potential(depth * np.sin(x)), start, 0, 1)]

    compare(solution, history, np.array([0.4, 0.2]), points, [potential(np.cos(x))])


def test_a_squeezed_mode_shared_by_two_components():
    solution = exact(
        Experiment(
            System(["a", "b"]),
            State({"a": "0.5*i", "b": -0.7}, squeeze=[Squeeze({"a": 0.6, "b": "0.8*i"}, 0.3, 0.4)]),
            [Stage(0.5, "g*(dag(a)*b + h.c.) + 0.3*n(a)^2")],
            parameters={"g": 1},
            qfi=QFI(["g"]),
            observe={"X": "a + h.c.", "Y": "i*b + h.c."},
        )
    )
    a, b = lowering(28, 28)
    created = complex(np.exp(0.4j)) * (0.6 * a.dag() + 0.8j * b.dag())
    squeezed = kick(0.15j * (created.dag() ** 2 - created**2), qutip.basis([28, 28], [0, 0]))
    start = qutip.tensor(qutip.displace(28, 0.5j), qutip.displace(28, -0.7)) @ squeezed
    assert qutip.variance(created + created.dag(), start) == pytest.approx(np.exp(-0.6))

    def history(g):
        return [start, *run(g * (a.dag() @ b + b.dag() @ a) + 0.3 * (a.dag() @ a) ** 2, start, 0, 0.5)]

    compare(solution, history, np.array([1.0]), [a, b], [a + a.dag(), 1j * (b - b.dag())])


def decay(hamiltonian, jumps, rho, *times):
    return qutip.mesolve(hamiltonian, rho, times, jumps, options=OPTIONS).states[1:]


def compare_mixed(solution, history, values, modes, observables):
    """`history` gives ρ at each sampled time. The logarithmic derivatives come from Lyapunov's equation."""
    states, shift = history(*values), 1e-4
    moved = [[history(*(values + sign * shift * axis)) for sign in (1, -1)] for axis in np.eye(len(values))]
    assert len(states) == len(solution.occupation)
    for t, rho in enumerate(states):
        slopes = [(up[t] - down[t]) / (2 * shift) for up, down in moved]
        logs = [solve_continuous_lyapunov((rho + 1e-10).full(), 2 * slope.full()) for slope in slopes]
        means = qutip.expect(observables, rho)
        moments = [qutip.expect((s @ r + r @ s) / 2, rho) for s, r in product(observables, observables)]
        for found, expected in (
            (solution.qfi_matrix[..., t], [np.trace(u.full() @ log).real for u, log in product(slopes, logs)]),
            (solution.occupation[t], [qutip.expect(a.dag() @ a, rho) for a in modes]),
            (solution.means[:, t], means),
            (solution.covariance[..., t], moments - np.outer(means, means).ravel()),
            (solution.slopes[..., t], [(u @ s).tr().real for u, s in product(slopes, observables)]),
        ):
            assert np.abs(found.ravel() - expected).max() < 1e-6 * max(1, np.abs(expected).max())


def test_a_warm_squeezed_mode_that_is_driven_and_loses_atoms():
    solution = exact(
        Experiment(
            System(["a"], hamiltonian="0.05*dag(a)^2*a^2", loss=[Loss("a", 0.3)]),
            State({"a": "0.6 + 0.4*i"}, occupation={"a": 0.1}, squeeze=[Squeeze({"a": 1}, 0.15, 0.4)]),
            [
                Kick("0.1*w*n(a)"),
                Stage(0.4, "f*cos(w*t)*(a + h.c.)", samples=2, loss=[Loss("a^2", "0.2*t")]),
                Kick("f*i*(a - dag(a))/6"),
            ],
            parameters={"f": 0.9, "w": 3},
            qfi=QFI(["f", "w"]),
            observe={"X": "a + h.c.", "N": "n(a)"},
        )
    )
    (a,) = lowering(30)
    n, created = a.dag() @ a, complex(np.exp(0.4j)) * a.dag()

    def turned(generator, rho):
        return (-1j * generator).expm() @ rho @ (1j * generator).expm()

    start = turned(0.075j * (created.dag() ** 2 - created**2), qutip.thermal_dm(30, 0.1))
    start = turned((-0.4 + 0.6j) * a.dag() + (-0.4 - 0.6j) * a, start)

    def history(f, w):
        first = turned(0.1 * w * n, start)
        drive = [0.05 * a.dag() ** 2 @ a**2, [a + a.dag(), lambda t: f * np.cos(w * t)]]
        jumps = [np.sqrt(0.3) * a, [qutip.lindblad_dissipator(a**2), lambda t: 0.2 * t]]
        second, third = decay(drive, jumps, first, 0, 0.2, 0.4)
        return [first, second, turned(f * 1j * (a - a.dag()) / 6, third)]

    compare_mixed(solution, history, np.array([0.9, 3]), [a], [a + a.dag(), n])


def test_uneven_loss_on_a_grid_with_a_cutoff():
    solution = exact(
        Experiment(
            System(
                ["a"],
                grid=Grid(x=(6, 0, "2*pi")),
                cutoff=1.2,
                kinetic="kx^2/2",
                hamiltonian="V*sin(x)*n(a) + dag(a)^2*a^2",
                loss=[Loss("a", "0.3*(1 + sin(x + 1))"), Loss("a^2", "1 + cos(x)")],
            ),
            State({"a": "1 + 0.5*exp(i*x)"}, atoms=2),
            [Stage(1)],
            parameters={"V": 0.4},
            qfi=QFI(["V"]),
            observe={"C": "cos(x)*n(a)"},
        )
    )
    waves, x = dict(zip((-1, 0, 1), lowering(3, 3, 3), strict=True)), np.arange(6) * np.pi / 3
    points = [sum(complex(np.exp(1j * k * at)) * b for k, b in waves.items()) / np.sqrt(6) for at in x]
    start = condensate(list(waves.values()), [0, 1, 0.5], 2).proj()
    jumps = [float(np.sqrt(0.3 * (1 + np.sin(at + 1)))) * a for at, a in zip(x, points, strict=True)]
    jumps += [float(np.sqrt((1 + np.cos(at)) / (np.pi / 3))) * a**2 for at, a in zip(x, points, strict=True)]
    fixed = sum(k**2 / 2 * b.dag() @ b for k, b in waves.items()) + sum(a.dag() ** 2 @ a**2 for a in points) / (
        np.pi / 3
    )

    def potential(values):
        return sum(float(value) * a.dag() @ a for value, a in zip(values, points, strict=True))

    def history(depth):
        return [start, *decay(fixed + potential(depth * np.sin(x)), jumps, start, 0, 1)]

    compare_mixed(solution, history, np.array([0.4]), points, [potential(np.cos(x))])

import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from fieldtw import QFI, Experiment, Grid, InputError, Stage, State, System, limits, load
from fieldtw.expressions.calculus import evaluate
from fieldtw.model import resolve as resolving
from fieldtw.model.resolve import resolve, resolve_scan
from fieldtw.model.runfile import parse_text
from fieldtw.model.tables import to_table, to_text

CASES = Path(__file__).parents[1] / "cases"
KOHN = load(CASES / "kohn_1d.toml")
X, Y = np.arange(4.0)[:, None], np.arange(6.0)[None, :]


def plane(potential=0, amplitude=1, kinetic=None):
    system = System(["a"], grid=Grid(x=(4, 0, 4), y=(6, 0, 6)), kinetic=kinetic, hamiltonian="V*n(a)")
    return Experiment(system, State({"a": amplitude}), [Stage(1)], define={"V": potential}, parameters={"p": 2})


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"U": "2*T", "T": "U"}, "parameters.T", "circular"),
        ({"system.hamiltonian": "force*y*n(a)"}, "system.hamiltonian", "lacks"),
        ({"system.hamiltonian": "forc*n(a)"}, "system.hamiltonian", "Did you mean 'force'"),
        ({"system.hamiltonian": "force*(a + h.c.)"}, "system.hamiltonian", "number of atoms"),
        ({"system.hamiltonian": "force*i*n(a)"}, "system.hamiltonian", "not Hermitian"),
        ({"system.hamiltonian": "force*n(a)/x"}, "system.hamiltonian", "not finite"),
        ({"system.hamiltonian": "n(a)"}, "qfi.parameters", "appears in no"),
        ({"system.grid.x.range": [1, -1]}, "system.grid.x.range", "lower end first"),
        ({"system.grid.x.range": [-1e308, 1e308]}, "system.grid.x.range", "extreme"),
        ({"system.grid.x.points": 1e14}, "system.grid", "memory"),
        ({"system.grid.x.points": 2.5}, "system.grid.x.points", "whole number"),
        ({"T": "kB"}, "parameters.T", 'units = "SI"'),
        ({"T": -1}, "stage[1].duration", "negative"),
        ({"T": "force"}, "stage[1].duration", "estimated"),
        ({"T": 10**400}, "parameters.T", "overflows"),
        ({"state.atoms": -5}, "state.atoms", "whole number"),
        ({"state.amplitude": None}, "state.amplitude", "no amplitude"),
        ({"state.amplitude.a": "exp(-(x - 1e3)^2)"}, "state.amplitude", "zero at every point"),
        ({"system.components": ["a", "t"]}, "system.components", "reserved"),
        ({"system.components": {"a", "b"}}, "system.components", "no order"),
        ({"run.trajectorys": 4}, "run.trajectorys", "Did you mean 'trajectories'"),
        ({"parameters.forse": 1}, "parameters.forse", "Did you mean 'force'"),
        ({"scan.T": range(10**12)}, "scan.T", "more than"),
        ({"scan.T": range(200), "scan.U": range(200)}, "scan", "more than"),
        ({"scan.T": [1, 2], "scan.U": ["T", "3*T"]}, "scan.U", "another scanned"),
    ],
)
def test_mistakes(changes, key, cause):
    with pytest.raises(InputError, match=cause) as caught:
        resolve_scan(KOHN.set(changes))
    assert caught.value.key == key


def paths(table, prefix=""):
    for name, value in table.items() if isinstance(table, dict) else enumerate(table, 1):
        yield f"{prefix}{name}"
        if isinstance(value, dict | list):
            yield from paths(value, f"{prefix}{name}.")


@pytest.mark.parametrize(
    "value",
    [None, True, -1, math.nan, 10**400, 1j, "", b"x", [], [[1], 2], {}, {1: 2}, object(), len],
    ids=lambda value: type(value).__name__,
)
def test_any_value_under_any_key_is_taken_or_refused_by_name(value):
    full = KOHN.set(
        {
            "state.squeeze": [{"mode": {"a": "x"}, "r": 1}],
            "qfi.modes.one": {"a": 1},
            "qfi.groups.left": "step(-x)",
            "observe.N": "n(a)",
            "readout.observables": ["N"],
            "scan.U": [1],
            "system.cutoff": 5,
        }
    )
    refusals = []
    for path in paths(to_table(full)):
        try:
            resolve_scan(full.set({path: value}))
        except InputError as error:
            refusals.append(error.key)
    assert refusals
    assert all(refusals)


@pytest.mark.parametrize(
    "envelope",
    [
        "gaussian(t, 0.777, 1e-6)",
        "square(t, 0.777, 1e-6)",
        "blackman(t, 0.777, 1e-6)",
        "gaussian(t, 0.777, 1e-6)*square(x, 0.3, 0.1)",
    ],
)
def test_a_short_pulse_must_be_hermitian(envelope):
    with pytest.raises(InputError, match="not Hermitian"):
        resolve(KOHN.set({"stage.1.hamiltonian": f"i*{envelope}*n(a)"}))


def test_a_parameter_may_be_called_dv():
    experiment = KOHN.set({"parameters.dV": 1, "qfi.parameters": "dV", "stage.1.hamiltonian": "dV*n(a)"})
    slope = resolve(experiment).stages[0].diagonal_in("position").derivative("dV")
    assert {m: evaluate(c, {}) for m, c in slope.terms.items()} == {((0, 1, 1),): 1}


@pytest.mark.parametrize(
    "source",
    [
        2 * X + Y,
        (2 * X + Y).tolist(),
        lambda y, x, p: p * x + y,
        lambda x, y, scale=2: scale * x + y,
        lambda x, y: math.fsum([x, x, y]),
        lambda: 2 * X + Y,
        lambda x: 2 * x + Y,
    ],
)
def test_python_potentials_and_amplitudes(source):
    problem = resolve(plane(source, source))
    np.testing.assert_allclose(problem.amplitude[0], 2 * X + Y)
    potential = problem.stages[0].coefficients[0]
    assert {"x", "y"} <= potential.names
    np.testing.assert_allclose(evaluate(potential, problem.variables()), 2 * X + Y)


def test_kinetic_arrays_have_ascending_k():
    kx, ky = (2 * np.pi * np.fft.fftshift(np.fft.fftfreq(n)) for n in (4, 6))
    for source in (kx[:, None] + 3 * ky, lambda kx, ky: kx + 3 * ky):
        problem = resolve(plane(kinetic=source))
        k = problem.space.wavenumbers
        np.testing.assert_allclose(evaluate(problem.stages[0].terms[0].frequencies[0], k), k["kx"] + 3 * k["ky"])


def shifts_the_grid(x):
    x -= 1
    return x


def test_a_function_cannot_move_the_grid():
    np.testing.assert_array_equal(resolve(plane(amplitude=shifts_the_grid)).space.positions["x"], X)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.ones(6), "shape"),
        (np.ones((6, 4)), "shape"),
        (lambda x: np.ones(6), "shape"),
        (lambda r: r, "unknown name 'r'"),
        (lambda z: z, "no coordinate 'z'"),
        (lambda x: None, "must return numbers"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda x, p=1: p * x, "hides the parameter"),
    ],
)
def test_python_mistakes(source, cause):
    with pytest.raises(InputError, match=cause) as caught:
        resolve(plane(source))
    assert caught.value.key == "define.V"


def test_an_estimated_parameter_cannot_enter_a_function():
    with pytest.raises(InputError, match="cannot be differentiated"):
        resolve(plane(lambda x, p: p * x).set({"qfi": QFI(["p"])}))


def test_a_scan_shares_its_arrays():
    first, second = resolve_scan(plane(X + Y, X + Y).set({"scan.p": [1, 2]}))
    assert first.amplitude is second.amplitude
    assert first.space is second.space


def test_a_scan_of_amplitudes_stays_within_its_budget(monkeypatch):
    monkeypatch.setattr(resolving, "_KEPT_BYTES", 2**20)
    experiment = KOHN.set({"system.grid.x.points": 2**15, "state.atoms": "T", "scan.T": range(1, 21)})
    tracemalloc.start()
    problems = resolve_scan(experiment)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 8 * problems[0].amplitude.nbytes
    assert [np.linalg.norm(p.amplitude) ** 2 for p in problems] == pytest.approx(range(1, 21))


def test_memory_of_control_groups(tmp_path):
    (tmp_path / "job" / "step").mkdir(parents=True)
    files = {
        "membership": "0::/job/step\n",
        "job/step/memory.max": "max\n",
        "job/memory.max": "1000\n",
        "job/memory.current": "700\n",
        "job/memory.stat": "anon 400\nactive_file 100\ninactive_file 200\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert limits.cgroup_memory(tmp_path, tmp_path / "membership") == [600]


def test_a_space_is_refused_under_an_address_limit(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2**30, 2**30))
    with pytest.raises(InputError, match="GB is available"):
        resolve(KOHN.set({"system.grid.x.points": 2**24}))


def test_numpy_scalars_and_complex_numbers_are_written_out():
    experiment = plane(np.float32(0.5), 1 - 2j).set({"scan.p": np.arange(2)})
    again = parse_text(to_text(experiment), "text")
    assert (again.define, again.scan) == ({"V": 0.5}, {"p": (0, 1)})
    np.testing.assert_array_equal(resolve(again).amplitude, 1 - 2j)


@pytest.mark.parametrize("make", [lambda k: k * (X + Y), lambda k: lambda x: k * x])
def test_placeholders_identify_their_values_and_do_not_load(make):
    assert to_text(plane(make(1))) == to_text(plane(make(1))) != to_text(plane(make(2)))
    with pytest.raises(InputError, match="given in Python") as caught:
        parse_text(to_text(plane(make(1))), "text")
    assert caught.value.key == "define.V"

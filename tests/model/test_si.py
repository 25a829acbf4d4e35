import subprocess
import sys
from pathlib import Path

import numpy as np
import pint
import pytest
from scipy import constants

from fieldtw import Experiment, Grid, InputError, Stage, State, System, load
from fieldtw.expressions.calculus import evaluate
from fieldtw.expressions.constants import CONSTANTS
from fieldtw.expressions.units import combine
from fieldtw.model.resolve import resolve, resolve_scan
from fieldtw.model.runfile import parse_setting, parse_text
from fieldtw.model.tables import to_text

CASES = Path(__file__).parents[1] / "cases"
GRAVIMETER = load(CASES / "rubidium_gravimeter.toml")
HBAR, U, A0 = constants.hbar, CONSTANTS["u"].value, CONSTANTS["a0"].value


@pytest.fixture(scope="module")
def ureg():
    return pint.UnitRegistry(system="cgs")


def close(value):
    return pytest.approx(value, rel=1e-12, abs=0)


def parameter(value, **others):
    problem = resolve(Experiment(System(["a"]), State(), [], parameters={"p": value, **others}, units="SI"))
    return problem.values["p"], problem.units.parameters["p"]


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("10 ms", 0.01, "s"),
        ("10ms + 5 µs", 0.010005, "s"),
        ("2*pi*50 Hz", 100 * np.pi, "1/s"),
        ("50 Hz", 50, "1/s"),
        ("50 1/s", 50, "1/s"),
        ("0 m/s^2", 0, "m/s^2"),
        ("9.8 m s⁻²", 9.8, "m/s^2"),
        ("1e14 cm^-3", 1e20, "1/m^3"),
        ("(3 um)^2", 9e-12, "m^2"),
        ("1/(4 ms)", 250, "1/s"),
        ("10^3 Hz", 1000, "1/s"),
        ("pi/2 rad", np.pi / 2, "1"),
        ("90°", np.pi / 2, "1"),
        ("87 u", 87 * U, "kg"),
        ("100 a0", 100 * A0, "m"),
        ("20 mG/cm", 2e-4, "T/m"),
        ("100 nK*kB", 1e-7 * constants.k, "J"),
        ("h*1 kHz", 1e3 * constants.h, "J"),
        ("2 [J/(kg*K)]", 2, "m^2/(s^2*K)"),
        ("sqrt(4/(1 um))", 2e3, "1/m^(1/2)"),
        ("3", 3, "1"),
        ("2π×50 Hz", 100 * np.pi, "1/s"),
        ("2pi*50 Hz", 100 * np.pi, "1/s"),
        ("50 Hz × 2 π", 100 * np.pi, "1/s"),
        ("1e14 atoms/cm^3", 1e20, "1/m^3"),
        ("3 Gauss", 3e-4, "T"),
        ("3 mGauss/cm", 3e-5, "T/m"),
        ("2 [Tesla]", 2, "T"),
        ("100a₀", 100 * A0, "m"),
        ("2 seconds + 1 mins + 3 msecs", 62.003, "s"),
        ("2 microns", 2e-6, "m"),
        ("180 degs/s", np.pi, "1/s"),
        ("2 eV*s/(1 J*s)", 2 * constants.eV, "1"),
        ("1 eV/h", constants.eV / constants.h, "1/s"),
    ],
)
def test_quantities(text, value, unit):
    assert parameter(text) == (close(value), unit)
    assert parameter(f"1 [{unit}]") == (1, unit)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 h", "Planck"),
        ("1 kB", "no sign"),
        ("15 [deg/h]", "Planck"),
        ("1 eVs", r"eV\*s"),
        ("1 [mPas]", r"mPa\*s"),
        ("5 mms^-1", r"mm\*s"),
        ("1 kHzs", r"kHz\*s"),
        ("3 degs⁻¹", r"deg\*s\^-1"),
        ("1,5 nm", "decimal comma"),
        ("1e20 m-3", r"m\^-3"),
        ("20 °C", "not a known unit"),
        ("60 rpm", "not a known unit"),
        ("1/10 ms", "unclear"),
        ("1 J/kg K", "unclear"),
        ("10*ms", "follows a value"),
        ("1 ms + 1 mm", "cannot be added"),
        ("exp(1 ms)", "argument of exp"),
        ("2^(1 s)", "exponent"),
        ("1 fm^64", "overflows"),
        ("contact3d(Rb87_mass, Rb87_a11)", "the 'a' of contact3d"),
    ],
)
def test_traps(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parameter(text)
    assert caught.value.key == "parameters.p"


@pytest.mark.parametrize("name", ["g", "m", "T", "u", "s"])
def test_a_name_that_is_also_a_unit(name):
    own = {name: "3 ms"}
    for text in (f"2 {name}", f"2 Hz*{name}"):
        with pytest.raises(InputError, match="both a unit and one of your names"):
            parameter(text, **own)
    assert parameter(f"2 [Hz]*{name}", **own) == (close(0.006), "1")
    assert parameter(f"2 [{name}]", **own) == parameter(f"2 {name}")


def test_informal_units_give_way_to_the_users_names():
    assert parameter("2 Hz*Gauss/atoms", Gauss=3, atoms=4) == (1.5, "1/s")
    assert parameter("2 Hz/atoms", atoms=4) == (0.5, "1/s")


@pytest.mark.parametrize(
    ("parameters", "scan", "hamiltonian", "key", "cause"),
    [
        ({"W": "15 deg/h"}, {}, "(hbar*W + h*1 Hz)*n(a)", "parameters.W", "not an hour"),
        ({"W": "1 mG/h"}, {}, "muB*W*t*n(a)", "parameters.W", "not an hour"),
        ({}, {}, "hbar*15 deg/h*n(a)", "stage[1].hamiltonian", "not an 'hour'"),
        ({"phi": 0, "W": 0}, {}, "hbar*W*cos(phi)*n(a)", "parameters.W", 'as in W = "0 1/s"\\.'),
        ({"W": 0, "B": "0"}, {}, "hbar*W*n(a) + muB*B*n(a)^2", "parameters.W", '"0 1/s"'),
        ({"t0": 0}, {}, "h*1 Hz*step(t - t0)*n(a)", "parameters.t0", '"0 s"'),
        ({"W": 0}, {"W": ["1 Hz"]}, "hbar*W*n(a)", "parameters.W", '"0 1/s"'),
        ({"phi": 0}, {}, "phi*1 Hz*n(a)", "stage[1].hamiltonian", "Multiply it by hbar.$"),
    ],
)
def test_a_wrong_dimension_is_traced_to_its_parameter(parameters, scan, hamiltonian, key, cause):
    stages = [Stage("1 s", hamiltonian)]
    with pytest.raises(InputError, match=cause) as caught:
        resolve_scan(Experiment(System(["a"]), State(), stages, parameters=parameters, scan=scan, units="SI"))
    assert caught.value.key == key


def test_a_unit_with_only_one_reading_is_taken():
    assert parameter("9.8 m/s^2", m="87 u") == (9.8, "m/s^2")


def test_the_gravimeter():
    problem = resolve(GRAVIMETER.set({"observe.Z": "z*n(a)", "observe.N": "n(b)"}))
    assert (problem.units.time, problem.units.length, problem.units.energy) == ("s", "m", "J")
    assert problem.units.observables == {"Z": "m", "N": "1"}
    assert combine((problem.units.parameters["g"], -2)) == "s^4/m^2"
    assert problem.space.spacings == (close(1.25e-6),)
    assert problem.sample_times[-1].time == close(0.02)
    force = problem.stages[1].diagonal_in("position").derivative("g").coefficient(((0, 1, 1),))
    z = problem.space.positions["z"]
    np.testing.assert_allclose(evaluate(force, {"z": z}), 86.909180527 * U * z / HBAR, rtol=1e-13)


@pytest.mark.parametrize(
    ("setting", "key", "cause"),
    [
        ("system.hamiltonian=mass*g*z*n(a) + g*z*n(b)", "system.hamiltonian", r"'g\*z\*n\(b\)'.*energy"),
        ("system.hamiltonian=mass*g*z*n(a)^2", "system.hamiltonian", "J/m once integrated"),
        ("stage.2.hamiltonian=raman/T", "stage[2].hamiltonian", "Multiply it by hbar"),
        ("stage.1.kick=T*raman", "stage[1].kick", "pure number"),
        ("system.kinetic=kz^2/2", "system.kinetic", "energy"),
        ("T=3", "stage[2].duration", "must be a time"),
        ("g=0", "parameters.g", r'needs its unit even at 0.*g = "0 m/s\^2"'),
        ("g=9.81", "system.hamiltonian", r'energy.*g = "9.81 m/s\^2"'),
        ("system.grid.z.range=[-1, 1]", "system.grid.z.range", "length"),
        ("system.cutoff=1 um", "system.cutoff", "1/m"),
        ("state.amplitude.a=exp(-z^2)", "state.amplitude.a", "argument of exp"),
        ("state.amplitude.b=z", "state.amplitude.b", "must be a pure number"),
        ("state.atoms=1 m", "state.atoms", "pure number"),
        ("scan.T=[1 ms, 2 mm]", "scan.T", "must be a time"),
        ("define.raman=step(z - T)", "define.raman", "cannot be added"),
        ("units=natural", "parameters.g", 'units = "SI"'),
    ],
)
def test_wrong_dimensions(setting, key, cause):
    with pytest.raises(InputError, match=cause) as caught:
        resolve_scan(GRAVIMETER.set(dict([parse_setting(setting)])))
    assert caught.value.key == key


def test_a_coherent_amplitude_is_a_root_density():
    coherent = GRAVIMETER.set({"state.atoms": None})
    with pytest.raises(InputError, match=r"1/m\^\(1/2\)"):
        resolve(coherent)
    amplitude = resolve(coherent.set({"state.amplitude.a": "sqrt(100/(320 um))"})).amplitude
    assert np.sum(abs(amplitude) ** 2) == close(100)


def test_scan_and_cutoff():
    problems = resolve_scan(GRAVIMETER.set({"scan.T": [0, "2 ms"], "system.cutoff": "1 um^-1"}))
    assert [p.values["T"] for p in problems] == [0, 0.002]
    assert {p.units.parameters["T"] for p in problems} == {"s"}
    assert problems[0].space.cutoff == close(1e6)


def test_an_interacting_gas_matches_its_twin_in_natural_units():
    natural = resolve(load(CASES / "kohn_1d.toml"))
    si = load(CASES / "kohn_1d.toml").set(
        {
            "units": "SI",
            "parameters.w": "2*pi*50 Hz",
            "parameters.l": "sqrt(hbar/Rb87_mass/w)",
            "system.grid.x.range": ["-12*l", "12*l"],
            "system.kinetic": "hbar^2*kx^2/(2*Rb87_mass)",
            "system.hamiltonian": "(Rb87_mass*w^2*x^2/2 + force*x)*n(a) + U/2*dag(a)^2*a^2",
            "state.amplitude.a": "exp(-(x/l)^2/8)",
        },
        force="0 N",
        U="0.002*hbar*w*l",
        T="2/w",
    )

    def phases(problem):
        stage = problem.stages[0]
        scalars = [*stage.diagonal_in("position").weyl().terms.values(), *stage.diagonal_in("momentum").terms.values()]
        return np.concatenate([np.ravel(evaluate(c, problem.variables())) * stage.duration for c in scalars])

    np.testing.assert_allclose(phases(resolve(si)), phases(natural), rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(resolve(si).amplitude, natural.amplitude, rtol=1e-12)


def test_quantities_of_any_registry(ureg):
    assert parameter(10 * ureg.ms) == (close(0.01), "s")
    assert parameter(2 * ureg.gauss / ureg.cm) == (close(0.02), "T/m")
    assert parameter(1 * ureg.inch) == (close(0.0254), "m")
    for value, cause in ((60 * ureg.rpm, "2π"), (ureg.Quantity(20, "degC"), "offset")):
        with pytest.raises(InputError, match=cause):
            parameter(value)
    with pytest.raises(InputError, match='units = "SI"'):
        resolve(load(CASES / "kerr.toml").set(t1=1 * ureg.s))


def test_arrays_and_functions_with_units(ureg):
    def potential(source):
        grid = Grid(x=(4, 0, 4 * ureg.um))
        system = System(["a"], grid=grid, hamiltonian="V*n(a)")
        problem = resolve(Experiment(system, State(), [Stage(1 * ureg.ms)], define={"V": source}, units="SI"))
        return evaluate(problem.stages[0].coefficients[0], problem.variables()) * HBAR

    for source in (np.arange(4) * ureg.eV, lambda x: x * 1e6 * ureg.eV):
        np.testing.assert_allclose(potential(source), np.arange(4) * constants.eV, rtol=1e-12)
    for source in (np.arange(4), lambda x: x):
        with pytest.raises(InputError, match="must be an energy"):
            potential(source)


def test_quantities_are_written_as_text(ureg):
    experiment = GRAVIMETER.set({"scan.T": np.array([1, 2]) * ureg.ms}, g=9.8 * ureg("m/s^2"))
    again = parse_text(to_text(experiment), "text")
    for first, second in zip(resolve_scan(experiment), resolve_scan(again), strict=True):
        assert (first.values, first.units) == (second.values, second.units)


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("h", "Planck constant"),
        ("c", "speed of light in vacuum"),
        ("kB", "Boltzmann constant"),
        ("u", "atomic mass constant"),
        ("a0", "Bohr radius"),
        ("muB", "Bohr magneton"),
        ("muN", "nuclear magneton"),
        ("mu0", "vacuum mag. permeability"),
        ("epsilon0", "vacuum electric permittivity"),
        ("electron_mass", "electron mass"),
        ("elementary_charge", "elementary charge"),
        ("standard_gravity", "standard acceleration of gravity"),
    ],
)
def test_constants_against_scipy(name, listed):
    value, unit, _ = constants.physical_constants[listed]
    # SciPy before 1.15 has CODATA 2018, which differs in the ninth digit.
    assert parameter(f"{name}/({value!r} [{unit}])") == (pytest.approx(1, rel=1e-8), "1")


def test_couplings_follow_from_integrating_out_frozen_axes():
    mass, a = CONSTANTS["Rb87_mass"].value, 100.4 * A0

    def overlap(omega):
        z = np.linspace(-1e-5, 1e-5, 2001)
        density = np.exp(-mass * omega * z**2 / HBAR)
        return np.trapezoid(density**2, z) / np.trapezoid(density, z) ** 2

    g = 4 * np.pi * HBAR**2 * a / mass
    assert parameter("contact3d(Rb87_a11, Rb87_mass)") == (close(g), "J*m^3")
    assert parameter("contact2d(Rb87_a11, Rb87_mass, 900 Hz)") == (close(g * overlap(900)), "J*m^2")
    reduced = g * overlap(900) * overlap(2000)
    assert parameter("contact1d(Rb87_a11, Rb87_mass, 900 Hz, 2 kHz)") == (close(reduced), "J*m")


def test_a_users_name_overrides_a_constant():
    assert parameter("2*h", h="1 um") == (close(2e-6), "m")
    changed = GRAVIMETER.set(mass="Rb87_mass", Rb87_mass="87 u")
    assert resolve(changed).values["mass"] == close(87 * U)


def test_combine():
    assert combine(("m", -1), ("s", -1)) == "1/(m*s)"
    assert combine(("1/m^(1/2)", 2), ("m", 1)) == "1"
    assert combine(("J*m^3", -2), ("1", 5)) == "1/(J^2*m^6)"


def test_natural_units_do_not_import_pint():
    script = (
        "import sys, fieldtw; from fieldtw.model.resolve import resolve;"
        "resolve(fieldtw.load(sys.argv[1])); print('pint' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, CASES / "kerr.toml"], capture_output=True, text=True)
    assert done.stdout.strip() == "False"

"""Loss, heat and fluctuations, against reference values and formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom
from systems import case

import fieldtw
from fieldtw import QFI, Experiment, InputError, Kick, Loss, Squeeze, Stage, State, System
from fieldtw.fock.liouville import Liouvillian

TWISTING = case("lossy_twisting")
LOSSLESS = TWISTING.set(k1=0)
RAMSEY = Experiment(
    System(["a", "b"]),
    State({"a": 1, "b": 1}, atoms="N"),
    [Stage("T", "w*n(a)")],
    parameters={"w": 0, "N": 1, "T": 2},
    qfi=QFI(["w"]),
    observe={"Y": "i*dag(a)*b + h.c.", "total": "n(a) + n(b)"},
)


def final(experiment):
    return fieldtw.exact(experiment).isel(time=-1)


@pytest.mark.parametrize(
    ("name", "changes", "digits"),
    [
        ("lossy_amplifier", {}, "8.974384"),
        ("thermal_mode", {}, "13.1268"),
        ("lossy_kerr", {}, "42.51733"),
        ("lossy_kerr", {"chi": 0.4}, "8.357705"),
        ("lossy_kerr", {"chi": 0.03, "alpha": 6, "k1": 0, "k3": 1e-4}, "53.21413"),
        ("lossy_twisting", {}, "96.33634"),
        ("lossy_twisting", {"chi": 0.12}, "185.8681"),
        ("lossy_twisting", {"N": 60, "chi": 0.04, "k1": 0, "kbb": 0.004, "kab": 0.002}, "208.636"),
        ("lossy_twisting", {"k1": 0.1, "fluctuations.detuning": 0.2}, "71.0613"),
    ],
)
def test_reference_value_to_its_last_digit(name, changes, digits):
    result = fieldtw.exact(case(name, changes))
    assert f"{result.qfi[0, -1].item():.{len(digits.partition('.')[2])}f}" == digits
    assert result.qfi.equals(result.qfi_lower) and result.qfi.equals(result.qfi_upper)
    assert result.check_truncation < 1e-9
    assert "Lindblad equation" in fieldtw.summary(result)


def test_a_trace_of_loss_leaves_the_pure_values():
    spin = {"observe": {"X": "(dag(a)*b + h.c.)/2", "Y": "Jy", "Z": "Jz"}, "readout.spin": ["X", "Y", "Z"], "N": 12}
    pure, mixed = (final(TWISTING.set(spin, k1=rate, phi=0.3)) for rate in (0, 1e-11))
    for name in ("qfi", "atoms", "X", "covariance", "Z_slope", "spin_qfi", "spin_squeezing"):
        assert mixed[name].values == pytest.approx(pure[name].values, rel=1e-8, abs=1e-8)


def test_the_qfi_of_a_mixed_spin_is_not_its_variance():
    spin = {"observe": {"X": "(dag(a)*b + h.c.)/2", "Y": "Jy", "Z": "Jz"}, "readout.spin": ["X", "Y", "Z"], "N": 12}
    turns = {"parameters.u": 0, "parameters.v": 0, "stage.2.kick": "u*(dag(a)*b + h.c.)/2 + phi*Jy + v*Jz"}
    result = final(TWISTING.set({**spin, **turns, "qfi.parameters": ["u", "phi", "v"]}, chi=0.2))
    values, axes = np.linalg.eigh(result.qfi_matrix.values)
    assert result.spin_qfi.item() == pytest.approx(values[-1], rel=1e-9)
    assert abs(result.spin_rotation_axis.values @ axes[:, -1]) == pytest.approx(1)
    assert result.spin_qfi < 0.9 * 4 * np.linalg.eigvalsh(result.covariance.values)[-1]


def test_a_short_pulse_of_loss_is_not_stepped_over():
    result = final(RAMSEY.set({"stage.1.loss": [{"jump": "a", "rate": "1e5*step(1e-5 - abs(t - 0.7))"}]}, N=3))
    left = np.exp(-2)
    assert result.atoms.values == pytest.approx([1.5 * left, 1.5], rel=1e-6)
    assert result.qfi.item() == pytest.approx(3 * 2**2 * 2 * left / (1 + left), rel=1e-6)


def test_a_derivative_alone_can_outgrow_the_space():
    """The state stays in the vacuum, while its derivative goes out to 16 quanta and comes back."""
    stages = [Kick("e0*(b + h.c.)"), Stage("2*pi", "n(a) + 2*n(b)*(a + h.c.)"), Stage(1, loss=[Loss("a", 1)])]
    result = final(Experiment(System(["a", "b"]), State(), stages, parameters={"e0": 0}, qfi=QFI(["e0"])))
    assert result.qfi.item() == pytest.approx(4, rel=1e-8)


def test_a_squeezed_vacuum_that_leaks():
    state = State(squeeze=[Squeeze({"a": 1}, 0.5)])
    stages = [Stage(1, loss=[Loss("a", 0.4)]), Kick("p*i*(a - dag(a))/sqrt(2)")]
    result = final(Experiment(System(["a"]), state, stages, parameters={"p": 0}, qfi=QFI(["p"])))
    assert result.qfi.item() == pytest.approx(2 / (1 + np.exp(-0.4) * np.expm1(-1)), rel=1e-8)


def test_thermal_modes_are_displaced_and_mixed():
    displaced = Experiment(
        System(["a"]),
        State({"a": "3 - 4*i"}, occupation={"a": 0.7}),
        [Kick("p*n(a)")],
        parameters={"p": 0},
        qfi=QFI(["p"]),
        observe={"Y": "i*a + h.c."},
    )
    result = final(displaced)
    assert [result.qfi.item(), result.Y.item(), result.Y_variance.item()] == pytest.approx([100 / 2.4, 8, 2.4])
    state = State(occupation={"a": 0.3, "b": 0.1})
    split = replace(displaced, system=System(["a", "b"]), state=state, stages=[Kick("p*(dag(a)*b + h.c.)")], observe={})
    assert final(split).qfi.item() == pytest.approx(4 * 0.2**2 / (0.3 + 0.1 + 2 * 0.3 * 0.1))


def test_dephasing_so_strong_that_the_first_shots_are_orthogonal():
    counts = np.arange(101)
    root, gaps = np.sqrt(binom.pmf(counts, 100, 0.5)), counts[:, None] - counts
    rho = np.outer(root, root) * np.exp(-((0.7 * gaps) ** 2) / 2)
    chances, vectors = np.linalg.eigh(rho)
    sums = chances[:, None] + chances
    qfi = 2 * np.sum((vectors.T @ (gaps * rho) @ vectors) ** 2 / np.where(sums > 1e-14, sums, np.inf))
    result = final(RAMSEY.set({"fluctuations.w": 0.7}, N=100, T=1))
    assert result.qfi.item() == pytest.approx(qfi, rel=1e-6)
    assert result.Y_slope.item() == pytest.approx(-100 * np.exp(-(0.7**2) / 2), rel=1e-6)


def test_the_atom_number_is_a_discrete_gaussian():
    result = final(RAMSEY.set({"fluctuations.N": 0.75, "state.atoms": "2*N"}, N=6))
    assert [result.total.item(), result.total_variance.item(), result.qfi.item()] == pytest.approx([12, 1.5**2, 48])


def test_two_fluctuations_in_si_over_a_scan_and_through_a_formula():
    """One atom keeps the contrast exp(−σ²T²/2), and F = (contrast × ∂phase/∂f)²."""
    parameters = {"f": "0 Hz", "w": "2*pi*f", "shift": "0 J", "N": 1, "T": "1 ms"}
    experiment = replace(
        RAMSEY,
        stages=[Stage("T", "(hbar*w + shift)*n(a)")],
        parameters=parameters,
        fluctuations={"w": "80 [1/s]", "shift": "hbar*60 [1/s]"},
        scan={"T": ["2 ms"]},
        qfi=QFI(["f"]),
        units="SI",
    )
    assert final(experiment).qfi.item() == pytest.approx((2 * np.pi * 2e-3) ** 2 * np.exp(-((100 * 2e-3) ** 2)))


@pytest.mark.parametrize(
    ("experiment", "words"),
    [
        (TWISTING.set(N=1000), r"too large.*density matrix.*GB"),
        (TWISTING.set({"stage.1.duration": 1e7}), r"stage\[1\]: too large.*minutes"),
        (TWISTING.set({"fluctuations.N": 10, "stage.1.duration": 300}, N=100), "too large.*minutes"),
        (LOSSLESS.set({"fluctuations.detuning": 1}, N=10**6), "fluctuations: too large"),
        (case("thermal_mode", {"state.amplitude.a": 1000}), "too large"),
        (case("thermal_mode", {"state.occupation": None, "state.temperature": 1}), "state.temperature: .*occupation"),
        (RAMSEY.set({"state.occupation.a": 1}), "state.occupation: .*fixed number"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_any_evolution(experiment, words, monkeypatch):
    monkeypatch.setattr(Liouvillian, "exponential", lambda *_: pytest.fail("it evolved"))
    with pytest.raises(InputError, match=words):
        fieldtw.exact(experiment)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fluctuations.k1": 0.2}, "5 times the rms.*negative"),
        ({"fluctuations.N": 2}, "state.atoms: it does not stay positive"),
        ({"fluctuations.N": 0.3, "fluctuations.k1": 0.01, "state.atoms": "N + 5*k1"}, "depends on .*only one"),
    ],
)
def test_fluctuations_that_reach_nonsense_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        fieldtw.exact(TWISTING.set(changes, N=3))

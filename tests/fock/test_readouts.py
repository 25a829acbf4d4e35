"""Exact histograms and images, against closed forms and against trajectories."""

from pathlib import Path

import numpy as np
import pytest

import fieldtw as ftw

SPIN = ftw.load(Path(__file__).parents[1] / "cases" / "oversqueezed.toml")
SMALL = SPIN.set({"N": 10, "twist": 0, "align": 0})
RING = ftw.Experiment(
    parameters={"tilt": 0},
    system=ftw.System(["a"], lattice=ftw.Lattice(3, periodic=True), hopping=1, hamiltonian="tilt*x*n(a)"),
    state=ftw.State({"a": "1 + x + i*x^2"}, atoms=30),
    stages=[ftw.Stage(0.7, "0.01*dag(a)^2*a^2")],
    qfi=ftw.QFI(["tilt"]),
    run=ftw.Run(trajectories=16384, seed=1),
)


def final(result, name):
    return result.isel(time=-1)[name].item()


def test_the_oversqueezed_state():
    result = ftw.exact(SPIN)
    assert final(result, "Jz_fisher") == pytest.approx(2038.17, rel=1e-5)
    assert final(result, "Jz_information") == pytest.approx(1207.97, rel=1e-5)
    assert final(result, "readout_shot_noise") == pytest.approx(400, rel=1e-3)
    y, density = result["Jz_outcome"].to_numpy(), result["Jz_histogram"].to_numpy()
    assert density @ y**2 * (y[1] - y[0]) == pytest.approx(final(result, "Jz_variance") + 9, rel=1e-6)


def test_an_observable_off_the_diagonal_is_one_on_it_after_a_pulse():
    turned = SPIN.set({"N": 200, "twist": 0.02, "readout.noise.Jz": 1})
    across = turned.set({"stage[3].kick": "(align + pi/2)*Jx", "observe.Jz": "Jy"})
    assert final(ftw.exact(across), "Jz_fisher") == pytest.approx(final(ftw.exact(turned), "Jz_fisher"), rel=1e-6)


@pytest.mark.parametrize("amplitude", [{"a": 1, "b": 1}, {"a": 1}])
def test_a_perfect_count_reaches_the_qfi_even_on_a_dark_fringe(amplitude):
    result = ftw.exact(SMALL.set({"readout.noise": None, "state.amplitude": amplitude}))
    assert final(result, "Jz_fisher") == pytest.approx(10, rel=1e-5)


def test_a_histogram_after_loss():
    loss = [{"jump": jump, "rate": "log(2)"} for jump in "ab"]
    stages = [{"duration": 1, "loss": loss}, {"kick": "phi*Jx"}]
    result = ftw.exact(
        SMALL.set({"stage": stages, "observe.Jz": "Jy", "state.amplitude": {"a": 1}, "readout.noise": None})
    )
    assert final(result, "Jz_information") == pytest.approx(5, rel=1e-4)
    assert final(result, "Jz_fisher") == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("image", [{"basis": "position", "blur": 0.4, "noise": 1}, {"basis": "momentum"}])
def test_trajectories_give_the_exact_image(image):
    experiment = RING.set({"readout.image": image})
    exact, sampled = ftw.exact(experiment), ftw.run(experiment)
    expected, error = final(exact, "image_information"), final(sampled, "image_information_error")
    assert 0 < expected <= final(exact, "qfi") and error < 0.03 * expected
    assert final(sampled, "image_information") == pytest.approx(expected, abs=3 * error + expected / 60)
    weights = [np.diff(each["image_weights"].squeeze()) for each in (exact, sampled)]
    np.testing.assert_allclose(*weights, atol=0.1 * np.abs(weights[0]).max())


def test_the_histogram_of_a_quadrature_is_refused():
    with pytest.raises(ftw.InputError, match="keep the number of atoms"):
        ftw.exact(SMALL.set({"state.atoms": None, "observe.Jz": "a + dag(a)"}))


def test_twin_fock_has_the_shot_noise_of_its_atoms_and_reaches_its_qfi_by_counting():
    result = ftw.exact(SMALL.set({"state.atoms": {"a": 5, "b": 5}, "readout.noise": None, "phi": 0.1}))
    assert final(result, "readout_shot_noise") == pytest.approx(10, rel=1e-3)
    assert final(result, "Jz_fisher") == pytest.approx(60, rel=1e-5)

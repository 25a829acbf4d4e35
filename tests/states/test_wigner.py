import numpy as np
import pytest
from states.gases import as_real, covariance, gas, noise, problem

from fieldtw import InputError, Squeeze, System
from fieldtw.states.prepare import prepare

TRAP = gas(1, 24, 6, "R2/2*(n(a) + n(b)) + 0.005*dag(a)^2*a^2", "ab")
CLOUD = {"a": "20*exp(-x^2/2 + i)"}
SQUEEZE = [Squeeze({"b": "exp(-x^2/2)"}, 0.8, 0.3), Squeeze({"a": "x*exp(-x^2)"}, -0.4)]
STATES = [
    {"atoms": atoms, **more}
    for atoms in (None, 1000)
    for more in ({}, {"squeeze": SQUEEZE}, {"relax": True, "noise": "bogoliubov"})
]
TWO_MODES = System(["a", "b"])


def two_mode_squeezed(r):
    c, s = np.cosh(2 * r), np.sinh(2 * r)
    return np.array([[c, 0, 0, s], [0, c, s, 0], [0, s, c, 0], [s, 0, 0, c]])


@pytest.mark.parametrize("settings", STATES)
def test_push_is_the_derivative_of_the_field(settings):
    state = prepare(problem(TRAP, CLOUD, **settings))
    rows, change = (state.restrict(noise(state.mean.shape, 3, seed)) for seed in (0, 1))
    difference = (state.field(rows + 1e-4 * change) - state.field(rows - 1e-4 * change)) / 2e-4
    assert np.abs(state.push(rows, change) - difference).max() < 1e-8


@pytest.mark.parametrize("settings", STATES)
def test_pull_is_the_gradient_by_the_noise(settings):
    state = prepare(problem(TRAP, CLOUD, **settings))
    rows, change = (state.restrict(noise(state.mean.shape, 3, seed)) for seed in (0, 1))
    weights = noise(state.mean.shape, 1, 2).real

    def generator(rows):
        return np.sum(weights * np.abs(state.field(rows)) ** 4, axis=(1, 2))

    field = state.field(rows)
    pulled = state.pull(rows, -2j * weights * np.abs(field) ** 2 * field)
    difference = (generator(rows + 1e-4 * change) - generator(rows - 1e-4 * change)) / 2e-4
    assert 2 * np.sum((1j * pulled).conj() * change, axis=(1, 2)).real == pytest.approx(difference, rel=1e-7)
    assert np.abs(state.restrict(pulled) - pulled).max() < 1e-12 * np.abs(pulled).max()


@pytest.mark.parametrize("settings", [s for s in STATES if s["atoms"]])
def test_squeezing_adds_nothing_to_the_total_number(settings):
    state = prepare(problem(TRAP, CLOUD, **settings))
    rows = state.restrict(noise(state.mean.shape, 5))
    total = np.sum(np.abs(state.field(rows)) ** 2 - np.abs(rows) ** 2, axis=(1, 2))
    assert total == pytest.approx(1000.5, rel=1e-12)


def test_a_squeeze_narrows_the_quadrature_at_its_angle():
    state = prepare(problem(System(["a"]), {}, squeeze=[Squeeze({"a": 1}, 0.5, np.pi / 2)]))
    assert covariance(state) == pytest.approx(np.diag([np.e, 1 / np.e]))


def test_a_pure_covariance_is_sampled():
    wanted, count = two_mode_squeezed(0.6), 40_000
    state = prepare(problem(TWO_MODES, {"a": 3}, covariance=wanted))
    assert covariance(state) == pytest.approx(wanted)
    quadratures = np.sqrt(2) * as_real(state.field(noise((2,), count)))
    error = np.sqrt((np.outer(np.diag(wanted), np.diag(wanted)) + wanted**2) / count)
    assert np.all(np.abs(2 * np.cov(quadratures.T) - wanted) < 4 * error)
    assert quadratures.mean(axis=0) == pytest.approx([3 * np.sqrt(2), 0, 0, 0], abs=4 / np.sqrt(count))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (1.01 * two_mode_squeezed(0.6), "mixed"),
        (np.round(1.00002 * two_mode_squeezed(0.6), 6), r"mixed.*1\.0000[12]\d"),
        ((1 + 3e-7) * two_mode_squeezed(0.6), r"mixed.*1\.0000003"),
        (np.round(0.999 * two_mode_squeezed(0.6), 4), r"uncertainty.*0\.99"),
        (1.001 * np.eye(4), "mixed"),
        (np.diag([0.5, 1, 2.1, 1]), "mixed"),
        (np.eye(4) / 2, "uncertainty"),
        (np.eye(4) + np.eye(4, k=1), "not symmetric"),
        (-np.eye(4), "not positive"),
        (np.eye(2), "4 × 4"),
    ],
)
def test_a_covariance_of_no_pure_state_is_refused(matrix, message):
    with pytest.raises(InputError, match=f"state.covariance: .*{message}"):
        prepare(problem(TWO_MODES, {"a": 3}, covariance=matrix))


@pytest.mark.parametrize("r", [0.01, 0.6, 1, 2])
@pytest.mark.parametrize("form", [".3f", ".4f", ".6f", ".6g"])
def test_a_rounded_covariance_is_purified(r, form):
    turn = np.linalg.qr(np.array([[1 + 2j, 3], [1j, 2 - 1j]]))[0]
    turn = np.block([[turn.real, -turn.imag], [turn.imag, turn.real]])
    for pure in (two_mode_squeezed(r), turn @ np.diag(np.exp([-2 * r, 0, 2 * r, 0])) @ turn.T):
        typed = np.array([[float(format(entry, form)) for entry in row] for row in pure])
        found = covariance(prepare(problem(TWO_MODES, {"a": 3}, covariance=typed)))
        assert np.abs(found - pure).max() <= 4 * np.abs(typed - pure).max()
        assert np.linalg.det(found) == pytest.approx(1)


def test_the_orbital_of_a_fixed_number_cannot_be_squeezed():
    with pytest.raises(InputError, match="overlaps the condensate"):
        prepare(problem(TWO_MODES, {"a": 1}, atoms=10, squeeze=[Squeeze({"a": 1, "b": 1}, 1)]))

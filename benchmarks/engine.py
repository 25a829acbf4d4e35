"""fieldtw against the bare FFT, against NumPy, and against itself. Each function yields rows of the report."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyfftw
from problems import CASES, GRIDS, case, chain, gas
from timing import interleaved, seconds, step_times, whole_run

import fieldtw

STEPS = 300
# Enough for each timed run to last some tenths of a second, or one batch.
TRAJECTORIES = {"512": 256, "128²": 8, "32×32×64": 8}
STEP_GOALS = {"512": "≤ 1.25", "128²": "≤ 1.15", "32×32×64": "≤ 1.1"}
EXTRA_TERMS = {
    "a Rabi coupling": "2*(dag(a)*b*exp(i*x) + h.c.)",
    "a moving potential": "3*exp(-(x - 2*t)^2 - OTHERS)*(n(a) + n(b))",
}
SPIN_MIXING = "0.1*U*(dag(a)*dag(c)*b^2 + h.c.)"


def fft_pair(axes):
    """Times FFTW forward and back for one trajectory, in place, with measured plans, in a cache-sized batch."""
    shape = tuple(points for points, _ in axes.values())
    rows = max(1, 2**14 // int(np.prod(shape)))
    data = pyfftw.empty_aligned((rows, 2, *shape), complex)
    along = tuple(range(2, data.ndim))
    forward, back = (pyfftw.FFTW(data, data, along, way, ["FFTW_MEASURE"]) for way in ("FFTW_FORWARD", "FFTW_BACKWARD"))
    noise = np.random.default_rng(0).normal(size=data.shape)

    def pairs():
        for _ in range(40):
            forward.execute()
            back.execute()

    def timed():
        total = 0.0
        for _ in range(10):
            data[...] = noise  # the transforms do not normalise, so the data would overflow
            total += seconds(pairs)
        return total / (400 * rows)

    return timed


def steps(rounds, rivals=lambda name, axes: {}):
    """`rivals` gives more contenders for each grid: functions that time one step."""
    for name, axes in GRIDS.items():
        plain = gas(axes, STEPS, TRAJECTORIES[name])
        experiments = {"plain": plain, "single": plain.set({"run.precision": "single"})}
        others = rivals(name, axes)
        times = step_times(experiments, {"pair": fft_pair(axes), **others}, rounds)
        yield f"Order-2 step, {name}: microseconds", 1e6 * times["plain"], ""
        yield f"Order-2 step over the FFTW pair, {name}", times["plain"] / times["pair"], STEP_GOALS[name]
        for rival in others:
            yield f"{rival} over the order-2 step, {name}", times[rival] / times["plain"], "≥ 4"
        yield f"Double over single precision, {name}", times["plain"] / times["single"], "≥ 1.6"
        double, single = (float(fieldtw.run(e).qfi[0, -1]) for e in experiments.values())
        yield f"Relative change of the QFI in single precision, {name}", abs(single / double - 1), "≤ 0.001"


def terms(rounds):
    for name, axes in GRIDS.items():
        plain, three = (gas(axes, STEPS // 2, TRAJECTORIES[name], tuple(c)) for c in ("ab", "abc"))
        others = "-".join([f"{axis}^2" for axis in list(axes)[1:]] or ["0"])
        experiments = {
            k: plain.set({"stage.1.hamiltonian": v.replace("OTHERS", others)}) for k, v in EXTRA_TERMS.items()
        }
        experiments |= {"plain": plain, "three": three, "spin mixing": three.set({"stage.1.hamiltonian": SPIN_MIXING})}
        times = step_times(experiments, {}, rounds)
        for term, base in [*((term, "plain") for term in EXTRA_TERMS), ("spin mixing", "three")]:
            yield f"Step with {term} over the plain step, {name}", times[term] / times[base], "≤ 2.5"


def bare_threads(count):
    """Times a fixed number of bare transforms, shared among threads: the most that two workers could gain."""
    arrays = [pyfftw.zeros_aligned((64, 512), complex) for _ in range(count)]
    plans = [pyfftw.FFTW(array, array) for array in arrays]

    def work(plan):
        for _ in range(20_000 // count):
            plan.execute()

    def together():
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(work, plans))

    return partial(seconds, together)


def runs(rounds):
    bare = {count: bare_threads(count) for count in (1, 2)}
    for name, axes in GRIDS.items():
        plain = gas(axes, STEPS if name != "32×32×64" else 100, {"512": 4096, "128²": 128, "32×32×64": 96}[name])
        contenders = {
            "plain": plain,
            "split": plain.set({"qfi.split": ["component", "position", "momentum"]}),
            "two": plain.set({"run.workers": 2}),
        }
        times = interleaved({key: whole_run(e) for key, e in contenders.items()} | bare, rounds)
        yield f"Run with the split over one without, {name}", times["split"] / times["plain"], "≤ 2.4"
        yield f"Run on one worker over two, {name}", times["plain"] / times["two"], "≥ 1.85"
        yield f"Bare FFTW on one thread over two, in turn with {name}", times[1] / times[2], ""


def lattices(rounds):
    times = step_times({space: chain(space, STEPS, 64) for space in ("grid", "open", "periodic")}, {}, rounds)
    for space in ("open", "periodic"):
        yield f"Step on 4096 {space} sites over a grid", times[space] / times["grid"], "≤ 2.5"


def numpy_pump(trajectories, count, block):
    """The variance of the signal by vectorised Runge-Kutta, on `block` trajectories at once."""
    generator, step, numbers = np.random.default_rng(1), 0.06 / count, []

    def slope(y):
        return np.array([-1j * y[1] * y[0].conj(), -0.5j * y[0] ** 2])

    for _ in range(trajectories // block):
        y = np.array([[10], [1000**0.5]]) + generator.normal(0, 0.5, (2, 2 * block)).view(complex)
        for _ in range(count):
            k1 = slope(y)
            k2 = slope(y + step / 2 * k1)
            k3 = slope(y + step / 2 * k2)
            y = y + step / 6 * (k1 + 2 * (k2 + k3) + slope(y + step * k3))
        numbers.append(np.abs(y[0]) ** 2)
    return 4 * np.var(numbers)


def pump(rounds):
    count, trajectories = 100, 1_000_000
    experiment = case("pump_depletion", {"run.trajectories": trajectories, "stage.1.steps": count})
    rivals = {"NumPy RK4": trajectories, "NumPy RK4 in cache-sized blocks": 4000}
    contenders = {name: partial(seconds, partial(numpy_pump, trajectories, count, b)) for name, b in rivals.items()}
    times = interleaved({"ours": whole_run(experiment), **contenders}, rounds)
    for name, goal in zip(rivals, ("≥ 10", ""), strict=True):
        yield (f"{name} over fieldtw, a million pump trajectories of {count} steps", times[name] / times["ours"], goal)


def _peak_bytes(arguments, estimator="auto"):
    """Of a fresh process that runs `gas(*arguments)` with the split, on two workers."""
    program = (
        "import resource, sys, ast, warnings, fieldtw, problems; warnings.simplefilter('ignore');"
        "changes = {'qfi.split': ['component', 'position', 'momentum'], 'run.workers': 2, 'run.check_steps': True};"
        "fieldtw.run(problems.gas(*ast.literal_eval(sys.argv[1])).set(changes | {'qfi.estimator': sys.argv[2]}));"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == 'darwin' else 1024))"
    )
    command = [sys.executable, "-c", program, repr(arguments), estimator]
    return int(subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=True).stdout)


def scaling(rounds):
    base = ({"x": (64, 8), "y": (64, 8)}, 60, 64)
    larger = {
        "points": ({"x": (160, 20), "y": (256, 32)}, 60, 64),
        "steps": (base[0], 600, 64),
        "trajectories": (base[0], 60, 640),
    }
    times = interleaved({key: whole_run(gas(*sizes)) for key, sizes in {"base": base, **larger}.items()}, rounds)
    for key in larger:
        yield f"Time for ten times the {key}", times[key] / times["base"], "≤ 13"
    peak = _peak_bytes(base)
    for key in ("steps", "trajectories"):
        yield f"Peak memory for ten times the {key}", _peak_bytes(larger[key]) / peak, "≤ 1.1"


def memory(rounds):
    cube = dict.fromkeys("xyz", (128, 12))
    yield (
        "Peak memory in GB, two components on 128³, with the split, on two workers",
        _peak_bytes((cube, 2, 48)) / 1e9,
        "≤ 4",
    )
    yield "The same with the quarter_turn estimator", _peak_bytes((cube, 2, 48), "quarter_turn") / 1e9, ""


def start_up(rounds):
    with tempfile.TemporaryDirectory() as cache:

        def command(*words):
            environment = {**os.environ, "FIELDTW_CACHE": cache}
            return lambda: seconds(
                lambda: subprocess.run([sys.executable, *words], env=environment, capture_output=True, check=True)
            )

        run = command("-m", "fieldtw", "run", str(CASES / "kasevich_chu.toml"))
        yield "First run of a small model, with an empty cache: seconds", run(), ""
        times = interleaved({"run": run, "imports": command("-c", "import numba, xarray")}, 2 * rounds)
    yield ("Second run of a small model over importing numba and xarray", times["run"] / times["imports"], "≤ 2")

"""Small runs of many batches, and ways to step in while they are under way."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import fieldtw
from fieldtw.model.runfile import parse_text
from fieldtw.model.tables import to_text

BATCH = 256  # trajectories in one batch of GAS
PATIENCE = 240  # seconds

GAS = parse_text(
    """
    title = "Two gases in a trap"
    parameters = { force = 0, U = 0.002, T = 0.2 }
    observe = { X = "x*n(a)" }
    qfi = { parameters = ["force"] }
    run = { trajectories = 1024, seed = 1, workers = 2, ignore = ["step_error"] }

    [system]
    components = ["a", "b"]
    grid = { x = { points = 64, range = [-10, 10] } }
    kinetic = "kx^2/2"
    hamiltonian = "(x^2/2 + force*x)*n(a) + U/2*dag(a)^2*a^2"

    [state]
    amplitude = { a = "30*exp(-x^2/2)", b = "10*exp(-x^2/2)" }

    [[stage]]
    duration = "T"
    steps = 8
    samples = 2
    """,
    "GAS",
)
SCAN = GAS.set({"scan.U": [0.001, 0.002, 0.003]})
LOSSY = GAS.set(
    {
        "system.loss": [{"jump": "a", "rate": "0.01*x^2"}, {"jump": "a*b", "rate": 1e-4}],
        "fluctuations": {"U": 1e-4, "force": 0.1},
        "run.ignore": ["step_error", "vacuum_term"],
    }
)
RUNAWAY = fieldtw.Experiment(
    fieldtw.System(["a"]),
    fieldtw.State({"a": 3}),
    [fieldtw.Stage("T", "p*n(a) + i*(dag(a)^3 - a^3)", steps=50, name="growth")],
    parameters={"p": 0, "T": 2},
    qfi=fieldtw.QFI(["p"]),
    run=fieldtw.Run(trajectories=64, seed=1),
)


def assert_same(found, expected):
    """Every variable agrees to rounding."""
    assert set(found.variables) == set(expected.variables)
    for name in ("seed", "trajectories", "status", "warnings"):
        np.testing.assert_array_equal(found.attrs[name], expected.attrs[name])
    for name, variable in expected.data_vars.items():
        if not name.startswith("sums_"):
            # An error, or a change with the step, carries the rounding of the value that it belongs to.
            whole = expected.get(name.removesuffix("_error").removesuffix("_step"), variable)
            rounding = 1e-10 * (1 if name.startswith("check_") else np.abs(whole).max().item())
            np.testing.assert_allclose(found[name], variable, rtol=1e-9, atol=rounding, err_msg=name)


def written(experiment, path):
    path.write_text(to_text(experiment), encoding="utf-8")
    return path


def step_in(monkeypatch, action, after=1):
    """Call `action` once, when the next run has done that many trajectories."""
    waiting = [action]

    @contextmanager
    def progress_bar(enabled):
        yield lambda done, total: waiting and done >= after and waiting.pop()()

    monkeypatch.setattr("fieldtw.api.running.progress_bar", progress_bar)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def python(code, *arguments, **options):
    """A process with the default signal handlers, even if the tests run in the background."""
    reset = "".join(
        f"signal.signal({int(number)}, signal.{handler}); "
        for number, handler in ((signal.SIGINT, "default_int_handler"), (signal.SIGHUP, "SIG_DFL"))
    )
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command = [sys.executable, "-c", f"import signal, sys; {reset}\n{code}", *map(str, arguments)]
    return subprocess.Popen(command, **{**streams, **options})


def command_line(*arguments, first="", **options):
    """`fieldtw` in a process of its own, after the code `first`."""
    return python(f"{first}\nfrom fieldtw.cli.main import main\nsys.exit(main())", *arguments, **options)


def ended(process):
    """(exit status, standard output, standard error)"""
    try:
        out, err = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    return process.returncode, out, err


def names_in(folder="."):
    return sorted(entry.name for entry in Path(folder).iterdir())

"""One seed gives one answer, on threads or on processes."""

import multiprocessing
import os
import shutil
import signal
import sys
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from execution.runs import BATCH, GAS, RUNAWAY, SCAN, assert_same, step_in
from threadpoolctl import threadpool_info

import fieldtw
from fieldtw import InputError, RunError
from fieldtw.execution import remote
from fieldtw.execution.build import BUILD, build_of
from fieldtw.execution.job import Job
from fieldtw.execution.sampling import sample
from fieldtw.execution.workers import usable_cores

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
RICH = SCAN.set({"qfi.split": ["component", "stage"], "run.keep": 2, "run.trajectories": 600})


@pytest.fixture(scope="module")
def expected():
    return fieldtw.run(RICH.set({"run.workers": 1}))


def processes(method):
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context(method))


@pytest.mark.parametrize("workers", [2, 7])
def test_any_number_of_threads(workers, expected):
    assert_same(fieldtw.run(RICH.set({"run.workers": workers})), expected)


@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_executors(kind, expected):
    before = threadpool_info()
    with ThreadPoolExecutor(3) if kind == "threads" else processes(kind) as pool:
        assert_same(fieldtw.run(RICH, executor=pool), expected)
        with pytest.raises(RunError, match="growth"):
            fieldtw.run(RUNAWAY, executor=pool)
        assert pool.submit(abs, -1).result() == 1
    assert threadpool_info() == before


def test_a_pool_that_loses_a_process_ends_with_the_run_saved(tmp_path, monkeypatch):
    out = tmp_path / "out.nc"
    sums = Job.sums

    def dying(job, seed, first, count):
        if 4 * first == 20 * BATCH:
            os.kill(os.getpid(), signal.SIGKILL)
        return sums(job, seed, first, count)

    with monkeypatch.context() as patch, processes("fork") as pool:
        patch.setattr(Job, "sums", dying)
        with pytest.raises(RunError, match=r"lost a worker.*--resume"):
            fieldtw.run(GAS.set({"run.trajectories": 10**7}), out, executor=pool)
    longer = GAS.set({"run.trajectories": fieldtw.read(out).attrs["trajectories"] + 300})
    assert_same(fieldtw.run(longer, out, resume=True), fieldtw.run(longer))


class Unaware(ProcessPoolExecutor):
    """Never reports a loss, like a pool that waits for the rest of a dead process's answer."""

    def submit(self, function, *arguments):
        shown = Future()
        shown.set_running_or_notify_cancel()
        with suppress(BrokenExecutor):
            real = super().submit(function, *arguments)
            real.add_done_callback(lambda done: done.exception() or shown.set_result(done.result()))
        return shown


@pytest.mark.parametrize("used_before", [False, True])
def test_a_pool_that_never_notices_a_dead_process_does_not_hang_the_run(used_before, monkeypatch):
    monkeypatch.setattr(Job, "sums", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    with Unaware(1, mp_context=multiprocessing.get_context("fork")) as pool:
        if used_before:
            pool.submit(abs, -1).result()
        with pytest.raises(RunError, match="status -9"):
            fieldtw.run(GAS, executor=pool)


def test_the_death_of_a_process_outside_the_pool_does_not_end_the_run(monkeypatch):
    monkeypatch.setattr("fieldtw.execution.sampling._PULSE_SECONDS", 1e-4)  # the pool is checked at every wait
    other = multiprocessing.get_context("fork").Process(target=signal.pause, daemon=True)
    other.start()
    step_in(monkeypatch, lambda: (other.kill(), other.join()), after=0)
    with processes("fork") as pool:
        assert fieldtw.run(GAS, executor=pool).attrs["status"] == "complete"
    assert other.exitcode == -signal.SIGKILL


@pytest.mark.parametrize("kind", ["threads", "fork"])
def test_the_run_says_how_many_workers_an_executor_has(kind, monkeypatch):
    windows = []

    def counting(ensemble, workers, *rest):
        windows.append(workers.window())
        sample(ensemble, workers, *rest)

    monkeypatch.setattr("fieldtw.api.running.sample", counting)
    with ThreadPoolExecutor(2) if kind == "threads" else processes(kind) as pool:
        for workers in (1, 5, None):
            fieldtw.run(replace(GAS, run=replace(GAS.run, workers=workers)), executor=pool)
    assert windows[1:] == [5 * windows[0], usable_cores() * windows[0]]


LASER = SimpleNamespace(power=1.0)


def potential(x):
    return LASER.power * np.exp(-(x**2))


def test_a_worker_with_stale_data_is_caught(monkeypatch):
    experiment = replace(GAS, define={"V": potential}, stages=[replace(GAS.stages[0], hamiltonian="V*n(a)")])
    with processes("fork") as pool:
        assert_same(fieldtw.run(experiment, executor=pool), fieldtw.run(experiment))
        monkeypatch.setattr(LASER, "power", 2.0)
        with pytest.raises(RunError, match=r"define\.V has other values on a worker"):
            fieldtw.run(experiment, executor=pool)


def test_a_worker_with_another_version_is_caught():
    with pytest.raises(RunError, match="Install the same"):
        remote.plan_point("0.0.0", b"", b"")


def test_a_build_is_its_source_wherever_that_lies(tmp_path):
    copy = shutil.copytree(Path(fieldtw.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    for extra in ("models/__init__.py", ".ipynb_checkpoints/errors-checkpoint.py"):
        (copy / extra).parent.mkdir(exist_ok=True)
        (copy / extra).touch()
    source = copy / "statistics" / "noise.py"
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    assert build_of(copy) == BUILD
    source.write_bytes(source.read_bytes().replace(b"2", b"3"))
    assert build_of(copy) != BUILD and build_of(copy).startswith(fieldtw.__version__)


@pytest.mark.parametrize(
    "change",
    [
        lambda: setattr(remote, "BUILD", f"{fieldtw.__version__} (build 0)"),
        lambda: sys.modules.update({remote.__name__: None}),
    ],
    ids=["other source", "other layout"],
)
def test_a_worker_of_another_build_is_caught(change):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), initializer=change)
    with pool, pytest.raises(RunError, match=r"build.*Install the same"):
        fieldtw.run(GAS, executor=pool)


def test_what_cannot_be_sent_or_is_no_executor(monkeypatch):
    with pytest.raises(InputError, match="expected a Dask client"):
        fieldtw.run(GAS, executor=4)
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    local = GAS.set({"state.amplitude.a": lambda x: 30 * np.exp(-(x**2) / 2)})
    with processes("fork") as pool, pytest.raises(InputError, match="cannot be sent"):
        fieldtw.run(local, executor=pool)
    with ThreadPoolExecutor(2) as pool:
        assert_same(fieldtw.run(local, executor=pool), fieldtw.run(GAS))


def test_without_an_executor_no_port_is_opened(monkeypatch):
    process, seen = psutil.Process(), []
    before = set(process.net_connections()), set(process.children())
    step_in(monkeypatch, lambda: seen.append((set(process.net_connections()), set(process.children()))))
    fieldtw.run(GAS)
    ((connections, children),) = seen
    assert connections <= before[0] and children <= before[1]

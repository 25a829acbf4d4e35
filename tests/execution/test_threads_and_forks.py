"""Several runs in one program."""

import fcntl
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import pytest
from execution.runs import GAS, ended, names_in, python, step_in
from threadpoolctl import threadpool_info, threadpool_limits

import fieldtw
from fieldtw import InputError, locks
from fieldtw.execution.workers import serial_blas
from fieldtw.results import output

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
SMALL = GAS.set({"run.trajectories": 64})
THREADS = """
from concurrent.futures import ThreadPoolExecutor
import fieldtw
kerr = fieldtw.load("kerr").set({"run.workers": 1, "run.trajectories": 256})
def one(seed):
    fieldtw.run(kerr.set({"run.seed": seed}), f"{seed}.nc")
    return int(fieldtw.read(f"{seed}.nc").attrs["seed"])
with ThreadPoolExecutor(3) as pool:
    print(list(pool.map(one, range(9))))
"""


def forked(work):
    """The exit status of `work` in a fork, or None if it hangs."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(30)
    status = child.exitcode
    child.kill()
    return status


def test_threads_write_and_read_their_own_files(tmp_path):
    assert ended(python(THREADS, cwd=tmp_path))[:2] == (0, f"{list(range(9))}\n")


def test_a_second_run_on_one_output_is_refused_and_leaves_the_lock(tmp_path, monkeypatch):
    out, alias = tmp_path / "out.nc", tmp_path / "alias.nc"
    alias.symlink_to(out)
    statuses = []

    def refused():
        with pytest.raises(InputError, match="another run is writing"):
            fieldtw.run(SMALL, alias, force=True)

    def intrude():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(refused).result()
        statuses.append(forked(refused))

    step_in(monkeypatch, intrude)
    fieldtw.run(SMALL, out)
    assert statuses == [0] and names_in(tmp_path) == ["alias.nc", "out.nc"]
    assert fieldtw.run(SMALL, alias, resume=True).attrs["status"] == "complete"


def test_a_lock_file_that_its_last_holder_removes_is_made_again(tmp_path, monkeypatch):
    def claim():
        with pytest.raises(InputError, match="another run"), output.claimed(tmp_path / "out.nc", True):
            pass

    def late(file, how, lockf=fcntl.lockf):
        monkeypatch.undo()
        Path(file.name).unlink()
        lockf(file, how)

    monkeypatch.setattr(fcntl, "lockf", late)
    with output.claimed(tmp_path / "out.nc", True):
        assert forked(claim) == 0


def test_runs_that_overlap_leave_blas_as_it_was():
    with threadpool_limits(2):
        before, first, second = threadpool_info(), ExitStack(), ExitStack()
        first.enter_context(serial_blas())
        second.enter_context(serial_blas())
        serial = threadpool_info()
        first.close()
        assert threadpool_info() == serial
        second.close()
        assert threadpool_info() == before


def test_a_fork_runs_though_another_thread_holds_every_lock(tmp_path, monkeypatch):
    fieldtw.run(SMALL)
    monkeypatch.setattr(locks, "_FORK_PATIENCE_SECONDS", 0.01)
    members = [m for name, module in sys.modules.items() if name.startswith("fieldtw.") for m in vars(module).values()]
    members += [m for owner in members if isinstance(owner, type) for m in vars(owner).values()]
    members += [m.lock for m in members if isinstance(m, cached_property) and hasattr(m, "lock")]
    kinds = (locks.ProcessLock, type(threading.Lock()), type(threading.RLock()))
    found = {m for m in members if isinstance(m, kinds)}
    assert len(found) >= 4
    with ThreadPoolExecutor(1) as other:
        held = ExitStack()
        list(other.map(held.enter_context, found))
        try:
            assert forked(lambda: fieldtw.run(SMALL, tmp_path / "out.nc")) == 0
        finally:
            other.submit(held.close).result()
    assert fieldtw.read(tmp_path / "out.nc").attrs["status"] == "complete"


def test_a_fork_waits_for_a_library_call_and_gives_the_lock_back():
    lock, inside, forking, done = locks.ProcessLock(), threading.Event(), threading.Event(), []
    os.register_at_fork(before=forking.set)

    def call():
        with lock:
            inside.set()
            forking.wait(30)
            done.append(True)

    with ThreadPoolExecutor(1) as other:
        other.submit(call)
        inside.wait(30)
        assert forked(lambda: sys.exit(not done)) == 0
        other.submit(call).result(30)
    assert len(done) == 2

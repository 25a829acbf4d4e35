"""A real scheduler and worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from execution.runs import BATCH, GAS, RUNAWAY, SCAN, assert_same, command_line, ended, step_in, wait_until, written

import fieldtw
from fieldtw import FieldtwWarning, InputError, RunError
from fieldtw.cli.main import main
from fieldtw.execution import cluster

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder):
    started = []

    def start(kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *map(str, options)]
        started.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return started[-1]

    def worker():
        return start("worker", address, "--no-nanny", "--nthreads", 1, "--local-directory", folder)

    try:
        file = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", 0, "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield SimpleNamespace(address=address, scheduler=scheduler, worker=worker)
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as found:
        found.workers = [found.worker(), found.worker()]
        with distributed.Client(found.address, set_as_default=False, timeout=120) as found.client:
            found.client.wait_for_workers(2, timeout=240)
            yield found


def test_a_client_runs_a_scan_and_resumes_it(dask, tmp_path):
    rich = SCAN.set({"qfi.split": ["position"], "run.keep": 2})
    fieldtw.run(rich.set({"run.trajectories": 300}), tmp_path / "out.nc", executor=dask.client)
    assert_same(fieldtw.run(rich, tmp_path / "out.nc", resume=True, executor=dask.client), fieldtw.run(rich))


def test_a_target_error_gives_the_same_answer_and_leaves_no_task(dask):
    aimed = SCAN.set({"run.target_error": 0.01, "run.trajectories": 10**6})
    assert_same(fieldtw.run(aimed, executor=dask.client), fieldtw.run(aimed))
    wait_until(lambda: dask.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 0)


def test_the_command_line_takes_an_address(dask, tmp_path):
    source, out = written(GAS, tmp_path / "gas.toml"), tmp_path / "out.nc"
    status, stdout, stderr = ended(command_line("run", source, "-o", out, "--scheduler", dask.address))
    assert status == 0 and "QFI for force" in stdout
    assert all(line.startswith(("[", "Wrote")) for line in stderr.splitlines())
    assert_same(fieldtw.read(out), fieldtw.run(GAS))


def test_a_blow_up_on_a_worker(dask):
    with pytest.raises(RunError, match=r"stage\[1\] \('growth'\)"):
        fieldtw.run(RUNAWAY, executor=dask.client)


def test_workers_of_another_build_are_caught(dask, monkeypatch):
    monkeypatch.setattr("fieldtw.execution.remote.BUILD", f"{fieldtw.__version__} (build 0)")
    with pytest.raises(RunError, match=r"client has .*build 0.*Install the same"):
        fieldtw.run(GAS, executor=dask.client)


def test_a_killed_worker_changes_nothing_and_large_arrays_travel_once(dask, monkeypatch):
    table = np.linspace(0, 1, 10**5)
    experiment = replace(
        GAS.set({"run.trajectories": 40 * BATCH}),
        define={"V": lambda x: np.interp(x, 20 * table - 10, table)},
        stages=[replace(GAS.stages[0], hamiltonian="V*n(a)")],
    )
    expected, sent, submit = fieldtw.run(experiment), [], dask.client.submit

    def counting(function, *arguments, **options):
        sent.extend(len(argument) for argument in arguments if isinstance(argument, bytes))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(dask.client, "submit", counting)
    step_in(monkeypatch, dask.workers[0].kill, after=4 * BATCH)
    assert_same(fieldtw.run(experiment, executor=dask.client), expected)
    assert dask.workers[0].wait(240) < 0
    assert table.nbytes < sum(sent) < 2 * table.nbytes


def test_a_run_waits_for_workers_and_outlives_its_scheduler(tmp_path, monkeypatch):
    out = tmp_path / "out.nc"
    with dask_cluster(tmp_path) as own:
        # The worker starts only once the run has warned that there is none.
        enter = cluster.Cluster.__enter__
        monkeypatch.setattr(cluster.Cluster, "__enter__", lambda self: (enter(self), own.worker())[0])
        step_in(monkeypatch, own.scheduler.kill, after=2 * BATCH)
        with pytest.warns(FieldtwWarning, match="no workers yet"), pytest.raises(RunError, match="was lost"):
            fieldtw.run(GAS.set({"run.trajectories": 10**8}), out, executor=own.address)
    partial = fieldtw.read(out)
    assert partial.attrs["status"] == "partial" and partial.attrs["trajectories"] >= 2 * BATCH
    longer = GAS.set({"run.trajectories": partial.attrs["trajectories"] + 300})
    assert_same(fieldtw.run(longer, out, resume=True), fieldtw.run(longer))


def test_an_address_with_no_scheduler(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 0.5)
    source = str(written(GAS, tmp_path / "gas.toml"))
    with socket.socket() as closed:  # bound, so that nothing else takes the port, but not listening
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "tcp://127.0.0.1:port", " "):
            assert main(["run", source, "--scheduler", address]) == 2
            assert capsys.readouterr().err.startswith("error: --scheduler: ")


def test_a_closed_client_and_a_missing_extra(dask, monkeypatch):
    with distributed.Client(dask.address, set_as_default=False) as client:
        pass
    with pytest.raises(InputError, match="closed"):
        fieldtw.run(GAS, executor=client)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"fieldtw\[cluster\]"):
        fieldtw.run(GAS, executor=dask.address)

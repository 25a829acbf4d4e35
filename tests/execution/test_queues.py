"""What a queue or a container imposes: its signals, and its share of the cores."""

import faulthandler
import os
import signal
from functools import partial
from pathlib import Path

import pytest
from execution.runs import GAS, ended, python, step_in

import fieldtw
from fieldtw import Interrupted, limits
from fieldtw.execution.workers import usable_cores


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU], ids=lambda number: number.name)
def test_a_warning_signal_saves(number, tmp_path, monkeypatch):
    def warn():
        assert callable(signal.getsignal(number)), "the signal would end the tests"
        signal.raise_signal(number)

    step_in(monkeypatch, warn)
    with pytest.raises(Interrupted) as caught:
        fieldtw.run(GAS.set({"run.trajectories": 10**6}), tmp_path / "out.nc")
    assert caught.value.signal == number and fieldtw.read(tmp_path / "out.nc").identical(caught.value.result)


def test_a_limit_on_processor_time_that_keeps_signalling_does_not_kill():
    code = """
import resource
from fieldtw.execution.signals import Signals
hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
resource.setrlimit(resource.RLIMIT_CPU, (1000, hard))
for _ in range(2):
    try:
        with Signals():
            signal.raise_signal(signal.SIGXCPU)
    except KeyboardInterrupt:
        signal.raise_signal(signal.SIGXCPU)
        print("alive")
"""
    assert ended(python(code))[:2] == (0, "alive\nalive\n")


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="only Linux shows handlers in C")
def test_a_handler_in_c_is_left_alone(tmp_path, monkeypatch):
    step_in(monkeypatch, lambda: signal.raise_signal(signal.SIGUSR1))
    with (tmp_path / "stack").open("w") as file:
        faulthandler.register(signal.SIGUSR1, file, all_threads=False)
        try:
            status = fieldtw.run(GAS).attrs["status"]
        except Interrupted:
            status = "interrupted"
        finally:
            faulthandler.unregister(signal.SIGUSR1)
    assert status == "complete" and "sampling.py" in (tmp_path / "stack").read_text()


@pytest.fixture
def node(tmp_path, monkeypatch):
    """64 cores, in no queue, with its control groups in the folder that this gives."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "cgroup_cores", partial(limits.cgroup_cores, tmp_path, tmp_path / "membership"))
    for names in limits.QUEUE_VARIABLES:
        for name in names:
            monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 64),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_JOB_CPUS_PER_NODE": "8,16"}, 16),
        ({"SLURM_JOB_CPUS_PER_NODE": "12(x2),8"}, 12),
        ({"PBS_NUM_PPN": "8", "PBS_NP": "32"}, 8),
        ({"NCPUS": "6"}, 6),
        ({"NSLOTS": "3"}, 3),
        ({"LSB_MCPU_HOSTS": "node17 5 node18 7 ", "LSB_DJOB_NUMPROC": "12"}, 5),
        ({"LSB_DJOB_NUMPROC": "128"}, 64),
        ({"NSLOTS": "0", "NCPUS": "-2", "SLURM_CPUS_PER_TASK": "", "PBS_NP": "many", "OMP_NUM_THREADS": "1"}, 64),
    ],
)
def test_a_queue_limits_the_workers(variables, cores, node, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert usable_cores() == cores


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000\n", "job/cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/job", {"job/cpu.max": "max 100000\n"}, 64),
        ("3:cpuset:/\n2:cpu,cpuacct:/job\n0::/", v1("cpu,cpuacct/job", "400000\n") | v1("cpu,cpuacct", "-1\n"), 4),
        ("2:cpuacct,cpu:/outside/the/container", v1("cpu", "200000\n"), 2),
        ("2:cpu:/", v1("cpu", "-1\n"), 64),
    ],
)
def test_a_quota_limits_the_workers(membership, files, cores, node):
    for name, text in {"membership": membership, **files}.items():
        (node / name).parent.mkdir(parents=True, exist_ok=True)
        (node / name).write_text(text)
    assert usable_cores() == cores

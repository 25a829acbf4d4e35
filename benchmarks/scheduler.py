"""What a batch costs the Dask scheduler and the client, and so how many workers they can feed.

    python benchmarks/scheduler.py [--batches 500] [--batch-seconds 1]

The scheduler and one worker run as processes on loopback. Two runs of different lengths are compared, so
that setting up drops out. The scheduler and the client each do their part of every batch on one core: the
busier of the two sets the most batches a second, whatever the number of workers.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

import fieldtw
from fieldtw.statistics.noise import quartets_per_batch

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def experiment(points: int, batches: int) -> fieldtw.Experiment:
    """A single step, so that the worker keeps the scheduler busy."""
    return fieldtw.Experiment(
        fieldtw.System(["a"], grid=fieldtw.Grid(x=(points, -10, 10)), kinetic=0, hamiltonian="force*x*n(a)"),
        fieldtw.State({"a": "30*exp(-x^2/2)"}),
        [fieldtw.Stage(0.1, steps=1)],
        parameters={"force": 0},
        qfi=fieldtw.QFI(["force"]),
        run=fieldtw.Run(trajectories=4 * quartets_per_batch(points) * batches, seed=1),
    )


@contextmanager
def process(kind: str, *options: str) -> Iterator[psutil.Popen]:
    command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *options]
    started = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield started
    finally:
        started.kill()
        started.wait()


def address_in(file: Path, scheduler: psutil.Popen) -> str:
    while not (file.exists() and file.read_text().strip().endswith("}")):
        if scheduler.poll() is not None:
            raise SystemExit("The Dask scheduler did not start.")
        time.sleep(0.05)
    return json.loads(file.read_text())["address"]


def cpu_seconds(client: Client, scheduler: psutil.Process, points: int, batches: int) -> np.ndarray:
    """Of the scheduler and of the client, for one run."""

    def used() -> np.ndarray:
        return np.array([sum(scheduler.cpu_times()[:2]), time.process_time()])

    before = used()
    fieldtw.run(experiment(points, batches), executor=client)
    return used() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--batches", type=int, default=500)
    parser.add_argument("--batch-seconds", type=float, default=1.0, help="how long a real batch takes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "scheduler.json"
        with process("scheduler", "--port", "0", "--scheduler-file", str(file)) as scheduler:
            address = address_in(file, scheduler)
            worker = process("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", folder)
            with worker, Client(address) as client:
                client.wait_for_workers(1, timeout=120)
                print(f"CPU time per batch, and workers fed if a batch takes {arguments.batch_seconds:g} s")
                print("  points  scheduler/ms  client/ms  workers")
                for points in (256, 2**16):
                    _, short, long = (cpu_seconds(client, scheduler, points, n) for n in (8, 8, 8 + arguments.batches))
                    costs = (long - short) / arguments.batches
                    fed = arguments.batch_seconds / costs.max()
                    print(f"{points:8} {1e3 * costs[0]:13.2f} {1e3 * costs[1]:10.2f} {fed:8.0f}")


if __name__ == "__main__":
    main()

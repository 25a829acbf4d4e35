"""Whatever ends a run, what it had done is in its output, and it can go on from there."""

import errno
import os
import signal
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr
from execution.runs import (
    BATCH,
    GAS,
    LOSSY,
    SCAN,
    assert_same,
    command_line,
    ended,
    names_in,
    step_in,
    wait_until,
    written,
)

import fieldtw
from fieldtw import FieldtwWarning, InputError, Interrupted, RunError
from fieldtw.execution import checkpoints
from fieldtw.execution.job import Job
from fieldtw.execution.signals import Signals
from fieldtw.results import netcdf

# At U = 0.002, the third batch says that it has begun, and never ends.
STALL = f"""
from fieldtw.execution.job import Job
sums = Job.sums
def stalling(job, seed, first, count):
    if job.sweeps.evolution.problem.values["U"] == 0.002 and 4 * first >= {2 * BATCH}:
        open(sys.argv[2] + ".stalled", "w").close()
        job.sweeps.evolution.dynamics.halt.wait()
    return sums(job, seed, first, count)
Job.sums = stalling
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.nc"


@pytest.fixture
def spare(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("spare")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def done(path):
    return fieldtw.read(path)["trajectories"].values.tolist() if path.exists() else None


@pytest.mark.parametrize(
    ("experiment", "number", "expected"),
    [
        (GAS, signal.SIGKILL, 512),
        (SCAN, signal.SIGKILL, [1024, 512, 0]),
        (LOSSY, signal.SIGKILL, 512),
        (GAS, signal.SIGINT, 512),
        (SCAN, signal.SIGTERM, [1024, 512, 0]),
    ],
    ids=["run-SIGKILL", "scan-SIGKILL", "lossy-SIGKILL", "run-SIGINT", "scan-SIGTERM"],
)
def test_a_signal_then_resume(experiment, number, expected, tmp_path, out):
    killed = number == signal.SIGKILL
    settings = {"run.workers": 1, "run.checkpoint_seconds": 0 if killed else 1e6}
    source = written(experiment.set(settings), tmp_path / "gas.toml")
    process = command_line("run", source, "-o", out, first=STALL)
    try:
        stalled = Path(f"{source}.stalled")
        wait_until(lambda: stalled.exists() and (not killed or done(out) == expected))
        with pytest.raises(InputError, match="another run is writing"):
            fieldtw.run(experiment, out, resume=True)
        process.send_signal(number)
    except BaseException:
        process.kill()
        raise
    finally:
        status, stdout, stderr = ended(process)
    assert status == (-number if killed else 128 + number)
    assert killed or ("PARTIAL" in stdout and "--resume" in stderr and "Traceback" not in stderr)
    partial = fieldtw.read(out)
    assert partial.attrs["status"] == "partial" and "partial" in partial.attrs["warnings"]
    assert done(out) == expected
    assert ("Not run yet" in fieldtw.summary(partial)) == bool(experiment.scan)
    assert_same(fieldtw.run(experiment, out, resume=True), fieldtw.run(experiment))
    assert names_in(tmp_path) == ["gas.toml", "gas.toml.stalled", "out.nc"]


def test_a_kill_in_mid_save_leaves_the_last_file_and_no_pile_of_drafts(tmp_path, out):
    fieldtw.run(GAS.set({"run.trajectories": BATCH}), out)
    before, source = out.read_bytes(), written(GAS, tmp_path / "gas.toml")
    die = "import pathlib; pathlib.Path.replace = lambda *_: signal.raise_signal(signal.SIGKILL)"
    for _ in range(2):
        assert ended(command_line("run", source, "-o", out, "--resume", first=die))[0] == -signal.SIGKILL
        assert out.read_bytes() == before
        assert len(list(tmp_path.glob(".*.draft"))) == 1
    fieldtw.run(GAS, out, resume=True)
    assert names_in(tmp_path) == ["gas.toml", "out.nc"]


@pytest.mark.parametrize(("seconds", "status"), [(0, "partial"), (1e6, "complete")])
def test_signals_wait_for_a_save(seconds, status, out, monkeypatch):
    save = netcdf.save

    def harried(result, path):
        for _ in range(2):
            signal.raise_signal(signal.SIGTERM)
        save(result, path)

    monkeypatch.setattr(netcdf, "save", harried)
    with pytest.raises(Interrupted) as caught:
        fieldtw.run(GAS.set({"run.checkpoint_seconds": seconds, "run.trajectories": 16 * BATCH}), out)
    assert caught.value.signal == signal.SIGTERM and caught.value.result.attrs["status"] == status
    xr.testing.assert_identical(fieldtw.read(out), caught.value.result)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_interrupt_with_no_output_hands_back_what_was_done(monkeypatch):
    step_in(monkeypatch, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(Interrupted) as caught:
        fieldtw.run(GAS.set({"run.trajectories": 10**6}))
    partial = caught.value.result
    same = fieldtw.run(GAS.set({"run.trajectories": partial.attrs["trajectories"]}))
    xr.testing.assert_allclose(partial["qfi"], same["qfi"], rtol=1e-10)


def test_a_failure_with_nothing_new_leaves_a_finished_result_alone(out, monkeypatch):
    fieldtw.run(GAS.set({"run.trajectories": BATCH}), out)
    before = out.read_bytes()
    monkeypatch.setattr(Job, "sums", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fieldtw.run(GAS, out, resume=True)
    assert out.read_bytes() == before


def test_batches_after_a_failed_one_are_not_taken(out, monkeypatch):
    sums = Job.sums
    with monkeypatch.context() as patch:
        patch.setattr(Job, "sums", lambda job, *where: 1 / 0 if 4 * where[1] == BATCH else sums(job, *where))
        with pytest.raises(ZeroDivisionError):
            fieldtw.run(GAS, out)
    assert done(out) == BATCH
    assert_same(fieldtw.run(GAS, out, resume=True), fieldtw.run(GAS))


@pytest.mark.parametrize("name", ["missing/out.nc", "", "n" * 300, "nul\0.nc", "file/out.nc"])
def test_an_unwritable_output_is_found_first(name, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(Job, "__init__", lambda *_: pytest.fail("the run began"))
    with pytest.raises(InputError, match=r"cannot be written|is a folder"):
        fieldtw.run(GAS, f"{tmp_path}/{name}")
    assert names_in(tmp_path) == ["file"]


def test_a_full_disk_harms_nothing_and_loses_nothing(out, spare, monkeypatch):
    fieldtw.run(GAS.set({"run.trajectories": BATCH}), out)
    before, to_netcdf = out.read_bytes(), xr.Dataset.to_netcdf

    def full(result, path, **options):
        if result.data_vars and path.parent == out.parent:
            path.write_bytes(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        to_netcdf(result, path, **options)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full)
    with pytest.warns(FieldtwWarning, match="No checkpoint") as warned, pytest.raises(RunError) as caught:
        fieldtw.run(GAS.set({"run.checkpoint_seconds": 0}), out, resume=True)
    assert len(warned) == 1
    assert out.read_bytes() == before and names_in(out.parent) == ["out.nc"]
    (copy,) = spare.glob("*/*.nc")
    assert str(copy) in str(caught.value)
    assert_same(caught.value.result, fieldtw.run(GAS))
    xr.testing.assert_identical(fieldtw.read(copy), caught.value.result)


def test_a_real_limit_on_the_size_of_files(tmp_path, out, spare):
    fieldtw.run(GAS.set({"run.trajectories": BATCH}), out)
    before, source = out.read_bytes(), written(GAS.set({"run.checkpoint_seconds": 0}), tmp_path / "gas.toml")
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) // 2},) * 2)"
    process = command_line("run", source, "-o", out, "--resume", first=limit, env={**os.environ, "TMPDIR": spare})
    status, stdout, stderr = ended(process)
    assert status == 1 and "limit on a file's size" in stderr and "full" not in stderr.replace(str(out), "")
    assert "Traceback" not in stderr
    assert "1024 trajectories" in stdout and "QFI for force" in stdout
    assert out.read_bytes() == before
    assert names_in(tmp_path) == ["gas.toml", "out.nc"] and not names_in(spare)


def test_a_file_that_is_held_open_can_be_resumed(out):
    first = fieldtw.run(GAS.set({"run.trajectories": BATCH}), out)
    with xr.open_dataset(out) as held:
        for _ in range(3):
            assert done(out) == BATCH
        fieldtw.run(GAS, out, resume=True)
        xr.testing.assert_identical(held, first)
        assert done(out) == 1024


@pytest.mark.parametrize(("cost", "fewest", "most"), [(0.1, 55, 60), (120, 3, 4)])
def test_a_slow_checkpoint_comes_less_often(cost, fewest, most, monkeypatch):
    clock, saves, ensemble = [0.0], [], SimpleNamespace(quartets=0)
    monkeypatch.setattr(checkpoints, "monotonic", lambda: clock[0])

    def save():
        saves.append(clock[0])
        clock[0] += cost

    timer = checkpoints.Checkpoints(ensemble, save, 60, Signals())
    for _ in range(3600):
        clock[0] += 1
        ensemble.quartets += 1
        timer.tick()
    assert saves[0] == 60 and fewest <= len(saves) <= most
    assert cost * (len(saves) - 1) <= 0.1 * clock[0]

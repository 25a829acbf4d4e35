"""A sound file is read whatever its name and whoever holds it, and a failure to write names its cause."""

import errno
import fcntl
import os
import pickle
import resource
import shutil
import stat
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from execution.runs import GAS, names_in
from matplotlib.figure import Figure

import fieldtw
from fieldtw import InputError, RunError, limits
from fieldtw.cli.main import main
from fieldtw.results import netcdf

SMALL = GAS.set({"run.trajectories": 64})
NOBODY = 65534


@pytest.fixture(scope="module")
def result():
    return fieldtw.run(SMALL)


@pytest.fixture
def out(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    netcdf.save(result, Path("out.nc"))
    return Path("out.nc")


@contextmanager
def unprivileged():
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "name",
    ["caf\udce9.nc", "caf\udce9/a.nc", "a\\b.nc", "a\\b/c.nc", "a#mode=zarr", " [a]?\n.nc ", "file://a/b.nc", "a.toml"],
    ids=ascii,
)
def test_any_name_is_written_and_read(name, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    fieldtw.merge([result], name)
    assert names_in(Path(name).parent) == [Path(name).name]
    for given in (name, os.fsencode(name)):
        assert fieldtw.read(given).qfi.equals(result.qfi)


def test_read_takes_either_name_of_its_argument(result, out):
    for found in (fieldtw.read(path=out), fieldtw.read(source=out), pickle.loads(pickle.dumps(fieldtw.read(out)))):
        with found:
            xr.testing.assert_identical(found, result)
        assert found.encoding["source"] == str(out.resolve())
    with pytest.raises(InputError, match="only one"):
        fieldtw.read(out, path=out)
    with pytest.raises(InputError, match="name of its file"):
        fieldtw.read()


def test_a_file_that_is_open_for_writing_is_read(result, out):
    with out.open("rb+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # as HDF5 does in another program
        xr.testing.assert_identical(fieldtw.read(out), result)
    with netCDF4.Dataset(out, "a"):
        xr.testing.assert_identical(fieldtw.read(out), result)


def test_a_file_is_read_without_room_for_a_copy(result, out, monkeypatch):
    monkeypatch.setattr(limits, "memory_available", lambda: result.nbytes + 1000)
    xr.testing.assert_identical(fieldtw.read(out), result)
    monkeypatch.setattr(limits, "memory_available", lambda: result.nbytes // 2)
    with pytest.raises(InputError, match="larger than the free memory"):
        fieldtw.read(out)


def test_a_lack_of_permission_is_named(result, out, tmp_path):
    Path("closed").mkdir()
    shutil.copy(out, "closed")
    for name, mode in (("closed", 0), (out, 0), (tmp_path, 0o555)):
        Path(name).chmod(mode)
    try:
        with unprivileged():
            for name in (out, "closed/out.nc"):
                with pytest.raises(InputError, match="no permission to read"):
                    fieldtw.read(name)
            with pytest.raises(InputError, match="no permission to write"):
                fieldtw.merge([result], "new.nc")
    finally:
        tmp_path.chmod(0o700)
        Path("closed").chmod(0o700)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444], ids=oct)
def test_saving_keeps_the_permissions(mode, out, monkeypatch):
    out.chmod(mode)
    os.utime(out, (0, 0))
    if not os.geteuid():
        os.chown(out, NOBODY, NOBODY)
    before, write, drafts = out.stat(), netcdf._write, []
    monkeypatch.setattr(netcdf, "_write", lambda result, to: (write(result, to), drafts.append(to.stat().st_mode)))
    fieldtw.run(SMALL, out, resume=True)
    after = out.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert after.st_mtime > 0 and set(map(stat.S_IMODE, drafts)) == {0o600}


def test_a_new_file_follows_the_umask(out):
    Path("plain").touch()
    assert out.stat().st_mode == Path("plain").stat().st_mode


@pytest.mark.parametrize(
    ("number", "words"), [(errno.ENOSPC, "disk is full"), (errno.EDQUOT, "quota"), (errno.EROFS, "read-only")]
)
def test_the_cause_that_netcdf_hides_is_found(number, words, result, out, monkeypatch):
    def hidden(*_, **__):
        raise RuntimeError("NetCDF: HDF error")

    def refused(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(xr.Dataset, "to_netcdf", hidden)
    with pytest.raises(RunError, match="netCDF library failed"):
        netcdf.save(result, out)
    monkeypatch.setattr(os, "fsync", refused)
    with pytest.raises(RunError, match=words) as late:
        netcdf.save(result, out)
    with pytest.raises(InputError, match=words) as early:
        fieldtw.run(SMALL, "new.nc")
    assert ("full" in f"{late.value} {early.value}") == (number == errno.ENOSPC)
    assert names_in() == ["out.nc"]


def test_a_figure_over_the_limit_on_size_leaves_the_last_one(out, capsys, monkeypatch):
    figure = Path("out.pdf")
    figure.write_bytes(b"the last one")
    figure.chmod(0o640)
    monkeypatch.setattr("fieldtw.plot.overview", lambda result: Figure())
    with files_of_at_most(500):
        status = main(["plot", "out.nc", "-o", "out.pdf"])
    assert status == 1 and "limit on a file's size" in capsys.readouterr().err
    assert figure.read_bytes() == b"the last one" and names_in() == ["out.nc", "out.pdf"]
    assert main(["plot", "out.nc", "-o", "out.pdf"]) == 0
    assert figure.read_bytes().startswith(b"%PDF") and stat.S_IMODE(figure.stat().st_mode) == 0o640

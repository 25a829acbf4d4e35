"""A run's hold on its output file: found writable at the start, written by no other, and not lost at the end."""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from errno import EACCES, EAGAIN
from pathlib import Path

import xarray as xr

from ..errors import FieldtwWarning, InputError, RunError
from . import files, netcdf

Output = str | os.PathLike[str] | None
_TAKEN = "another run is writing to it. Give each run its own output, and merge them."
_HELD: dict[tuple[int, int, int, str], object] = {}


@contextmanager
def claimed(output: Output, overwrite: bool, resumable: bool = False) -> Iterator[Path | None]:
    """The path to write to, if any. Drafts that a killed run left beside it are cleared away."""
    if output is None:
        yield None
        return
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {output!r:.60}.", "output")
    path = Path(os.path.expanduser(output))  # noqa: PTH111 (Path's own raises for an unknown user)
    with ExitStack() as stack:
        with files.writing_to(path):
            target = path.resolve()
            if target.is_dir():
                raise InputError("this is a folder. Give the name of a file.", str(path))
            stack.enter_context(_held_from_threads(target, str(path)))
            stack.enter_context(_held_from_processes(target, str(path)))
            files.clear_drafts(target)
            if target.is_file() and not overwrite:
                flags = "--force or --resume" if resumable else "--force"
                raise InputError(f"it already exists. Choose another name, or use {flags}.", str(path))
        netcdf.check_writable(path)
        yield target


@contextmanager
def _held_from_threads(path: Path, key: str) -> Iterator[None]:
    """A POSIX lock belongs to the whole process, and a second run there would end it by closing the file."""
    folder, mine = path.parent.stat(), object()
    place = os.getpid(), folder.st_dev, folder.st_ino, os.path.normcase(path.name)
    if _HELD.setdefault(place, mine) is not mine:
        raise InputError(_TAKEN, key)
    try:
        yield
    finally:
        del _HELD[place]


@contextmanager
def _held_from_processes(path: Path, key: str) -> Iterator[None]:
    """The lock ends with the process, even if forked workers outlive it. With no locks, the run goes without."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    lock = files.companion(path, "lock")
    for tries_left in (2, 1, 0):
        with lock.open("ab") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (EACCES, EAGAIN):
                    raise InputError(_TAKEN, key) from None
            if tries_left and not _still_named(file.fileno(), lock):  # its last holder has just removed it
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def _still_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def keep(result: xr.Dataset, path: Path | None) -> None:
    """Save a result that will not come again. If that fails, the error carries it, and a copy is tried."""
    try:
        if path is not None:
            netcdf.save(result, path)
    except RunError as error:
        spare = _spare_copy(result)
        failure = RunError(f"{error} The result is in {spare} instead: move it.") if spare else error
        failure.result = result
        raise failure from None


def _spare_copy(result: xr.Dataset) -> Path | None:
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="fieldtw-"))
        with suppress(RunError):
            netcdf.save(result, folder / "result.nc")
            return folder / "result.nc"
        folder.rmdir()
    return None


def warn_about(result: xr.Dataset) -> xr.Dataset:
    """Raise a result's warnings, at the line that asked for it."""
    for line in result.attrs["warnings"].splitlines():
        warnings.warn(line, FieldtwWarning, stacklevel=3)
    return result

"""Replacing a file only by a whole new one, and saying why that failed."""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, RunError

_ELSEWHERE = "Choose another place"
_CAUSES = {
    errno.ENOSPC: "the disk is full. Make room, or choose another place",
    errno.EDQUOT: "your quota is used up. Delete some files, or choose another place",
    errno.EFBIG: "it would exceed the limit on a file's size. Raise that limit (`ulimit -f`, or the queue's)",
    errno.EROFS: f"the file system is read-only. {_ELSEWHERE}",
    errno.EACCES: f"you have no permission to write there. {_ELSEWHERE}",
    errno.EPERM: f"you have no permission to write there. {_ELSEWHERE}",
    errno.ENOENT: f"its folder does not exist. {_ELSEWHERE}, or make the folder",
    errno.ENAMETOOLONG: "its name is too long. Shorten it",
}


def why_unwritten(error: BaseException) -> str:
    """The cause and the remedy."""
    if isinstance(error, MemoryError):
        return "the memory ran out. Use fewer points, samples or kept trajectories."
    if isinstance(error, OSError) and error.errno in _CAUSES:
        return f"{_CAUSES[error.errno]}."
    return f"{getattr(error, 'strerror', None) or error}. {_ELSEWHERE}."


def companion(path: Path, ending: str) -> Path:
    """A hidden file that belongs to `path`. Its name is short and plain, whatever that of `path` is."""
    return path.with_name(f".fieldtw-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.{ending}")


def clear_drafts(path: Path) -> None:
    for draft in path.parent.glob(companion(path, "*.draft").name):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """An empty file beside `path`, for the length of the block. If `path` exists, it may be private."""
    draft = companion(path, f"{secrets.token_hex(4)}.draft")
    draft.touch(0o600 if path.exists() else 0o666, exist_ok=False)
    try:
        yield draft
    finally:
        with suppress(OSError):
            os.truncate(draft, 0)  # after a failure HDF5 may hold the file open, and with it the space
        with suppress(OSError):
            draft.unlink()


def _inherit_access(draft: Path, path: Path) -> None:
    """The group, owner, mode and access list of `path`, as far as this user may give them."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            old = path.stat()
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(path, draft)
    with suppress(OSError):
        os.utime(draft)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to fill, which then takes the place of `path`. A failure is a RunError."""
    try:
        with draft_of(target := path.resolve()) as draft:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            _inherit_access(draft, target)
            draft.replace(target)
    except (OSError, MemoryError) as error:
        raise RunError(f"{path} could not be written: {why_unwritten(error)} Any earlier file is unharmed.") from None


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Report a failure to write, before a run, as the mistake in `path` that it is."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"it cannot be written: {why_unwritten(error)}", str(path)) from None


def check_writable(path: Path) -> None:
    """Find out now, and not after the run, that a file cannot be written."""
    with writing_to(path):
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device. Give the name of a file.", str(path))
        with draft_of(path.resolve()) as draft:
            draft.write_bytes(b"\0")

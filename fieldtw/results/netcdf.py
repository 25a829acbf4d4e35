"""Results as netCDF files.

The netCDF library is not safe across threads, misreads some names, and hides the system's errors. So it is
called under one lock, reads from memory, and writes under a plain name.
"""

import mmap
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from errno import EACCES, ENAMETOOLONG, ENOENT, ENOTDIR
from pathlib import Path

import xarray as xr

from .. import limits
from ..errors import InputError, blame
from ..locks import ProcessLock
from . import files
from .schema import FORMAT_VERSION

Name = str | bytes | os.PathLike[str]
_LOCK = ProcessLock()
_BLOCK = 2**20


@contextmanager
def _plainly_named(draft: Path) -> Iterator[Path]:
    """netCDF takes only UTF-8, and reads a backslash as a slash. Such a folder is reached through a link."""
    if os.name == "nt" or not any(sign == "\\" or "\ud800" <= sign <= "\udfff" for sign in str(draft)):
        yield draft
        return
    with tempfile.TemporaryDirectory(prefix="fieldtw-") as folder:
        (link := Path(folder, "link")).symlink_to(draft.parent)
        yield link / draft.name


def _grow(draft: Path, size: int) -> None:
    """Write `size` more bytes, to hear from the system itself what stands in the way."""
    block = os.urandom(_BLOCK)  # zeros take no room on some file systems
    with draft.open("ab") as file:
        for _ in range(size // _BLOCK + 1):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())


def _write(result: xr.Dataset, draft: Path) -> None:
    """Arrays carry checksums, so that damage is found on reading."""
    checked = [name for name, v in result.variables.items() if v.ndim and v.size and v.dtype.kind in "fiu"]
    try:
        with _LOCK, _plainly_named(draft) as name:
            result.to_netcdf(
                name, format="NETCDF4", engine="netcdf4", encoding={key: {"fletcher32": True} for key in checked}
            )
    except (RuntimeError, OSError) as error:
        if isinstance(error, OSError) and (error.errno or 0) > 0 and error.errno != EACCES:
            raise
        _grow(draft, result.nbytes)  # netCDF calls every failure "HDF error" or "Permission denied"
        raise OSError(
            f"the netCDF library failed ({error}), though the folder takes files. If its file system has no "
            "locks, set HDF5_USE_FILE_LOCKING=FALSE"
        ) from error


def check_writable(path: Path) -> None:
    files.check_writable(path)
    with files.writing_to(path), files.draft_of(path.resolve()) as draft:
        _write(xr.Dataset(), draft)


def save(result: xr.Dataset, path: Path) -> None:
    with files.replacing(path) as draft:
        _write(result, draft)


def read(source: Name | None = None, *, path: Name | None = None) -> xr.Dataset:
    """A stored result, in memory. `xarray.open_dataset` reads it too; this also checks what it is.

    `source` and `path` are two names for the one argument.
    """
    if source is not None and path is not None:
        raise InputError("`source` and `path` are two names for one argument. Give only one.", "read")
    given = path if source is None else source
    if not isinstance(given, str | bytes | os.PathLike):
        raise InputError(f"expected a result or the name of its file, not {given!r:.60}.")
    with blame(name := os.fsdecode(given)):
        file = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises for an unknown user)
        try:
            result = _loaded(_image(file, name))
        except (OSError, RuntimeError, ValueError, KeyError, AttributeError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            if file.suffix.lower() == ".toml":
                raise InputError(
                    "this is a run file, not a result. Make one with `fieldtw run FILE -o OUT.nc`."
                ) from None
            raise InputError(
                f"it is not a whole netCDF file ({getattr(error, 'strerror', None) or error}). If a program is "
                "still writing it, wait for that. Otherwise it is cut short or damaged: copy it again."
            ) from None
    for encoding in (result.encoding, *(variable.encoding for variable in result.variables.values())):
        encoding["source"] = str(file.resolve())
    return result


def _image(path: Path, name: str) -> bytes | mmap.mmap:
    """The file's bytes, which no HDF5 lock guards. They are mapped if a copy would crowd the memory."""
    remedy = "Download it first." if "://" in name else "Give a result that `fieldtw run -o` wrote."
    missing = InputError(f"there is no such file. {remedy}")
    try:
        if not stat.S_ISREG((found := path.stat()).st_mode):
            raise missing
        with path.open("rb") as file:
            if 4 * found.st_size <= limits.memory_available():
                return file.read()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except PermissionError:
        raise InputError("you have no permission to read it. Ask its owner, or use chmod.") from None
    except OSError as error:
        if error.errno in (ENOENT, ENOTDIR, ENAMETOOLONG):
            raise missing from None
        raise InputError(f"it cannot be read ({error.strerror}). Mend that, and try again.") from None
    except ValueError:  # a name that no file can have
        raise missing from None


def _loaded(image: bytes | mmap.mmap) -> xr.Dataset:
    from netCDF4 import Dataset

    with _LOCK:
        file = Dataset("result", memory=image)
        try:
            stored = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False, decode_timedelta=False)
            if not str(stored.attrs.get("versions")).startswith("fieldtw") or "run_file" not in stored.attrs:
                raise InputError("this netCDF file is not a fieldtw result. Give one that fieldtw wrote.")
            if str(found := stored.attrs.get("format_version")) not in map(str, range(1, FORMAT_VERSION + 1)):
                raise InputError(f"it has format version {found}, which this release cannot read. Upgrade fieldtw.")
            if stored.nbytes > limits.memory_available():
                raise InputError("it is larger than the free memory. Open it with xarray.open_dataset.")
            stored.set_close(None)
            return stored.load()
        finally:
            file.close()

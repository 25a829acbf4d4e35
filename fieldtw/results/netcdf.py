"""Results on disk. A file is replaced only by a whole new one."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from .. import limits
from ..errors import InputError, RunError
from .schema import FORMAT_VERSION


def companion(path: Path, ending: str) -> Path:
    """A hidden file that belongs to `path`. Its name is short and plain, whatever that of `path` is."""
    return path.with_name(f".fieldtw-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.{ending}")


def clear_drafts(path: Path) -> None:
    for draft in path.parent.glob(companion(path, "*.draft").name):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _draft(result: xr.Dataset, path: Path) -> Iterator[Path]:
    """`result` in a whole file beside `path`. Arrays carry checksums, so that damage is found on reading."""
    draft = companion(path, f"{secrets.token_hex(4)}.draft")
    checked = [name for name, v in result.variables.items() if v.ndim and v.size and v.dtype.kind in "fiu"]
    try:
        draft.write_bytes(b"\0")  # netCDF would call any failure here "Permission denied"
        result.to_netcdf(
            draft, format="NETCDF4", engine="netcdf4", encoding={name: {"fletcher32": True} for name in checked}
        )
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        yield draft
    finally:
        with suppress(OSError):
            os.truncate(draft, 0)  # after a failure HDF5 may hold the file open, and with it the space
            draft.unlink()


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Report a failure to write, before a run, as the mistake in `path` that it is."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"it cannot be written ({cause}). Choose another place, or make the folder.", str(path)
        ) from None


def check_writable(path: Path, overwrite: bool) -> None:
    """Find out now, and not after the run, that its output cannot be written."""
    with writing_to(path):
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device. Give the name of a file.", str(path))
        if path.exists() and not overwrite:
            raise InputError("it already exists. Choose another name, or use --force or --resume.", str(path))
        with _draft(xr.Dataset(), path.resolve()):
            pass


def save(result: xr.Dataset, path: Path) -> None:
    try:
        with _draft(result, path.resolve()) as draft:
            draft.replace(path.resolve())
    except (OSError, RuntimeError, MemoryError) as error:
        raise RunError(
            f"{path} could not be written ({str(error) or 'out of memory'}); any earlier file is unharmed. "
            "Is the disk full?"
        ) from None


def read(source: str | os.PathLike[str]) -> xr.Dataset:
    """A stored result, in memory. `xarray.open_dataset` reads it too; this also checks what it is."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a result or the name of its file, not {source!r:.60}.")
    path, key = Path(os.path.expanduser(source)), str(source)  # noqa: PTH111
    if not os.path.isfile(path):  # noqa: PTH113 (Path's own raises for a name that is too long)
        raise InputError("there is no such file. Give a result that `fieldtw run -o` wrote.", key)
    try:
        with xr.open_dataset(path.resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False) as stored:
            if not str(stored.attrs.get("versions")).startswith("fieldtw") or "run_file" not in stored.attrs:
                raise InputError("this netCDF file is not a fieldtw result. Give one that fieldtw wrote.", key)
            if str(found := stored.attrs.get("format_version")) not in map(str, range(1, FORMAT_VERSION + 1)):
                raise InputError(
                    f"it has format version {found}, which this release cannot read. Upgrade fieldtw.", key
                )
            if stored.nbytes > limits.memory_available():
                raise InputError("it is larger than the free memory. Open it with xarray.open_dataset.", key)
            return stored.load()
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        if path.suffix.lower() == ".toml":
            raise InputError(
                "this is a run file, not a result. Make one with `fieldtw run FILE -o OUT.nc`.", key
            ) from None
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"it is not a whole netCDF file ({cause}). It may be cut short or damaged: copy it again.", key
        ) from None

"""A ensemble as two plain variables of the result: its numbers, and JSON that says what they are."""

import json
import zlib
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..statistics.histograms import Histograms
from ..statistics.sums import Bins, Kept, Moments, Sums
from .ensemble import Ensemble
from .schema import FORMAT_VERSION, Codec, ensemble_codec, migrated

# Each kind of sum in the file: its class, and the attributes that hold its arrays.
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "moments": (Moments, ("data",)),
    "bins": (Bins, ("data", "sizes")),
    "kept": (Kept, ("data",)),
    "histograms": (Histograms, ("data", "sizes", "limits")),
}


def pack(ensemble: Ensemble) -> dict[str, xr.Variable]:
    arrays = [np.zeros(0)]

    def describe(sums: Sums) -> list[Any]:
        contents = []
        for name, part in sums.items():
            kind = next(kind for kind, entry in _KINDS.items() if isinstance(part, entry[0]))
            own = [getattr(part, attribute) for attribute in _KINDS[kind][1]]
            contents.append([name, kind, part.count, [array.shape for array in own]])
            arrays.extend(array.ravel() for array in own)
        return contents

    index = {"version": FORMAT_VERSION, **ensemble_codec(Codec(write=describe)).dump(ensemble)}
    text = np.frombuffer(json.dumps(index, default=np.generic.item).encode(), np.uint8)
    numbers = np.concatenate(arrays)
    about = {"long_name": "running sums, to resume or merge", "units": "1", "crc32": _checksum(text, numbers)}
    return {
        "sums_data": xr.Variable("sums_entry", numbers, about),
        "sums_index": xr.Variable(
            "sums_byte", text, {"long_name": "JSON that describes the running sums", "units": "1"}
        ),
    }


def _checksum(text: np.ndarray, numbers: np.ndarray) -> str:
    return f"{zlib.crc32(np.ascontiguousarray(numbers, '<f8').data, zlib.crc32(text.tobytes())):08x}"


def unpack(result: xr.Dataset, key: str) -> Ensemble:
    if "sums_index" not in result or "sums_data" not in result:
        raise InputError(
            "it holds no running sums. Only a whole result of `fieldtw run` can be resumed or merged.", key
        )
    try:
        text, numbers = result["sums_index"].to_numpy().astype(np.uint8), result["sums_data"].to_numpy()
        if _checksum(text, numbers) != result["sums_data"].attrs["crc32"]:
            raise ValueError("the checksum differs")
        return _ledger(json.loads(text.tobytes()), numbers)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError):
        raise InputError(
            "its running sums are damaged. Use the file as fieldtw wrote it, or run it again.", key
        ) from None


def _ledger(index: dict[str, Any], numbers: np.ndarray) -> Ensemble:
    used = 0

    def take(shape: list[int]) -> np.ndarray:
        nonlocal used
        used += prod(shape)
        return numbers[used - prod(shape) : used].reshape(shape)

    def fill(contents: list[Any]) -> Sums:
        return {name: _KINDS[kind][0](count, *map(take, shapes)) for name, kind, count, shapes in contents}

    ensemble = ensemble_codec(Codec(read=fill)).load(migrated(index))
    if used != len(numbers):
        raise ValueError("numbers are left over")
    return ensemble

"""The processor to compile for."""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from ...cache import recall, remember
from ...errors import InputError

_FAILURES = {
    b"began": "is no 64-bit processor that LLVM knows",
    b"compiled": "has instructions that this machine lacks",
}


@cache
def processor() -> tuple[str, str]:
    """The name and features to compile for. FIELDTW_CPU names another, such as "x86-64" or "haswell"."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        host = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        host = "generic", ""
    if (name := os.environ.get("FIELDTW_CPU", "").strip()) in ("", "native"):
        return host
    _try(name, host)
    return name, ""


def _try(name: str, host: tuple[str, str]) -> None:
    """Refuse a processor whose code would end this process. If the trial cannot start, the name is trusted."""
    entry = hashlib.blake2b(repr((llvmlite.__version__, host, name)).encode(), digest_size=16).hexdigest() + ".cpu"
    if recall(entry):
        return
    said = []
    with suppress(OSError):
        command = [sys.executable, "-P", str(Path(__file__).with_name("trial.py")), name]
        said = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout.split()
    if b"ran" in said:
        remember(entry, b"ran")
    elif said and said[-1] in _FAILURES:
        raise InputError(
            f"{name!r:.60} {_FAILURES[said[-1]]}. Unset it to compile for this machine ('{host[0]}'), or give "
            "'generic', which runs anywhere.",
            "FIELDTW_CPU",
        )


def register_bytes() -> int:
    """The width of this processor's vector registers."""
    features = processor()[1].split(",")
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16

"""Compiling a kernel for this processor, once.

A kernel is `void kernel(int64 *arguments, int64 first, int64 last)`, called through ctypes, which
releases the GIL. Its code is built from a specification that holds only integers and fixed words: no
text of the user's, and no parameter's value.
"""

import ctypes
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ...cache import recall, remember
from ...locks import ProcessLock
from .processor import processor

Kernel = Callable[[int, int, int], None]
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_LOCK = ProcessLock()  # LLVM's global context is not thread-safe
_LOADED: dict[Any, tuple[Kernel, Any]] = {}


@cache
def _toolchain() -> bytes:
    """Everything but the specification that the machine code depends on."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    identity = (llvmlite.__version__, llvm.get_process_triple(), processor())
    return hashlib.blake2b(repr(identity).encode() + sources).digest()


def _machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _compile(code: str) -> bytes:
    machine = _machine()
    module = llvm.parse_assembly(code)
    module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def kernel(specification: Any) -> Kernel:
    """The machine code for a specification: from memory, from the cache folder, or newly compiled."""
    with _LOCK:
        if specification not in _LOADED:
            name = hashlib.blake2b(_toolchain() + repr(specification).encode(), digest_size=16).hexdigest()
            binary = recall(f"{name}.kernel")
            if binary is None:
                from .generators import GENERATORS

                binary = _compile(GENERATORS[type(specification)](specification))
                remember(f"{name}.kernel", binary)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(binary))
            engine.finalize_object()
            _LOADED[specification] = _SIGNATURE(engine.get_function_address("kernel")), (engine, binary)
        return _LOADED[specification][0]

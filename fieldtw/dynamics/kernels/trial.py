"""A program that compiles and runs a little code for the processor that it is given, and prints how far it gets.

LLVM ends its process on an unknown name, and so does an instruction that this machine lacks.
"""

import ctypes
import sys
from contextlib import suppress

import llvmlite.binding as llvm

_CODE = """
declare <16 x double> @llvm.fmuladd.v16f64(<16 x double>, <16 x double>, <16 x double>)
define void @trial(ptr %p) {
  %x = load <16 x double>, ptr %p, align 8
  %y = call <16 x double> @llvm.fmuladd.v16f64(<16 x double> %x, <16 x double> %x, <16 x double> %x)
  %bits = bitcast <16 x double> %y to <16 x i64>
  %square = mul <16 x i64> %bits, %bits
  store <16 x i64> %square, ptr %p, align 8
  ret void
}
"""


def main(name: str) -> None:
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    module = llvm.parse_assembly(_CODE)
    print("began", flush=True)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(cpu=name, opt=2, jit=True)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    print("compiled", flush=True)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("trial"))((ctypes.c_double * 16)())
    print("ran", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])

"""From IR to machine code in this process. The code is known by a hash of what it came from."""

import hashlib
import os
import platform
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from sdeint_cli.errors import RunError
from sdeint_cli.jit import cache
from sdeint_cli.jit.processor import Target


class _Loaded(NamedTuple):
    engine: Any  # which owns the code
    address: int


_LOADED: dict[str, _Loaded] = {}


def toolchain(target: Target) -> str:
    """All that decides which machine code comes of some IR."""
    return repr((target, llvm.get_process_triple(), llvmlite.__version__, llvm.llvm_version_info))


def code_key(ir: str, in_order: bool, target: Target) -> str:
    return hashlib.sha256(f"{toolchain(target)} {in_order} {ir}".encode()).hexdigest()


def find(key: str, target: Target) -> int | None:
    """The address of code that was compiled before, by this process or another."""
    if key in _LOADED:
        return _LOADED[key].address
    code = cache.load(key)
    return None if code is None else _install(key, code, target)


def build(key: str, ir: str, in_order: bool, target: Target) -> int:
    """Compile the IR, keep its code under the key, and return the code's address."""
    code = _machine_code(ir, in_order, target)
    cache.store(key, code)
    return _install(key, code, target)


def _install(key: str, code: bytes, target: Target) -> int:
    _check_execution()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(target))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _LOADED[key] = _Loaded(engine, engine.get_function_address("kernel"))
    return _LOADED[key].address


def _target_machine(target: Target) -> Any:
    """Level 1: higher ones take longer, and their code is no faster."""
    host = llvm.Target.from_triple(llvm.get_process_triple())
    return host.create_target_machine(target.cpu, target.features, opt=1, jit=True)


def _machine_code(ir: str, in_order: bool, target: Target) -> bytes:
    machine = _target_machine(target)
    module = llvm.parse_assembly(ir)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    # The tracer has folded constants and shared subexpressions, so few passes are left to run.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    if not in_order:
        return machine.emit_object(module)
    llvm.set_option("", "-enable-misched=false")  # a switch that all users of llvmlite share
    try:
        return machine.emit_object(module)
    finally:
        llvm.set_option("", "-enable-misched=true")


def _check_execution() -> None:
    """Where memory cannot be made executable, calling a kernel would crash the process."""
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise RunError(
            f"the machine {platform.node()} gives this process no executable memory "
            f"({os.strerror(error.errno or 0)}), so the compiled equations cannot run. Ask its "
            "administrator to allow that (`execmem` in SELinux, `MemoryDenyWriteExecute=no` in "
            "systemd), or use another machine."
        ) from None

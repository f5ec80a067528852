"""Traced code to a function that Python can call with the GIL released."""

import ctypes
import hashlib
import math
import os
import platform
import threading
import time
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from sdeint_cli.errors import RunError
from sdeint_cli.jit import cache as disk
from sdeint_cli.jit.allocator import keep_freed_memory
from sdeint_cli.jit.machine import Kind, Value
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array

Argument = np.ndarray | int | Callable[[], np.ndarray] | tuple
PADDING = 32  # rows of paths are padded to a multiple of every vector width in use

_KINDS: dict[str, Kind] = {"f": "real", "i": "bits", "u": "bits"}
_LOCK = threading.RLock()
_LOADED: dict[str, tuple[Any, int]] = {}

keep_freed_memory()


@dataclass
class _Tally:
    compiled: int = 0
    seconds: float = 0.0


tally = _Tally()


@dataclass(frozen=True)
class Target:
    cpu: str
    features: str
    width: int  # doubles in one vector register
    has_fma: bool


@cache
def target() -> Target:
    """This CPU, or the older x86 that SDEINT_CLI_CPU names."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    found = llvm.get_host_cpu_features()
    chosen = os.environ.get("SDEINT_CLI_CPU", "")
    if chosen:
        older = {"sse2": Target("x86-64", "", 2, False), "avx2": Target("x86-64-v3", "", 4, True)}
        if chosen not in older or not found.get(chosen):
            raise RunError("SDEINT_CLI_CPU must be sse2 or avx2, and this CPU must support it.")
        return older[chosen]
    width = 8 if found.get("avx512f") else 4 if found.get("avx") else 2
    has_fma = found.get("fma", False) or not llvm.get_process_triple().startswith("x86")
    return Target(llvm.get_host_cpu_name(), found.flatten(), width, has_fma)


def _target_machine() -> Any:
    """Level 1: higher ones take longer, and their code is no faster."""
    host = llvm.Target.from_triple(llvm.get_process_triple())
    return host.create_target_machine(target().cpu, target().features, opt=1, jit=True)


def _machine_code(ir: str, in_order: bool) -> bytes:
    machine, module = _target_machine(), llvm.parse_assembly(ir)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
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


def _load(ir: str, in_order: bool) -> int:
    identity = (ir, in_order, target(), llvm.get_process_triple(), llvmlite.__version__)
    key = hashlib.sha256(f"{identity}{llvm.llvm_version_info}".encode()).hexdigest()
    if key not in _LOADED:
        _check_execution()
        code = disk.load(key)
        if code is None:
            code = _machine_code(ir, in_order)
            tally.compiled += 1
            disk.store(key, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _LOADED[key] = engine, engine.get_function_address("kernel")  # the engine owns the code
    return _LOADED[key][1]


class Frame:
    """A kernel with its arguments, ready to be called from Python or from another kernel.

    Its words are the kernel's address, the scratch space, the program, and then the arguments.
    """

    def __init__(self, function: Callable[[int], None], words: list[int], arrays: list) -> None:
        self._function = function
        self._words = array("q", words)
        self._arrays = arrays  # which must live as long as their addresses are held
        self.address = self._words.buffer_info()[0]

    def __call__(self) -> None:
        self._function(self.address)


class Kernel:
    """`body(tracer, **arguments)`, compiled at first use for `vectors` registers per value.

    An array arrives as an `Array` and an integer as an index. Tuples of those, named or not, keep
    their form. An array that tracing itself fills is passed as the function that returns it.

    `in_order` keeps the registers of a value side by side through a long chain of operations.
    LLVM would take them one after the other, which spares registers but leaves the CPU waiting.
    """

    def __init__(self, body: Callable[..., None], vectors: int = 1, in_order: bool = False) -> None:
        self._body = body
        self._vectors = vectors
        self._in_order = in_order
        self._function: Callable[[int], None] | None = None

    @property
    def lanes(self) -> int:
        return min(PADDING, target().width * self._vectors)

    def _build(self, examples: dict[str, Argument]) -> Callable[[int], None]:
        start = time.perf_counter()
        tracer = Tracer(self.lanes, target().has_fma)
        words: list[Value] = []

        def word(kind: Kind = "index") -> Value:
            words.append(Value(tracer, kind, f"%word.{len(words)}"))
            return words[-1]

        def received(x: Argument) -> Any:
            if isinstance(x, tuple):
                entries = [received(entry) for entry in x]
                return type(x)(*entries) if hasattr(x, "_fields") else tuple(entries)
            x = x() if callable(x) else x
            if not isinstance(x, np.ndarray):
                return word()
            pointer = word("pointer")
            shape = [word() for _ in range(x.ndim)]
            strides = [word() for _ in range(x.ndim - 1)]
            return Array(pointer, _KINDS[x.dtype.kind], shape, [*strides, 1])

        self._body(tracer, **{name: received(x) for name, x in examples.items()})
        ir, program = tracer.module(words)
        self._names = list(examples)
        self._scratch_words = program.scratch_words
        self._table = program.table
        self._address = _load(ir, self._in_order)
        tally.seconds += time.perf_counter() - start
        return ctypes.CFUNCTYPE(None, ctypes.c_int64)(self._address)

    def bound(self, **arguments: Argument) -> Frame:
        """A frame is for one thread, and reads the arrays as they are when it is called."""
        if self._function is None:
            with _LOCK:
                self._function = self._function or self._build(arguments)
        scratch = np.empty(self._scratch_words + 8)
        words = [self._address, (_address(scratch) + 63) & -64, self._table.buffer_info()[0]]
        arrays = [scratch]
        _append(tuple(arguments[name] for name in self._names), words, arrays)
        return Frame(self._function, words, arrays)

    def __call__(self, **arguments: Argument) -> None:
        self.bound(**arguments)()


def _address(x: np.ndarray) -> int:
    return x.__array_interface__["data"][0]


def _append(arguments: tuple[Argument, ...], words: list[int], arrays: list[np.ndarray]) -> None:
    """An array takes its address, its shape, and its strides but the last, which is 1."""
    for argument in arguments:
        x = argument() if callable(argument) else argument
        if isinstance(x, tuple):
            _append(x, words, arrays)
        elif isinstance(x, np.ndarray):
            assert x.itemsize == 8 and (x.strides[-1] == 8 or x.size < 2 or x.shape[-1] == 1)
            words += [_address(x), *x.shape, *(stride // 8 for stride in x.strides[:-1])]
            arrays.append(x)
        else:
            words.append((int(x) + 2**63) % 2**64 - 2**63)  # a seed may use all 64 bits


def rows(*shape: int) -> np.ndarray:
    """An unset array whose last axis, the paths, is padded and starts on a cache line."""
    length = -(-shape[-1] // PADDING) * PADDING
    # Rows that lie a multiple of 4 kB apart would fight for the same cache lines.
    return aligned(*shape[:-1], length + PADDING * (length % 512 == 0 < length))


def aligned(*shape: int) -> np.ndarray:
    raw = np.empty((size := math.prod(shape)) + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def padded(array: np.ndarray) -> np.ndarray:
    """A copy as `rows` lays it out; the spare lanes repeat the last path."""
    result = rows(*array.shape).view(array.dtype)
    result[..., : array.shape[-1]] = array
    result[..., array.shape[-1] :] = array[..., -1:]
    return result

"""Traced code to a function that Python can call with the GIL released."""

import ctypes
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sdeint_cli.jit import native
from sdeint_cli.jit.allocator import doubles, keep_freed_memory
from sdeint_cli.jit.arguments import Argument, Frame, address_of, append_words, form_of, received
from sdeint_cli.jit.layout import PADDING, aligned, padded, rows
from sdeint_cli.jit.processor import Target, target
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.traces import Entry, Trace

__all__ = [
    "ONE_PATH",
    "PADDING",
    "Frame",
    "Kernel",
    "Target",
    "aligned",
    "padded",
    "rows",
    "tally",
    "target",
]

ONE_PATH = 0  # as the `vectors` of a kernel that has a single lane

_LOCK = threading.RLock()

keep_freed_memory()


@dataclass
class _Tally:
    """The work that this process has done on kernels."""

    traced: int = 0
    compiled: int = 0
    seconds: float = 0.0
    # The latest kernels that the next process must trace again, each with the reason.
    fallbacks: deque[str] = field(default_factory=lambda: deque(maxlen=100))


tally = _Tally()


class _Ready(NamedTuple):
    """A kernel that can be called."""

    names: list[str]  # of its arguments, in the order of their words
    trace: Trace
    address: int
    function: Callable[[int], None]


class Kernel:
    """`body(tracer, **arguments)`, compiled at first use for `vectors` registers per value.

    An array arrives as an `Array` and an integer as an index. Tuples of those, named or not, keep
    their form. An array that tracing itself fills is passed as the function that returns it.

    `in_order` keeps the registers of a value side by side through a long chain of operations.
    LLVM would take them one after the other, which spares registers but leaves the CPU waiting.

    A later process does not call the body at all if it has the same fingerprint. So the body must
    depend only on what it holds, and change nothing but `Slots`.
    """

    def __init__(self, body: Callable[..., None], vectors: int = 1, in_order: bool = False) -> None:
        self._body = body
        self._vectors = vectors
        self._in_order = in_order
        self._ready: _Ready | None = None

    @property
    def lanes(self) -> int:
        return max(1, min(PADDING, target().width * self._vectors))

    def seen_by_tracing(self) -> int:
        """For the fingerprint of another kernel, whose body holds this one."""
        return self.lanes

    def bound(self, **arguments: Argument) -> Frame:
        """A frame is for one thread, and reads the arrays as they are when it is called."""
        ready = self._ready or self._prepare(arguments)
        scratch = doubles(ready.trace.scratch_words + 8)
        cache_line = (address_of(scratch) + 63) & -64
        table, _ = ready.trace.table.buffer_info()
        words = [ready.address, cache_line, table]
        arrays = [scratch, ready.trace.table]
        append_words(tuple(arguments[name] for name in ready.names), words, arrays)
        return Frame(ready.function, words, arrays)

    def __call__(self, **arguments: Argument) -> None:
        self.bound(**arguments)()

    def _prepare(self, examples: dict[str, Argument]) -> _Ready:
        with _LOCK:
            if self._ready is None:
                start = time.perf_counter()
                forms = {name: form_of(x) for name, x in examples.items()}
                trace, address = self._recall_or_trace(forms)
                function = ctypes.CFUNCTYPE(None, ctypes.c_int64)(address)
                self._ready = _Ready(list(forms), trace, address, function)
                tally.seconds += time.perf_counter() - start
            return self._ready

    def _recall_or_trace(self, forms: dict[str, Any]) -> tuple[Trace, int]:
        entry = Entry(self._body, forms, self.lanes, self._in_order, native.toolchain(target()))
        trace = entry.load()
        if trace and (address := native.find(trace.code_key, target())):
            return trace, address
        with entry.recording():
            trace, ir = self._trace(forms)
        address = native.find(trace.code_key, target())
        if address is None:
            address = native.build(trace.code_key, ir, self._in_order, target())
            tally.compiled += 1
        entry.store(trace)
        if entry.obstacle:
            tally.fallbacks.append(f"{_name(self._body)}: {entry.obstacle}")
        return trace, address

    def _trace(self, forms: dict[str, Any]) -> tuple[Trace, str]:
        tally.traced += 1
        tracer = Tracer(self.lanes, target().has_fma)
        self._body(tracer, **{name: received(tracer, form) for name, form in forms.items()})
        ir, program = tracer.builder.module()
        trace = Trace(
            code_key=native.code_key(ir, self._in_order, target()),
            scratch_words=program.scratch_words,
            table=program.table,
        )
        return trace, ir


def _name(body: Callable[..., None]) -> str:
    function = getattr(body, "func", body)  # of a partial
    return getattr(function, "__qualname__", type(function).__qualname__)

"""How the arguments of a kernel become words, and how its body receives them.

An integer is one word. An array is its address, its shape, and its strides but the last, which
is 1.
"""

from array import array
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sdeint_cli.jit.machine import Kind
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array

Argument = np.ndarray | int | Callable[[], np.ndarray] | tuple

_KINDS: dict[str, Kind] = {"f": "real", "i": "bits", "u": "bits"}


class _ArrayForm(NamedTuple):
    kind: Kind
    axes: int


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


def form_of(argument: Argument) -> Any:
    """All that tracing learns of an argument. That is None for an integer."""
    if isinstance(argument, tuple):
        return _like(argument, [form_of(entry) for entry in argument])
    x = argument() if callable(argument) else argument
    if isinstance(x, tuple):
        return form_of(x)
    return _ArrayForm(_KINDS[x.dtype.kind], x.ndim) if isinstance(x, np.ndarray) else None


def received(tracer: Tracer, form: Any) -> Any:
    """What the body is given for an argument of this form."""
    if form is None:
        return tracer.argument("index")
    if not isinstance(form, _ArrayForm):
        return _like(form, [received(tracer, entry) for entry in form])
    pointer = tracer.argument("pointer")
    shape = [tracer.argument("index") for _ in range(form.axes)]
    strides = [tracer.argument("index") for _ in range(form.axes - 1)]
    return Array(pointer, form.kind, shape, [*strides, 1])


def _like(model: tuple, entries: list) -> tuple:
    return type(model)(*entries) if hasattr(model, "_fields") else tuple(entries)


def address_of(x: np.ndarray) -> int:
    return x.__array_interface__["data"][0]


def append_words(arguments: tuple[Argument, ...], words: list[int], arrays: list) -> None:
    """Add the arguments to `words`, and the arrays among them to `arrays`."""
    for argument in arguments:
        x = argument() if callable(argument) else argument
        if isinstance(x, tuple):
            append_words(x, words, arrays)
        elif isinstance(x, np.ndarray):
            assert x.itemsize == 8 and (x.strides[-1] == 8 or x.size < 2 or x.shape[-1] == 1)
            words += [address_of(x), *x.shape, *(stride // 8 for stride in x.strides[:-1])]
            arrays.append(x)
        else:
            words.append((int(x) + 2**63) % 2**64 - 2**63)  # a seed may use all 64 bits

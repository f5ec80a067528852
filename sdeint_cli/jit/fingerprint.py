"""A hash of all that a kernel's body can reach, which is the same in every process.

Equal fingerprints must mean equal kernels. So only what is listed here is taken, and anything
else is refused. The package's own code goes by name, as the stamp of its source is added later.
"""

import dis
import hashlib
import sys
import threading
from collections.abc import Iterable, Iterator
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import cached_property, partial
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from sdeint_cli.algebra.formula import Formula, nodes
from sdeint_cli.jit.slots import Slots
from sdeint_cli.jit.sources import PACKAGE, file_stamp

_PLAIN = {type(None), type(...), bool, int, str, bytes, float, Fraction, Decimal, range}
_LOCKS = {type(threading.Lock()), type(threading.RLock())}
_STATELESS = {"abc", "collections.abc", "typing"}  # the modules of base classes that hold nothing
_PURE_MODULES = {"math", "fractions", "itertools"}
# The built-in names by which code could reach what is not in its fingerprint.
_ESCAPES = {"open", "input", "eval", "exec", "globals", "__import__", "id", "hash"}


class Unknown(Exception):
    """The fingerprint cannot vouch for something. The message says what it is."""


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE


class Fingerprint:
    """`digest` stands for the subject, and `slots` lists the `Slots` in it, whatever they hold.

    Values of a `cached_property` and locks are left out. An object with a method
    `seen_by_tracing` is replaced by what that returns.
    """

    def __init__(self, subject: object) -> None:
        self.slots: list[Slots] = []
        self._words: list[str] = []
        self._formulas: dict[Formula, int] = {}
        self._numbers: dict[int, int] = {}  # of the objects met so far, by their ids
        self._alive: list[object] = []  # so that no id is used twice
        self._users: set[str] = set()  # the modules of the user's classes
        try:
            self._add(subject)
        except RecursionError:
            raise Unknown("objects that are nested too deeply") from None
        self.digest = hashlib.sha256("\n".join(self._words).encode()).hexdigest()

    def _add(self, x: Any) -> None:
        kind = type(x)
        if kind is Formula:
            self._words.append(f"formula {self._formula_number(x)}")
        elif kind in _PLAIN:
            self._words.append(ascii(x))
        elif id(x) in self._numbers:
            self._words.append(f"again {self._numbers[id(x)]}")
        else:
            self._numbers[id(x)] = len(self._alive)
            self._alive.append(x)
            self._add_new(x)

    def _add_all(self, label: str, entries: Iterable[object]) -> None:
        self._words.append(f"({label}")
        for entry in list(entries):  # a copy, as other threads may be at work
            self._add(entry)
        self._words.append(")")

    def _add_items(self, label: str, items: dict) -> None:
        self._add_all(label, [x for item in items.copy().items() for x in item])

    def _formula_number(self, formula: Formula) -> int:
        numbers = self._formulas
        if formula not in numbers:
            for x in nodes([formula], constants_too=True, is_leaf=numbers.__contains__):
                if x not in numbers:
                    self._words.append(f"node {x.op} {x.value!a} {[numbers[a] for a in x.args]}")
                    numbers[x] = len(numbers)
        return numbers[formula]

    def _add_new(self, x: Any) -> None:
        kind = type(x)
        if kind in (tuple, list):
            self._add_all(kind.__name__, x)
        elif kind is dict:
            self._add_items("dict", x)
        elif kind in (set, frozenset):
            self._add_all(kind.__name__, sorted(x, key=_place_in_set))
        elif kind is slice:
            self._add_all("slice", [x.start, x.stop, x.step])
        elif kind is np.ndarray or isinstance(x, np.number | np.bool_):
            self._add_array(x)
        elif kind is partial:
            self._add_all("partial", [x.func, x.args, x.keywords])
        elif kind is MethodType:
            self._add_all("method", [x.__self__, x.__func__])
        elif kind is FunctionType:
            self._add_function(x)
        elif kind is CodeType:
            self._add_code(x)
        elif kind is ModuleType and (_is_ours(x.__name__) or x.__name__ in _PURE_MODULES):
            self._words.append(f"module {x.__name__}")
        elif kind is Slots:
            self._words.append("slots")
            self.slots.append(x)
        elif kind in _LOCKS:
            self._words.append("lock")
        elif isinstance(x, type):
            self._add_class(x)
        elif isinstance(x, Enum):
            self._add_all("member", [kind, x.value])
        else:
            self._add_object(x)

    def _add_array(self, x: Any) -> None:
        label = f"{type(x).__name__} {x.dtype.str} {x.shape}"
        if x.dtype.kind == "O":
            self._add_all(label, x.flat)
        elif x.dtype.kind in "biuf":
            self._words.append(f"{label} {hashlib.sha256(x.tobytes()).hexdigest()}")
        else:
            raise Unknown(f"an array of {x.dtype}")

    def _add_object(self, x: Any) -> None:
        kind = type(x)
        self._add(kind)
        if hasattr(kind, "seen_by_tracing"):
            self._add_all("stand-in", [x.seen_by_tracing()])
            return
        if isinstance(x, tuple):
            self._add_all("fields", x)
        self._add_items("attributes", _attributes(x))

    def _add_class(self, kind: type) -> None:
        self._words.append(f"class {kind.__module__} {kind.__qualname__}")
        if kind in _PLAIN:
            return
        extends_ours = any(_is_ours(base.__module__) for base in kind.__mro__)
        if not extends_ours or "<locals>" in kind.__qualname__:
            raise Unknown(f"the class {kind.__module__}.{kind.__qualname__}")
        if _is_ours(kind.__module__) and issubclass(kind, Enum):
            return
        for base in filter(_is_foreign, kind.__mro__):
            self._add_users_class(base)

    def _add_users_class(self, kind: type) -> None:
        """Such as a method of their own. Its file counts, and all that its code refers to."""
        path = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
        stamp = file_stamp(path)
        if stamp is None:
            raise Unknown(f"the class {kind.__qualname__}, whose source is new or missing")
        self._words.append(ascii(stamp))
        self._users.add(kind.__module__)
        self._add_items("members", dict(_members(kind, path)))

    def _add_function(self, function: FunctionType) -> None:
        module = function.__globals__.get("__name__", "")
        if not (_is_ours(module) or module in self._users):
            raise Unknown(f"the function {function.__qualname__} of {module}")
        try:
            closure = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:
            raise Unknown(f"an unset variable of {function.__qualname__}") from None
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, closure]
        self._add_all(f"function {module}", [*parts, vars(function)])
        if not _is_ours(module):
            self._add_items("globals", _globals_read(function))

    def _add_code(self, code: CodeType) -> None:
        # Python shares the tuples of code in one way when it compiles, and in another from a .pyc.
        label = ascii((code.co_qualname, code.co_code, code.co_names, code.co_varnames))
        constants = [ascii(x) if type(x) is tuple else x for x in code.co_consts]
        self._add_all(f"code {label} {[type(x).__name__ for x in code.co_consts]}", constants)


def _is_foreign(kind: type) -> bool:
    """Whether a base class may bring behaviour or data that the package's source does not show."""
    is_known = kind in (object, tuple) or kind.__module__ in _STATELESS
    return not (is_known or _is_ours(kind.__module__))


def _place_in_set(x: object) -> str:
    """An order that is the same in every process."""
    if isinstance(x, Formula):
        return str(x.digest)
    if type(x) in _PLAIN or isinstance(x, Enum | tuple):
        return ascii(x)
    raise Unknown(f"a set that holds a {type(x).__qualname__}")


def _attributes(x: object) -> dict[str, object]:
    kind = type(x)
    found = dict(getattr(x, "__dict__", {}))
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and hasattr(x, name):
                    found[name] = getattr(x, name)
    return {
        name: found[name]
        for name in sorted(found)
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _members(kind: type, path: str) -> Iterator[tuple[str, object]]:
    """What the user wrote in a class, without what Python and `dataclass` add."""
    for name, member in vars(kind).items():
        if isinstance(member, property):
            yield name, member.fget
        elif isinstance(member, cached_property):
            yield name, member.func
        elif isinstance(member, staticmethod | classmethod):
            yield name, member.__func__
        elif not name.startswith("__") or _is_written_in(member, path):
            yield name, member


def _is_written_in(member: object, path: str) -> bool:
    return isinstance(member, FunctionType) and member.__code__.co_filename == path


def _globals_read(function: FunctionType) -> dict[str, object]:
    found = {}
    codes = [function.__code__]
    for code in codes:
        codes += [x for x in code.co_consts if isinstance(x, CodeType)]
        for step in dis.get_instructions(code):
            is_global = step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            if is_global and step.argval in function.__globals__:
                found[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME" or (is_global and step.argval in _ESCAPES):
                raise Unknown(f"the use of {step.argval} in {function.__qualname__}")
    return found

"""Whether calling a Python function changes anything: a list, a counter, a random generator.

Such a function means something else when it is called only a few times, so it is not traced.
"""

import gc
import itertools
import pickle
import random
import types
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_MOST_OBJECTS = 5000
_GENERATORS = (np.random.Generator, np.random.RandomState)


def has_effects(function: Callable[[np.ndarray], object], argument: np.ndarray) -> bool:
    """Compares all that the function can reach, nearest first, before and after one call."""
    reached = _reachable(function)  # held, so that no new object takes the id of an old one
    before = _states(reached)
    function(argument)
    return _states(reached) != before


def _states(things: list[Any]) -> list[object]:
    global_generators = [random.getstate(), pickle.dumps(np.random.get_state(legacy=False))]
    return [*global_generators, *map(_state, things)]


def _state(thing: Any) -> object:
    if isinstance(thing, np.ndarray):
        return zlib.crc32(thing.tobytes())
    if isinstance(thing, _GENERATORS):
        return pickle.dumps(thing)
    if type(thing) is random.Random:
        return thing.getstate()
    if isinstance(thing, itertools.count):
        return repr(thing)
    parts = _parts(thing)
    return len(parts), [id(x) for x in parts[:_MOST_OBJECTS]]


def _reachable(root: object) -> list[Any]:
    found = {id(root): root}
    waiting = deque([root])
    while waiting and len(found) < _MOST_OBJECTS:
        for part in _parts(waiting.popleft())[:_MOST_OBJECTS]:
            if id(part) not in found:
                found[id(part)] = part
                waiting.append(part)
    return list(found.values())


def _parts(thing: Any) -> list[Any]:
    """What it refers to. Of a function's module, that is only what the function names."""
    if isinstance(thing, (types.ModuleType, types.FrameType, *_GENERATORS)):
        return []
    if isinstance(thing, type):
        return [x for name, x in vars(thing).items() if name == "__call__" or name[:2] != "__"]
    if not isinstance(thing, types.FunctionType):
        return gc.get_referents(thing)
    named = [thing.__globals__.get(name) for name in _names(thing.__code__)]
    return [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, vars(thing), *named]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for nested in code.co_consts:
        if isinstance(nested, types.CodeType):
            yield from _names(nested)

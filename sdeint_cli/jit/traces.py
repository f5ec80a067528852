"""What tracing a kernel gave, kept on disk under the fingerprint of what was traced.

An entry names the machine code and the table by their hashes. The runs of a sweep have different
fingerprints, but share those two.
"""

import hashlib
import json
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import mpmath
import numpy as np

from sdeint_cli import limits
from sdeint_cli.jit import cache, slots, sources
from sdeint_cli.jit.fingerprint import Fingerprint, Unknown


class Trace(NamedTuple):
    code_key: str
    scratch_words: int
    table: array  # of its `Program`


def _surroundings() -> list[object]:
    """What tracing depends on besides its subject."""
    if sources.AT_IMPORT is None:
        raise Unknown("the package's source, which is new or missing")
    bounds = {name: x for name, x in vars(limits).items() if name.isupper()}
    return [sources.AT_IMPORT, bounds, sys.version, np.__version__, mpmath.__version__]


class Entry:
    """The place on disk for the trace of a subject: a body, and all else that decides its kernel.

    If there can be no such place, `obstacle` says why. Then nothing is loaded or stored.
    """

    def __init__(self, *subject: object) -> None:
        self.obstacle = "" if cache.is_on() else "the cache is off"
        self._subject = subject
        self._used: set[slots.Slots] = set()
        self._fingerprint = None if self.obstacle else self._take_fingerprint()

    def _take_fingerprint(self) -> Fingerprint | None:
        try:
            return Fingerprint([_surroundings(), self._subject])
        except Unknown as unknown:
            self.obstacle = f"no fingerprint of {unknown}"
            return None

    def load(self) -> Trace | None:
        """The stored trace. The subject's slots are then filled as its code expects them."""
        if self._fingerprint is None:
            return None
        content = cache.load(self._fingerprint.digest, ".trace")
        if content is None:
            return None
        record = json.loads(content)
        table = cache.load(record["table"], ".table") if record["table"] else b""
        wanted = list(
            zip(self._fingerprint.slots, map(slots.decoded, record["slots"]), strict=True)
        )
        # Another kernel may have given out the same numbers in another order.
        if table is None or not all(own.can_hold(formulas) for own, formulas in wanted):
            return None
        for own, formulas in wanted:
            for formula in formulas:
                own.number(formula)
        return Trace(record["code"], record["scratch_words"], array("I", table))

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Around tracing, to see whether it leaves anything behind that `load` would not."""
        with slots.noting_use() as self._used:
            yield
        before = self._fingerprint
        after = before and self._take_fingerprint()
        if before is None or after is None:
            return
        if after.digest != before.digest:
            self.obstacle = "something that the body holds changed while it was traced"
        elif not self._used <= set(before.slots):
            self.obstacle = "tracing filled slots that the fingerprint does not reach"
        elif sources.package_stamp() != sources.AT_IMPORT:
            self.obstacle = "the package's source has changed since it was imported"

    def store(self, trace: Trace) -> None:
        if self._fingerprint is None or self.obstacle:
            return
        table_key = ""
        if trace.table:
            table_key = hashlib.sha256(trace.table).hexdigest()
            cache.store(table_key, trace.table.tobytes(), ".table")
        filled = [x.formulas() if x in self._used else [] for x in self._fingerprint.slots]
        record = {
            "code": trace.code_key,
            "scratch_words": trace.scratch_words,
            "table": table_key,
            "slots": [slots.encoded(formulas) for formulas in filled],
        }
        cache.store(self._fingerprint.digest, json.dumps(record).encode(), ".trace")

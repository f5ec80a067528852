"""The one protocol of everything that looks at the paths."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.plugs import Tap
from sdeint_cli.outcome import Outcome
from sdeint_cli.walk.chunk import Chunk, Part, Summary
from sdeint_cli.walk.run import End, Run
from sdeint_cli.walk.snapshots import Snapshots, Wish

Notes = TypeVar("Notes")
Total = TypeVar("Total")


@dataclass(frozen=True)
class Window:
    """Some consecutive steps of one run, after all paths have taken them."""

    run: int  # its place among the measure's runs
    steps: range
    paths: np.ndarray  # the places in the chunk of those that are still in the walk
    before: Batch
    after: Batch
    arrays: Any  # the measure's own, as its tap has left them
    snapshots: Snapshots | None


class Footprint(NamedTuple):
    """In bytes."""

    summary: float = 0
    disk: float = 0


@dataclass
class Report:
    """What the measures finish from, and into."""

    total: Summary
    streams: Mapping[str, Path]
    outcome: Outcome
    # The methods that have been found at fault. Their other oddities need no warning of their own.
    blamed: set[str] = field(default_factory=set)

    def of(self, measure: "Measure[Any, Total]") -> Total:
        total = measure.stored_in(self.total)
        assert total is not None
        return total


class Measure(Generic[Notes, Total]):
    """One question, put to the paths of some runs.

    For each chunk, `begin` makes its *notes*. It may then see the steps in two ways: its `tap` is
    traced into the time loop, and it may `wish` for stored states. `see` gets what both have found,
    window by window. At t_end, `summarise` boils the chunk down to a named tuple of arrays.
    Chunks may run in any thread or process, so a measure itself never changes.

    The summaries `merge` in the order of the chunks, and `finish` makes tables from the total.
    """

    summary_type: type[Total] | None = None  # a field with a default may be missing in a checkpoint
    prefix = ""  # of the names under which those fields are stored
    tap: Tap | None = None
    has_wishes = False
    needs_stopped_paths = False  # in every window; otherwise they leave the walk
    most_steps: float = math.inf  # in a window, for the sake of the tap's arrays

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = list(runs)

    def footprint(self) -> Footprint:
        return Footprint()

    def begin(self, chunk: Chunk, part: Part) -> Notes:
        return None  # type: ignore[return-value]

    def wish(self, notes: Notes, run: int) -> Wish | None:
        return None

    def arrays(self, notes: Notes, run: int, steps: range, slots: int) -> tuple:
        """For the tap in one window. What all paths add to has `slots` as its last axis."""
        return ()

    def see(self, notes: Notes, window: Window) -> None:
        pass

    def summarise(self, notes: Notes, ends: Sequence[End]) -> Total | None:
        """None if the chunk has nothing to add."""
        return None

    def as_total(self, first: Total) -> Total:
        """The total after the first summary."""
        return first

    def merge(self, earlier: Total, later: Total) -> Total:
        raise NotImplementedError

    def finish(self, total: Total, report: Report) -> None:
        pass

    def stored_in(self, summary: Summary) -> Total | None:
        kind: Any = self.summary_type
        if kind is None or self.prefix + kind._fields[0] not in summary:
            return None
        names = (name for name in kind._fields if self.prefix + name in summary)
        return kind(**{name: summary[self.prefix + name] for name in names})

    def store(self, total: Any, summary: Summary) -> None:
        for name, array in total._asdict().items():
            if array is not None:
                summary[self.prefix + name] = np.asarray(array)

    def add(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        """Merge a chunk's stored summary into the stored total."""
        earlier = self.stored_in(total)
        later = self.stored_in(part)
        if later is not None:
            both = self.as_total(later) if earlier is None else self.merge(earlier, later)
            self.store(both, total)

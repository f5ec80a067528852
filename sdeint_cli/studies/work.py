"""What threads, a cluster or a plain loop need to know of an experiment to work through it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.walk.chunk import Part, Summary
from sdeint_cli.walk.ensemble import Ensemble
from sdeint_cli.walk.measure import Footprint


class Work:
    """Chunks of paths, each known by a number. They come in *rounds*, and merge in their order."""

    chunk_size: int  # the most paths in one

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.ensemble = Ensemble(experiment)

    @property
    def footprint(self) -> Footprint:
        return Footprint()

    def next_round(self, total: Summary, merged: int) -> Sequence[int]:
        """The chunks that are due after so many have been merged. None are when all is done."""
        raise NotImplementedError

    def nanoseconds(self, number: int) -> float:
        """A rough guess for this chunk."""
        raise NotImplementedError

    def compute(self, number: int, part: Part) -> None:
        raise NotImplementedError

    def merge(self, total: Summary, number: int, part: Summary) -> None:
        raise NotImplementedError

    def status(self, total: Summary) -> list[str]:
        """The answers so far, if the work has any before its end."""
        return []

    def finish(self, total: Summary, streams: Mapping[str, Path]) -> Outcome:
        raise NotImplementedError

    def advance(self, total: Summary, until: Callable[[], bool] = lambda: False) -> int:
        """Whole rounds from the start, on this thread. Returns the number of their chunks.

        What would go to streams is dropped.
        """
        merged = 0
        while not until() and (numbers := self.next_round(total, merged)):
            for number in numbers:
                part = Part()
                self.compute(number, part)
                self.merge(total, number, part.summary)
                part.close()
            merged += len(numbers)
        return merged

    def in_memory(self) -> Outcome:
        total = Summary()
        self.advance(total)
        return self.finish(total, {})

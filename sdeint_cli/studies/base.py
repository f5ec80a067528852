"""What a study is: one question, put to the paths chunk by chunk."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np

from sdeint_cli.outcome import Outcome
from sdeint_cli.spec.experiment import Experiment

if TYPE_CHECKING:
    from sdeint_cli.studies.ensemble import Ensemble

Summary = dict[str, np.ndarray]


class Chunk(NamedTuple):
    number: int
    samples: range
    size: int  # of every chunk but the last


@dataclass
class Part:
    """The result of one chunk. A stream is appended to the file of its name."""

    summary: Summary = field(default_factory=dict)
    streams: dict[str, IO[bytes]] = field(default_factory=dict)
    scratch: Path | None = None

    def stream(self, name: str) -> IO[bytes]:
        if name not in self.streams:
            folder = str(self.scratch) if self.scratch else None
            self.streams[name] = tempfile.SpooledTemporaryFile(1 << 20, dir=folder)  # noqa: SIM115
        return self.streams[name]

    def close(self) -> None:
        for stream in self.streams.values():
            stream.close()


def read_pieces(path: Path | None) -> Iterator[bytes]:
    if path:
        with path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")


class Study:
    overhead = 1.0  # the time of the study, in units of the time of its steps
    watches = False  # whether it looks at the state after every step

    def __init__(self, experiment: Experiment, ensemble: "Ensemble") -> None:
        self.experiment, self.ensemble = experiment, ensemble

    def most_paths(self, usual: float) -> float:
        """In a chunk, for the sake of memory."""
        return usual

    def best_paths(self, most: float) -> float:
        """Instead of those, if a study has come to need more or less memory since."""
        return most

    def footprint(self) -> tuple[float, float]:
        """The bytes of the merged summary in memory, and of the results on disk."""
        return 0, 0

    def compute(self, chunk: Chunk, part: Part) -> None:
        """Fill `part`. May run in any thread or process, and in any order."""
        raise NotImplementedError

    def merge(self, total: Summary, chunk: Chunk, part: Summary) -> None:
        """Called for the chunks in order, so that sums do not depend on the workers."""
        raise NotImplementedError

    def migrate(self, total: Summary) -> None:
        """Bring a total that release 0.1.0 has stored into today's form."""

    def finish(self, total: Summary, streams: Mapping[str, Path], outcome: Outcome) -> None:
        raise NotImplementedError


def finite(x: float) -> float | None:
    """A number for a table; one that could not be computed is left empty."""
    return float(x) if math.isfinite(x) else None

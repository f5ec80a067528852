"""A chunk is the share of the samples that one worker walks at a time. This is what it leaves."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

Summary = dict[str, np.ndarray]  # of all measures, as it is sent and stored


class Chunk(NamedTuple):
    number: int
    samples: range
    size: int  # of every chunk but the last

    @classmethod
    def first(cls, samples: range) -> "Chunk":
        return cls(number=0, samples=samples, size=len(samples))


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

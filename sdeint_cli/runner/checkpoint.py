"""The merged result of the first chunks, kept on disk so that a run can go on from there."""

import hashlib
import io
import json
import os
import time
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sdeint_cli.errors import SpecError
from sdeint_cli.output import lock, record, workspace
from sdeint_cli.output.record import FORMAT_VERSION, STATE
from sdeint_cli.runner.provenance import Stamp
from sdeint_cli.spec.tolerance import Tolerance
from sdeint_cli.studies.estimate import Estimation
from sdeint_cli.studies.work import Work
from sdeint_cli.studies.workload import Workload
from sdeint_cli.upgrades import checkpoints, corrections
from sdeint_cli.upgrades.stored import Stored
from sdeint_cli.walk.chunk import Part, Summary, read_pieces

_SECONDS = 2.0


class Checkpoint:
    """A file holds a SHA-256 of the rest, then an .npz of the summary with a JSON header.

    Streams only grow. The header has the length and CRC that each had at that moment.
    """

    def __init__(self, work: Path, workload: Work) -> None:
        self.work, self.workload, self.path = work, workload, work / "checkpoint"
        self.stamp, self.chunks, self.total = Stamp.of(workload.experiment), 0, Summary()
        self._streams: dict[str, tuple[int, int]] = {}
        self._whole, self._saved_chunks, self._due = True, 0, time.monotonic() + _SECONDS
        self.seconds = 0.0  # spent on saving

    @property
    def streams(self) -> dict[str, Path]:
        return {name: self._stream(name) for name in self._streams}

    def _stream(self, name: str) -> Path:
        return self.work / f"stream-{Path(name).name}"

    def resume(self) -> str | None:
        """Take up saved work if it fits. Otherwise start afresh, and say why."""
        try:
            problem = self._load() if self.path.exists() else None
        except SpecError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            problem = "The checkpoint is damaged; computing from the start."
        for path in {*self.work.glob("stream-*")} - {*self.streams.values()}:
            path.unlink()
        return problem

    def _load(self) -> str | None:
        stored = self.path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            raise ValueError("wrong checksum")
        with np.load(io.BytesIO(stored[32:])) as archive:
            total = dict(archive)
        header, workload = json.loads(total.pop("header").item()), self.workload
        earlier = Stamp.stored(workload.experiment, header)
        if not earlier and self.builds_on(header, total):
            earlier = self.stamp
        newer = earlier and earlier.numerics > self.stamp.numerics
        if newer or header["format_version"] > FORMAT_VERSION:
            message = "is from a newer sdeint-cli. Upgrade, or start afresh with --force."
            raise SpecError.about(self.path, message)
        if not earlier:
            return "The checkpoint is for another spec; computing from the start."
        for name, (length, crc) in header["streams"].items():
            os.truncate(self._stream(name), length)
            found = 0
            for piece in read_pieces(self._stream(name)):
                found = zlib.crc32(piece, found)
            if found != crc:
                raise ValueError("wrong checksum")
        if earlier.numerics == 1:
            checkpoints.migrate(total)
        if earlier.numerics < self.stamp.numerics and isinstance(workload, Workload):
            streams = {name: self._stream(name) for name in header["streams"]}
            work = Stored(workload, table=lambda x: workload.finish(total, streams).tables[x])
            if wrong := corrections.find(work, earlier.numerics):
                return f"The checkpoint is discarded: {wrong}"
        if isinstance(workload, Workload):
            workload.chunk_size = header.get("chunk_size") or checkpoints.chunk_size(workload)
        self.total, self._streams, self.stamp = total, header["streams"], self.stamp.after(earlier)
        self.chunks = self._saved_chunks = header["chunks"]
        return None

    @property
    def aim(self) -> dict[str, Any]:
        """For a record, so that another estimate can tell whether to build on this one."""
        experiment = self.workload.experiment
        if not experiment.aim:
            return {}
        return {"question": experiment.question(), "tolerance": experiment.spec.tolerance}

    def builds_on(self, stored: Mapping[str, Any], total: Summary) -> bool:
        """Whether this estimate would pass through the state that another has left.

        Then it ends with the same numbers as if it had started afresh.
        """
        work = self.workload
        if not isinstance(work, Estimation) or stored.get("question") != self.aim["question"]:
            return False
        is_as_strict = work.aim.tolerance.is_within(Tolerance.read(stored["tolerance"]))
        is_same_code = stored["numerics"] == self.stamp.numerics
        return is_as_strict and is_same_code and work.spent(total) <= work.budget

    def take_up(self, folder: Path) -> str | None:
        """Go on from the state of a finished estimate, if there is one that fits."""
        run = record.whole_run(folder) if self.aim and not self.chunks else {}
        if STATE not in run.get("checksums", ()):
            return None
        with np.load(folder / STATE) as archive:
            total = dict(archive)
        if not self.builds_on(run, total):
            return None
        self.total = total
        return f"Built on the earlier estimate, to a tolerance of {run['tolerance']}."

    def add(self, number: int, part: Part) -> None:
        lock.confirm(self.work, self.work)
        self._whole = False  # an interruption in here leaves a state that must not be saved
        self.workload.merge(self.total, number, part.summary)
        for name, source in part.streams.items():
            length, crc = self._streams.get(name, (0, 0))
            with source, self._stream(name).open("ab") as file:
                source.seek(0)
                while piece := source.read(1 << 20):
                    length, crc = length + file.write(piece), zlib.crc32(piece, crc)
            self._streams[name] = length, crc
        self.chunks += 1
        self._whole = True

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if not self._whole or self.chunks == self._saved_chunks:
            return
        lock.confirm(self.work, self.work)
        start, buffer = time.monotonic(), io.BytesIO()
        header = {"format_version": FORMAT_VERSION, **asdict(self.stamp), "chunks": self.chunks}
        header |= {"chunk_size": self.workload.chunk_size, "streams": self._streams} | self.aim
        np.savez(buffer, header=json.dumps(header), **self.total)  # type: ignore[arg-type]
        for path in self.streams.values():
            workspace.sync(path)
        content = buffer.getbuffer()
        workspace.write_whole(self.path, hashlib.sha256(content).digest(), content)
        self.seconds += time.monotonic() - start
        self._saved_chunks, self._due = self.chunks, time.monotonic() + _SECONDS

    def discard(self) -> None:
        for pattern in ("checkpoint*", "stream-*"):
            for path in self.work.glob(pattern):
                path.unlink()

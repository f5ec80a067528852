"""Our side of every measurement: the command in a process of its own."""

import csv
import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import ROOT

RELEASES = {"0.1.0": "b53b541", "0.3.0": "8faecbc"}
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)
_NUMBERS = itertools.count()


def release(version: str) -> Path:
    """The source of an earlier release, unpacked from the history."""
    source = SCRATCH / version
    if not source.exists():
        source.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASES[version]], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", source], input=archive, check=True)
    return source


def python(
    *words: str | Path, source: Path = ROOT, cached: bool = True, most_status: int = 0
) -> str:
    """The output of Python with this version of the package. Unless cached, its cache is empty."""
    cache = str(SCRATCH / f"cache-{source.name}") if cached else tempfile.mkdtemp(dir=SCRATCH)
    environment = os.environ | {"PYTHONPATH": str(source), "SDEINT_CLI_CACHE": cache}
    done = subprocess.run(
        [sys.executable, "-P", *words], env=environment, capture_output=True, text=True
    )
    assert 0 <= done.returncode <= most_status and "Traceback" not in done.stderr, done.stderr
    return done.stdout


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def metered(*words: str | Path, cores: int = 1) -> Usage:
    """What Python takes for these words, from an empty cache."""
    report = python("-m", "benchmarks.meter", str(cores), *words, cached=False)
    return Usage(**json.loads(report))


class Command:
    """Calling it runs `sdeint-cli run`, by default on one worker."""

    def __init__(
        self,
        spec: dict,
        *,
        plots: bool = False,
        source: Path = ROOT,
        cached: bool = True,
        may_fall_short: bool = False,
        workers: int = 1,
    ) -> None:
        flags = [] if plots else ["--no-plots"]
        self.spec = spec
        self.folder = SCRATCH / f"run{next(_NUMBERS)}"
        (file := self.folder.with_suffix(".yaml")).write_text(json.dumps(spec))
        self._words = "run", file, "-o", SCRATCH, "--force", "--workers", str(workers), *flags
        self._workers = workers
        self._source = source
        self._options = {"cached": cached, "most_status": int(may_fall_short)}

    def __call__(self) -> "Command":
        python("-m", "sdeint_cli", *self._words, source=self._source, **self._options)
        return self

    def usage(self) -> Usage:
        """Run it from an empty cache, with a core for each worker."""
        return metered("-m", "sdeint_cli", *self._words, cores=self._workers)

    def plan(self) -> dict:
        """What `--dry-run` expects."""
        output = python("-m", "sdeint_cli", *self._words, "--dry-run", "--json", cached=False)
        return json.loads(output)["plans"][0]

    def tables(self) -> dict[str, bytes]:
        return {file.name: file.read_bytes() for file in self.folder.glob("*.csv")}

    def column(self, table: str, name: str) -> np.ndarray:
        with (self.folder / f"{table}.csv").open(newline="", encoding="utf-8") as file:
            return np.array([float(row[name]) for row in csv.DictReader(file)])

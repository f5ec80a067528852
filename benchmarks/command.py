"""Our side of every measurement: the command in a process of its own."""

import csv
import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT

FIRST_RELEASE = "b53b541"
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH, _NUMBERS = Path(_SCRATCH.name), itertools.count()


def first_release() -> Path:
    if not (source := SCRATCH / FIRST_RELEASE).exists():
        source.mkdir()
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", source], input=archive, check=True)
    return source


def python(*words: str | Path, source: Path = ROOT, cached: bool = True) -> str:
    """The output of Python with this version of the package."""
    cache = str(SCRATCH / "cache") if cached else "off"
    environment = os.environ | {"PYTHONPATH": str(source), "SDEINT_CLI_CACHE": cache}
    done = subprocess.run(
        [sys.executable, "-P", *words], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


class Command:
    """Calling it runs `sdeint-cli run` on one worker."""

    def __init__(self, spec: dict, *flags: str, source: Path = ROOT, cached: bool = True) -> None:
        self.folder = SCRATCH / f"run{next(_NUMBERS)}"
        (file := self.folder.with_suffix(".yaml")).write_text(json.dumps(spec))
        self._words = "run", file, "-o", SCRATCH, "--force", "--workers", "1", *flags
        self._source, self._cached = source, cached

    def __call__(self) -> "Command":
        python("-m", "sdeint_cli", *self._words, source=self._source, cached=self._cached)
        return self

    def column(self, table: str, name: str) -> list[float]:
        with (self.folder / f"{table}.csv").open(newline="", encoding="utf-8") as file:
            return [float(row[name]) for row in csv.DictReader(file)]

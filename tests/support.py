"""Ways to drive the product, shared by the tests."""

import csv
import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml
from click.testing import CliRunner

from sdeint_cli.cli.main import cli as commands

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "sdeint_cli"]
SMALL = {
    "problem": "rigid_body",
    "methods": ["EPs1", "rk4"],
    "step_sizes": "2^-4 .. 2^-6",
    "t_end": 0.5,
    "samples": 200,
}
_numbers = itertools.count()


def cli(*args, status=0):
    result = CliRunner().invoke(commands, list(map(str, args)), catch_exceptions=False)
    assert status is None or result.exit_code == status, result.output
    return result


def process(*args, env=None, **options):
    environment = os.environ | (env or {})
    command = [*COMMAND, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, **options)


def wait_for(condition, child):
    while not condition():
        assert child.poll() is None, "the process ended too soon"
        time.sleep(0.002)


def write_spec(stem="spec", /, **keys):
    path = Path(f"{stem}.yaml")
    keys = {key: value for key, value in (SMALL | keys).items() if value is not None}
    path.write_text(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def _value(text):
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text, text)


class Folder:
    """A result folder, read without the product's own readers."""

    def __init__(self, path, result=None):
        self.path, self.result = Path(path), result

    def rows(self, table, **wanted):
        with (self.path / f"{table}.csv").open(newline="", encoding="utf-8") as file:
            rows = [{key: _value(x) for key, x in row.items()} for row in csv.DictReader(file)]
        return [row for row in rows if all(row[key] == x for key, x in wanted.items())]

    def column(self, table, name, **wanted):
        values = [row[name] for row in self.rows(table, **wanted)]
        return np.array(values, dtype=object if "" in values else None)

    def paths(self, method):
        with np.load(self.path / "paths" / f"{method}.npz") as arrays:
            return dict(arrays)

    def numbers(self):
        """The bytes of every table and array."""
        files = [*self.path.rglob("*.csv"), *self.path.rglob("*.npz")]
        assert files
        return {str(file.relative_to(self.path)): file.read_bytes() for file in files}

    @property
    def record(self):
        return json.loads((self.path / "run.json").read_text(encoding="utf-8"))


def run_file(spec, *args, status=0, plots=False):
    output = Path(f"out{next(_numbers)}")
    result = cli("run", spec, "-o", output, *args, *["--no-plots"] * (not plots), status=status)
    (folder,) = output.iterdir()
    return Folder(folder, result)


def run(*args, status=0, plots=False, **keys):
    """Run the small spec with these keys changed."""
    return run_file(write_spec(**keys), *args, status=status, plots=plots)


def simulate(problem, method, h, t_end, samples=1, **keys):
    keys = {"study": "simulate", "save": "paths"} | keys
    return run(problem=problem, methods=method, step_sizes=h, t_end=t_end, samples=samples, **keys)


def ask(equations, x0, h, t_end, samples, problem=None, methods="rk4", **keys):
    """A `simulate` study of printed equations."""
    problem = {"equations": equations, "x0": x0} | (problem or {})
    return simulate(problem, methods, h, t_end, samples, **{"save": None} | keys)


def one_step(problem, method, dmu, **keys):
    """The state after one step of Δμ."""
    problem = {"name": problem} if isinstance(problem, str) else problem
    folder = simulate(problem | {"lambda": dmu, "sigma": 0}, method, 1, 1, **keys)
    (file,) = (folder.path / "paths").iterdir()
    return folder.paths(file.stem)["x"][0, -1]


def refusal(**keys):
    """The message for a bad spec, which must stop the run before it writes anything."""
    result = cli("run", write_spec(**keys), status=2)
    assert not Path("results").exists()
    return result.stderr


def scalar(f, x0, **keys):
    return {"variables": ["x"], "f": [f], "x0": [x0], "sigma": 0.5} | keys

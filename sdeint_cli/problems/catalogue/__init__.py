"""The built-in problems: YAML files in the format of a spec's `problem`.

A file may also have `observables`, which then are the default in a study of that problem.
"""

from pathlib import Path


def problem_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}

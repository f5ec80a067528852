"""The built-in schemes: YAML files in the format of a spec's `problem`."""

from pathlib import Path


def scheme_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}

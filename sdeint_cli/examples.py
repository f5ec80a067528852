"""The packaged specs."""

import os
from pathlib import Path

from sdeint_cli.errors import SpecError, suggest

PAPER = ("rigid_body_convergence", "rigid_body_path")


def example_files() -> dict[str, Path]:
    package = Path(__file__).parent
    # A wheel has them inside the package, a checkout beside it.
    folder = next(
        p for p in (package / "experiments", package.parent / "experiments") if p.is_dir()
    )
    return {path.stem: path for path in sorted(folder.rglob("*.yaml"))}


def find_spec(source: str | Path) -> Path:
    """The file of this name if there is one, or else the packaged example."""
    examples, name = example_files(), str(source)
    if os.path.exists(name) and not (os.path.isdir(name) and name in examples):
        return Path(name)
    if name in examples:
        return examples[name]
    nearby = [str(path) for path in Path(name).parent.glob("*.y*ml")]
    raise SpecError.about(name, f"no such file or example. {suggest(name, [*nearby, *examples])}")

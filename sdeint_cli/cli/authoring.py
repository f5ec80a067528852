"""init and schema: help with writing specs."""

import re
import shlex
from pathlib import Path

import click

from sdeint_cli.cli.display import print_json, printable
from sdeint_cli.errors import SpecError, suggest
from sdeint_cli.examples import example_files


def _commented(text: str) -> str:
    """The spec with a line of explanation for each top-level key."""
    from sdeint_cli.spec.document import SINGULAR
    from sdeint_cli.spec.models import Spec

    def comment(match: re.Match[str]) -> str:
        key = SINGULAR.get(match[1], match[1])
        return f"# {Spec.model_fields[key].description}\n{match[0]}"

    return re.sub(r"^(?!description)(\w+):", comment, text, flags=re.MULTILINE)


def _copy_data(example: Path, folder: Path) -> None:
    """The files that the example reads, for a spec in this folder."""
    for name in re.findall(r"\{file: ([\w.]+)", example.read_text(encoding="utf-8")):
        if (copy := folder / name).exists():
            click.echo(printable(f"Kept {copy}, which the spec reads."))
        else:
            copy.write_bytes((example.parent / name).read_bytes())
            click.echo(printable(f"Wrote {copy}, which the spec reads."))


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="experiment.yaml")
@click.option(
    "--from",
    "example",
    metavar="EXAMPLE",
    default="starter",
    shell_complete=lambda ctx, param, start: [x for x in example_files() if x.startswith(start)],
    help="The packaged example to start from; `list examples` shows them.",
)
def init(file: Path, example: str) -> None:
    """Write a commented spec that runs as it is. An existing file is never overwritten.

    \b
    Examples:
      sdeint-cli init
      sdeint-cli init mine.yaml --from rigid_body_path
    """
    examples = example_files()
    if example not in examples:
        raise SpecError.about(example, f"no such example. {suggest(example, examples)}")
    text = _commented(examples[example].read_text(encoding="utf-8"))
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(text)
        _copy_data(examples[example], file.parent)
    except OSError as error:
        raise SpecError.about(
            file, f"not written: {error.strerror}. Choose another name."
        ) from None
    click.echo(printable(f"Wrote {file}. Edit it, then: sdeint-cli run {shlex.quote(str(file))}"))


@click.command()
def schema() -> None:
    """Print the JSON Schema of specs, for completion and checks in an editor.

    \b
    Example:
      sdeint-cli schema > spec.schema.json
    """
    from sdeint_cli.spec.document import SINGULAR
    from sdeint_cli.spec.models import Spec

    found = Spec.model_json_schema()
    found["properties"] |= {one: found["properties"][many] for one, many in SINGULAR.items()}
    print_json({"$schema": "https://json-schema.org/draft/2020-12/schema"} | found)


COMMANDS = [init, schema]

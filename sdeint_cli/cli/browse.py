"""list: what is built in."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from sdeint_cli.cli.display import json_option, print_json, print_table
from sdeint_cli.examples import example_files


def _described(files: Mapping[str, Path], *keys: str) -> list[dict[str, Any]]:
    from sdeint_cli.spec.document import read

    documents = {name: read(path).data for name, path in files.items()}
    return [
        {"name": name} | {key: data.get(key) for key in keys} for name, data in documents.items()
    ]


def _methods(as_json: bool) -> list[dict[str, Any]]:
    """Every name for a program; one line for each family for a reader."""

    from sdeint_cli.methods import registry
    from sdeint_cli.schemes.catalogue import scheme_files
    from sdeint_cli.spec.schemes import built_in

    def row(name: str) -> dict[str, Any]:
        method = registry.find(name)
        p = method.order or None  # the exact flow has none
        orders = {"order": p, "stochastic_order": p and p // 2}
        return {"name": name, **orders, "properties": sorted(method.properties)}

    for_schemes = []
    for name, file in scheme_files().items():
        scheme = built_in(file)
        strong, weak = scheme.orders_on(scheme.noise)
        kind = f"a scheme for {scheme.noise} noise, of weak order {weak:g}"
        for_schemes.append(
            {"name": name, "order": "-", "stochastic_order": f"{strong:g}", "properties": [kind]}
            if not as_json
            else {"name": name, "order": None, "stochastic_order": strong, "properties": []}
            | {"weak_order": weak, "noise": scheme.noise}
        )
    if as_json:
        return [row(name) for name in registry.names()] + for_schemes
    rows = []
    for family in registry.FAMILIES:
        first, last = (f"{family.stem}{family.numbers[i]}" for i in (0, -1))
        name = f"{family.stem}<{family.symbol}>: {first} .. {last}"
        orders = {"order": family.order, "stochastic_order": family.stochastic_order}
        rows.append(row(first) | {"name": name} | orders)
    return rows + [row(method.name) for method in registry.SINGLE] + for_schemes


@click.command("list")
@click.argument(
    "what", type=click.Choice(["methods", "problems", "examples"], case_sensitive=False)
)
@json_option
def list_built_in(what: str, as_json: bool) -> None:
    """Show the built-in methods, problems or examples.

    \b
    Example:
      sdeint-cli list methods
    """
    from sdeint_cli.algebra.differentials import left_side
    from sdeint_cli.problems.catalogue import problem_files

    if what == "methods":
        rows = _methods(as_json)
    elif what == "problems":
        rows = _described(problem_files(), "variables", "description", "equations")
        for row in rows:
            equations = row.pop("equations")
            row["variables"] = row["variables"] or list(map(left_side, equations))
    else:
        rows = _described(example_files(), "description")
    if as_json:
        print_json(rows)
        return
    headings = {"order": "ODE order", "stochastic_order": "SDE order"}
    cells = [
        [
            ", ".join(x) if isinstance(x, list) else "exact" if x is None else str(x)
            for x in row.values()
        ]
        for row in rows
    ]
    print_table([[headings.get(key, key) for key in rows[0]], *cells])


@click.command()
@click.argument("scheme")
def show(scheme: str) -> None:
    """Print a built-in scheme, as a start for your own.

    \b
    Example:
      sdeint-cli show milstein > mine.yaml
    """
    from sdeint_cli.errors import SpecError, suggest
    from sdeint_cli.schemes.catalogue import scheme_files
    from sdeint_cli.spec.schemes import file_of

    if not (file := file_of(scheme)):
        raise SpecError.about("show", f"no such scheme. {suggest(scheme, scheme_files())}")
    click.echo(file.read_text(encoding="utf-8"), nl=False)


COMMANDS = [list_built_in, show]

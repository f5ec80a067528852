"""plot and compare: commands that read result folders."""

from pathlib import Path

import click

from sdeint_cli.cli.display import json_option, print_json, printable

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_TOLERANCE = click.FloatRange(min=0)


@click.command()
@click.argument("root", metavar="DIR", type=_FOLDER)
def plot(root: Path) -> None:
    """Redraw the figures and report of a result folder, or of all under DIR.

    \b
    Example:
      sdeint-cli plot results/rigid_body_convergence
    """
    from sdeint_cli.output.folder import redraw
    from sdeint_cli.output.record import result_folders

    folders = result_folders(resolved := root.resolve())
    for folder in folders:
        if folder.parent not in folders:  # a sweep redraws its own parts
            redraw(folder)
            click.echo(printable(f"Redrawn: {root / folder.relative_to(resolved)}"))


@click.command()
@click.argument("a", type=_FOLDER)
@click.argument("b", type=_FOLDER)
@click.option(
    "--rtol",
    metavar="R",
    type=_TOLERANCE,
    default=1e-9,
    show_default=True,
    help="Relative tolerance.",
)
@click.option(
    "--atol", metavar="T", type=_TOLERANCE, default=0.0, help="Absolute tolerance.  [default: 0]"
)
@json_option
def compare(a: Path, b: Path, rtol: float, atol: float, as_json: bool) -> None:
    """Tell whether two result folders, or two folders of them, agree.

    Tables and saved paths are compared; times and figures are not. Exit status 1 if they differ.

    \b
    Example:
      sdeint-cli compare results /tmp/results --rtol 1e-6
    """
    from sdeint_cli.output.compare import Comparison

    comparison = Comparison(rtol, atol)
    differences = list(comparison.differences(a, b))
    if as_json:
        print_json(
            {"agree": not differences, "files": comparison.files, "differences": differences}
        )
    else:
        agreed = f"All {comparison.files} files of numbers agree (rtol {rtol:g}, atol {atol:g})."
        click.echo(printable("\n".join(differences) or agreed))
    if differences:
        raise click.exceptions.Exit(1)


COMMANDS = [plot, compare]

"""run, reproduce and validate."""

from collections.abc import Callable, Sequence
from pathlib import Path
from time import process_time
from typing import TYPE_CHECKING, Any

import click

from sdeint_cli.cli.display import json_option, print_json, print_table, printable
from sdeint_cli.errors import SpecError
from sdeint_cli.examples import PAPER, example_files

if TYPE_CHECKING:
    from sdeint_cli.runner.execute import Finished
    from sdeint_cli.runner.options import Options

_MOST_ROWS = 80


def _complete_spec(ctx: click.Context, param: click.Parameter, start: str) -> list[Any]:
    from click.shell_completion import CompletionItem

    names = [name for name in example_files() if start and name.startswith(start)]
    here = Path(start + "*")
    files = [str(path) for path in here.parent.glob(here.name)] if names else []
    return [*names, *files] or [CompletionItem(start, type="file")]


_specs = click.argument(
    "specs", metavar="SPEC...", nargs=-1, required=True, shell_complete=_complete_spec
)
_settings = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Override a key of the spec; dots reach inside, as in problem.sigma=0.1.",
)


def _run_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(
            "-o",
            "--output",
            metavar="DIR",
            type=click.Path(file_okay=False, path_type=Path),
            default="results",
            show_default=True,
            help="Results go to DIR/<name>/.",
        ),
        _settings,
        click.option(
            "--workers",
            metavar="N",
            type=click.IntRange(1, 4096),
            help="Threads, or local Dask workers.  [default: all cores]",
        ),
        click.option("--scheduler", metavar="ADDRESS|local", help="Compute on a Dask cluster."),
        click.option(
            "--scheduler-file",
            metavar="FILE",
            type=click.Path(dir_okay=False, path_type=Path),
            help="The same, with the address from the file that `dask scheduler` wrote.",
        ),
        click.option(
            "--wait",
            metavar="SECONDS",
            type=click.FloatRange(min=0),
            default=30,
            show_default=True,
            help="How long to wait for that file, and for workers when there are none.",
        ),
        click.option("--no-plots", is_flag=True, help="Write tables only; `plot` draws later."),
        click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
        json_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@_specs
@_run_options
@click.option("--force", is_flag=True, help="Recompute, whatever results or checkpoints exist.")
@click.option(
    "--dry-run", is_flag=True, help="Print the plan with time, memory and disk; run nothing."
)
def run(**arguments: Any) -> None:
    """Run specs: YAML files, or packaged examples by name.

    \b
    Examples:
      sdeint-cli run mine.yaml
      sdeint-cli run rigid_body_convergence --set samples=2e4 -o /tmp/out
    """
    _run(**arguments)


@click.command()
@_run_options
def reproduce(**arguments: Any) -> None:
    """Recompute the paper's three figures.

    \b
    Example:
      sdeint-cli reproduce -o figures --set seed=2
    """
    _run([str(example_files()[name]) for name in PAPER], force=True, dry_run=False, **arguments)


@click.command()
@_specs
@_settings
def validate(specs: Sequence[str], settings: Sequence[str]) -> None:
    """Check specs without running them, and show their equations.

    \b
    Example:
      sdeint-cli validate experiments/*.yaml
    """
    from sdeint_cli.runner.describe import approach, equation
    from sdeint_cli.runner.session import load_all

    for source, spec in zip(specs, load_all(specs, settings, distinct=False), strict=True):
        experiments = _experiments(spec)
        click.echo(
            printable(
                "\n  ".join(
                    [f"{source}: valid", *equation(experiments[0]), *approach(experiments[0])]
                )
            )
        )
        for note in experiments[0].notes:
            click.echo(printable(f"note: {note}"), err=True)
        for text in dict.fromkeys(text for each in experiments for text in each.cautions):
            click.echo(printable(f"warning: {text}"), err=True)


def _experiments(spec: Any) -> list[Any]:
    """The spec's one experiment or all of a sweep's; any mistake in them is raised."""
    found = [c.experiment for c in spec.combinations] if hasattr(spec, "combinations") else [spec]
    if errors := [x for x in found if isinstance(x, SpecError)]:
        raise SpecError(dict.fromkeys(m for error in errors for m in error.mistakes))
    return found


def _run(
    specs: Sequence[str],
    settings: Sequence[str],
    no_plots: bool,
    quiet: bool,
    as_json: bool,
    dry_run: bool,
    **chosen: Any,
) -> None:
    from sdeint_cli.runner.options import Options
    from sdeint_cli.runner.session import load_all, run_all

    if chosen["scheduler"] and chosen["scheduler_file"]:
        raise click.UsageError("give --scheduler or --scheduler-file, not both.")
    options = Options(plots=not no_plots, progress=not quiet, **chosen)
    loaded = load_all(specs, settings, distinct=True)
    if dry_run:
        _show_plans(loaded, options, as_json)
        return
    results = [_report(finished, quiet, as_json) for finished in run_all(loaded, options)]
    if as_json:
        print_json({"results": results})
    if any(result["unmet"] for result in results):
        raise click.exceptions.Exit(1)


def _report(finished: "Finished", quiet: bool, as_json: bool) -> dict[str, Any]:
    from sdeint_cli.output.headline import headline_tables, shown, without_harmless_errors
    from sdeint_cli.output.record import read_summary

    summary = read_summary(finished.folder)
    tables = headline_tables(finished.folder, summary)
    if not (quiet or as_json):
        state = " (up to date; --force recomputes)" if finished.reused else ""
        click.echo(
            printable(
                "\n  ".join(
                    [
                        summary["name"] + state,
                        *summary["equation"],
                        *summary.get("approach", []),
                        *summary.get("remarks", []),
                    ]
                )
            )
        )
        for name, rows in tables.items():
            if rows := without_harmless_errors(name, rows, summary):
                click.echo()
                print_table(shown(name, rows[: None if name == "geometry" else _MOST_ROWS]), "  ")
            if len(rows) > _MOST_ROWS and name != "geometry":
                click.echo(f"  ... {name}.csv has all {len(rows)} rows")
        click.echo(printable(f"\n  Files are in {finished.folder}/\n"))
    for kind, texts in (
        ("note", finished.notes),
        ("warning", summary["warnings"]),
        ("failed", summary["unmet"]),
    ):
        for text in texts:
            click.echo(printable(f"{kind}: {text}"), err=True)
    kept = {
        key: summary[key] for key in ("name", "study", "equation", "warnings", "unmet", "files")
    }
    kept |= {key: summary.get(key) for key in ("approach", "remarks", "paths")}
    return kept | {"folder": str(finished.folder), "reused": finished.reused} | tables


def _show_plans(specs: Sequence[Any], options: "Options", as_json: bool) -> None:
    from sdeint_cli.runner.describe import approach
    from sdeint_cli.runner.needs import check_fits, in_units, plan
    from sdeint_cli.studies.workload import work_of

    studies = [work_of(experiment) for spec in specs for experiment in _experiments(spec)]
    folders = [options.output / study.experiment.name for study in studies]
    start = process_time() / len(studies)
    plans: list[dict[str, Any]] = [
        {"folder": str(f), "approach": approach(s.experiment)} | plan(s, options.threads, start)
        for s, f in zip(studies, folders, strict=True)
    ]
    if as_json:
        print_json({"plans": plans})
    else:
        rows = [
            [
                "folder",
                "study",
                "samples",
                "path-steps",
                "chunks",
                "workers",
                "time",
                "memory",
                "disk",
            ]
        ]
        for p in plans:
            counts = [f"{p[key]:,}" for key in ("samples", "path_steps", "chunks", "workers")]
            time = (
                f"{p['seconds']:.3g} s" if p["seconds"] < 1000 else f"{p['seconds'] / 3600:.3g} h"
            )
            sizes = in_units(p["memory_bytes"]), in_units(p["disk_bytes"])
            rows.append([p["folder"], p["study"], *counts, time, *sizes])
        print_table(rows)
        for lines in dict.fromkeys(tuple(p["approach"]) for p in plans):
            click.echo(printable("\n".join(lines)))
        click.echo("These are estimates; drawing adds a few seconds.")
    for study, folder in zip(studies, folders, strict=True):
        check_fits(study, options.threads, folder)


COMMANDS = [run, reproduce, validate]

"""Every combination of a sweep, and their summary. The folder is replaced when all are done."""

import hashlib
from pathlib import Path
from typing import Any

from sdeint_cli.errors import RunError, SpecError
from sdeint_cli.outcome import COLUMNS, GATHERED, Row
from sdeint_cli.output import record, workspace
from sdeint_cli.output.arrays import file_name
from sdeint_cli.output.folder import draw_if_missing, illustrate, redraw_into
from sdeint_cli.output.headline import STILL_RUNNING, headline_tables
from sdeint_cli.output.tables import write_table
from sdeint_cli.runner import provenance
from sdeint_cli.runner.execute import Finished, execute, stored_results, writing
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.pool import Pool
from sdeint_cli.spec.load import Sweep


def folder_names(sweep: Sweep) -> list[str]:
    names: dict[str, str] = {}
    for i, combination in enumerate(sweep.combinations, start=1):
        name = file_name(",".join(f"{key}={text}" for key, text in combination.values.items()))
        name = file_name(f"{i}-{name}") if name.casefold() in names else name
        names[name.casefold()] = name
    return list(names.values())


def execute_sweep(sweep: Sweep, folder: Path, options: Options, pool: Pool) -> Finished:
    finished, spec = Finished(folder), record.spec_text(sweep.data)
    fingerprint = hashlib.sha256(spec.encode()).hexdigest()
    experiments = [c.experiment for c in sweep.combinations]
    with writing(folder) as work:
        summary = record.find_summary(folder) or {}
        parts: dict[str, Path | Exception] = {}
        finished.reused = summary.get("spec_sha256") == fingerprint
        for name, experiment in zip(folder_names(sweep), experiments, strict=True):
            if isinstance(experiment, SpecError):
                parts[name] = experiment
                finished.reused &= name not in summary.get("combinations", [])
                continue
            done = stored_results(experiment, folder / name, options)
            notes, parts[name] = done.notes, done.folder
            if not done.reused:
                finished.reused = False
                try:
                    done = execute(experiment, work / "parts" / name, options, pool, folder / name)
                    notes, parts[name] = notes + done.notes, done.folder
                except RunError as error:
                    parts[name] = error
            finished.notes += [f"{name}: {note}" for note in notes]
        finished.reused &= bool(record.whole_run(folder).get("fingerprint"))
        finished.reused &= all((folder / f"{name}.csv").exists() for name in _gathered(sweep))
        if finished.reused:
            if options.plots:
                draw_if_missing(folder, work)
            return finished
        complete = not any(isinstance(part, RunError) for part in parts.values())
        if not complete and _would_lose_results(folder, parts):
            raise next(part for part in parts.values() if isinstance(part, RunError))
        with workspace.replacing(folder, work) as new:
            summary = _assemble(new, sweep, parts, options.plots)
            if options.plots:
                illustrate(new, summary)
            run = provenance.environment() | {"fingerprint": fingerprint if complete else None}
            record.seal(new, summary, run | {"warnings": summary["warnings"]})
        if complete:
            workspace.remove(work / "parts")
    return finished


def _gathered(sweep: Sweep) -> list[str]:
    """The tables for results that sweep.csv has no room for, as it holds one kind of row."""
    specs = [
        c.experiment.spec for c in sweep.combinations if not isinstance(c.experiment, SpecError)
    ]
    simulations = [spec for spec in specs if spec.study == "simulate"]
    is_needed = {
        "sweep_statistics": any(spec.stop_when for spec in simulations),
        "sweep_quantiles": any(spec.quantiles for spec in simulations),
    }
    return [name for name in GATHERED if is_needed[name]]


def _would_lose_results(folder: Path, parts: dict[str, Path | Exception]) -> bool:
    """A combination that could not be run must not push out its earlier results."""
    return any(
        isinstance(x, RunError) and record.find_summary(folder / name) for name, x in parts.items()
    )


def _assemble(
    new: Path, sweep: Sweep, parts: dict[str, Path | Exception], plots: bool
) -> dict[str, Any]:
    summary: dict[str, Any] = {"name": sweep.name, "study": "sweep", "warnings": [], "unmet": []}
    summary |= {"description": sweep.data.get("description"), "equation": [], "combinations": []}
    rows: list[Row] = []
    gathered: dict[str, list[Row]] = {table: [] for table in _gathered(sweep)}
    for combination, (name, part) in zip(sweep.combinations, parts.items(), strict=True):
        if isinstance(part, Exception):
            summary["unmet"].append(f"{name}: {part}")
            rows.append(combination.values | {"status": "failed", "message": str(part)})
            continue
        inner = record.read_summary(part)
        if plots and not record.has_figures(part):
            redraw_into(part, new / name)
        else:
            for file in (file for file in inner["files"] if (part / file).exists()):
                workspace.link(part / file, new / name / file)
        for kind in ("warnings", "unmet"):
            summary[kind] += [f"{name}: {text}" for text in inner[kind]]
        summary["combinations"].append(name)
        summary["equation"] = summary["equation"] or [f"For {name}:", *inner["equation"]]
        for key in ("formulas", "stratonovich", "approach", "variables"):
            summary.setdefault(key, inner.get(key, []))
        for label, own in inner.get("step_errors_matter", {}).items():
            summary.setdefault("step_errors_matter", {})[f"{name}: {label}"] = own
        summary["conditional"] = summary.get("conditional") or inner["conditional"]
        headlines = headline_tables(new / name, inner)
        status = "unmet" if inner["unmet"] else "done"
        own = combination.values | {"folder": name, "status": status}
        rows += _labelled(next(iter(headlines.values())) or [{}], own)
        for table, found in gathered.items():
            found += _labelled(headlines.get(GATHERED[table], []), own)
    summary["keys"] = list(sweep.combinations[0].values)
    columns = dict.fromkeys([*summary["keys"], "folder", "status"])
    for table, found in gathered.items():
        further = dict.fromkeys(COLUMNS[GATHERED[table]].split())
        write_table(new, table, found, list(columns | further))
    columns |= {column: None for row in rows for column in row if column != "message"}
    write_table(new, "sweep", rows, [*columns, "message"])
    record.write_spec(new, sweep.data)
    return summary


def _labelled(table: list[Row], own: Row) -> list[Row]:
    """The rows of one combination, each with the columns that say which it is."""
    if len({row.get("method") for row in table}) > 1:
        # A swept list of methods must not hide which row is whose.
        own = {key: x for key, x in own.items() if key != "method"}
    return [{key: x for key, x in row.items() if key != STILL_RUNNING} | own for row in table]

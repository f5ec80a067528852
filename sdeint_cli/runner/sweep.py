"""Every combination of a sweep, and their summary. The folder is replaced when all are done."""

import hashlib
from pathlib import Path
from typing import Any

from sdeint_cli.errors import RunError, SpecError
from sdeint_cli.outcome import Row
from sdeint_cli.output import record, workspace
from sdeint_cli.output.arrays import file_name
from sdeint_cli.output.folder import illustrate
from sdeint_cli.output.headline import headline_tables
from sdeint_cli.output.tables import write_table
from sdeint_cli.runner import provenance
from sdeint_cli.runner.execute import Finished, execute, writing
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.pool import Pool
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import Combination, Sweep


def folder_names(sweep: Sweep) -> list[str]:
    names: dict[str, str] = {}
    for i, combination in enumerate(sweep.combinations, start=1):
        name = file_name(",".join(f"{key}={text}" for key, text in combination.values.items()))
        name = file_name(f"{i}-{name}") if name.casefold() in names else name
        names[name.casefold()] = name
    return list(names.values())


def execute_sweep(sweep: Sweep, folder: Path, options: Options, pool: Pool) -> Finished:
    finished, names = Finished(folder), folder_names(sweep)
    experiments = [c.experiment for c in sweep.combinations]
    prints = [
        provenance.fingerprint(e) if isinstance(e, Experiment) else str(e) for e in experiments
    ]
    fingerprint = hashlib.sha256(repr((sweep.data, prints)).encode()).hexdigest()
    with writing(folder) as work:
        record.find_summary(folder)
        if not options.force and record.is_current(folder, fingerprint, options.plots):
            return Finished(folder, reused=True)
        parts: dict[str, Path | Exception] = {}
        for name, experiment, own in zip(names, experiments, prints, strict=True):
            if isinstance(experiment, SpecError):
                parts[name] = experiment
            elif not options.force and record.is_current(folder / name, own, options.plots):
                parts[name] = folder / name
            else:
                try:
                    done = execute(experiment, work / "parts" / name, options, pool)
                    finished.notes += [f"{name}: {note}" for note in done.notes]
                    parts[name] = done.folder
                except RunError as error:
                    parts[name] = error
        complete = not any(isinstance(part, RunError) for part in parts.values())
        if not complete and _would_lose_results(folder, parts):
            raise next(part for part in parts.values() if isinstance(part, RunError))
        with workspace.replacing(folder, work) as new:
            summary = _assemble(new, sweep, parts)
            if options.plots:
                illustrate(new, summary)
            run = provenance.environment() | {"fingerprint": fingerprint if complete else None}
            record.seal(new, summary, run | {"warnings": summary["warnings"]})
        if complete:
            workspace.remove(work / "parts")
    return finished


def _would_lose_results(folder: Path, parts: dict[str, Path | Exception]) -> bool:
    """A combination that could not be run must not push out its earlier results."""
    return any(
        isinstance(x, RunError) and record.find_summary(folder / name) for name, x in parts.items()
    )


def _assemble(new: Path, sweep: Sweep, parts: dict[str, Path | Exception]) -> dict[str, Any]:
    summary: dict[str, Any] = {"name": sweep.name, "study": "sweep", "warnings": [], "unmet": []}
    summary |= {"description": sweep.data.get("description"), "equation": [], "combinations": []}
    rows: list[Row] = []
    for combination, (name, part) in zip(sweep.combinations, parts.items(), strict=True):
        if isinstance(part, Exception):
            summary["unmet"].append(f"{name}: {part}")
            rows.append(combination.values | {"status": "failed", "message": str(part)})
            continue
        inner = record.read_summary(part)
        for file in inner["files"]:
            workspace.link(part / file, new / name / file)
        for kind in ("warnings", "unmet"):
            summary[kind] += [f"{name}: {text}" for text in inner[kind]]
        summary["combinations"].append(name)
        summary["equation"] = summary["equation"] or [f"For {name}:", *inner["equation"]]
        summary["conditional"] = summary.get("conditional") or inner["conditional"]
        rows += _rows(combination, new / name, inner)
    summary["keys"] = list(sweep.combinations[0].values)
    columns = dict.fromkeys([*summary["keys"], "folder", "status"])
    columns |= {column: None for row in rows for column in row if column != "message"}
    write_table(new, "sweep", rows, [*columns, "message"])
    record.write_spec(new, sweep.data)
    return summary


def _rows(combination: Combination, folder: Path, summary: dict[str, Any]) -> list[Row]:
    status = "unmet" if summary["unmet"] else "done"
    table = next(iter(headline_tables(folder, summary).values())) or [{}]
    return [row | combination.values | {"folder": folder.name, "status": status} for row in table]

"""One experiment, from its checked spec to its result folder."""

import contextlib
import logging
import shutil
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from sdeint_cli.errors import RunError
from sdeint_cli.jit.compiler import tally
from sdeint_cli.outcome import Outcome
from sdeint_cli.output import record, workspace
from sdeint_cli.output.folder import draw_if_missing, illustrate, write_outcome
from sdeint_cli.output.tables import iterate_table
from sdeint_cli.runner import describe, needs, provenance
from sdeint_cli.runner.checkpoint import Checkpoint
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.pool import Pool, run_chunks
from sdeint_cli.spec.data_files import DataFile
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.workload import Workload, work_of
from sdeint_cli.upgrades import corrections
from sdeint_cli.upgrades.stored import Stored

_log = logging.getLogger(__name__)


@dataclass
class Finished:
    folder: Path
    reused: bool = False
    notes: list[str] = field(default_factory=list)  # about this run, not about its numbers


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[Path]:
    """The locked work folder, with errors of the system put in the user's terms."""
    try:
        with workspace.locked(folder) as work:
            yield work
    except OSError as error:
        raise RunError(
            f"cannot write {folder}: {error.strerror or error}. Earlier results are untouched. "
            "Make room or choose another place with -o; the same command goes on from here."
        ) from None


def stored_results(experiment: Experiment, folder: Path, options: Options) -> Finished:
    """Whether the folder has this experiment's results already, with what to tell the user."""
    record.find_summary(folder)  # a newer format is refused before any work
    stamp = None if options.force else provenance.Stamp.stored(experiment, record.whole_run(folder))
    if not stamp:
        return Finished(folder)
    notes = []
    if stamp.numerics < provenance.NUMERICS and not experiment.aim:
        stored = Stored(Workload(experiment), table=partial(iterate_table, folder))
        if wrong := corrections.find(stored, stamp.numerics):
            return Finished(folder, notes=[f"The stored results are recomputed: {wrong}"])
        notes.append("An earlier version, with fewer warnings and tables, computed these results.")
    return Finished(folder, reused=True, notes=notes)


def execute(
    experiment: Experiment, folder: Path, options: Options, pool: Pool, earlier: Path | None = None
) -> Finished:
    """`earlier` is where its last results are, if not in the folder."""
    with writing(folder) as work_folder:
        stored = stored_results(experiment, folder, options)
        stored.notes += experiment.notes
        if stored.reused:
            if options.plots:
                draw_if_missing(folder, work_folder)
            return stored
        work = work_of(experiment)
        checkpoint = Checkpoint(work_folder, work)
        notes = stored.notes + _resume(checkpoint, earlier or folder, options.force)
        on_disk = sum(path.stat().st_size for path in checkpoint.streams.values())
        needs.check_fits(work, options.threads, folder, on_disk)
        try:
            _compute(checkpoint, folder, options, pool)
        except BaseException as error:
            with contextlib.suppress(OSError):
                checkpoint.save()
            if isinstance(error, KeyboardInterrupt):
                for answer in work.status(checkpoint.total):
                    _log.warning(f"so far, and short of the tolerance: {answer}")
            raise
        checkpoint.discard()
    return Finished(folder, notes=notes)


def _resume(checkpoint: Checkpoint, earlier: Path, afresh: bool) -> list[str]:
    """Returns what the user should know of it."""
    if afresh:
        checkpoint.discard()
    notes = [checkpoint.resume(), None if afresh else checkpoint.take_up(earlier)]
    if checkpoint.chunks:
        work = checkpoint.workload
        of_all = f" of {work.chunks:,}" if isinstance(work, Workload) else ""
        notes.append(f"Resumed after {checkpoint.chunks:,}{of_all} chunks.")
    if len(versions := checkpoint.stamp.computed_by) > 1:
        notes.append(f"Computed by {'; then by '.join(versions)}. They differ by round-off.")
    return list(filter(None, notes))


def _compute(checkpoint: Checkpoint, folder: Path, options: Options, pool: Pool) -> None:
    """The remaining chunks, and then the folder with its records."""
    work = checkpoint.workload
    resumed = checkpoint.chunks
    started = datetime.now(UTC)
    clock = time.perf_counter()
    before = replace(tally)
    run_chunks(work, pool, checkpoint, options.progress)
    computed = time.perf_counter()
    outcome = work.finish(checkpoint.total, checkpoint.streams)
    with workspace.replacing(folder, checkpoint.work) as new:
        summary = _fill(new, work.experiment, outcome, options.plots)
        times = {
            "started": started.isoformat(timespec="seconds"),
            "total": time.perf_counter() - clock,
            "paths": computed - clock,
            "compile": tally.seconds - before.seconds,
            "checkpoints": checkpoint.seconds,
        }
        run = {
            **provenance.environment(),
            "times": times,
            **asdict(checkpoint.stamp),
            **checkpoint.aim,
            "workers": options.threads,
            "chunks": checkpoint.chunks,
            "resumed_chunks": resumed,
            "kernels_compiled": tally.compiled - before.compiled,
            "solver": outcome.solver,
            "warnings": summary["warnings"],
            "unmet": summary["unmet"],
        }
        record.seal(new, summary, run)


def _copied(folder: Path, file: DataFile, key: str) -> str:
    """The name of its copy, which no table of results can have."""
    source = file.paths[key]
    suffix = (
        source.suffix.lower() if source.suffix.lower() in (".npy", ".npz", ".mtx") else ".input"
    )
    name = f"data_{file.digests[key][:12]}{suffix}"
    shutil.copyfile(source, folder / name)
    return name


def _fill(folder: Path, experiment: Experiment, outcome: Outcome, plots: bool) -> dict[str, Any]:
    data, problem = experiment.data(), experiment.problem
    if experiment.increments:  # a copy, so that the folder's spec runs wherever the folder goes
        source = experiment.increments.path
        data["increments"] = {
            "file": "increments" + (".npy" if source.suffix == ".npy" else ".input")
        }
        shutil.copyfile(source, folder / data["increments"]["file"])
    record.write_spec(folder, experiment.with_files(data, partial(_copied, folder)))
    write_outcome(folder, outcome)
    summary = {
        "name": experiment.name,
        "description": experiment.spec.description,
        "study": experiment.spec.study,
        "equation": describe.equation(experiment),
        "formulas": describe.formulas(experiment),
        "stratonovich": describe.stratonovich_form(experiment),
        "approach": describe.approach(experiment),
        "paths": {label: x.noise_path for label, x in experiment.methods.items()},
        "variables": describe.variables(experiment),
        "parameters": {name: float(value) for name, value in problem.parameters.items()},
        "methods": list(experiment.methods),
        "ode_orders": [x.method.order for x in experiment.methods.values()],
        **outcome.details,
        **({"atoms_have_bins": True} if "histogram" in outcome.tables else {}),
        "warnings": [notice.for_a_folder() for notice in outcome.warnings],
        "unmet": [notice.for_a_folder() for notice in outcome.unmet],
    }
    if plots:
        illustrate(folder, summary)
    return summary

"""One experiment, from its checked spec to its result folder."""

import contextlib
import shutil
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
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
from sdeint_cli.runner import describe, estimate, provenance
from sdeint_cli.runner.checkpoint import Checkpoint
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.pool import Pool, run_chunks
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.workload import Workload
from sdeint_cli.upgrades import corrections
from sdeint_cli.upgrades.stored import Stored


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
    if stamp.numerics < provenance.NUMERICS:
        stored = Stored(Workload(experiment), table=partial(iterate_table, folder))
        if wrong := corrections.find(stored, stamp.numerics):
            return Finished(folder, notes=[f"The stored results are recomputed: {wrong}"])
        notes.append("An earlier version, with fewer warnings and tables, computed these results.")
    return Finished(folder, reused=True, notes=notes)


def execute(experiment: Experiment, folder: Path, options: Options, pool: Pool) -> Finished:
    with writing(folder) as work:
        stored = stored_results(experiment, folder, options)
        stored.notes += experiment.notes
        if stored.reused:
            if options.plots:
                draw_if_missing(folder, work)
            return stored
        workload = Workload(experiment)
        checkpoint = Checkpoint(work, workload)
        if options.force:
            checkpoint.discard()
        notes, resumed = [*stored.notes, checkpoint.resume()], checkpoint.chunks
        if resumed:
            notes.append(f"Resumed after {resumed:,} of {workload.chunks:,} chunks.")
        if len(versions := checkpoint.stamp.computed_by) > 1:
            notes.append(f"Computed by {'; then by '.join(versions)}. They differ by round-off.")
        on_disk = sum(path.stat().st_size for path in checkpoint.streams.values())
        estimate.check_fits(workload, options.threads, folder, on_disk)
        started, clock, before = (
            datetime.now(UTC),
            time.perf_counter(),
            (tally.seconds, tally.compiled),
        )
        try:
            run_chunks(workload, pool, checkpoint, options.progress)
            computed = time.perf_counter()
            outcome = workload.finish(checkpoint.total, checkpoint.streams)
            with workspace.replacing(folder, work) as new:
                summary = _fill(new, experiment, outcome, options.plots)
                times: dict[str, Any] = {"started": started.isoformat(timespec="seconds")}
                times |= {"total": time.perf_counter() - clock, "paths": computed - clock}
                times |= {"compile": tally.seconds - before[0], "checkpoints": checkpoint.seconds}
                run = provenance.environment() | {"times": times} | asdict(checkpoint.stamp)
                run |= {
                    "workers": options.threads,
                    "chunks": workload.chunks,
                    "resumed_chunks": resumed,
                }
                run |= {"kernels_compiled": tally.compiled - before[1], "solver": outcome.solver}
                record.seal(
                    new, summary, run | {key: summary[key] for key in ("warnings", "unmet")}
                )
        except BaseException:
            with contextlib.suppress(OSError):
                checkpoint.save()
            raise
        checkpoint.discard()
    return Finished(folder, notes=list(filter(None, notes)))


def _fill(folder: Path, experiment: Experiment, outcome: Outcome, plots: bool) -> dict[str, Any]:
    data, problem = experiment.data(), experiment.problem
    if experiment.increments:  # a copy, so that the folder's spec runs wherever the folder goes
        source = experiment.increments.path
        data["increments"] = {
            "file": "increments" + (".npy" if source.suffix == ".npy" else ".input")
        }
        shutil.copyfile(source, folder / data["increments"]["file"])
    record.write_spec(folder, data)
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
        "variables": list(problem.variables[: experiment.equation.d]),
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

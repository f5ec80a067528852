"""Several specs in turn, on one pool of workers."""

import contextlib
from collections.abc import Iterator, Sequence

from sdeint_cli.errors import Mistake, SpecError, quote
from sdeint_cli.runner.execute import Finished, execute
from sdeint_cli.runner.options import Options
from sdeint_cli.runner.pool import Pool, Threads
from sdeint_cli.runner.sweep import execute_sweep
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import Sweep, load


def load_all(
    sources: Sequence[str], settings: Sequence[str], distinct: bool
) -> list[Experiment | Sweep]:
    """Every spec is checked before any is run."""
    loaded: list[Experiment | Sweep] = []
    mistakes: list[Mistake] = []
    for source in sources:
        try:
            spec = load(source, settings)
        except SpecError as error:
            mistakes += error.mistakes
            continue
        if distinct and any(spec.name == other.name for other in loaded):
            message = f"{quote(spec.name)} would overwrite another spec's results. Rename one."
            mistakes.append(Mistake(source, None, "name", message))
        loaded.append(spec)
    if mistakes:
        raise SpecError(mistakes)
    return loaded


def workers(options: Options) -> contextlib.AbstractContextManager[Pool]:
    if options.scheduler is None and options.scheduler_file is None:
        return contextlib.closing(Threads(options.threads))
    from sdeint_cli.runner.cluster import connect

    return connect(options)


def run_all(specs: Sequence[Experiment | Sweep], options: Options) -> Iterator[Finished]:
    with workers(options) as pool:
        for spec in specs:
            if isinstance(spec, Sweep):
                yield execute_sweep(spec, options.output / spec.name, options, pool)
            else:
                yield execute(spec, options.output / spec.name, options, pool)

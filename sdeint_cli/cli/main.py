"""The entry point: commands, and errors as messages with an exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import Any

import click

from sdeint_cli.cli import authoring, browse, results, running, theory
from sdeint_cli.cli.display import printable
from sdeint_cli.errors import RunError, SpecError
from sdeint_cli.version import __version__


class _NoteHandler(logging.Handler):
    """What the work has to say while it goes on."""

    def emit(self, record: logging.LogRecord) -> None:
        click.echo(printable(f"note: {record.getMessage()}"), err=True)


_NOTES = _NoteHandler()


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        logging.getLogger("sdeint_cli").addHandler(_NOTES)
        try:
            return super().invoke(ctx)
        except SpecError as error:
            message, status = "\nerror: ".join(map(str, error.mistakes)), 2
        except RunError as error:
            message, status = str(error), 1
        except MemoryError:
            message, status = "out of memory. Use fewer workers or observables, or save less.", 1
        except BrokenPipeError:
            raise
        except OSError as error:
            message, status = f"{error.filename or 'output'}: {error.strerror or error}.", 1
        except KeyboardInterrupt:
            click.echo("\nInterrupted. The same command goes on from here.", err=True)
            sys.stdout.flush()
            os._exit(130)  # without waiting for threads that are deep in a kernel or the compiler
        click.echo(f"error: {message}", err=True)
        raise click.exceptions.Exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sdeint-cli")
def cli() -> None:
    """Convergence studies and simulations for stochastic differential equations.

    \b
    Examples:
      sdeint-cli reproduce         the paper's figures, into results/
      sdeint-cli init mine.yaml    a spec to edit
      sdeint-cli run mine.yaml     its tables, plots and report

    Exit status: 0 done; 1 an expectation or a path failed, or the run could not finish;
    2 bad spec or usage; 130 interrupted.
    """


for _module in (running, results, browse, theory, authoring):
    for _command in _module.COMMANDS:
        cli.add_command(_command)


def main() -> None:
    # The workers are our own; BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports and tracing make many objects but little garbage, so looking for it is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    cli(prog_name="sdeint-cli")

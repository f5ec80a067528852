"""The bytes that a lattice needs beyond what any run does. The factors are measured ones."""

from typing import NamedTuple

from sdeint_cli.algebra.formula import nodes
from sdeint_cli.algebra.sites import Gather, Scatter, Table
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.studies.work import Work
from sdeint_cli.walk.pace import window_of_sites

_COPIES_OF_TABLES = 4  # while they are made
_ARRAYS_OF_A_KERNEL = 14  # beside those of the stages
_ARRAYS_OF_A_SOLVER = 24  # for each stage
_BYTES_OF_AN_OPERATION = 900  # while a lattice that is written out is traced and compiled
_OPERATIONS_OF_A_VARIABLE = 32


class Memory(NamedTuple):
    shared: float = 0
    by_thread: float = 0


def memory_of_lattice(work: Work) -> Memory:
    problem = work.experiment.problem
    if not problem.lattice.families:
        return Memory()
    return _of_loops(work) if problem.is_looped else Memory(shared=_of_compiling(work))


def _stages(integrator: Integrator) -> int:
    """Roughly, in one step."""
    return len(integrator.pieces) * max(1, integrator.method.order)


def _of_compiling(work: Work) -> float:
    equation = work.experiment.equation
    stages = max(map(_stages, work.experiment.methods.values()))
    operations = equation.operations * stages + _OPERATIONS_OF_A_VARIABLE * equation.rows
    return _BYTES_OF_AN_OPERATION * operations


def _of_loops(work: Work) -> Memory:
    equation = work.experiment.equation
    runs = work.ensemble.all_runs
    entries = 0
    for x in nodes([*equation.typical_ode.f, *work.experiment.observed[0]]):
        table = x.value.places if isinstance(x.value, Gather | Scatter) else x.value
        entries += len(table) if isinstance(table, Table) else 0

    integrators = [run.integrator for run in runs]
    noise = equation.wieners * (1 + any(x.needs_area for x in integrators))
    window = min(window_of_sites(noise), max(run.grid.steps for run in runs))
    arrays = _ARRAYS_OF_A_KERNEL + max(
        max(1, x.method.order) * (2 if x.method.is_explicit else _ARRAYS_OF_A_SOLVER)
        for x in integrators
    )
    paths = min(work.chunk_size, work.experiment.samples)
    # Each run has two parts of a state, and a copy of them from the window's start.
    states = 4 * paths * (2 if work.experiment.aim else len(runs))
    return Memory(
        shared=8 * _COPIES_OF_TABLES * (entries + equation.rows),
        by_thread=8 * (window * noise + (arrays + states) * equation.rows),
    )

"""Whether a lattice is written out site by site, or kept as loops.

Loops start at once and need little memory. A lattice that is written out can do more: it has an
exact flow, projections, extended precision and the rest. So small ones are written out, and so are
those up to 10,000 variables that ask for what loops cannot give.
"""

import contextlib
from pathlib import Path

from sdeint_cli import limits
from sdeint_cli.algebra.lattice import TooLong
from sdeint_cli.errors import Findings, InputError
from sdeint_cli.problems.kinds import Kind
from sdeint_cli.spec.built_in import completed
from sdeint_cli.spec.data_files import DataFiles
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.formulas import Form
from sdeint_cli.spec.looped.reader import LoopReader
from sdeint_cli.spec.models import Spec
from sdeint_cli.spec.resolve import Resolver

_FEW_SYMBOLS = 60_000  # which are written out in about a second
_WITH_FLOW = (Kind.NONE, Kind.SINGLE, Kind.COMMUTING)
_OPERATIONS_OF_PAIRS = 64  # for each variable


def resolve(spec: Spec, stem: str, folder: Path, findings: Findings) -> Experiment | None:
    """`findings` gets the mistakes."""
    files = DataFiles(folder, spec.problem)

    def attempt(form: Form) -> tuple[Experiment | None, Findings]:
        own = Findings(findings)
        return Resolver(spec, stem, folder, own, form).resolve(), own

    written = Form(files)
    looped = Form(files, is_looped=True)
    variables = _variables(spec, looped)
    if variables is None:
        outcome = attempt(written)
    elif variables > limits.DIMENSION:
        outcome = attempt(looped)
    else:
        is_small = variables <= limits.DENSE_DIMENSION
        try:
            if not is_small:
                raise TooLong
            outcome = attempt(written._replace(allowance=_FEW_SYMBOLS))
            if outcome[0] and _has_dense_solves(outcome[0]) and (other := attempt(looped))[0]:
                outcome = other
        except TooLong:
            experiment, _ = outcome = attempt(looped)
            # The exact flow is for a single integrand, whose fields commute.
            may_have_flow = experiment and experiment.equation.kind in _WITH_FLOW
            if not experiment or (is_small and may_have_flow):
                with contextlib.suppress(TooLong):
                    outcome = attempt(written._replace(allowance=limits.LATTICE_SYMBOLS))
    experiment, findings[:] = outcome
    return experiment


def _has_dense_solves(experiment: Experiment) -> bool:
    """Written out, they cost N³. Loops are ten times faster, where nothing is lost by them."""
    equation = experiment.equation
    return (
        any(not x.method.is_explicit for x in experiment.methods.values())
        and equation.operations > _OPERATIONS_OF_PAIRS * equation.rows
        and equation.kind not in _WITH_FLOW
        and not equation.typed_form.may_be_rough
    )


def _variables(spec: Spec, form: Form) -> int | None:
    """How many a lattice has, as far as that can be told. None if the problem is no lattice."""
    if spec.problem is None:
        return None
    try:
        problem = completed(spec.problem, Findings())
        if not problem.indices:
            return None
        reader = LoopReader(problem, Findings(), form)
    except InputError:
        return limits.DIMENSION  # so that both forms are tried
    return reader.layout.rows(reader.d)

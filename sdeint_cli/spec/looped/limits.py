"""What a study may not ask of a looped lattice."""

from collections.abc import Sequence
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.errors import Findings
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.memories import Integral, Maximum, Memories
from sdeint_cli.spec.models import Spec


def check(
    spec: Spec,
    equation: Equation,
    memories: Memories,
    t0: Fraction,
    steps: Sequence[Fraction],
    samples: int,
    findings: Findings,
) -> None:
    if spec.precision != "double":
        findings.add(str(needs_writing_out("it")), "precision")
    if spec.study == "geometry" and equation.rows <= limits.DENSE_DIMENSION:
        findings.add(str(needs_writing_out("geometry")), "study")
    if equation.wieners > limits.USUAL_NOISES and samples > limits.SAMPLES_OF_MORE_NOISES:
        most = limits.SAMPLES_OF_MORE_NOISES
        findings.add(f"so many noises allow {most:,} at most. Ask for fewer.", "samples")
    marks = {x.mark - t0 for x in memories.numbers if x.mark is not None}
    inner = (x for x in marks if float(x) < equation.span)
    if any(mark % h for mark in inner for h in steps):
        findings.add(str(needs_writing_out("a time between two steps")), "observables")
    with findings.at("observables"):
        for memory in memories.numbers:
            if isinstance(memory, Integral | Maximum):
                equation.problem.slopes(memory.f)  # so that one which has none is refused now

"""The keys of an `estimate` study, and what it is to start from."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from sdeint_cli import limits
from sdeint_cli.errors import Findings
from sdeint_cli.problems.conditions import Side
from sdeint_cli.problems.memories import Memories
from sdeint_cli.spec.choices import Aim, choose_first_step, choose_method
from sdeint_cli.spec.models import MethodSpec, Spec
from sdeint_cli.spec.problem import Built
from sdeint_cli.spec.tolerance import USUAL, Tolerance


class Start(NamedTuple):
    methods: list[MethodSpec]
    step_sizes: tuple[Fraction, ...]
    aim: Aim


def check_keys(spec: Spec, observables: int, findings: Findings) -> None:
    add = findings.add
    for key in ("step_sizes", "samples"):
        if getattr(spec, key):
            add("is chosen by an estimate. Remove it, or set `study: simulate`.", key)
    if len(spec.methods or []) > 1:
        add("an estimate has one method. Choose one, or put them under `sweep`.", "methods")
    if spec.increments.model_fields_set and spec.increments.law != "gaussian":
        add("an estimate draws its own Brownian paths. Remove it.", "increments")
    if spec.precision != "double":
        add("an estimate is computed in doubles. Remove it.", "precision")
    if observables > limits.ESTIMATES:
        add(f"an estimate takes up to {limits.ESTIMATES} of them. Use fewer.", "observables")


def start(
    spec: Spec,
    built: Built,
    memories: Memories,
    sides: Sequence[Side],
    t0: Fraction,
    span: Fraction,
) -> Start:
    reasons = []
    if built.guarded_edges:
        reasons.append("A root of the diffusion is taken as 0 where a step overshoots its edge.")
    methods = spec.methods
    if not methods:
        choice = choose_method(built.equation)
        methods = [MethodSpec.model_construct(name=choice.method)]
        reasons.append(f"{choice.method} is chosen, as {choice.reason}.")
    first = choose_first_step(built.equation, memories, sides, t0, t0 + span)
    h = span / first.steps
    if first.reason:
        reasons.append(f"The longest step is {float(h):.3g}, as a longer one {first.reason}.")
    aim = Aim(
        tolerance=Tolerance.read(spec.tolerance or USUAL),
        budget=spec.budget,
        method_is_given=bool(spec.methods),
        reasons=tuple(reasons),
        doubt=first.doubt,
    )
    return Start(methods=methods, step_sizes=(h,), aim=aim)

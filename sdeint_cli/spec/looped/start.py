"""The `x0` of a looped lattice."""

from fractions import Fraction

import numpy as np

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ZERO, Formula, constant_value, replaced, variable
from sdeint_cli.algebra.parser import reading
from sdeint_cli.algebra.site_floats import site_floats
from sdeint_cli.errors import InputError, quote
from sdeint_cli.problems.problem import Problem
from sdeint_cli.problems.start import Draw, RandomStart
from sdeint_cli.spec.looped.lines import Line, Lines
from sdeint_cli.spec.looped.reader import LoopReader
from sdeint_cli.spec.start import FIRST_DRAW, StartParser


def started(formulas: LoopReader) -> Problem:
    """If the start is random, x0 is one draw of it."""
    draws: list[Draw] = []
    whole = [
        own.joined(formulas.lattice, [_of_line(formulas, j, own, x, draws) for x in own.lines])
        for j, own in enumerate(_lines(formulas))
    ]
    whole = replaced(whole, {variable(FIRST_DRAW + k): variable(k) for k in range(len(draws))})
    random = {j: x for j, x in enumerate(whole) if variables_in([x])}
    sites = _one_draw(formulas, whole, draws)
    if np.isfinite(np.concatenate(sites)).mean() < 0.5:
        message = "is not a real number for most draws. Check roots and logarithms."
        formulas.findings.add(message, "x0")
    sites = [np.where(np.isfinite(x), x, np.median(np.nan_to_num(x))) for x in sites]
    return Problem(
        variables=formulas.variables,
        parameters=formulas.values,
        x0=tuple(Fraction(x[len(x) // 2]) for x in sites),
        x0_sites=np.concatenate(sites),
        start=RandomStart(random, tuple(draws)) if random else None,
        lattice=formulas.lattice,
        layout=formulas.layout,
    )


def _lines(formulas: LoopReader) -> list[Lines]:
    given = formulas.spec.x0
    if not isinstance(given, dict):
        formulas.by_line(given, "x0")
        return formulas.lines
    before = len(formulas.findings)
    found = formulas.shared_out(list(given), "x0", by_text=True, exist=True)
    if len(formulas.findings) > before:
        raise formulas.findings.pop()
    for name, shown in zip(formulas.stems, formulas.variables, strict=True):
        if name not in found:
            raise InputError(f"has no value for {quote(shown)}. Give one.", "x0")
    return [found[name] for name in formulas.stems]


def _of_line(formulas: LoopReader, j: int, own: Lines, line: Line, draws: list[Draw]) -> Formula:
    given = formulas.spec.x0[line.key]  # type: ignore[index]
    with formulas.findings.at("x0", line.key):
        if isinstance(given, dict):
            return formulas.from_file(given, own, line, "x0")
        with reading(given):
            template = StartParser(given, formulas.scope, line.at, j, draws).whole()
            read = variables_in([template])
            if min(read, default=FIRST_DRAW) < FIRST_DRAW:
                raise InputError("it depends on the state or the time. Give a constant.")
            x = formulas.lattice.closed(template, line.at)
            if not read:
                formulas.check_finite(x, line)
            return x
    return ZERO


def _one_draw(formulas: LoopReader, whole: list[Formula], draws: list[Draw]) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    layout = formulas.layout
    drawn = [
        (rng.normal if draw.is_normal else rng.uniform)(size=(layout.size(draw.variable), 1))
        for draw in draws
    ]
    found = site_floats(
        whole, drawn.__getitem__, lambda x: float(constant_value(x, formulas.values))
    )
    return [np.broadcast_to(x[:, 0], layout.size(j)) for j, x in enumerate(found)]

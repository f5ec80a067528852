"""An experiment in plain lines: its equation, and how it will be solved."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from sdeint_cli import limits
from sdeint_cli.algebra.formula import ZERO, Formula, lift, nodes
from sdeint_cli.algebra.lattice import family_names
from sdeint_cli.algebra.noises import Noise
from sdeint_cli.algebra.parser import normal_name
from sdeint_cli.algebra.printing import ELLIPSIS, factor_text, formula_text, joined
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.spec.experiment import STUDY_KEYS, Experiment
from sdeint_cli.spec.reference import ClosedForm, FineGrid, Means

_MOST_NODES = 400  # of a converted equation that is still worth reading
_MOST_ITEMS = 12  # of equations, terms or names in full


def _tuple(items: Iterable[object]) -> str:
    return f"({', '.join(_tuple(x) if isinstance(x, list) else str(x) for x in items)})"


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_given(value)}" for name, value in values.items())


def _given(value: str | Mapping[str, str]) -> str:
    return f"the file {value['file']}" if isinstance(value, Mapping) else value


def _shortened(items: Sequence[str], most: int = _MOST_ITEMS) -> Sequence[str]:
    return items if len(items) <= most else [*items[:2], ELLIPSIS, items[-1]]


def _names(experiment: Experiment) -> tuple[str, ...]:
    """The variables, and after them the time."""
    return (*experiment.problem.variables[: experiment.equation.d], "t")


def variables(experiment: Experiment) -> list[str]:
    """One for each row of a state. A very large lattice has just the names of its families."""
    problem = experiment.problem
    names = list(_names(experiment)[:-1])
    if not problem.is_looped or experiment.equation.rows > limits.DIMENSION:
        return names
    families = problem.lattice.families
    stems = (name.partition("[")[0] for name in names)
    return [x for s in stems for x in family_names(s, families[s].axes if s in families else ())]


def _rows(experiment: Experiment) -> list[int | None]:
    """The variables to show: all of a few, else the ends of each x[i]. None marks a gap."""
    names = _names(experiment)[:-1]
    rows: list[int | None] = []
    for _, group in itertools.groupby(range(len(names)), lambda i: names[i].partition("[")[0]):
        sites = list(group)
        rows += sites if len(sites) <= 4 else [*sites[:2], None, sites[-1]]
    return rows if len(rows) <= _MOST_ITEMS else [0, 1, None, len(names) - 1]


def _line(name: str, terms: Iterable[tuple[str, str]]) -> str:
    """From pairs of a factor and its differential."""
    signs = {"1": "", "-1": "-"}
    texts = [signs.get(factor, f"{factor} ") + d for factor, d in terms if factor != "0"]
    return f"d{name} = {joined(_shortened(texts)) if texts else 0}"


def _differentials(experiment: Experiment, is_circled: bool) -> list[str]:
    return ["dt", *("∘" * is_circled + noise.name for noise in experiment.coefficients.noises)]


def _lines(experiment: Experiment, terms: Sequence[tuple[Sequence[Formula], str]]) -> list[str]:
    """The equations of the variables that are shown, from each field with its differential."""
    names = _names(experiment)

    def line(i: int) -> str:
        present = [(field[i], d) for field, d in terms if field[i] is not ZERO]
        return _line(names[i], ((factor_text(x, names), d) for x, d in present))

    return [ELLIPSIS if i is None else line(i) for i in _rows(experiment)]


def _field(experiment: Experiment, field: Sequence[Formula]) -> str:
    names = _names(experiment)
    rows = _rows(experiment)
    return _tuple(ELLIPSIS if i is None else formula_text(field[i], names) for i in rows)


def formulas(experiment: Experiment) -> list[str]:
    """The equation as it was understood, one formula to a line."""
    spec = experiment.spec.problem
    assert spec
    sde, read, names = experiment.equation, experiment.coefficients, _names(experiment)
    if sde.problem.is_looped:
        return _of_loops(experiment)
    differentials = _differentials(experiment, is_circled=read.calculus == "stratonovich")
    lines = _lines(experiment, list(zip([read.drift, *read.columns], differentials, strict=True)))
    if sde.problem.H is not None:
        lines.append(f"H = {formula_text(sde.problem.H, names)}")
    return lines


def _of_loops(experiment: Experiment) -> list[str]:
    """Each line once, with its indices."""
    read = experiment.coefficients
    names = _names(experiment)
    if read.shown is None:
        spec = experiment.data()["problem"]
        keys = ("drift", "diffusion", "f", "hamiltonian", "lambda", "sigma")
        given = ((key, spec[key]) for key in keys if key in spec)
        return [f"{key}: {_tuple(x) if isinstance(x, list) else x}" for key, x in given]

    def differential(noise: Noise | None) -> str:
        if noise is None:
            return "dt"
        site = tuple(formula_text(lift(k), ()).replace(" ", "") for k in noise.site)
        return "∘" * (read.calculus == "stratonovich") + noise._replace(site=site).name

    return [
        _line(head, ((factor_text(x, names), differential(d.noise)) for d, x in side.items()))
        for head, side in read.shown.sides.items()
    ]


def stratonovich_form(experiment: Experiment) -> list[str]:
    """Empty unless the equation was converted, and is short enough to be read."""
    sde = experiment.equation
    if (
        sde.ito_drift in ((), sde.fields[0])
        or sde.problem.is_looped
        or sde.d > _MOST_ITEMS
        or len(nodes(nonzero(sde.fields))) > _MOST_NODES
    ):
        return []
    from sdeint_cli.algebra.symbolic import as_factor, stratonovich

    names = sde.problem.variables
    drift, columns = stratonovich(sde.ito_drift, sde.fields[1:], sde.correlation, names)
    differentials = _differentials(experiment, is_circled=True)
    rows = zip(names[: sde.d], drift, *columns, strict=False)
    return [
        _line(name, zip(map(as_factor, row), differentials, strict=True)) for name, *row in rows
    ]


def _number(value: Fraction) -> str:
    return f"{float(value):.15g}"


def _own_symbol(letter: str, experiment: Experiment) -> str:
    """With a prime, which no name can have, if the user has taken the letter."""
    spec = experiment.spec.problem
    assert spec
    names = (*spec.parameters, *_names(experiment))
    stems = {normal_name(name.partition("[")[0]) for name in names}
    return f"{letter}′" if letter in stems else letter


def _single_integrand(experiment: Experiment, sde: SingleIntegrand) -> list[str]:
    names = _names(experiment)
    sigmas = _shortened(list(map(_number, sde.sigmas)))
    lam, sigma = _own_symbol("λ", experiment), _own_symbol("σ", experiment)
    rates = {lam: _number(sde.lam), sigma: _tuple(sigmas) if sigmas[1:] else sigmas[0]}
    shown = _tuple(ELLIPSIS if i is None else names[i] for i in _rows(experiment))
    head = f"dX = f(X)({lam} dt + {sigma}∘dW), X = {shown}, {_assignments(rates)}"
    if sde.problem.H is not None:
        return [head, f"f = B∇H, H = {formula_text(sde.problem.H, names)}"]
    return [head, f"f = {_field(experiment, experiment.f or sde.problem.f)}"]


def _structure(experiment: Experiment) -> str:
    problem = experiment.problem
    rows = range(experiment.equation.d)
    fields = (
        ELLIPSIS if i is None else _field(experiment, [problem.B.get((i, j), ZERO) for j in rows])
        for i in _rows(experiment)
    )
    return _tuple(fields)


def _noises(experiment: Experiment) -> str:
    if not experiment.equation.is_noisy:
        return "no noise"
    read = experiment.coefficients
    count = experiment.equation.wieners
    if read.channels and not read.shown and count > 1:
        return f"{count:,} independent noises, one for each variable"
    names = read.shown.noises if read.shown else [noise.name for noise in read.noises]
    if count == 1:
        return f"1 noise: {names[0]}"
    kind = "correlated" if experiment.equation.correlation else "independent"
    return f"{count:,} {kind} noises: {', '.join(_shortened(names, most=8))}"


def _start(experiment: Experiment) -> str:
    """By name where a list would hide which variable has which value."""
    spec = experiment.spec.problem
    assert spec and spec.x0
    if isinstance(spec.x0, dict):
        return _assignments(spec.x0)
    names = _names(experiment)[:-1]
    if spec.equations and 1 < len(spec.x0) == len(names):
        pairs = zip(names, spec.x0, strict=True)
        return ", ".join(_shortened([f"{name} = {value}" for name, value in pairs]))
    return f"x0 = {_tuple(_shortened(spec.x0))}"


def equation(experiment: Experiment) -> list[str]:
    """The header of a run: the equation as it was understood, its noises and its constants."""
    spec, sde = experiment.spec.problem, experiment.equation
    assert spec
    calculus = {"ito": " (Itô)", "stratonovich": " (Stratonovich)", None: ""}[spec.calculus]
    lines = [x + calculus * (x.startswith("d") and "=" in x) for x in formulas(experiment)]
    if isinstance(sde, SingleIntegrand):
        is_derived = spec.equations or spec.drift or spec.noise_hamiltonians
        sources = ["from " * x.startswith("d") + x for x in lines if not x.startswith("H")]
        lines = _single_integrand(experiment, sde) + (sources if is_derived else [])
    if spec.structure:
        lines.append(f"B = {'canonical' if len(spec.structure) == 1 else _structure(experiment)}")
    lines.append(_noises(experiment))
    if rho := spec.correlation:
        lines.append(f"correlation: {_tuple(rho) if rho[1:] else rho[0][0]}")
    if spec.parameters:
        lines.append(_assignments(spec.parameters))
    lines += [f"{file.head}: {file.reading}" for file in experiment.files if file.reading]
    if spec.indices:
        ranges = ", ".join(f"{name} in {ends}" for name, ends in spec.indices.items())
        lines.append(ranges + f", with a {spec.boundary} boundary" * bool(spec.boundary))
    if spec.cutoff != "false":
        lines.append(f"cutoff: {spec.cutoff}")
    lines.append(f"{_start(experiment)}, t from {experiment.spec.t0} to {experiment.spec.t_end}")
    return lines + [f"{name} when {text}" for name, text in experiment.spec.stop_when.items()]


def approach(experiment: Experiment) -> list[str]:
    """What kind of equation it is, each method's path and orders, and the reference."""
    sde, groups = experiment.equation, dict[str, list[str]]()
    for label, x in experiment.methods.items():
        orders = (
            "exact"
            if not x.orders
            else "expect mean-square order {:g} and weak order {:g}".format(*x.orders)
        )
        is_classical = x.is_maruyama and x.noise_path == "linear"
        way = (
            f"path {x.noise_path}{', as Euler–Maruyama' * is_classical}"
            if x.noise_path
            else "a scheme"
        )
        groups.setdefault(f"{way}; {orders}", []).append(label)
    lines = [sde.kind_text, *(f"{', '.join(labels)}: {text}." for text, labels in groups.items())]
    if sde.needs_ito_form:
        lines.insert(
            1, f"Since {sde.rough_edge}, `auto` keeps Itô's form. Orders may be lower there."
        )
    if experiment.aim:
        lines += [*experiment.aim.reasons, f"The tolerance is {experiment.spec.tolerance}."]
    if experiment.spec.study in STUDY_KEYS["reference"]:
        lines.append(f"The reference is {_reference(experiment)}.")
    return lines


def _reference(experiment: Experiment) -> str:
    match experiment.reference:
        case FineGrid(fine, _) if fine.orders is None and not experiment.memories:
            return "the exact flow of each path, followed step by step"
        case FineGrid(fine, h):
            path = f" on the path {fine.noise_path}" * bool(fine.noise_path)
            return f"{fine.method.name}{path}, with h = {float(h):g}"
        case ClosedForm():
            return "the problem's `solution`"
        case Means():
            return "the given means, so there are weak errors only"
    return "the exact flow"

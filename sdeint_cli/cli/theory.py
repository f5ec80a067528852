"""analyze, trees and series: the B-series commands."""

from typing import TYPE_CHECKING, Any

import click

from sdeint_cli import limits
from sdeint_cli.cli.display import json_option, print_json, print_table
from sdeint_cli.errors import InputError, SpecError

if TYPE_CHECKING:
    import numpy as np

    from sdeint_cli.bseries.trees import Forest

_problem_help = "A built-in problem, or a YAML file with a problem or a whole spec."
_method_option = click.option("--method", metavar="METHOD", help="A method, as for `analyze`.")


@click.command()
@click.argument("method")
@click.option(
    "--up-to",
    metavar="N",
    type=click.IntRange(2, limits.CHECKED_ORDER),
    help="Check the properties to this order; beyond 14 it takes up to minutes.",
)
@json_option
def analyze(method: str, up_to: int | None, as_json: bool) -> None:
    """Compute a method's order and properties from its B-series.

    METHOD is a name, a YAML file with a tableau's A and b, or a mapping as in a spec.

    \b
    Examples:
      sdeint-cli analyze gauss2
      sdeint-cli analyze '{name: midpoint, compose: 4}'
    """
    from sdeint_cli.bseries.verdict import verdict
    from sdeint_cli.spec.parts import load_method

    found = verdict(load_method(method), up_to)
    if as_json:
        print_json(found)
        return

    def evidence(key: str) -> str:
        if "checked_to_order" not in found:
            return "declared" if found[key] is not None else ""
        tree, order = found["first_failing_tree"][key], found["checked_to_order"][key]
        if not tree and found[key] is False:
            return "as it is explicit"
        if key in found["undecided_by_digits"]:
            return "the digits typed cannot decide" + " more" * (key == "order")
        return f"first fails at {tree}" if tree else f"no failure up to order {order}"

    at_least = "at least " * found.get("order_is_lower_bound", False)
    orders = [
        f"{at_least}{found[key]}".replace("None", "exact") for key in ("order", "stochastic_order")
    ]
    rows = [
        ["method", found["method"], ""],
        ["ODE order", orders[0], evidence("order")],
        ["SDE order", orders[1], ""],
    ]
    for key in ("symmetric", "symplectic", "energy_preserving"):
        answer = {True: "yes", False: "no", None: "undecided"}[found[key]]
        rows.append([key.replace("_", " "), answer, evidence(key)])
    if found["principal_error_norm"] is not None:
        rows.append(["principal error norm", f"{found['principal_error_norm']:.10g}", ""])
    if "checked_to_order" in found:
        checked = found["checked_to_order"]
        rows.append(
            ["checked up to order", str(checked["order"]), f"properties: {checked['symmetric']}"]
        )
    print_table(rows)
    for note in found["notes"]:
        click.echo("\n" + click.wrap_text(note))


def _weights(method: str, forest: "Forest") -> "np.ndarray":
    from sdeint_cli.bseries.weights import weights
    from sdeint_cli.spec.parts import load_method

    if not (built := load_method(method)).is_b_series:
        message = "is no B-series in f, so it has no weights. `sdeint-cli analyze` explains."
        raise SpecError.about(method, message)
    return weights(built, forest).value


@click.command()
@click.argument("n", type=click.IntRange(1, limits.TREE_NODES))
@click.option("--problem", metavar="PROBLEM", help=f"Add F(τ). {_problem_help}")
@_method_option
@json_option
def trees(n: int, problem: str | None, method: str | None, as_json: bool) -> None:
    """List the rooted trees with N nodes, with ρ, γ and α.

    A tree's term in a B-series is α Φ F Δμ^ρ. The exact solution has Φ = 1/γ; --method adds the
    weights Φ of a method, and --problem the elementary differentials F.

    \b
    Example:
      sdeint-cli trees 3 --problem pendulum --method heun
    """
    from sdeint_cli.bseries.trees import forest

    all_trees = forest(n)
    numbers = range(all_trees.first[n], len(all_trees))
    rows: list[dict[str, Any]] = [
        {
            "tree": all_trees.text(k),
            "rho": n,
            "gamma": int(all_trees.gamma[k]),
            "alpha": str(all_trees.alpha(k)),
        }
        for k in numbers
    ]
    if method:
        for row, weight in zip(
            rows, _weights(method, all_trees)[numbers.start :].tolist(), strict=True
        ):
            row["weight"] = weight
    if problem:
        from sdeint_cli.algebra.symbolic import as_text, to_sympy
        from sdeint_cli.bseries.differentials import elementary_differentials
        from sdeint_cli.spec.parts import load_problem

        if n > limits.DIFFERENTIAL_NODES:
            raise click.UsageError(f"with --problem, N is at most {limits.DIFFERENTIAL_NODES}.")
        built = load_problem(problem)
        for row, F in zip(
            rows, elementary_differentials(built.f, all_trees)[numbers.start :], strict=True
        ):
            row["differential"] = [as_text(x) for x in to_sympy(F, built.variables)]
    if as_json:
        print_json(rows)
    else:
        print_table([list(rows[0]), *([_cell(x) for x in row.values()] for row in rows)])


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_cell, value))})"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


@click.command()
@click.argument("n", type=click.IntRange(1, limits.SERIES_NODES))
@click.option("--problem", metavar="PROBLEM", required=True, help=_problem_help)
@_method_option
@click.option("--step", metavar="DMU", help="Also give the series' value at this Δμ.")
@json_option
def series(n: int, problem: str, method: str | None, step: str | None, as_json: bool) -> None:
    """Print the B-series at x0 up to order N: of the exact solution, or of a method.

    \b
    Example:
      sdeint-cli series 5 --problem pendulum --method rk4 --step 0.1
    """
    from sdeint_cli.algebra.numbers import horner
    from sdeint_cli.algebra.parser import parse_number
    from sdeint_cli.bseries.differentials import series_terms
    from sdeint_cli.bseries.trees import forest
    from sdeint_cli.spec.parts import load_problem

    try:
        dmu = None if step is None else float(parse_number(step))
    except InputError as error:
        raise SpecError.about("--step", str(error)) from None
    weights = _weights(method, forest(n)) if method else 1 / forest(n).gamma
    terms = series_terms(load_problem(problem), forest(n), weights)
    value = None if dmu is None else horner(terms, dmu).tolist()
    if as_json:
        print_json({"coefficients": terms.tolist(), "value": value})
        return
    rows = [[f"Δμ^{k}", _cell(term)] for k, term in enumerate(terms.tolist())]
    print_table(rows + ([] if value is None else [[f"at Δμ = {dmu:g}", _cell(value)]]))


COMMANDS = [analyze, trees, series]

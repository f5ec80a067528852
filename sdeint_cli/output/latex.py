"""The error table for a paper."""

import math
import unicodedata
from pathlib import Path

from sdeint_cli.outcome import Row
from sdeint_cli.output.tables import grouped

_SPECIAL = {c: f"\\{c}" for c in "&%$#_{}"} | {"[": "{[}", "*": "{*}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_SPECIAL |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}


def _character(c: str) -> str:
    words = unicodedata.name(c, "").replace("LAMDA", "LAMBDA").split()
    if words[:3] == ["GREEK", "SMALL", "LETTER"] and len(words) == 4 and words[3] != "OMICRON":
        return f"$\\{words[3].lower()}$"
    return _SPECIAL.get(c, c)


def escape(text: str) -> str:
    return "".join(map(_character, text))


def _number(x: float | None) -> str:
    if not x:
        return "--" if x is None else "$0$"
    mantissa, exponent = f"{x:.2e}".split("e")
    return f"${mantissa} \\times 10^{{{int(exponent)}}}$"


def _step(h: float) -> str:
    mantissa, exponent = math.frexp(h)
    return f"$2^{{{exponent - 1}}}$" if mantissa == 0.5 else f"{h:g}"


def write_errors(folder: Path, errors: list[Row], orders: list[Row], conditional: bool) -> None:
    methods = list(grouped(errors, "method"))
    across = f"\\multicolumn{{{len(methods) + 1}}}{{l}}"
    lines = [r"% Needs \usepackage{booktabs}.", f"\\begin{{tabular}}{{l{'r' * len(methods)}}}"]

    def row(*cells: str) -> None:
        lines.append(" & ".join(cells) + r" \\")

    lines.append(r"\toprule")
    row("$h$", *map(escape, methods))
    for observable, rows in grouped(errors, "observable").items():
        title = f"Weak error of {escape(observable)}" if observable else "Mean-square error"
        lines.append(r"\midrule")
        row(f"{across}{{\\emph{{{title}}}}}")
        for h, points in grouped(rows, "step_size").items():
            marks = ["" if p["used_in_fit"] else r"\rlap{$^*$}" for p in points]
            row(_step(h), *(_number(p["error"]) + m for p, m in zip(points, marks, strict=True)))
        fits = [fit for fit in orders if fit["observable"] == observable]
        row("order", *("--" if f["order"] is None else f"${f['order']:.2f}$" for f in fits))
        ends = [(f["ci_low"], f["ci_high"]) for f in fits]
        row(r"95\% interval", *("--" if None in e else f"$[{e[0]:.2f}, {e[1]:.2f}]$" for e in ends))
    lines.append(r"\bottomrule")
    if not all(point["used_in_fit"] for point in errors):
        row(f"{across}{{\\footnotesize $^*$ Left out of the fit.}}")
    if conditional:
        row(f"{across}{{\\footnotesize Some paths failed; errors are conditional on survival.}}")
    (folder / "errors.tex").write_text("\n".join([*lines, r"\end{tabular}", ""]), encoding="utf-8")

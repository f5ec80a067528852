"""The error table for a paper."""

import functools
import math
import unicodedata
from pathlib import Path

from sdeint_cli.outcome import Row
from sdeint_cli.output.tables import grouped

_SPECIAL = {c: f"\\{c}" for c in "&%$#_{}"} | {"[": "{[}", "*": "{*}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_SPECIAL |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
_SPECIAL |= {
    '"': "''",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "–": "--",
    "—": "---",
}
_GREEK = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o "
    r"\pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi \omega "
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X "
    r"\Psi \Omega"
)
_SIGNS = r"\phi \epsilon \vartheta - \times \cdot \cdot \div \pm \surd \infty \circ \le \ge \ne"
_SIGNS += r" \approx \to \partial \nabla \hbar \ell ' {}^\circ / -"
_LETTERS = "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ" + "ϕϵϑ−×·⋅÷±√∞∘≤≥≠≈→∂∇ℏℓ′°⁄‐"
_SPECIAL |= {c: f"${x}$" for c, x in zip(_LETTERS, f"{_GREEK} {_SIGNS}".split(), strict=True)}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def _character(c: str) -> str:
    if c in _SPECIAL or " " <= c <= "~":
        return _SPECIAL.get(c, c)
    kind, parts = unicodedata.decomposition(c).split(" ")[0], unicodedata.normalize("NFD", c)
    base, marks = parts[0], parts[1:]
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        return functools.reduce(lambda inner, mark: f"\\{_ACCENTS[mark]}{{{inner}}}", marks, base)
    if (plain := unicodedata.normalize("NFKC", c)) != c:
        script = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{script}{{{escape(plain)}}}"
    return " " if c.isspace() else f"(U+{ord(c):04X})"  # no font of pdfLaTeX is sure to have it


def escape(text: str) -> str:
    """In ASCII alone, and with no package needed."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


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
    (folder / "errors.tex").write_text("\n".join([*lines, r"\end{tabular}", ""]), encoding="ascii")

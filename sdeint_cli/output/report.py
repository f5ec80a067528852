"""report.html: a whole result on one page that needs no network."""

import base64
import itertools
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sdeint_cli.outcome import COLUMNS, GATHERED, Row
from sdeint_cli.output import record
from sdeint_cli.output.headline import headline_tables, shown, without_harmless_errors
from sdeint_cli.output.tables import iterate_table
from sdeint_cli.output.typeset import typeset
from sdeint_cli.version import __version__

_MOST_ROWS, _MOST_FORMULAS = 300, 30
_CAPTIONS = {
    "mean_square": "Root mean-square errors at the end time, with 95% intervals and fitted orders.",
    "weak": "Weak errors |E g(Y) − E g(X)| at the end time, with 95% intervals and fitted orders.",
    "statistics": "Means over time, with 95% intervals of their sampling error.",
    "estimate": "Each mean with its 95% interval as the step size falls, the answer that follows "
    "for the step size 0, and the share of the work that each step size took.",
    "passage": "The share of paths that still run, with its 95% interval, and when each event "
    "stops them. The area of a histogram, with its spikes, is the chance of its event.",
    "quantiles": "Quantiles over time: each band holds the paths between two levels.",
    "histogram": "The distribution of each observable at the end time. A spike is the share of "
    "paths at exactly one value.",
    "lattice": "The value at each site on the first path: over time for one index, and in "
    "snapshots for more. Grey has no value, as after the path is lost.",
    "profiles": "The mean over all paths at each site, at the end time. For one index, also its "
    "95% interval at each site, and the mean over time.",
    "paths": "The first few sample paths.",
    "drift": "The largest change of each invariant over all paths.",
    "surfaces": "The first path, on the level sets of its invariants.",
    "geometry": "Which method has which property, with the defect at the spec's steps.",
    "work_precision": "Mean-square error against time and against evaluations of f.",
    "staircase": "Fitted order for the SDE against the method's order for ODEs.",
    "sweep": "The main results of each combination.",
}
_TITLES = {"statistics": "Statistics at the end time", "cheapest": "Cheapest way to each error"}
_TITLES |= {"passage": "First passage", "quantiles": "Quantiles at the end time"}
_TITLES |= {gathered: _TITLES[source] for gathered, source in GATHERED.items()}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd }
.formula { overflow-x: auto; overflow-y: hidden; padding: .3rem 1rem; font-size: 1.15rem }
pre { background: #f5f5f5; padding: .8rem; white-space: pre-wrap }
figure { margin: 1.5rem 0 } img { max-width: 100%; max-height: 34rem }
figcaption, footer { color: #555; font-size: .9rem } footer { margin-top: 2rem }
.table { overflow-x: auto } summary { cursor: pointer; margin: .4rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: left; white-space: nowrap;
  border-bottom: 1px solid #e4e4e4 }
.warnings, .unmet { border-left: 4px solid #b8860b; background: #fff8e6; padding: .6rem 2rem }
.unmet { border-color: #b00020; background: #fdecee }
"""


def _table(name: str, rows: list[Row]) -> str:
    head, *body = shown(name, rows[:_MOST_ROWS])
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in head)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in body]
    cut = (
        f"<p>The first {_MOST_ROWS} rows; {name}.csv has all.</p>" if len(rows) > _MOST_ROWS else ""
    )
    return f"<div class=table><table>{''.join(f'<tr>{x}</tr>' for x in lines)}</table></div>{cut}"


def _figure(folder: Path, name: str) -> str:
    picture, caption = (
        base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        _CAPTIONS[name],
    )
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{picture}">'
    return f"<figure>{image}<figcaption>{escape(caption)} ({name}.pdf)</figcaption></figure>"


def _list(items: list[str], kind: str = "") -> str:
    return f"<ul class='{kind}'>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


def write_report(folder: Path, summary: dict[str, Any], figures: list[str]) -> None:
    name = escape(summary["name"])
    body = [f"<h1>{name}</h1>", f"<p>{escape(summary.get('description') or '')}</p>"]
    for kind, title in (("unmet", "Not met"), ("warnings", "Warnings")):
        if summary[kind]:
            body += [f"<h2>{title}</h2>", _list([escape(text) for text in summary[kind]], kind)]
    equation = escape("\n".join(summary["equation"]))
    body.append("<h2>Equation</h2>")
    stems = {name.partition("[")[0] for name in summary.get("variables", [])}
    is_indexed = stems != {*summary.get("variables", [])}
    for key, title in (("formulas", ""), ("stratonovich", "<p>In Stratonovich's form:</p>")):
        if 0 < len(lines := summary.get(key, [])) <= _MOST_FORMULAS:
            body += [title, *(typeset(line, [*stems, "X"], is_indexed) for line in lines)]
    body.append(f"<pre>{equation}</pre>")
    body += [
        f"<p>{escape(line)}</p>" for key in ("approach", "remarks") for line in summary.get(key, [])
    ]
    headlines = headline_tables(folder, summary)
    for table, rows in headlines.items():
        if rows := without_harmless_errors(table, rows, summary):
            body += [f"<h2>{_TITLES.get(table, table.capitalize())}</h2>", _table(table, rows)]
    body += ["<h2>Figures</h2>", *(_figure(folder, figure) for figure in figures)]
    others = [t for t in COLUMNS if t not in headlines and (folder / f"{t}.csv").exists()]
    tables = {t: list(itertools.islice(iterate_table(folder, t), _MOST_ROWS + 1)) for t in others}
    body += ["<h2>More tables</h2>"] * any(tables.values())
    for table, rows in tables.items():
        if rows:
            body.append(f"<details><summary>{table}.csv</summary>{_table(table, rows)}</details>")
    if parts := summary.get("combinations"):
        links = [f'<a href="{quote(part)}/{record.REPORT}">{escape(part)}</a>' for part in parts]
        body += ["<h2>Combinations</h2>", _list(links)]
    spec, file = (folder / record.SPEC).read_text(encoding="utf-8"), record.SPEC
    body += [
        f"<h2>How to reproduce it</h2><p>Save this spec as <code>{file}</code>:</p>",
        f"<pre>{escape(spec)}</pre><pre>sdeint-cli run {file}</pre>",
        f"{record.SIGNATURE} {__version__}. Intervals are 95%.</footer>",
    ]
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}</title><style>{_STYLE}</style>"
    )
    page = "\n".join(['<!DOCTYPE html><html lang="en">', f"<head>{head}</head><body>", *body])
    (folder / record.REPORT).write_text(page + "</body></html>\n", encoding="utf-8")

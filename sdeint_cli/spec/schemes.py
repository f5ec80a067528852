"""A scheme's keys, the built-in schemes, and methods that are kept in files."""

import re
from pathlib import Path
from typing import Any

from sdeint_cli import limits
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.errors import Findings, InputError, Key, SpecError, quote, suggest
from sdeint_cli.schemes.catalogue import scheme_files
from sdeint_cli.schemes.scheme import NOISES, Scheme
from sdeint_cli.spec import document
from sdeint_cli.spec.models import MethodSpec, OrderSpec
from sdeint_cli.spec.shapes import tidy, validate

_OTHER_NAMES = {
    "em": "eulermaruyama",
    "backwardeuler": "impliciteuler",
    "driftimpliciteuler": "impliciteuler",
    "tamedem": "tamedeuler",
    "milshtein": "milstein",
    "itôtaylor": "itotaylor",
}


def file_of(name: str) -> Path | None:
    """A built-in scheme's file, however its name is spelled."""
    files = {stem.replace("_", ""): file for stem, file in scheme_files().items()}
    letters = re.sub(r"[\W_]", "", name.casefold())
    return files.get(_OTHER_NAMES.get(letters, letters))


def built_in(file: Path) -> Scheme:
    findings = Findings()
    spec = validate(tidy(document.read(file).data, MethodSpec, findings), MethodSpec, findings)
    assert not findings, findings
    return typed(spec, file.stem)


def typed(spec: MethodSpec, name: str) -> Scheme:
    if spec.calculus is None:
        raise InputError(
            "missing. Say which a and b the scheme is for: `ito` or `stratonovich`.", "calculus"
        )
    if len(spec.scheme or []) > limits.SCHEME_LINES:
        raise InputError(f"has more than {limits.SCHEME_LINES} lines. Use fewer.", "scheme")
    if sum(map(len, spec.scheme or [])) > limits.SCHEME_CHARACTERS:
        most = limits.SCHEME_CHARACTERS
        raise InputError(f"has more than {most:,} characters. Shorten it.", "scheme")
    noise: str = spec.noise or "general"
    orders = {noise: _orders(spec.order, "order")} if spec.order else {}
    for kind, given in spec.order_for.items():
        if kind not in NOISES:
            raise InputError(f"is no kind of noise. {suggest(kind, NOISES)}", "order_for", kind)
        orders[kind] = _orders(given, "order_for", kind)
    lines, is_ito = tuple(spec.scheme or []), spec.calculus == "ito"
    return Scheme(name, 0, frozenset(), lines=lines, is_ito=is_ito, noise=noise, orders=orders)


def _orders(spec: OrderSpec, *key: str) -> tuple[float, float]:
    strong, weak = (float(parse_number(x or "0")) for x in (spec.mean_square, spec.weak))
    if not 0 <= min(strong, weak) <= max(strong, weak) <= 10:
        raise InputError("is no order. Give one from 0.5 to 10.", *key)
    return strong, weak


def include_files(spec: document.Document) -> None:
    """Put each file's content in its place, so that the spec alone says what was run."""
    methods, reference = spec.data.get("methods"), spec.data.get("reference")
    # Too many methods are refused later, so their files need not be read.
    if isinstance(methods, list) and len(methods) <= limits.METHODS:
        for i, method in enumerate(methods):
            _include(spec, method, ("methods", i))
    if isinstance(reference, dict):
        _include(spec, reference.get("method"), ("reference", "method"))


def _include(spec: document.Document, method: Any, key: Key) -> None:
    if not (isinstance(method, dict) and isinstance(name := method.get("file"), str)):
        return
    if method.keys() & {"name", "scheme", "tableau"}:
        raise spec.fail([InputError("stands beside another method. Keep one.", *key, "file")])
    if not name.isprintable() or not (path := spec.folder / name).is_file():
        message = f"{quote(name)}: no such file. The path is taken from the spec's folder."
        raise spec.fail([InputError(message, *key, "file")])
    file = document.read(path)
    if not isinstance(file.data, dict) or "file" in file.data:
        raise SpecError.about(
            path, "holds no method. Give it a `scheme`, or a tableau's `A` and `b`."
        )
    place: Key = ("tableau",) * ("b" in file.data)
    content = tidy({"tableau": file.data} if place else file.data, MethodSpec, file.findings)
    if file.findings:
        raise file.fail(file.findings)
    del method["file"]
    for inner, line in file.lines.items():
        if inner and (*place, *inner)[0] not in method:
            spec.overrides[(*key, *place, *inner)] = f"{name}:{line}"
    method |= {"label": path.stem} | content | method

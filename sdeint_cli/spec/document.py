"""YAML as nested dicts, lists and strings, with the line of every key.

Scalars stay text. YAML's own guesses would turn `on` into true and `010` into eight, and leave
`1e-3` a string; only the key knows what its value means.
"""

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from sdeint_cli import limits
from sdeint_cli.errors import Findings, InputError, Key, Mistake, SpecError, quote
from sdeint_cli.spec.text import read_text

SINGULAR = {"method": "methods", "step_size": "step_sizes"}
# Inside [...], YAML would take 2^{-7} for a mapping and x[i] for a list, so those signs are hidden.
_SIGNS, _STAND_INS = "{}[],", "\ue000\ue001\ue002\ue003\ue004"
# A match ends before a quote or a comment, so it never takes a sign from outside its own text.
_IN_FORMULA = re.compile(r"""\^\{[^{}\n"'#]*\}|(?<=[\w'])\[[^][\n"'#]*\]""")
_HIDDEN, _SHOWN = str.maketrans(_SIGNS, _STAND_INS), str.maketrans(_STAND_INS, _SIGNS)


def fold(key: str) -> str:
    """A key or keyword without regard to case, hyphens and spaces."""
    return re.sub(r"[-\s]+", "_", key.strip()).casefold()


def _loosely(key: Key) -> Key:
    return tuple(SINGULAR.get(fold(p), fold(p)) if isinstance(p, str) else p for p in key)


@dataclass
class Document:
    source: str
    folder: Path
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)
    overrides: dict[Key, str] = field(default_factory=dict)  # keys set elsewhere, and where

    def _locate(self, error: InputError, loose: dict[Key, int]) -> Mistake:
        name = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error.key)[1:]
        name = name if name.isprintable() and len(name) < 100 else quote(name)
        overrides = {_loosely(key): place for key, place in self.overrides.items()}
        prefixes = [error.key[:length] for length in range(len(error.key), -1, -1)]
        for prefix in prefixes:
            if place := overrides.get(_loosely(prefix)):
                return Mistake(f"{self.source} ({place})", None, name, str(error))
        found = (self.lines.get(prefix) or loose.get(_loosely(prefix)) for prefix in prefixes)
        return Mistake(self.source, next(filter(None, found), None), name, str(error))

    def fail(self, errors: Iterable[InputError]) -> SpecError:
        distinct = list({(error.key, str(error)): error for error in errors}.values())[:100]
        loose = {_loosely(key): line for key, line in self.lines.items()}
        mistakes = (self._locate(error, loose) for error in distinct)
        return SpecError(sorted(mistakes, key=lambda m: m.line or 0))


def read(path: Path) -> Document:
    try:
        return parse(read_text(path, limits.FILE_BYTES), str(path), path.parent)
    except InputError as error:
        raise SpecError.about(path, str(error)) from None


def parse(text: str, source: str, folder: Path) -> Document:
    document = Document(source, folder)
    text = _without_tabs(re.sub("[\u200b\ufeff]", "", text.replace("\xa0", " ")), source)
    shown: Mapping[int, int] = {}
    try:
        node = _compose(text, source)
    except yaml.YAMLError:  # only then, so that valid YAML is never touched
        shown = _SHOWN
        text = _IN_FORMULA.sub(lambda match: match[0].translate(_HIDDEN), text)
        try:
            node = _compose(text, source)
        except yaml.YAMLError as error:
            raise _syntax_error(error, text, source) from None
    if node is not None:
        document.lines[()] = node.start_mark.line + 1
        document.data = _DataBuilder(document, shown).build(node, ())
    return document


def _compose(text: str, source: str) -> yaml.Node | None:
    _check_size(text, source)
    return yaml.compose(text, _LOADER)


_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _without_tabs(text: str, source: str) -> str:
    indents = re.findall(r"^([ \t]*)(?=[^\s#])|^", text, re.MULTILINE)
    tabbed = [n for n, indent in enumerate(indents, start=1) if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for indent in indents):
        message = "tabs and spaces are mixed in the indentation. Indent with spaces alone."
        raise SpecError.about(source, message, tabbed[0])
    return text.replace("\t", "  ")


def _check_size(text: str, source: str) -> None:
    """Looks at the events alone, since building a deep or large tree is itself the danger."""
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, _LOADER)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        for amount, most, what in (
            (depth, limits.NESTING, "levels of nesting"),
            (aliases, limits.ALIASES, "aliases"),
            (count, limits.YAML_VALUES, "values"),
        ):
            if amount > most:
                line = event.start_mark.line + 1 if event.start_mark else None
                raise SpecError.about(source, f"more than {most:,} {what}. Simplify it.", line)


def _syntax_error(error: yaml.YAMLError, text: str, source: str) -> SpecError:
    mark, context = getattr(error, "problem_mark", None), getattr(error, "context", None) or ""
    if "flow" in context or "quoted" in context or "simple key" in context:
        mark = getattr(error, "context_mark", None) or mark  # where the open bracket is
    line = mark.line + 1 if mark else text[: getattr(error, "position", 0)].count("\n") + 1
    cause = getattr(error, "problem", None) or getattr(error, "reason", "")
    remedy = "Check the indentation, brackets and the space after each colon, or quote the value."
    return SpecError.about(
        source, f"not valid YAML: {f'{context} {cause}'.strip()}. {remedy}", line
    )


class _DataBuilder:
    """Turns YAML's nodes into data. `shown` puts back the signs that were hidden from YAML."""

    def __init__(self, document: Document, shown: Mapping[int, int]) -> None:
        self.document = document
        self.shown = shown
        self.values = 0

    def build(self, node: yaml.Node, key: Key) -> Any:
        self.values += 1
        if self.values > limits.YAML_VALUES or len(key) > limits.NESTING:
            message = (
                f"its aliases expand to more than {limits.YAML_VALUES:,} values or "
                f"{limits.NESTING} levels. Write the values out."
            )
            raise SpecError.about(self.document.source, message, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return self.sequence(node, key)
        if not node.style and node.value in ("", "~", "null"):  # type: ignore[attr-defined]
            return None
        return node.value.translate(self.shown)

    def sequence(self, node: yaml.SequenceNode, key: Key) -> list[Any]:
        items: list[Any] = []
        tight = spaced = False
        for before, item in zip([None, *node.value], node.value, strict=False):
            value = self.build(item, (*key, len(items)))
            is_split = node.flow_style and _is_plain(before) and _is_open(items[-1])
            if is_split and isinstance(value, str):
                items[-1] += f", {value}"  # YAML has split atan2(y, x) at its comma
                continue
            if before is not None and node.flow_style:
                tight |= _is_decimal_comma(before, item)
                spaced |= item.start_mark.index > before.end_mark.index + 1
            self.document.lines[*key, len(items)] = item.start_mark.line + 1
            items.append(value)
        if tight and (spaced or re.fullmatch(r"0[0-9]+", str(items[-1]))):
            self.document.findings.add(
                "a comma between digits may be a decimal comma or part two entries. "
                "Use decimal points, and a space after each comma.",
                *key,
            )
        return items

    def mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        result: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last, before = "", None
        opened = ""  # the start of a key that YAML has split at a comma, such as max(x, 0)
        for name_node, item in node.value:
            name = self.build(name_node, key) if name_node.value != "null" else "null"
            if not isinstance(name, str):
                self.document.findings.add("a key is missing or is not text. Name it.", *key)
                continue
            name, opened = opened + name, ""
            if (
                node.flow_style
                and _is_plain(name_node)
                and _is_open(name)
                and not item.value
                and not _is_open(result.get(last))
            ):
                opened = f"{name}, "
                continue
            value = self.build(item, (*key, name) if name != "<<" else key)
            bare = node.flow_style and value is None and isinstance(result.get(last), str)
            bare = bare and _is_plain(before)
            if bare and (_is_open(result[last]) or _is_decimal_comma(before, name_node)):
                result[last] += f", {name}" if _is_open(result[last]) else f",{name}"
            elif name == "<<":
                for part in value if isinstance(value, list) else [value]:
                    merged = part | merged if isinstance(part, dict) else merged
            else:
                if name in result:
                    first = self.document.lines[*key, name]
                    message = f"given twice, first on line {first}. Keep one."
                    self.document.findings.add(message, *key, name)
                self.document.lines[*key, name] = name_node.start_mark.line + 1
                result[name], last, before = value, name, item
        return merged | result


def _is_plain(node: yaml.Node | None) -> bool:
    """Whether it is text without quotes, the only kind that YAML splits at a comma."""
    return isinstance(node, yaml.ScalarNode) and not node.style


def _is_open(value: Any) -> bool:
    return isinstance(value, str) and value.count("(") > value.count(")")


def _is_decimal_comma(before: Any, after: yaml.Node) -> bool:
    return (
        isinstance(before, yaml.ScalarNode)
        and isinstance(after, yaml.ScalarNode)
        and after.start_mark.index == before.end_mark.index + 1
        and bool(
            re.fullmatch(r"[-+−]?[0-9]+,[0-9]+(e[-+]?[0-9]+)?", f"{before.value},{after.value}")
        )
    )


def from_python(value: Any, depth: int = 0) -> Any:
    """Python data in the form that a parsed file has."""
    if depth > limits.NESTING:
        raise SpecError.about("spec", f"more than {limits.NESTING} levels of nesting. Simplify it.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): from_python(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [from_python(item, depth + 1) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, numbers.Number | os.PathLike) else value

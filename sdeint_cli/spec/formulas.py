"""The names that a problem declares, and its formulas with every mistake noted."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from sdeint_cli import limits
from sdeint_cli.algebra.boxes import Links, flat_places
from sdeint_cli.algebra.derivatives import Line, first_order_lines
from sdeint_cli.algebra.differentials import left_side
from sdeint_cli.algebra.formula import (
    ZERO,
    Formula,
    checked,
    constant_value,
    lift,
    parameter,
    variable,
)
from sdeint_cli.algebra.indexed import IndexedParser, Scope
from sdeint_cli.algebra.lattice import Family, Indices, Lattice, Site, TooLong, site_name
from sdeint_cli.algebra.parser import normal_name, reading
from sdeint_cli.errors import Findings, InputError, Key, quote
from sdeint_cli.problems.problem import Field
from sdeint_cli.spec.data_files import DataFiles
from sdeint_cli.spec.models import ProblemSpec


class TypedEntry(NamedTuple):
    """What was typed, under which key or place in a list, and the values of its indices."""

    text: Any
    key: Any
    at: Indices


class Form(NamedTuple):
    """How a problem is to be read."""

    files: DataFiles
    is_looped: bool = False
    allowance: int | None = None  # as in `Lattice`


def lines_of(spec: ProblemSpec) -> list[Line]:
    return first_order_lines(spec.equations or [], spec.parameters)


def typed_key(spec: ProblemSpec, key: Key) -> Key:
    """A reader counts the lines of first order, and the user those that were typed."""
    if key[:1] == ("equations",) and key[1:] and isinstance(key[1], int):
        return (key[0], lines_of(spec)[key[1]].typed, *key[2:])
    return key


def _split(name: str) -> tuple[str, Site]:
    stem, _, site = name.partition("[")
    return stem, tuple(map(int, site[:-1].split(","))) if site else ()


class FormulaReader:
    """The time is the variable after the last, unless the user has taken the name t."""

    most_values = limits.DIMENSION  # of an index

    def __init__(self, spec: ProblemSpec, findings: Findings, form: Form) -> None:
        if spec.equations:
            spec = spec.model_copy(update={"equations": [x.text for x in lines_of(spec)]})
        self.spec, self.findings = spec, findings
        self.files = form.files
        self._allowance = None if form.is_looped else form.allowance
        self.values: dict[str, Fraction] = {}
        self.names: dict[str, Formula] = {}
        self.lattice = self.new_lattice()
        self.time: Formula | None = None
        # A kT that is defined further down must not be read as k times T.
        stems = (text.partition("[")[0].strip() for text in spec.parameters)
        self._declared = frozenset(unicodedata.normalize("NFKC", stem) for stem in stems)
        key, texts = (
            ("equations", spec.equations) if spec.equations else ("variables", spec.variables)
        )
        if not texts:
            raise InputError(
                "has no `equations` or `variables`. Give them, or a built-in problem's `name`."
            )
        if len(spec.model_dump_json()) > limits.PROBLEM_CHARACTERS:
            most = limits.PROBLEM_CHARACTERS
            raise InputError(f"its formulas have more than {most:,} characters. Shorten them.")
        self._parameters()
        self.typed, before = len(texts), len(findings)
        heads = [""] * len(texts)
        for j, text in enumerate(texts):
            with findings.at(key, j):
                heads[j] = left_side(text) if spec.equations else text
        self.variables = self.declare_variables(heads, key)
        if spec.indices and len(findings) > before:  # all that follows would fail, many times
            raise findings.pop()
        self.d = max(len(self.variables), len(texts) * (len(findings) > before))
        if "t" not in self.names and "t" not in {*self.lattice.families, *self.lattice.ranges}:
            self.time = self.names["t"] = variable(self.d)

    @property
    def scope(self) -> Scope:
        return Scope(self.names, self.values, self.time, self.lattice, self._declared)

    def _parameters(self) -> None:
        """The ranges may use plain ones. All that need a range come after those, in their order."""
        later: dict[tuple[str, bool], list[str]] = {}  # by name, and whether that has an index
        for head, value in self.spec.parameters.items():
            stem = unicodedata.normalize("NFKC", head.partition("[")[0].strip())
            words = re.findall(r"[^\W\d]\w*", value) if isinstance(value, str) else ()
            is_sum = self.spec.indices and "sum" in words and "sum" not in self._declared
            if "[" in head or is_sum or any(name in words for name, _ in later):
                later.setdefault((stem, "[" in head), []).append(head)
            else:
                self._plain_parameter(head)
        for text, ends in self.spec.indices.items():
            try:
                self.lattice.ranges[self.new_name(text)] = self._range(ends)
            except InputError as error:
                raise InputError(str(error), "indices", text) from None
        for (_, has_index), heads in later.items():
            if has_index:
                self.declare_parameters(heads)
            else:
                for head in heads:
                    self._plain_parameter(head)

    def _plain_parameter(self, head: str) -> None:
        with self.findings.at("parameters", head):
            name = self.new_name(head)
            if isinstance(value := self.spec.parameters[head], dict):
                self.values[name] = self.in_file(value, name, "parameters", head)
            else:
                self.values[name] = self.constant(value, "parameters", head)
            self.names[name] = parameter(name)

    def new_lattice(self) -> Lattice:
        return Lattice(boundary=self.spec.boundary, allowance=self._allowance)

    def declare_parameters(self, heads: Sequence[str]) -> None:
        """From the lines of one family."""
        given = self.spec.parameters
        for name, (head, _, at) in self.named(heads, "parameters", by_text=True).items():
            if isinstance(text := given[head], dict):
                self._define(name, lift(self.in_file(text, name, "parameters", head)))
            else:
                self._define(name, lift(self.constant(text, "parameters", head, at=at)))

    def declare_variables(self, heads: Sequence[str], key: str) -> tuple[str, ...]:
        self.entries = self.named(heads, key)  # by variable
        if len(self.entries) > limits.DIMENSION:
            raise InputError(f"more than {limits.DIMENSION:,} variables. Use fewer.", key)
        for j, name in enumerate(self.entries):
            self._define(name, variable(j))
        return tuple(self.entries)

    def axes_of(self, head: str) -> list[range]:
        """Of a name such as A[i,j] that is given a file."""
        stem, _, rest = unicodedata.normalize("NFKC", head).partition("[")
        if not rest:
            family = self.lattice.families.get(stem.strip())
            return family.axes if family else []
        names = [name.strip() for name in rest.strip().removesuffix("]").split(",")]
        if len({*names}) < len(names) or not {*names} <= self.lattice.ranges.keys():
            raise InputError(
                "a file gives all sites, so each place in the brackets needs an index of its own. "
                "Write it as in A[i,j], with i and j under `indices`."
            )
        return [self.lattice.ranges[name] for name in names]

    def in_file(self, given: dict[str, str], name: str, key: str, head: str) -> Fraction:
        """The value for the site of this name."""
        if not any(error.key == (key, head) for error in self.findings):  # once is enough
            with self.findings.at(key, head):
                axes = self.axes_of(head)
                values = self.files.read(given, axes, key, head)
                place = flat_places(_split(name)[1], axes)
                if values.places is None:
                    return Fraction(values.values[place[0]])
                return Fraction(Links(values.places, values.values).at(place)[0])
        return Fraction(1)

    def _range(self, text: str) -> range:
        with reading(text):
            if len(ends := re.split(r"\.{2,3}|…", text)) != 2:
                raise InputError("it is no range. Write first..last, as in 1..N.")
            parsers = [IndexedParser(end, self.scope, {}) for end in ends]
            first, last = (parser.whole_number() for parser in parsers)
            for parser in parsers:
                parser.end()
            if self._allowance and last - first >= self.most_values:
                raise TooLong
            if not 0 <= last - first < self.most_values:
                raise InputError(
                    f"it goes from {first:,} to {last:,}. Give 1 to {limits.SITES:,} values."
                )
        return range(first, last + 1)

    def new_name(self, text: str) -> str:
        name = normal_name(text)
        if name in self.names or name in self.lattice.families or name in self.lattice.ranges:
            raise InputError(f"the name {quote(name)} is used twice. Rename one.")
        return name

    def _define(self, name: str, value: Formula) -> None:
        stem, site = _split(name)
        if site:
            self.lattice.families.setdefault(stem, Family()).members[site] = value
        else:
            self.names[name] = value

    def named(
        self, heads: Sequence[str], key: str, by_text: bool = False, exist: bool = False
    ) -> dict[str, TypedEntry]:
        """The names that heads such as y, x[i] and x[1] stand for. The narrower head counts.

        If the names `exist` already, x stands for all of x[i].
        """
        found: dict[str, dict[Site, TypedEntry]] = {}
        for place, head in enumerate(heads):
            with self.findings.at(key, where := head if by_text else place):
                if not head and key == "equations":
                    continue
                stem = (normal_name if exist else self.new_name)(head.partition("[")[0])
                family = self.lattice.families.get(stem) if "[" not in head else None
                sites = [({}, x) for x in family.members] if family else self.scope.sites(head)
                members = found.setdefault(stem, {})
                for at, site in sites:
                    other, new = members.get(site), TypedEntry(head, where, at)
                    if members and len(site) != len(next(iter(members))):
                        raise InputError(f"{stem} has another number of indices above. Rename one.")
                    if other and _breadth(other) == _breadth(new):
                        twice = quote(site_name(stem, site))
                        remedy = (
                            "Give it a line of its own, and narrow one of the two."
                            if at
                            else "Rename one."
                        )
                        raise InputError(f"the name {twice} is used twice. {remedy}")
                    members[site] = min(other or new, new, key=_breadth)
        return {
            site_name(stem, site): members[site]
            for stem, members in found.items()
            for site in sorted(members)
        }

    def formula(self, text: str, *key: str | int, at: Indices | None = None) -> Formula:
        if not (at and any(error.key == key for error in self.findings)):  # once is enough
            with self.findings.at(*key):
                return self.scope.parse(text, at or {})
        return ZERO

    def instances(self, text: str, *key: str | int) -> list[Formula]:
        """One formula for each value of the indices that no sum binds."""
        with self.findings.at(*key):
            return [x for _, x in self.lattice.instances(lambda at: self.scope.parse(text, at))]
        return [ZERO]

    def fixed(self, text: str, *key: str | int, at: Indices | None = None) -> Formula:
        """A formula of parameters alone."""
        if (formula := self.formula(text, *key, at=at)).varies:
            self.findings.add(
                f"{quote(text)} depends on the state or the time. Give a constant.", *key
            )
            return ZERO
        return formula

    def value(self, x: Formula) -> Fraction:
        return x.value if x.op == "literal" else checked(constant_value(x, self.values))

    def constant(self, text: str, *key: str | int, at: Indices | None = None) -> Fraction:
        count, formula = len(self.findings), self.fixed(text, *key, at=at)
        with self.findings.at(*key):
            if len(self.findings) == count:
                return self.value(formula)
        return Fraction(1)

    def sized(self, items: Sequence | None, *key: str | int) -> Sequence:
        if items is None or len(items) != self.d:
            cause = "missing" if items is None else f"has {len(items)} entries"
            names = ", ".join(self.variables[:8]) if "'" in "".join(self.variables[:8]) else ""
            remedy = f"Give one for each of the {self.typed} variables{names and ': '}{names}."
            self.findings.add(f"{cause}. {remedy}", *key)
        return items or []

    def each(self, items: Sequence | None, *key: str | int) -> list[TypedEntry]:
        """For each variable, from a list in which one item may serve all of x[i]."""
        if items and len(items) == self.typed and self.lattice.families:
            return [TypedEntry(items[x.key], x.key, x.at) for x in self.entries.values()]
        return [TypedEntry(x, i, {}) for i, x in enumerate(self.sized(items, *key))]

    def field(self, texts: Sequence[str] | None, *key: str | int) -> Field:
        return tuple(self.formula(x, *key, i, at=at) for x, i, at in self.each(texts, *key))


def _breadth(entry: TypedEntry) -> int:
    return len(entry.at) if "[" in entry.text else 100

"""The names that a looped lattice declares. Each family is one variable or one table."""

import math
from collections.abc import Sequence

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.boxes import Box, Links, size_of
from sdeint_cli.algebra.formula import ZERO, Formula, table, variable
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.loops import LoopedLattice, frame_of
from sdeint_cli.algebra.parser import normal_name, tokens_of
from sdeint_cli.algebra.sites import BY_SITE, Layout
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.problems.problem import Field
from sdeint_cli.spec.formulas import FormulaReader, TypedEntry
from sdeint_cli.spec.looped.lines import Head, Line, Lines, shared_out

_SPARSE = 0.1  # of its entries, below which a matrix is kept as links


class LoopReader(FormulaReader):
    lattice: LoopedLattice
    lines: list[Lines]  # by variable
    most_values = limits.SITES

    def new_lattice(self) -> LoopedLattice:
        return LoopedLattice(boundary=self.spec.boundary, values=self.values)

    @property
    def layout(self) -> Layout:
        return Layout(tuple(own.size for own in self.lines))

    def declare_parameters(self, heads: Sequence[str]) -> None:
        """A file may give more sites than could be listed, so it is read before its head is."""
        given = self.spec.parameters
        if len(heads) == 1 and isinstance(entry := given[heads[0]], dict):
            with self.findings.at("parameters", head := heads[0]):
                name = self.new_name(head.partition("[")[0])
                self.lattice.families[name] = box = Box(self.axes_of(head))
                found = self.files.read(entry, box.axes, "parameters", head)
                _fill(box, found.places, found.values)
            return
        for name, own in self.shared_out(heads, "parameters", by_text=True).items():
            values = [self._constant_at_sites(own, line) for line in own.lines]
            self.lattice.families[name] = box = Box(own.axes)
            whole = self.lattice.lowering.numbers(own.joined(self.lattice, values), frame_of({}))
            _fill(box, None, whole)

    def _constant_at_sites(self, own: Lines, line: Line) -> Formula:
        given = self.spec.parameters[line.head]
        with self.findings.at("parameters", line.key):
            if isinstance(given, dict):
                return self.from_file(given, own, line, "parameters")
            x = self.scope.parse(given, line.at)
            self.check_finite(x, line)
            return x
        return ZERO

    def from_file(self, given: dict[str, str], own: Lines, line: Line, key: str) -> Formula:
        if "[" in line.head and self.axes_of(line.head) != own.axes:
            raise needs_writing_out("a file for a part of a family")
        return table(self.files.dense(given, own.axes, key, line.head))

    def check_finite(self, x: Formula, line: Line) -> None:
        if x.reads & ~BY_SITE:
            raise InputError("it depends on the state or the time. Give a constant.")
        values = self.lattice.lowering.numbers(x, frame_of({}))
        if (line.holds & ~np.isfinite(values)).any():
            raise InputError(
                "a constant in it is infinite or not a real number at some site. "
                "Check roots, logarithms and divisions."
            )

    def declare_variables(self, heads: Sequence[str], key: str) -> tuple[str, ...]:
        if sum(map(self._count, heads)) > limits.SITES:
            raise InputError(f"more than {limits.SITES:,} variables. Use fewer.", key)
        families = self.shared_out(heads, key)
        self.lines = list(families.values())
        for j, (name, own) in enumerate(families.items()):
            if own.axes:
                self.lattice.families[name] = Box(own.axes, variable(j), is_state=True)
            else:
                self.names[name] = variable(j)
        self.stems = list(families)
        return tuple(_shown(name, own) for name, own in families.items())

    def _count(self, head: str) -> int:
        """Of its sites, before any is listed."""
        words = {*tokens_of(head.partition("[")[2])}
        return math.prod(len(axis) for name, axis in self.lattice.ranges.items() if name in words)

    def shared_out(
        self, heads: Sequence[str], key: str, by_text: bool = False, exist: bool = False
    ) -> dict[str, Lines]:
        """By name. If the variables `exist` already, x stands for all of x[i]."""
        by_name: dict[str, list[Head]] = {}
        for place, text in enumerate(heads):
            with self.findings.at(key, where := text if by_text else place):
                if text or key != "equations":
                    name = (normal_name if exist else self.new_name)(text.partition("[")[0])
                    if exist and name not in self.stems:
                        raise InputError(f"is no variable. {suggest(name, self.stems)}")
                    ((at, site),) = self.scope.sites(text)
                    by_name.setdefault(name, []).append(Head(where, text, at, site))
        found = {}
        for name, own in by_name.items():
            with self.findings.at(key, own[-1].key):
                axes = self.lines[self.stems.index(name)].axes if exist else None
                found[name] = shared_out(self.lattice, name, own, axes)
        return found

    def each(self, items: Sequence | None, *key: str | int) -> list[TypedEntry]:
        raise needs_writing_out(f"a matrix under {quote(key[0])}")

    def by_line(self, items: Sequence | None, *key: str | int) -> Sequence:
        """A list that has one item for each typed variable."""
        if items is None or len(items) != self.typed:
            cause = "missing" if items is None else f"has {len(items)} entries"
            raise InputError(f"{cause}. Give one for each of the {self.typed} variables.", *key)
        return items

    def field(self, texts: Sequence[str] | None, *key: str | int) -> Field:
        texts = self.by_line(texts, *key)
        return tuple(
            own.joined(
                self.lattice,
                [self.formula(texts[int(x.key)], *key, x.key, at=x.at) for x in own.lines],
            )
            for own in self.lines
        )


def _shown(name: str, own: Lines) -> str:
    return "".join(own.lines[0].head.split()) if own.axes else name


def _fill(box: Box, places: np.ndarray | None, values: np.ndarray) -> None:
    """From all values, or from those at these places. Zeros of a matrix cost nothing."""
    is_matrix = len(box.axes) > 1
    if places is None and is_matrix and 0 < np.count_nonzero(values) < _SPARSE * len(values):
        places = np.flatnonzero(values)
        values = values[places]
    if places is None:
        box.content = table(values)
    elif is_matrix and 0 < len(places) < _SPARSE * box.size:
        box.links = Links(places=places, weights=values)
    elif len(places):
        dense = np.zeros(size_of(box.axes))
        dense[places] = values
        box.content = table(dense)

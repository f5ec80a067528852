"""From a template to a formula over sites, in which tables have taken the place of the indices.

A sum becomes one of three things. If the outer index can be taken out of it, it is a `Total` that
all sites share. If a sparse parameter is a factor, it is taken over the links. Otherwise each site
goes `Across` all its partners.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sdeint_cli.algebra.boxes import Box, Frame, Inside, coordinates, flat_places, size_of
from sdeint_cli.algebra.formula import (
    ONE,
    ZERO,
    Constants,
    Formula,
    lift,
    nodes,
    operation,
    replaced,
    table,
    terms_of,
)
from sdeint_cli.algebra.lattice import Lattice, needs_writing_out
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.printing import formula_text
from sdeint_cli.algebra.separation import Inseparable, separated
from sdeint_cli.algebra.site_floats import site_floats
from sdeint_cli.algebra.sites import (
    BY_PARTNER,
    BY_SITE,
    Across,
    Gather,
    Table,
    Total,
    gathered,
    scattered,
)
from sdeint_cli.algebra.templates import Index, free_indices, is_open
from sdeint_cli.errors import InputError

_BELOW_ALL = -(10**307)  # stands for a term that a maximum leaves out


class Lowering:
    """`constant` gives the value of a formula of plain parameters."""

    def __init__(self, lattice: Lattice, boxes: Mapping[str, Box], constant: Constants) -> None:
        self._lattice = lattice
        self._boxes = boxes
        self._constant = constant

    def lowered(self, template: Formula, frame: Frame) -> Formula:
        """With each part that is constant in time computed now."""
        x = self._lower(template, frame)
        parts = nodes([x], is_leaf=lambda y: y.reads == BY_SITE)
        fixed = [y for y in parts if y.reads == BY_SITE and y.op != "table"]
        return replaced([x], dict(zip(fixed, map(table, self._arrays(fixed)), strict=True)))[0]

    def numbers(self, template: Formula, frame: Frame) -> np.ndarray:
        """A constant's value at each site, or a single one for all."""
        return self._arrays([self._lower(template, frame)])[0]

    def whole_numbers(self, template: Formula, frame: Frame) -> np.ndarray:
        if template.op == "index":
            return frame.values[template.value]
        values = self.numbers(template, frame)
        nearest = np.round(np.nan_to_num(values)).clip(-(2.0**52), 2.0**52)
        is_off = ~(abs(values - nearest) <= 1e-9)
        if (wrong := is_off if frame.is_used is None else is_off & frame.is_used).any():
            value = np.broadcast_to(values, wrong.shape)[wrong][0]
            raise InputError(f"an index is {value:g}. Make it a whole number.")
        return nearest.astype(np.int64)

    def in_order(self, indices: Iterable[Index]) -> list[Index]:
        """That of `indices` in the spec."""
        places = {name: k for k, name in enumerate(self._lattice.ranges)}
        return sorted(indices, key=lambda index: (places.get(index.name, len(places)), index.name))

    def _arrays(self, formulas: Sequence[Formula]) -> list[np.ndarray]:
        def no_variable(j: int) -> np.ndarray:
            raise InputError("an index depends on the state or the time. Use indices and numbers.")

        found = site_floats(formulas, no_variable, lambda x: float(self._constant(x)))
        return [array[:, 0] for array in found]

    def _lower(self, template: Formula, frame: Frame) -> Formula:
        def is_apart(x: Formula) -> bool:
            return x.op == "over" or (frame.is_of_pairs and _is_of_one_end(x, frame))

        found: dict[Formula, Formula] = {}
        for x in nodes([template], is_leaf=lambda x: _is_leaf(x) or is_apart(x)):
            if not is_open(x):
                found[x] = x
            elif x.op == "member":
                found[x] = self._member(x, frame)
            elif x.op == "index" and x.value in frame.values:
                found[x] = table(frame.values[x.value])
            elif is_apart(x):
                found[x] = self._on_its_own_sites(x, frame)
            else:
                found[x] = lift(operation(x, [found[arg] for arg in x.args]))
                if found[x].op == "power" and found[x].reads & BY_PARTNER:
                    raise needs_writing_out("a power with two indices in its exponent")
        return found[template]

    def _on_its_own_sites(self, x: Formula, frame: Frame) -> Formula:
        """Once for each value of its own indices, and read from there."""
        indices = self.in_order(free_indices(x))
        own = self._over(x, indices) if x.op == "over" else self._lower(x, Frame.of(indices))
        site = [index.formula for index in indices]
        return self._read("", Box([index.values for index in indices], own), site, frame)

    # Members

    def _member(self, x: Formula, frame: Frame) -> Formula:
        name = x.value.name
        return self._read(name, self._boxes[name], x.args[1:], frame, label=formula_text(x, ()))

    def _read(
        self, name: str, box: Box, site: Sequence[Formula], frame: Frame, label: str = ""
    ) -> Formula:
        if not site:
            return box.content
        if any(free_indices(k) & frame.partners.keys() for k in site):
            return self._read_by_partners(name, box, site, frame)
        numbers = [self.whole_numbers(k, frame) for k in site]
        return self._read_at(name, box, numbers, frame.is_used, label)

    def _read_at(
        self,
        name: str,
        box: Box,
        site: Sequence[np.ndarray],
        is_used: np.ndarray | None = None,
        label: str = "",
    ) -> Formula:
        inside = Inside.of(self._lattice, name, site, box.axes, is_used)
        places = flat_places(inside.site, box.axes)
        if is_used is not None and len(places) == box.size:  # the other sites may read anything
            places = np.where(is_used, places, np.arange(box.size))
        if box.links:
            return lift(inside.weight * table(box.links.at(places)))
        return lift(inside.weight * gathered(box.content, box.size, places, label))

    def _read_by_partners(
        self, name: str, box: Box, site: Sequence[Formula], frame: Frame
    ) -> Formula:
        """x[i − j] from a copy that reaches as far as i − j does, so that places simply add up."""
        count = len(next(iter(frame.partners.values())))
        of_partners = Frame(size=count, values=frame.partners)
        own, shifts, reach = [], [], []
        for k in site:
            of_site, of_partner = _split(k, frame)
            own.append(self.whole_numbers(of_site, frame))
            shifts.append(np.broadcast_to(self.whole_numbers(of_partner, of_partners), count))
            reach.append(
                range(own[-1].min() + shifts[-1].min(), own[-1].max() + shifts[-1].max() + 1)
            )
        copy = self._read_at(name, box, coordinates(reach))
        places = flat_places(own, reach)
        offsets = flat_places(shifts, [range(len(axis)) for axis in reach])
        size = size_of(reach)
        if copy.reads == BY_SITE and 1 < len(places) <= size / count:
            # A matrix is laid out so that neighbouring sites read neighbouring entries.
            entries = np.broadcast_to(self._arrays([copy])[0], size)
            copy = table(entries[offsets[:, None] + places].ravel())
            size = count * len(places)
            places, offsets = np.arange(len(places)), len(places) * np.arange(count)
        return lift(Gather(size=size, places=Table(places), shifts=Table(offsets))(copy))

    # Sums, maxima and minima

    def _over(self, x: Formula, outer: list[Index]) -> Formula:
        kind = x.value.kind
        inner, term = self._nested(x, outer)
        frame = Frame.of(outer)
        left_out = self._left_out(x, frame) if x.args[1:] else None
        if kind != "sum":
            sign = 1 if kind == "max" else -1
            largest = self._of_all(lift(sign * term), inner, frame, left_out, is_max=True)
            return lift(sign * largest)
        total, rest = ZERO, ZERO
        for part in terms_of(term) if outer else [term]:
            if sparse := self._sparse_factor(part, {*outer, *inner}):
                total += self._over_links(part, sparse, inner, frame, left_out)
                continue
            try:
                total += self._shared(part, inner, frame, left_out)
            except Inseparable:
                rest += part
        return lift(total + self._of_all(rest, inner, frame, left_out, is_max=False))

    def _nested(self, x: Formula, outer: list[Index]) -> tuple[list[Index], Formula]:
        """sum(i, sum(j, u[i,j])) is one sum, unless that would make a table of all pairs."""
        inner, term = [x.value.index], x.args[0]
        largest = max((box.size for box in self._boxes.values() if not box.links), default=0)
        while term.op == "over" and term.value.kind == x.value.kind and not x.args[1:]:
            more = [*inner, term.value.index]
            size = math.prod(len(index.values) for index in more)
            if term.args[1:] or more[-1] in inner or size > largest:
                break
            inner, term = more, term.args[0]
        return self.in_order(inner), term

    def _left_out(self, x: Formula, frame: Frame) -> np.ndarray:
        """The value that each site leaves out. One beyond the range leaves out none."""
        index = x.value.index
        if len(index.values) == 1 or index in frame.values:
            raise InputError(f"it leaves out the only value of {index.name}. Use another index.")
        given = self.whole_numbers(x.args[1], frame)
        inside = Inside.of(self._lattice, index.name, [given], [index.values])
        found = given if inside.weight is not ONE else inside.site[0]
        return np.broadcast_to(found, frame.size)

    def _shared(
        self, term: Formula, inner: list[Index], frame: Frame, left_out: np.ndarray | None
    ) -> Formula:
        """Σ_j sin(x[j] − x[i]) from Σ_j sin x[j] and Σ_j cos x[j], which all i share."""
        own = Frame.of(inner)
        if left_out is not None and not np.isin(left_out, own.values[inner[0]]).all():
            raise Inseparable
        pairs = [(ONE, term)]
        if frame.values:
            pairs = separated(term, {*inner}, held_in=free_indices)
        total = ZERO
        for factor, summand in pairs:
            each = self._lower(summand, own)
            whole = Total(own.size)(each)
            if left_out is not None:
                whole -= gathered(each, own.size, left_out - inner[0].values.start)
            total += self._lower(factor, frame) * whole
        return total

    def _of_all(
        self,
        term: Formula,
        inner: list[Index],
        frame: Frame,
        left_out: np.ndarray | None,
        is_max: bool,
    ) -> Formula:
        own = Frame.of(inner)
        if frame.values:
            where = replace(frame, partners=own.values, is_of_pairs=True)
            over: Total = Across(own.size, is_max)
        else:
            where, over = own, Total(own.size, is_max)
        each = self._lower(term, where)
        if left_out is not None and (is_max or each is not ZERO):
            apart = abs(self._lower(inner[0].formula, where) - table(left_out))
            each = lift(apply("if_positive", apart, each, _BELOW_ALL if is_max else 0))
        if frame.values and not each.reads & BY_PARTNER:
            return lift(over.of_uniform(each))
        return lift(over(each))

    def _sparse_factor(self, term: Formula, indices: set[Index]) -> Formula | None:
        """A member such as A[i,j] that has all the indices, and without which the term is 0."""
        for x in nodes([term], is_leaf=lambda x: _is_leaf(x) or x.op == "over"):
            if x.op == "member" and (box := self._boxes[x.value.name]).links:
                named = [k.value for k in x.args[1:] if k.op == "index"]
                is_plain = len(named) == len(indices) and {*named} == indices
                is_whole = is_plain and [index.values for index in named] == box.axes
                if is_whole and _vanishes_without(term, x):
                    return x
        return None

    def _over_links(
        self,
        term: Formula,
        factor: Formula,
        inner: list[Index],
        frame: Frame,
        left_out: np.ndarray | None,
    ) -> Formula:
        box = self._boxes[factor.value.name]
        assert box.links
        ends = np.unravel_index(box.links.places, list(map(len, box.axes)))
        indices = [k.value for k in factor.args[1:]]
        values = {x: end + x.values.start for x, end in zip(indices, ends, strict=True)}
        owners = flat_places([values[x] for x in frame.values], [x.values for x in frame.values])
        owners = np.broadcast_to(owners, box.links.places.shape)
        kept = np.arange(len(owners))
        if left_out is not None:
            kept = kept[values[inner[0]] != left_out[owners]]
        if not len(kept):
            return ZERO
        links = Frame(len(kept), {x: ends[kept] for x, ends in values.items()}, is_of_pairs=True)
        each = self._lower(term, links)
        return lift(scattered(each, owners[kept], frame.size))


def _is_leaf(x: Formula) -> bool:
    return not is_open(x) or x.op == "member"


def _is_of_one_end(x: Formula, frame: Frame) -> bool:
    """As tanh(x[j]) in a sum over pairs, which need not be computed for every pair."""
    free = free_indices(x)
    if frame.partners:
        return bool(free) and free <= frame.partners.keys()
    return x.op != "index" and len(free) == 1 < len(frame.values)


def _split(k: Formula, frame: Frame) -> tuple[Formula, Formula]:
    """An index such as i − j + 1 as the part of the site, and that of the partner."""
    of_site, of_partner = ZERO, ZERO
    try:
        pairs = separated(k, {*frame.partners}, held_in=free_indices)
    except Inseparable:
        pairs = [(k, k)]
    for outer, inner in pairs:
        if inner is ONE:
            of_site += outer
        elif free_indices(outer):
            raise needs_writing_out("a product of two indices as an index")
        else:
            of_partner += outer * inner
    return of_site, of_partner


def _vanishes_without(term: Formula, factor: Formula) -> bool:
    is_zero: dict[Formula, bool] = {}
    for x in nodes([term], is_leaf=lambda x: x.op not in ("add", "mul", "div")):
        of_args = [is_zero.get(arg, False) for arg in x.args]
        rules = {"add": all(of_args), "mul": any(of_args), "div": any(of_args[:1])}
        is_zero[x] = x is factor or rules.get(x.op, False)
    return is_zero[term]

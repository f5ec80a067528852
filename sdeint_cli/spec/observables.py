"""The `observables` of a spec: their names, their formulas, and what paths must remember."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from sdeint_cli import limits
from sdeint_cli.algebra.formula import Formula
from sdeint_cli.algebra.lattice import Indices, family_names, site_name, with_indices
from sdeint_cli.algebra.loops import Binding
from sdeint_cli.errors import InputError, quote
from sdeint_cli.problems.equation import Equation
from sdeint_cli.spec.path_formulas import PathScope


class ObservableReader:
    """Collects the `formulas` by name. One with a free index makes a *profile* of several."""

    def __init__(self, scope: PathScope) -> None:
        self._scope = scope
        self.formulas: dict[str, Formula] = {}
        self.profiles: dict[str, dict[str, Any]] = {}  # the first, the count and the ends of each

    def read(self, name: str, text: str) -> None:
        """One that has no name of its own goes by its text."""
        lattice = self._scope.scope.lattice
        first = len(self.formulas)
        for at, formula in lattice.instances(partial(self._scope.parse, text)):
            for site in _sites(at):
                if (own := _name_at(name, text, site)) in self.formulas:
                    raise InputError(f"{quote(own)} is listed twice. Remove one.")
                self.formulas[own] = formula
        if at:
            self.profiles[name] = {
                "first": first,
                "count": len(self.formulas) - first,
                "ends": [[x[0], x[-1]] for index, x in lattice.ranges.items() if index in at],
                "indices": [index for index in lattice.ranges if index in at],
            }
        if len(self.formulas) > limits.OBSERVABLES:
            raise InputError(f"makes more than {limits.OBSERVABLES:,} in all. Use fewer.")


def _sites(at: Indices) -> Iterator[Indices]:
    """In a looped lattice, one formula stands for all sites of a profile."""
    if not isinstance(at, Binding):
        yield at
        return
    if at.frame.size > limits.OBSERVABLES:
        raise InputError(
            f"has a value at each of {at.frame.size:,} sites, and {limits.OBSERVABLES:,} "
            "observables is the most. Ask for a cut such as u[i,1], or for a sum over an index."
        )
    for values in itertools.product(*(index.values for index in at.indices)):
        yield dict(zip(at, values, strict=True))


def _name_at(name: str, text: str, at: Indices) -> str:
    if name == text or "[" in name:
        return with_indices(name, at)
    return site_name(name, tuple(at.values()))


def by_name(observables: Sequence[str] | Mapping[str, str]) -> list[tuple[str, str]]:
    """Each one's name and text."""
    if isinstance(observables, Mapping):
        return list(observables.items())
    return [(text, text) for text in observables]


def usual_for_stops(events: Sequence[str]) -> list[str]:
    named = [name for name in events if name.isidentifier()]
    return [*(named if len(named) == len(events) > 1 else ["stopped"]), "stop_time"]


def second_moments(equation: Equation) -> list[str]:
    """Of a lattice, their mean over the sites, or a few of them."""
    lattice = equation.problem.lattice
    found = []
    for stem, names in itertools.groupby(equation.problem.variables[: equation.d], _stem):
        family = lattice.families.get(stem)
        letters: list[str] = []
        for axis in family.axes if family else ():
            letters += [k for k, x in lattice.ranges.items() if x == axis and k not in letters][:1]
        is_box = family and family.size == math.prod(map(len, family.axes))
        if family and is_box and len(letters) == len(family.axes):
            text = f"{stem}[{','.join(letters)}]^2"
            for letter in reversed(letters):
                text = f"sum({letter}, {text})"
            found.append(f"{text}/{family.size}")
        else:
            some = list(family_names(stem, family.axes) if family and lattice.is_looped else names)
            found += [f"{name}^2" for name in some[:: -(-len(some) // 6)]]
    return found


def _stem(name: str) -> str:
    return name.partition("[")[0]

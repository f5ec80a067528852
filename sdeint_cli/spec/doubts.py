"""What a valid spec says to no effect, or perhaps not as its author meant it.

A key is refused if ignoring it solves another problem than the one it asks for. Where the numbers
may well be right, a note is enough, so that stored specs keep running.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from sdeint_cli.algebra.noises import NOISE, white_letter
from sdeint_cli.algebra.parser import FUNCTIONS, normal_name
from sdeint_cli.errors import Findings
from sdeint_cli.spec.models import Spec
from sdeint_cli.spec.observables import by_name
from sdeint_cli.spec.problem import Built

_NO_FORMULAS = {"name", "description", "boundary", "calculus", "noise", "cutoff"}
_WORD = re.compile(r"[0-9.]+(?:[eE][-+]?[0-9]+)?|([^\W\d]\w*'*)")
# An e that is no base of a power, no argument of a logarithm, no noise's label, and in no number.
_LONE_E = re.compile(
    r"(?<![\w.])(?<!log\()(?<!ln\()(?<!d[WB]\^)(?<!d[WB]\^\{)[0-9.]*+e(?!\w| *\^|[-+][0-9])"
)
_POWER_OF_E = re.compile(r"(?<![^\W\d])e *\^ *(?:[({][-0-9.* ]*+|-?)[^\W\d]")  # e^x, but not e^2
_BARE_WHITE = re.compile(r"\b(xi|eta|zeta|[ξηζ])\b(?! *(?:\[[^]]*\])? *\( *t *\))")
_LONE_FACTOR = re.compile(r"([^\W\d]\w*+)(\[[^][]*+\])? *\( *([\w.]++) *\)")
# What a parameter of such a name was probably meant to set.
_KEYS = {
    "sigma": "sigma",
    "σ": "sigma",
    "lambda": "lambda",
    "λ": "lambda",
    "rho": "correlation",
    "ρ": "correlation",
    "dt": "step_size",
    "T": "t_end",
    "t0": "t0",
    "x0": "x0",
}


def _texts(value: Any) -> Iterator[str]:
    """Every formula in a part of a spec. A key is one too if it has an index."""
    if isinstance(value, str):
        spaced = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+", "^ ", value).replace("**", "^")
        yield unicodedata.normalize("NFKC", spaced)
    elif isinstance(value, dict):
        formulas = [x for x in value.values() if not (isinstance(x, dict) and "file" in x)]
        yield from _texts([*formulas, *(key for key in value if "[" in key)])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


class Review:
    """Looks over a spec that has passed every other check. `filled` has the defaults in it."""

    def __init__(self, given: Spec, filled: Spec, built: Built) -> None:
        assert given.problem and filled.problem
        self._given = given.problem
        self._spec = filled.problem
        self._built = built
        self._problem = built.equation.problem
        formulas = filled.problem.model_dump(exclude=_NO_FORMULAS)
        observables = [self._without_times(x) for _, x in by_name(filled.observables or [])]
        self._text = " ; ".join(_texts([formulas, observables, filled.stop_when]))

    def _without_times(self, observable: str) -> str:
        """There x(0.5) is x at that time, and no product."""
        states = {name.partition("[")[0] for name in self._problem.variables}
        states |= {*self._problem.invariants, "H"} - {*self._problem.parameters}

        def shortened(match: re.Match[str]) -> str:
            is_time = match[1] in states and re.match(r"\.?[0-9]", match[3])
            return match[1] + (match[2] or "") if is_time else match[0]

        return _LONE_FACTOR.sub(shortened, observable)

    @cached_property
    def _words(self) -> set[str]:
        return set(_WORD.findall(self._text))

    @cached_property
    def _defined(self) -> set[str]:
        lattice = self._problem.lattice
        return {*self._problem.names, *self._problem.invariants, *lattice.families, *lattice.ranges}

    @cached_property
    def _joined(self) -> list[str]:
        """The words that may be products, such as αX."""
        known = self._defined | {*FUNCTIONS, "dt", *(f"d{name}" for name in self._defined)}
        return [word for word in self._words - known if not NOISE.fullmatch(word)]

    def _is_used(self, name: str) -> bool:
        return name in self._words or any(name in word for word in self._joined)

    def _idle_indices(self) -> list[str]:
        return [name for name in self._problem.lattice.ranges if name not in self._words]

    def refuse_idle_keys(self, findings: Findings) -> None:
        lattice = self._problem.lattice
        if any(family.is_state for family in lattice.families.values()):
            return
        if lattice.boundary and not lattice.is_boundary_used:
            findings.add(
                "has no effect, since no variable has an index. It says what x[i] is beyond the "
                "range of i, and does not confine the value of a variable. Remove it; `stop_when` "
                "gives an absorbing wall.",
                "problem",
                "boundary",
            )
        # A sum may borrow the range of another index.
        if lattice.ranges and self._idle_indices() == [*lattice.ranges] and not lattice.reduced:
            index = next(iter(lattice.ranges))
            findings.add(
                f"has no effect, since no formula uses {index}. For one variable at each site, "
                f"write dx[{index}] = ... + dW[{index}]. Otherwise remove it.",
                "problem",
                "indices",
            )

    def warnings(self) -> Iterator[str]:
        """Where the other reading would give other numbers."""
        names = {*self._defined, "t", "e", "pi", "π"}
        for name, site, factor in dict.fromkeys(_LONE_FACTOR.findall(self._text)):
            if name in names and name.lower() not in FUNCTIONS and factor != "t":
                yield (
                    f"{name}{site}({factor}) is read as the product {name}{site}*{factor}; write "
                    f"that to leave no doubt. If {name} is meant as a function, put its formula "
                    "in its place."
                )

    def notes(self) -> Iterator[str]:
        yield from self._idle_parameters()
        yield from self._idle_lattice_keys()
        yield from self._names_with_two_meanings()
        yield from self._numbers_of_noises()
        yield from self._order_of_start()

    def _idle_parameters(self) -> Iterator[str]:
        names = dict.fromkeys(normal_name(x) for x in self._given.parameters if "[" not in x)
        if idle := [name for name in names if not self._is_used(name)]:
            hints = [f" {x} does not set the key `{_KEYS[x]}`." for x in idle if x in _KEYS]
            listed = ", ".join(idle[:10]) + ", ..." * (len(idle) > 10)
            yield f"no formula uses {listed} under `parameters`.{''.join(hints[:1])}"

    def _idle_lattice_keys(self) -> Iterator[str]:
        lattice = self._problem.lattice
        if self._given.boundary and not lattice.is_boundary_used:
            yield (
                "`boundary` has no effect, since no index leaves its range. It does not confine "
                "the value of a variable."
            )
        idle = self._idle_indices()
        if idle and len(idle) < len(lattice.ranges):
            yield f"no formula uses {', '.join(idle)} under `indices`."

    def _names_with_two_meanings(self) -> Iterator[str]:
        if "e" not in self._defined and _LONE_E.search(self._text):
            yield "e is read as Euler's number, 2.718... For another e, add it to `parameters`."
        if "e" in self._defined and _POWER_OF_E.search(self._text):
            yield "in e^..., e is your own e. For Euler's number write exp(...)."
        for name in sorted(x for x in self._defined if x.lower() in FUNCTIONS):
            if re.search(rf"\b{name} *\(", self._text):
                yield f"{name}(...) is the function. For a product with your {name}, write *."
        letters = {noise.letter for noise in self._built.coefficients.named}
        for name in dict.fromkeys(_BARE_WHITE.findall(self._text)):
            if white_letter(name) in letters and name not in self._defined:
                yield f"{name} is read as white noise. For a constant, add it to `parameters`."
        if "t" in self._problem.parameters and "t" in self._words:
            yield "t is your parameter here, and not the time. For the time, remove the parameter."

    def _numbers_of_noises(self) -> Iterator[str]:
        """dW beside dW1, or dW1 beside dW3, may come from a slip of the finger."""
        shared = [noise for noise in self._built.coefficients.named if not noise.site]
        numbers = {noise.number for noise in shared if noise.number is not None}
        has_gap = numbers and max(numbers) - min(*numbers, 1) >= len(numbers)
        letters = {noise.letter for noise in shared if noise.number is not None}
        has_plain = any(not noise.label and noise.letter in letters for noise in shared)
        has_both_cases = {"W", "w"} <= {noise.letter for noise in shared}
        if len(shared) > 1 and (has_gap or has_plain or has_both_cases):
            names = ", ".join(noise.name for noise in shared[:10])
            yield f"{names} are different noises. If some are meant as one, give them one name."

    def _order_of_start(self) -> Iterator[str]:
        """dy = ..., dx = ... with `x0: [1, 0]` starts y at 1."""
        start = self._spec.x0
        if not (self._spec.equations and isinstance(start, list) and len({*start}) > 1):
            return
        names = self._problem.variables[: self._built.equation.d]
        if len(names) == len(start) and any(map(_is_reversed, itertools.pairwise(names))):
            yield (
                f"x0 follows the order of the equations, so {names[0]} starts at {start[0]}. "
                f"To leave no doubt, give it by name, as in {{{names[0]}: {start[0]}, ...}}."
            )


def _is_reversed(pair: tuple[str, str]) -> bool:
    """As y before x, or x2 before x1."""
    if {*pair} <= {"x", "y", "z"}:
        return pair[0] > pair[1]
    first, second = (re.fullmatch(r"(\D+)([0-9]{1,9})", name) for name in pair)
    return bool(first and second and first[1] == second[1] and int(first[2]) > int(second[2]))

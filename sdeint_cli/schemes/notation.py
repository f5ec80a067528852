"""A scheme's lines, read into the formulas of one step. Nothing in them is ever executed."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.formula import ONE, ZERO, Formula, lift, nodes, operation, variable
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.parser import FUNCTIONS, Parser, normal_name, reading
from sdeint_cli.algebra.sparse import nonzero
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.problems.problem import Field
from sdeint_cli.schemes.coefficients import Coefficients
from sdeint_cli.schemes.forecast import Forecast
from sdeint_cli.schemes.tensors import (
    COMPONENT,
    Index,
    J,
    K,
    Tensor,
    check_size,
    combined,
    every,
    listed,
    tabulated,
)
from sdeint_cli.schemes.tensors import scalar as scalar_tensor

_CALLS = ("a", "b", "L", "L0", "norm", "dot", "sum")
_SPELLINGS = {"dt": "h", "Δt": "h", "Δ": "h", "ΔW": "dW", "ΔZ": "dZ", "δ": "delta"}


class SchemeStep(NamedTuple):
    """Each is a new state less x, and h for the clock. Both may refer to the one unknown."""

    change: Field  # to x_new
    stage: Field = ()  # to the unknown, if that is not x_new
    evaluations: int = 0  # different calls of a, b, L and L0

    def is_implicit(self) -> bool:
        n = len(self.change)
        return any(n <= i < 2 * n for i in variables_in([*self.change, *self.stage]))


def read(lines: Sequence[str], c: Coefficients) -> SchemeStep:
    """An error's key is the number of its line."""
    values, sides = _given(c), [line.partition("=") for line in lines]
    reserved = {*values, *_CALLS, *_SPELLINGS, *FUNCTIONS} - {"x_new"}
    later = {unicodedata.normalize("NFKC", left).strip() for left, _, _ in sides}
    stage: Field = ()
    calls = set[tuple]()
    forecast = Forecast(lines, c)
    forecast.check_calls()
    for number, (line, (left, equals, right)) in enumerate(zip(lines, sides, strict=True)):
        try:
            with reading(line):
                if not equals:
                    raise InputError("it sets nothing. Write name = formula.")
                if (name := normal_name(left)) in reserved or name[-2:] in ("_j", "_k"):
                    raise InputError(f"{quote(name)} has a meaning already. Choose another name.")
                if (name == "x_new") != (number == len(lines) - 1):
                    raise InputError("the last line must set x_new, and no other line may.")
                reader = _Reader(right, c, values, later, forecast, number)
                is_stage = name not in values and name in reader.tokens
                uses_x_new = any(re.search(r"\bx_new\b", side[2]) for side in sides)
                if is_stage and (stage or uses_x_new):
                    raise InputError("only one state can be implicit. Write the others in it.")
                if is_stage:
                    values[name] = values["x_new"]
                value = reader.value(reader.whole())
                calls |= reader.calls
                if name == "x_new":
                    return SchemeStep(_change(name, value, c), stage, len(calls))
                if is_stage:
                    stage = _change(name, value, c)
                else:
                    values[name] = value
        except InputError as error:
            raise InputError(str(error), "scheme", number) from None
    raise InputError("has no lines. End it with x_new = ...", "scheme")


def _given(c: Coefficients) -> dict[str, Tensor]:
    def indexed(axis: int, entries: Sequence[Formula]) -> Tensor:
        sizes = {axis: len(entries)}
        return tabulated(sizes, every(sizes), lambda x: entries[x[axis]], frozenset({axis} & {J}))

    dW, H = c.noises(is_area=False), c.noises(is_area=True)
    return {
        "x": indexed(COMPONENT, [variable(i) for i in range(c.d)]),
        "x_new": indexed(COMPONENT, [variable(c.n + i) for i in range(c.d)]),
        "t": scalar_tensor(c.t),
        "h": scalar_tensor(c.h),
        "dW": indexed(J, dW),
        "H": indexed(J, H),
        "dZ": indexed(J, [lift(c.h * (w / 2 + area)) for w, area in zip(dW, H, strict=True)]),
        "delta": Tensor({J: c.m, K: c.m}, {(0, j, j): ONE for j in range(c.m)}),
    }


def _change(name: str, y: Tensor, c: Coefficients) -> Field:
    if COMPONENT not in y.sizes:
        raise InputError(f"{name} must have one value for each variable. Start it with x + ...")
    if len(y.sizes) > 1 and c.m > 1:
        raise InputError(
            f"{name} must have one value for each variable, but a term has one for each noise. "
            "Multiply it by dW, or put it in sum(...)."
        )
    step = tuple(_without(y[i, 0, 0], variable(i)) for i in range(c.d))
    if c.size in variables_in(step):
        raise InputError("it uses t outside a(...) and b(...), and the equation has no t.")
    return step + (c.h,) * c.equation.is_clocked


def _without(formula: Formula, x: Formula) -> Formula:
    """formula − x. If x is one of its terms it is left out, so that no digits cancel."""
    rest = {x: ZERO}
    for node in nodes([formula]):
        if node.op == "add" and node.varies:
            for part, other in (node.args, node.args[::-1]):
                if part in rest:
                    rest[node] = lift(rest[part] + other)
    return rest.get(formula, lift(formula - x))


class _Reader(Parser):
    """The grammar of formulas, in which each variable stands for a tensor."""

    def __init__(
        self,
        text: str,
        c: Coefficients,
        values: dict[str, Tensor],
        later: set[str],
        forecast: Forecast,
        line: int,
    ) -> None:
        super().__init__(text, {}, {}, None)
        self.c, self.known, self.later, self.tensors = c, values, later, list[Tensor]()
        self.calls, self.in_sum = set[tuple](), False
        self.forecast = forecast
        # How many derivatives will be taken of what is being read.
        self.derivatives = forecast.derivatives_after[line]

    def stand_in(self, x: Tensor) -> Formula:
        self.tensors.append(x)
        return variable(len(self.tensors) - 1)

    def value(self, formula: Formula) -> Tensor:
        found: dict[Formula, Tensor] = {}
        for x in nodes([formula]):
            if not x.varies:
                found[x] = scalar_tensor(x)
            elif x.op == "variable":
                found[x] = self.tensors[x.value]
            else:
                found[x] = combined(x.op, partial(_operated, x), [found[arg] for arg in x.args])
        return found[formula]

    def product(self) -> Formula:
        """A vector times a random variable is summed over that variable's noises."""
        if not (formula := super().product()).varies or self.in_sum:
            return formula
        x = self.value(formula)
        return self.stand_in(x.summed(x.random) if COMPONENT in x.sizes else x)

    def atom(self) -> Formula:
        match = re.fullmatch(r"(.*?)(_[jk])?", self.ahead)
        assert match
        name, is_k = _SPELLINGS.get(match[1], match[1]), match[2] == "_k"
        if name not in self.known and name not in _CALLS:
            return super().atom()
        self.tokens.pop()
        if name in self.known:
            return self.stand_in(self.known[name].for_noise_k() if is_k else self.known[name])
        if not self.take("("):
            raise InputError(f"{name} is a function. Write {name}(x).")
        outer, self.in_sum = self.in_sum, name == "sum"
        is_derivative = name in ("L", "L0")
        self.derivatives += is_derivative
        args = [self.value(self.sum())]
        while self.take(","):
            args.append(self.value(self.sum()))
        self.close("(")
        self.in_sum = outer
        self.derivatives -= is_derivative
        counts = {"a": (1, 2), "b": (1, 2), "dot": (2,)}.get(name, (1,))
        if len(args) not in counts:
            wanted = " or ".join(map(str, counts))
            raise InputError(f"{name} takes {wanted} argument(s). Check the commas.")
        axis = K if is_k else J
        if name == "sum":
            axes = frozenset({axis} if match[2] else {J, K}) & {*args[0].sizes}
            if not axes:
                raise InputError("what stands in sum(...) has no such noise. Remove the sum.")
            if COMPONENT not in args[0].sizes and self.c.equation.wieners != self.c.m:
                raise needs_writing_out("a sum of random variables alone")
            return self.stand_in(replace(args[0].summed(axes), random=frozenset()))
        result = self.called(name, axis, args)
        if is_derivative:
            self.forecast.check_derivative(
                args[0].entries.values(), result.entries.values(), more=self.derivatives
            )
        if name not in ("norm", "dot"):
            self.calls.add((name, *result.entries.values()))
        return self.stand_in(result)

    def called(self, name: str, axis: int, args: list[Tensor]) -> Tensor:
        c, y = self.c, args[-1]
        if name == "L0":
            return tabulated(y.sizes, iter(y.entries), lambda x: c.generator(y[x]), y.random)
        if name == "L":
            return _derivative(c, y, axis)
        if any(COMPONENT not in x.sizes for x in (args if name == "dot" else [y])):
            raise InputError(f"{name} takes a state such as x, with a value for each variable.")
        if name in ("norm", "dot"):
            dot = combined("mul", lambda x: lift(x[0] * x[1]), [args[0], y])
            totals = {k: c.equation.problem.layout.total(k[0], x) for k, x in dot.entries.items()}
            if c.equation.wieners != c.m and {J, K} & {*dot.sizes}:
                raise needs_writing_out(f"{name} of a value for each noise")
            dot = replace(dot, entries=totals).summed(frozenset({COMPONENT}))
            if name == "dot":
                return dot
            return combined("sqrt", lambda x: lift(apply("sqrt", x[0])), [dot])
        if len(args) == 2 and args[0].sizes:
            raise InputError(f"the time comes first, and is one number. Write {name}(t + h, y).")
        return _coefficient(c, args[0][0, 0, 0] if args[1:] else c.t, y, name == "b", axis)

    def unknown(self, name: str) -> str:
        if name in self.later:
            return f"{quote(name)} is used before it is set. Move its line up."
        return f"unknown name {quote(name)}. {suggest(name, [*self.known, *_CALLS])}"


def _operated(x: Formula, args: list[Formula]) -> Formula:
    return lift(operation(x, args))


def _coefficient(c: Coefficients, t: Formula, y: Tensor, is_b: bool, axis: int) -> Tensor:
    """If y has a point for each noise, the diffusion of a noise is taken at that noise's point."""
    noises = {
        **{k: n for k, n in y.sizes.items() if k != COMPONENT},
        **({axis: c.m} if is_b else {}),
    }
    if {J, K} & {*y.sizes}:
        c.check_site_by_site(nonzero(c.b if is_b else [c.a]))
    entries: dict[Index, Formula] = {}
    for _, j, k in listed(every(noises)):
        field = c.b[(j, k)[axis - J]] if is_b else c.a
        rows = {i: x for i, x in field.entries.items() if i < c.d}
        point = {i: y[i, j, k] for i in variables_in(rows.values()) if i < c.d}
        entries |= zip(((i, j, k) for i in rows), c.at(rows.values(), t, point), strict=True)
        check_size(len(entries))
    return Tensor({COMPONENT: c.d, **noises}, entries)


def _derivative(c: Coefficients, g: Tensor, axis: int) -> Tensor:
    c.check_site_by_site(list(g.entries.values()))
    moved = (
        (*index[:axis], j, *index[axis + 1 :])
        for index, x in g.entries.items()
        for j in ([index[axis]] if axis in g.sizes else c.moving([x]))
    )
    sizes = {**g.sizes, axis: c.m}
    return tabulated(sizes, moved, lambda index: c.along(g[index], c.b[index[axis]]), g.random)

"""The formula of one observable, which may look at the whole path."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import changes_by_jumps_alone
from sdeint_cli.algebra.formula import ONE, Formula, checked, constant_value, lift
from sdeint_cli.algebra.indexed import Scope
from sdeint_cli.algebra.lattice import Indices, needs_writing_out
from sdeint_cli.algebra.logic import LogicParser
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.parser import parse_number, reading
from sdeint_cli.algebra.separation import Inseparable
from sdeint_cli.algebra.templates import free_indices
from sdeint_cli.errors import InputError, suggest
from sdeint_cli.problems.memories import (
    Integral,
    Maximum,
    Memories,
    Memory,
    Stopped,
    StopTime,
    ValueAt,
    Wiener,
)

_OVER_TIME = ("integral", "average", "running_max", "running_min")


@dataclass(frozen=True)
class PathScope:
    """What an observable may refer to. Reading one adds to the `memories`."""

    scope: Scope
    memories: Memories
    processes: Mapping[str, int]  # the noises, by the names of their Wiener processes
    events: Sequence[str]
    t0: Fraction
    t_end: Fraction

    def parse(self, text: str, at: Indices) -> Formula:
        with reading(text):
            return self.scope.lattice.closed(_PathParser(text, self, at).whole(), at)


class _PathParser(LogicParser):
    def __init__(self, text: str, path: PathScope, at: Indices) -> None:
        super().__init__(text, path.scope, at)
        self._path = path
        self._memories = path.memories

    def atom(self) -> Formula:
        if self.is_call("at"):
            time, f = self.arguments((2,), "at(0.5, x^2)")
            return self._value_at(f, self._time(time))
        if self.is_call(*_OVER_TIME):
            return self._over_time(self.ahead.casefold())
        if not self.is_declared(self.ahead) and (memory := self._memory_named()):
            return self._at_typed_time(self._remembered(memory))
        return super().atom()

    def _memory_named(self) -> Memory | None:
        """Takes its name, if one is ahead."""
        name = self.ahead
        path = self._path
        if name in path.events:
            return Stopped(event=path.events.index(self.tokens.pop()))
        if name in ("stopped", "stop_time"):
            if not path.events:
                raise InputError(f"{name} needs a stop. Add `stop_when`.")
            return Stopped(event=None) if self.tokens.pop() == "stopped" else StopTime()
        is_indexed = self.tokens[-2:-1] == ["["] and any(f"{name}[" in x for x in path.processes)
        if self.lattice.is_looped and self.tokens[-2:-1] == ["["] and re.match("[WB]", name):
            raise needs_writing_out(f"{name}[...] in an observable")
        if is_indexed:
            if self._open:
                raise Inseparable
            self.tokens.pop()
            name = f"{name}[{','.join(map(str, self.site()))}]"
            if name not in path.processes:
                raise InputError(f"there is no noise d{name}. Check the index.")
            return Wiener(noise=path.processes[name])
        return Wiener(noise=path.processes[self.tokens.pop()]) if name in path.processes else None

    def named(self, name: str) -> Formula:
        if self.is_state(name) and self._is_at_typed_time():
            return self._at_typed_time(self.names[name])
        return super().named(name)

    def after_member(self, member: Formula, tokens: list[str], is_state: bool) -> Formula:
        if is_state and self._is_at_typed_time():
            return self._at_typed_time(member)
        return super().after_member(member, tokens, is_state)

    def _is_at_typed_time(self) -> bool:
        """As in x(0.5), with a plain number."""
        return bool(re.match(r"\( (- )?\.?[0-9]\S* \)", " ".join(self.tokens[:-5:-1])))

    def _at_typed_time(self, f: Formula) -> Formula:
        if self.take_time_argument():
            return f
        if not self._is_at_typed_time():
            if self.ahead == "(":
                raise InputError(
                    "the bracket can be read in two ways. For a product write *. For the value at "
                    "another time write a plain number, as in W(0.5), or at(T/2, W)."
                )
            return f
        tokens = self.bracket()
        del self.tokens[-len(tokens) :]
        return self._value_at(f, self._time(lift(parse_number("".join(reversed(tokens))))))

    def _time(self, formula: Formula) -> Fraction:
        if formula.varies:
            raise InputError(
                "a time in it depends on t or on the state. Give a number or a parameter, as in "
                "at(0.5, x) or integral(x, 0.5)."
            )
        is_exact = formula.op == "literal"
        time = formula.value if is_exact else checked(constant_value(formula, self.values))
        t0 = self._path.t0
        span = self._path.t_end - t0
        # Typed or computed to 16 digits, T/3 is meant to be a third of the way.
        share = (time - t0) / span
        simple = share.limit_denominator(10**6)
        share = simple if abs(simple - share) < 1e-15 else share
        if not 0 <= share <= 1:
            raise InputError(
                f"the time {float(time):g} is not between t0 and t_end. Change it; if a product "
                "is meant, write *."
            )
        return t0 + share * span

    def _remembered(self, memory: Memory) -> Formula:
        if self._open:  # a stand-in would be remembered
            raise Inseparable
        if free_indices(memory.f):
            raise needs_writing_out("a value from the past at each site")
        memory = replace(memory, f=self.lattice.closed(memory.f, {}))
        latest = self._memories.latest_mark(memory.f)
        if latest is not None and memory.mark is not None and latest > memory.mark:
            raise InputError(
                f"at t = {float(memory.mark):g} it needs a value of the later time "
                f"{float(latest):g}. Take that value out of the brackets."
            )
        found = self._memories.variable(memory)
        if len(self._memories) > limits.OBSERVABLES:
            raise InputError(f"a path can remember {limits.OBSERVABLES:,} values. Ask for fewer.")
        return found

    def _value_at(self, f: Formula, time: Fraction) -> Formula:
        return self._remembered(ValueAt(f=f, mark=time))

    def _over_time(self, word: str) -> Formula:
        f, *since = self.arguments((1, 2), f"{word}(x), or {word}(x, 0.5) to count from t = 0.5")
        mark = self._time(since[0]) if since else self._path.t0
        if word == "integral":
            return self._remembered(Integral(f=f, mark=mark))
        if word == "average":
            total = self._remembered(Integral(f=f, mark=mark))
            elapsed = self._remembered(Integral(f=ONE, mark=mark))
            at_first = self._value_at(f, mark)  # which also tells from when on it has a meaning
            return lift(apply("if_positive", elapsed, total / elapsed, at_first))
        if changes_by_jumps_alone(f):
            raise InputError(
                f"inside {word}, a comparison would miss what happens between the steps. "
                "Compare outside, as in running_max(x) > 1."
            )
        sign = 1 if word == "running_max" else -1
        return lift(sign * self._remembered(Maximum(f=lift(sign * f), mark=mark)))

    def is_condition(self, x: Formula) -> bool:
        return self._memories.is_condition(x)

    def unknown(self, name: str) -> str:
        if name.casefold() in ("if", "at", *_OVER_TIME):
            return f"{name} needs brackets. Write {name}(...)."
        if re.fullmatch(r"[WB](_?[0-9]+)?", name):
            known = [x for x in self._path.processes if not x.endswith("t")]
            return f"there is no Wiener process {name}. {suggest(name, known)}"
        if self.ahead == "(" and name.casefold() in _MEANT:
            return f"unknown function {name}. Did you mean {_MEANT[name.casefold()]}?"
        return super().unknown(name)


_MEANT = {
    **dict.fromkeys(["int", "integrate"], "integral(...)"),
    **dict.fromkeys(["avg", "mean"], "average(...), over time? The mean over paths needs no word"),
    **dict.fromkeys(["sup", "maximum", "cummax"], "running_max(...)"),
    **dict.fromkeys(["inf", "minimum", "cummin"], "running_min(...)"),
    **dict.fromkeys(["where", "ifelse"], "if(condition, a, b)"),
    **dict.fromkeys(["p", "indicator", "heaviside"], "a comparison, such as x > 1"),
}

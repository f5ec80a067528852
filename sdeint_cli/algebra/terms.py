"""A formula that is linear in its differentials, split into their coefficients."""

from typing import NamedTuple

from sdeint_cli.algebra.formula import ONE, Formula, lift, nodes, variable
from sdeint_cli.algebra.noises import Noise
from sdeint_cli.errors import InputError

_FIRST = 1 << 20  # while they are parsed, differentials are variables from this index on
BARE = "a term has no differential. Multiply each term by dt or dW."


class Differential(NamedTuple):
    noise: Noise | None  # None for dt
    is_circled: bool = False
    axes: tuple[range | None, ...] = ()  # whose boundary applies, if the site is a template


TIME = Differential(None)
Terms = dict[Differential, Formula]


class StandIns:
    """The variables that stand for the differentials of one problem."""

    def __init__(self) -> None:
        self._variables: dict[Differential, Formula] = {}
        self._terms: dict[Formula, Terms] = {}  # empty if there is no differential
        self._rates: dict[Formula, Terms] = {}
        self.raised: list[Noise] = []  # those typed like dW^2, which may be powers

    def stand_in(self, differential: Differential) -> Formula:
        if differential not in self._variables:
            x = self._variables[differential] = variable(_FIRST + len(self._variables))
            self._terms[x] = self._rates[x] = {differential: ONE}
        return self._variables[differential]

    def terms(self, formula: Formula) -> Terms:
        """The coefficient of each differential."""
        return _split(formula, self._terms, is_rate=False)

    def rates(self, formula: Formula) -> Terms:
        """The same for a right side of dx/dt. What has no stand-in there belongs to dt."""
        return _split(formula, self._rates, is_rate=True) or {TIME: formula}


def _split(formula: Formula, found: dict[Formula, Terms], is_rate: bool) -> Terms:
    for x in nodes([formula], is_leaf=found.__contains__):
        if x in found:
            continue
        of_args = [found[arg] for arg in x.args] if x.varies else []
        if not any(of_args):
            found[x] = {}
        elif (terms := _linear(x, of_args[0], of_args[-1], is_rate)) is not None:
            found[x] = terms
        else:
            raise InputError(_why_not_linear(x, is_rate))
    return found[formula]


def _linear(x: Formula, a: Terms, b: Terms, is_rate: bool) -> Terms | None:
    """The terms of x, from those of its arguments."""
    if x.op == "add" and (is_rate or (a and b)):
        a, b = a or {TIME: x.args[0]}, b or {TIME: x.args[1]}
        return a | b | {k: lift(a[k] + b[k]) for k in a if k in b}
    if x.op == "mul" and not (a and b):
        return {k: lift(x.args[bool(a)] * c) for k, c in (a or b).items()}
    if x.op == "div" and not b:
        return {k: lift(c / x.args[1]) for k, c in a.items()}
    return None


def _why_not_linear(x: Formula, is_rate: bool) -> str:
    if is_rate:
        return (
            "it is not linear in its white noise, or in its highest derivative. White noise has "
            "no value at any one time, so a power or a function of it has no meaning. For a noise "
            "that has values, give it an equation: tau*dz/dt = -z + xi(t). A constant goes "
            "under `parameters`."
        )
    if x.op == "add":
        return BARE
    if x.op == "mul":
        return (
            "it has a product of differentials. By Itô's rules dW dW is dt, and dt dt and "
            "dt dW are 0: write that instead, or check the brackets."
        )
    return (
        "a differential stands in a function or a denominator. Write each term as a "
        "formula times dt or dW; dW already has the size √dt."
    )

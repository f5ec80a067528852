"""Proofs that a formula is zero wherever it is defined, by bringing it to a normal form.

The form is a sum of products of powers of atoms: variables, functions of normal forms, and sums
that stand under a root or in a denominator. Failing to prove something shows nothing.
"""

from collections.abc import Hashable, Iterable
from decimal import Context, Decimal
from fractions import Fraction

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Constants, Formula, nodes

Monomial = frozenset[tuple[int, Fraction | int]]  # the numbers of atoms, with their exponents
Polynomial = dict[Monomial, Decimal]
_UNIT: Monomial = frozenset()
_CANCELLED, _KEY = Decimal("1e-42"), Context(prec=36)  # constants have 50 digits
_MOST_TERMS, _HIGHEST_POWER = 300_000, 64


class _TooLarge(Exception):
    pass


class Prover:
    def __init__(self, constant: Constants) -> None:
        self._constant, self._work = constant, 0
        self._forms: dict[Formula, Polynomial] = {}
        self._atoms: dict[Hashable, int] = {}
        # For an atom a: (n, P) with a^n = P, such as cos² = 1 − sin².
        self._relations: dict[int, tuple[int, Polynomial]] = {}

    def is_zero(self, terms: Iterable[Formula]) -> bool:
        """Whether the sum of the terms is proved to vanish."""
        terms, self._work = list(terms), 0
        try:
            with precise.context():
                for x in nodes(terms, is_leaf=self._forms.__contains__):
                    if x not in self._forms:
                        self._forms[x] = self._form(x)
                total = self._sum(self._forms[x] for x in terms)
                for atom in sorted(self._relations, reverse=True):  # outer ones first
                    total = self._eliminate(total, atom)
                return not total
        except _TooLarge:
            return False

    def _sum(self, parts: Iterable[Polynomial]) -> Polynomial:
        total: Polynomial = {}
        for part in parts:
            self._work += len(part)
            if self._work > _MOST_TERMS:
                raise _TooLarge
            for monomial, c in part.items():
                total[monomial] = found = total.get(monomial, 0) + c
                if not (c and found.is_finite()):  # beyond the range of our numbers
                    raise _TooLarge
                if abs(found) <= _CANCELLED * abs(c):
                    del total[monomial]
        return total

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return self._sum({_times(m, n): c * d for n, d in b.items()} for m, c in a.items())

    def _atom(self, op: str, *args: Polynomial | int) -> int:
        keys = (
            frozenset((m, _KEY.plus(c)) for m, c in x.items()) if isinstance(x, dict) else x
            for x in args
        )
        return self._atoms.setdefault((op, *keys), len(self._atoms))

    def _power(self, a: Polynomial, p: Fraction | int) -> Polynomial:
        if len(a) == 1:
            ((monomial, c),) = a.items()
            # A root may not enter a product or an even power: √(x²) is not x.
            if p.denominator == 1 or (c > 0 and [n for _, n in monomial] in ([], [1])):
                return {frozenset((k, n * p) for k, n in monomial if p): c ** precise.to_decimal(p)}
        if p.denominator == 1 and 0 <= p <= _HIGHEST_POWER:
            result = {_UNIT: Decimal(1)}
            for _ in range(int(p)):
                result = self._product(result, a)
            return result
        if not a and p > 0:
            return {}
        if not a or p > _HIGHEST_POWER:
            raise _TooLarge
        scale = max(map(abs, a.values()))
        base = {monomial: c / scale for monomial, c in a.items()}
        self._relations[atom := self._atom("base", base)] = 1, base
        return {frozenset({(atom, p)}): scale ** precise.to_decimal(p)}

    def _form(self, x: Formula) -> Polynomial:
        if not x.varies:
            return self._sum([{_UNIT: c}] if (c := self._constant(x)) else [])
        if x.op == "variable":
            return _alone(self._atom("variable", x.value))
        args = [self._forms[arg] for arg in x.args]
        if x.op == "add":
            return self._sum(args)
        if x.op in ("mul", "div"):
            return self._product(args[0], args[1] if x.op == "mul" else self._power(args[1], -1))
        if x.op in ("sqrt", "pow"):
            return self._power(args[0], x.args[1].value if x.op == "pow" else Fraction(1, 2))
        if x.op == "exp":  # exp(Σ c·m) = Π exp(m)^c
            powers = {m: Fraction(_KEY.plus(c)) for m, c in args[0].items()}
            constant = args[0].get(_UNIT, Decimal(0))
            factor = constant.exp() if abs(constant) < 1000 else Decimal(1)
            powers = {m: c for m, c in powers.items() if m or factor == 1}
            atoms = ((self._atom("exp", {m: Decimal(1)}), c) for m, c in powers.items())
            return {frozenset(atoms): factor}
        if x.op == "log" and len(args[0]) == 1:  # log(c Π a^n) = log|c| + Σ n log|a|
            ((monomial, c),) = args[0].items()
            logs: list[Polynomial] = [
                {frozenset({(self._atom("log", a), 1)}): precise.to_decimal(n)} for a, n in monomial
            ]
            return self._sum([*logs, {_UNIT: abs(c).ln()} if abs(c) != 1 else {}])
        if x.op in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
            kind = x.op[3:]
            sine, cosine = self._atom("sin" + kind, *args), self._atom("cos" + kind, *args)
            square = {_UNIT: Decimal(1), frozenset({(sine, 2)}): Decimal(1 if kind else -1)}
            self._relations[cosine] = 2, square
            exponents = {"sin": {(sine, 1)}, "cos": {(cosine, 1)}, "tan": {(sine, 1), (cosine, -1)}}
            return {frozenset(exponents[x.op[:3]]): Decimal(1)}
        return _alone(self._atom(x.op, *args))

    def _eliminate(self, total: Polynomial, atom: int) -> Polynomial:
        """Clear the atom from all denominators, and use its relation on the higher powers."""
        n, value = self._relations[atom]
        exponents = {monomial: dict(monomial).get(atom, 0) for monomial in total}
        if not any(exponents.values()):
            return total
        lowest, parts = min(exponents.values()), []
        for monomial, c in total.items():
            whole = (exponents[monomial] - lowest) // n
            rest = _times(monomial, frozenset({(atom, -lowest - n * whole)}))
            parts.append(self._product({rest: c}, self._power(value, whole)))
        return self._sum(parts)


def _alone(atom: int) -> Polynomial:
    return {frozenset({(atom, 1)}): Decimal(1)}


def _times(a: Monomial, b: Monomial) -> Monomial:
    exponents = dict(a)
    for atom, n in b:
        exponents[atom] = exponents.get(atom, 0) + n
    return frozenset((atom, n) for atom, n in exponents.items() if n)

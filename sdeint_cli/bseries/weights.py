"""The weights Φ(τ) of a method, found by running the method's own code.

Butcher's system y_τ' = Π y_child, y(0) = 0, has one component for each tree, and one step of size
1 of a B-series method gives Φ(τ) in that component. The whole system is one abstract number here.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import cast

import numpy as np

from sdeint_cli.algebra.formula import lift, variable
from sdeint_cli.algebra.numbers import Number, Scalar, Vector, each, is_constant, vector
from sdeint_cli.algebra.numbers import power as raised
from sdeint_cli.bseries.trees import Forest
from sdeint_cli.methods.base import ODE, Method
from sdeint_cli.problems.problem import Problem


class Weights(Number):
    """A value for each tree, and how much it moves per relative change of the coefficients."""

    __slots__ = ("sensitivity", "value")

    def __init__(self, value: np.ndarray, sensitivity: np.ndarray) -> None:
        self.value, self.sensitivity = value, sensitivity

    def operate(self, op: str, *args: Scalar) -> "Weights":
        if op == "neg":
            return Weights(-self.value, self.sensitivity)
        if op in ("add", "sub"):
            shared = slice(
                min(len(x.value) for x in args)
            )  # an iteration may not have all trees yet
            a, b = (x[shared] for x in args)
            value = a.value + b.value if op == "add" else a.value - b.value
            return Weights(value, a.sensitivity + b.sensitivity)
        c = float(next(filter(is_constant, args))) ** (1 if op == "mul" else -1)
        return Weights(c * self.value, abs(c) * (self.sensitivity + abs(self.value)))

    def __getitem__(self, trees: slice | np.ndarray) -> "Weights":
        return Weights(self.value[trees], self.sensitivity[trees])

    def __setitem__(self, trees: slice, other: "Weights") -> None:
        self.value[trees], self.sensitivity[trees] = other.value, other.sensitivity

    def times(self, other: "Weights") -> "Weights":
        spread = abs(self.value) * other.sensitivity + abs(other.value) * self.sensitivity
        return Weights(self.value * other.value, spread)


class TreeODE:
    """The part of the ODE protocol that B-series methods use."""

    def __init__(self, trees: Forest) -> None:
        self.trees, self._size = trees, trees.nodes
        # A method that chooses its quadrature by the degree of f sees that of Butcher's system.
        f = (lift(raised(variable(0), trees.nodes - 1)),)
        self.problem = Problem(("y",), {}, (Fraction(0),)).with_field(f)

    def zero(self) -> Weights:
        return Weights(*np.zeros((2, self.trees.first[self._size + 1])))

    def _resized(self, x: Scalar) -> Weights:
        result = self.zero()
        if isinstance(x, Weights):
            shared = slice(min(len(x.value), len(result.value)))
            result[shared] = x[shared]
        return result

    def f(self, y: Vector) -> Vector:
        return self.taylor(y, 1)[1]

    def taylor(self, y: Vector, p: int) -> list[Vector]:
        ys, fs, trees = [self._resized(y[0])], [], self.trees
        for k in range(p):
            fs.append(self.zero())
            fs[k].value[0] = k == 0
            for n in range(max(2, k + 1), self._size + 1):  # f(u∘v) = f(u)·y(v)
                u, v = trees.u[trees.of_size(n)], trees.v[trees.of_size(n)]
                terms = (fs[j][u].times(ys[k - j][v]) for j in range(k + 1))
                fs[k][trees.of_size(n)] = sum(terms)  # type: ignore[assignment]
            ys.append(fs[k] / (k + 1))
        return [vector([x]) for x in ys]

    def leading_terms(self, y: Vector, p: int) -> list[Vector]:
        return self.taylor(y, 1)

    def solve(
        self,
        g: Callable[[Vector], Vector],
        guess: Vector,
        y: Vector,
        dmu: Scalar,
        rows: slice | None = None,
    ) -> Vector:
        """Iteration n settles the trees with n nodes, so larger ones wait for their turn."""
        F = 0 * guess
        for size in range(1, self.trees.nodes + 1):
            self._size = size
            F = g(each(self._resized, F))
        return F

    def chain(self, method: Method, y: Vector, dmu: Scalar, gammas: Sequence[Fraction]) -> Vector:
        total = 0 * y
        for gamma in gammas:
            total = total + method.increment(cast(ODE, self), y + total, gamma * dmu)
        return total

    def by_quadrature(self, step: Callable[[int], Vector], y: Vector, keeps_H: bool) -> Vector:
        return step(self.trees.nodes * 3)


def weights(method: Method, trees: Forest, steps: Sequence[int] = (1,)) -> Weights:
    """Of these steps in turn; (1, -1) gives zero for a symmetric method."""
    ode = TreeODE(trees)
    (result,) = ode.chain(method, vector([ode.zero()]), 1, list(map(Fraction, steps)))
    return result if isinstance(result, Weights) else ode.zero()

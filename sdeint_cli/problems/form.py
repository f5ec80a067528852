"""An equation's coefficients as they were typed, in doubles, for looking at many points at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdeint_cli.algebra.calculus import degree
from sdeint_cli.algebra.formula import Formula, has_opaque, nodes
from sdeint_cli.algebra.sparse import sparse
from sdeint_cli.problems.problem import Column, Problem

_MAY_BE_INFINITE = {"div", "pow", "tan", "opaque"}


@dataclass(frozen=True, eq=False, kw_only=True)
class TypedForm:
    """dX = a dt + Σ b_j dW_j, in the user's own calculus. Points have the shape (variables, n)."""

    problem: Problem
    a: Column
    b: Sequence[Column]
    is_ito: bool
    mixing: np.ndarray | None  # from independent noises to these; None if they are independent
    is_clocked: bool

    @cached_property
    def _entries(self) -> list[tuple[int, int, Formula]]:
        """Those of the diffusion that are not 0, with their variable and their noise."""
        columns = enumerate(map(sparse, self.b))
        return [(i, j, x) for j, column in columns for i, x in column.entries.items()]

    @cached_property
    def diffusion(self) -> list[Formula]:
        """The entries that are not 0."""
        return [x for _, _, x in self._entries]

    @cached_property
    def size(self) -> int:
        """The operations that one look at all coefficients takes."""
        return len(nodes([*self.a, *self.diffusion])) + self.problem.d

    @cached_property
    def needs_calls(self) -> bool:
        """Whether a Python function must be called for each value, which is slow."""
        return has_opaque([*self.a, *self.diffusion])

    @property
    def may_be_rough(self) -> bool:
        return degree(self.diffusion) == math.inf

    @property
    def may_have_poles(self) -> bool:
        """In the drift."""
        return any(x.op in _MAY_BE_INFINITE for x in nodes(self.a) if x.varies)

    def points(self, states: np.ndarray) -> np.ndarray:
        """From states (rows, n). If a state makes several, point p is of the state p modulo n."""
        return states

    def noise_at_points(self, dW: np.ndarray) -> np.ndarray:
        """From the increments (Wiener processes, n) of those states."""
        return dW

    def worst_points(self, states: np.ndarray) -> np.ndarray:
        """One for each state in which a path was lost."""
        return states

    def drift(self, points: np.ndarray) -> np.ndarray:
        return self.problem.floats(self.a, points)

    def noise_term(self, points: np.ndarray, dW: np.ndarray) -> np.ndarray:
        """Σ b_j dW_j, for dW of the shape (noises, n)."""
        total = np.zeros(points.shape)
        values = self.problem.floats(self.diffusion, points)
        for (i, j, _), value in zip(self._entries, values, strict=True):
            total[i] += value * dW[j]
        return total

    def kick(self, points: np.ndarray, dW: np.ndarray) -> np.ndarray:
        """How far the noise moves the points: Itô takes b at the start, Stratonovich halfway."""
        move = self.noise_term(points, dW)
        return move if self.is_ito else self.noise_term(points + move / 2, dW)

    def correlated(self, independent: np.ndarray) -> np.ndarray:
        return independent if self.mixing is None else self.mixing @ independent

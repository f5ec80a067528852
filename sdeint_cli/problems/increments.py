"""The noise of one step: its parts, and their order as variables of a step's formulas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from sdeint_cli.algebra.formula import Formula, variable

Part = TypeVar("Part")


@dataclass(frozen=True)
class Increments(Generic[Part]):
    """Each part has one entry for each noise: formulas, lanes of a kernel, or rows of an array."""

    dW: Part
    area: Part | None = None  # H, the mean of W's bridge over the step, if the method needs it

    def mapped(self, function: Callable[[Part], Any]) -> "Increments[Any]":
        """The function of each part that is there."""
        area = None if self.area is None else function(self.area)
        return Increments(dW=function(self.dW), area=area)

    @staticmethod
    def joined(many: Sequence["Increments[np.ndarray]"]) -> "Increments[np.ndarray]":
        """Side by side, along the last axis."""
        areas = [noise.area for noise in many if noise.area is not None]
        dW = np.concatenate([noise.dW for noise in many], axis=-1)
        return Increments(dW=dW, area=np.concatenate(areas, axis=-1) if areas else None)

    def in_order(self: "Increments[Any]") -> list[Any]:
        """The values of the variables that `symbols` gives."""
        return [*self.dW, *(() if self.area is None else self.area)]


def symbols(noises: int, first: int = 0) -> Increments[Sequence[Formula]]:
    """The variables, numbered from `first`, that stand for a step's noise."""
    dW = [variable(first + j) for j in range(noises)]
    area = [variable(first + noises + j) for j in range(noises)]
    return Increments(dW=dW, area=area)

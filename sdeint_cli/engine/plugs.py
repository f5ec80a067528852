"""Code that is traced into the time loop, and runs there after each step."""

from typing import Any, ClassVar, Protocol

from sdeint_cli.engine.batch import Batch
from sdeint_cli.engine.step import Step
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.driver import Driver


class Plug:
    """It holds only what its code depends on, since kernels are cached by that."""

    kept = 0  # how many doubles it keeps for each path; they start at 0
    may_stop = False  # a path
    accumulated: ClassVar[tuple[str, ...]] = ()  # its arrays that a block adds to, by name

    def after_step(self, step: Step, kept: Array, arrays: Any) -> None:
        """`kept[k]` is the lanes' k-th number. `arrays` is the plug's own tuple of arguments."""
        raise NotImplementedError


class Tap(Plug):
    """Looks at each step for a measure, and leaves the paths as they are."""


class Workspace(Protocol):
    """The memory that a rule works in, for one thread."""

    @property
    def arrays(self) -> tuple: ...


class Rule(Plug):
    """May change the state after a step, or end the path. The taps see the result."""

    needs_stopped_paths = False  # in every step; otherwise they leave the walk

    def begin(self, batch: Batch, driver: Driver) -> Workspace:
        """Apply the rule to the starts of these paths, which the driver is going to move."""
        raise NotImplementedError

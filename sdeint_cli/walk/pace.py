"""How a walk is cut into windows of steps and tiles of paths.

Python works once for each window, so that should be long. A tile's noise should stay in the
processor's cache. The sizes follow from the spec and the paths alone, never from the machine.
"""

from collections.abc import Iterator, Sequence

from sdeint_cli.jit.compiler import PADDING
from sdeint_cli.walk.leg import Leg

_TILE_VALUES = 1 << 20
_NARROW_VALUES = 1 << 19  # of a window, for the fewest paths that make a tile
_WINDOW_PATH_STEPS = 1 << 23
_STORED_VALUES = 1 << 21
_USUAL_STEPS = 256  # each window walks down the tree of W anew
_FEWEST_STEPS = 8
_STEPS_OF_SITES = 64
_MOST_STEPS_OF_SITES = 1 << 13
_SITE_VALUES = 1 << 20
_MOST_SITE_VALUES = 1 << 24
_STOPPING_PATH_STEPS = 1 << 17


class Pace:
    """For legs that share their noise. If it `packs`, paths that end leave between windows."""

    def __init__(self, legs: Sequence[Leg], packs: bool) -> None:
        runs = [leg.run for leg in legs]
        noise = runs[0].driver.noises * (1 + any(run.integrator.needs_area for run in runs))
        replayed = [
            2 * run.integrator.equation.problem.d for run in runs if not run.mover.is_traced
        ]
        self._values_per_step = max([noise, *replayed])
        # A step in NumPy costs nearly the same for few paths as for many.
        self._is_one_tile = bool(replayed)
        self._packs = packs
        self._is_looped = runs[0].integrator.equation.problem.is_looped
        stored = sum(map(_stored_per_step, legs))
        self._most_steps = min(
            [
                _STORED_VALUES / stored if stored else _WINDOW_PATH_STEPS,
                *(watcher.measure.most_steps for leg in legs for watcher in leg.watchers),
            ]
        )

    def window(self, first: int, steps: int, paths: int) -> range:
        """The next one, after `first` of all these steps."""
        tile = max(paths, PADDING) if self._is_one_tile else min(paths, PADDING)
        length = min(
            max(_USUAL_STEPS, _WINDOW_PATH_STEPS / paths),
            max(_FEWEST_STEPS, _NARROW_VALUES / (tile * self._values_per_step)),
            max(1, self._most_steps),
        )
        if self._is_looped:
            length = min(window_of_sites(self._values_per_step), max(1, self._most_steps))
        if self._packs:  # the steps after a stop are wasted, so the first windows are short
            early = max(32, min(first, _USUAL_STEPS / 2), first / 8)
            length = min(length, max(early, _STOPPING_PATH_STEPS / max(paths, PADDING)))
        # A window that is one interval of the tree of W is the cheapest.
        whole = 1 << (int(length).bit_length() - 1)
        stop = steps if steps - first <= length else (first // whole + 1) * whole
        return range(first, stop)

    def tiles(self, window: range, paths: int) -> Iterator[slice]:
        fitting = _TILE_VALUES // (len(window) * self._values_per_step)
        size = paths if self._is_one_tile else max(1, fitting // PADDING) * PADDING
        if self._is_looped:
            size = max(1, _SITE_VALUES // 8 // (len(window) * self._values_per_step))
        for first in range(0, paths, size):
            yield slice(first, min(first + size, paths))


def window_of_sites(values_per_step: int) -> float:
    """For a looped lattice. Each walks down the tree of W anew, so only memory keeps it short."""
    usual = max(_STEPS_OF_SITES, _SITE_VALUES / values_per_step)
    fitting = max(_FEWEST_STEPS, _MOST_SITE_VALUES / values_per_step)
    return min(usual, fitting, _MOST_STEPS_OF_SITES)


def _stored_per_step(leg: Leg) -> float:
    """The doubles that the wishes of its measures take, on average."""
    run = leg.run
    problem = run.integrator.equation.problem
    state = run.mover.precision.parts * problem.rows
    total = 0.0
    for wish in filter(None, leg.wishes):
        paths = max(min(wish.paths, leg.batch.count), 1 if problem.is_looped else PADDING // 2)
        values = state * (1 + wish.with_steps) + run.driver.noises * (wish.with_w + wish.with_steps)
        if not problem.is_looped or wish.times.count * paths * values > _STORED_VALUES:
            total += paths * values / wish.times.k
    return total

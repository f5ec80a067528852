"""Each path's observables at some times, gathered from the windows of a walk."""

import numpy as np

from sdeint_cli.measures.observables import Observables
from sdeint_cli.walk.measure import Window
from sdeint_cli.walk.run import End


def gather(values: np.ndarray, observables: Observables, window: Window) -> None:
    """Put what the window has stored into `values` (times, observables, paths); NaN if lost."""
    if not (stored := window.snapshots):
        return
    found = observables.of_snapshots(stored, window.after.grid)[:, 0]
    if stored.is_lost.any():
        found = np.where(stored.alive[:, None], found, np.nan)
    has_all = len(stored.paths) == values.shape[-1]
    values[stored.places][..., slice(None) if has_all else stored.paths] = found


def fill_in_rests(values: np.ndarray, observables: Observables, n: np.ndarray, end: End) -> None:
    """A path that has stopped and left the walk keeps its last values, after these n steps."""
    if end.is_resting.any():
        has_left = end.is_resting & (n[:, None] > end.shown_until)
        np.copyto(values, observables.at_end(end)[0], where=has_left[:, None])


def at_end(observables: Observables, end: End) -> np.ndarray:
    """The same for t_end alone, which needs no stored states."""
    return np.where(end.batch.is_lost, np.nan, observables.at_end(end)[:1])

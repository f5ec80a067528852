"""Coefficients with a narrow peak in the state, which steps pass over without landing on it.

Such a peak sits where some part of its formula, as x − 0.53, is 0. So the coefficients are read
where a step's chord takes a part through 0.
"""

import numpy as np

from sdeint_cli.algebra.calculus import degree
from sdeint_cli.algebra.formula import nodes
from sdeint_cli.problems.form import TypedForm
from sdeint_cli.problems.roughness import evenly

_MOST_PARTS = 200
_MOST_VALUES = 1 << 20  # of all nodes at all points, in one look
_SECANTS = 3
_SHARE = 0.25  # of a coefficient's range, by which it may rise beyond both ends of a step


def may_have_peaks(form: TypedForm) -> bool:
    """Polynomials and their sines and cosines have none that is narrow."""
    narrowing = ("div", "exp", "if_positive", "tanh", "atan", "pow")
    parts = nodes([*form.a, *form.diffusion])
    return any(x.op in narrowing and x.varies for x in parts)


def passed_over(form: TypedForm, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The numbers of those of these steps that pass over a peak."""
    coefficients = [x for x in (*form.a, *form.diffusion) if degree([x]) == np.inf][:_MOST_PARTS]
    if form.needs_calls or not coefficients:
        return np.zeros(0, dtype=int)
    parts = [x for x in nodes(coefficients) if x.varies and x.op in ("add", "variable")]
    parts = parts[:_MOST_PARTS]
    most = max(16, _MOST_VALUES // form.size)
    steps = np.arange(before.shape[1])[evenly(before.shape[1], most)]
    at = form.problem.floats
    with np.errstate(all="ignore"):
        ends = before[:, steps], after[:, steps]
        low, high = (at(parts, end) for end in ends)
        part, step = np.nonzero(low * high < 0)
        chosen = evenly(len(step), most)
        part, step = part[chosen], step[chosen]
        if not len(step):
            return step
        start, end = (x[:, step] for x in ends)
        at_start, at_end = low[part, step], high[part, step]
        for _ in range(_SECANTS):
            zero = start + at_start / (at_start - at_end) * (end - start)
            value = at(parts, zero)[part, np.arange(len(step))]
            is_before = value * at_start > 0
            start, at_start = np.where(is_before, zero, start), np.where(is_before, value, at_start)
            end, at_end = np.where(is_before, end, zero), np.where(is_before, at_end, value)

        first, last = (at(coefficients, x) for x in ends)
        peak = at(coefficients, zero)
        beyond = np.maximum(
            peak - np.maximum(first, last)[:, step], np.minimum(first, last)[:, step] - peak
        )
        everything = np.hstack([first, last, peak])
        size = np.fmax.reduce(abs(everything), axis=1, keepdims=True)
        is_missed = beyond > _SHARE * size
    # A few unusually long steps may do so even where the peak is well followed.
    crossings = np.bincount(part, minlength=len(parts))
    is_usual = [2 * np.bincount(part, row, len(parts)) > crossings for row in is_missed]
    return np.unique(steps[step[(is_missed & np.array(is_usual)[:, part]).any(axis=0)]])

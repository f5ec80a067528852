"""The horizontal axis of a sweep's figure: a true scale for numbers, and categories for text."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.scale import SymmetricalLogTransform
from matplotlib.ticker import MaxNLocator, NullLocator

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.errors import InputError
from sdeint_cli.outcome import Row
from sdeint_cli.output.figures import style

_MOST_LABELS = 30
_CHARACTERS_ACROSS = 36  # of tick labels, on a panel of the usual width
_WIDTH = 3.4
_HEIGHT = 3.0


class Categories:
    """One evenly spaced place for each combination of the keys' values."""

    joins_points = False

    def __init__(self, rows: list[Row], keys: list[str]) -> None:
        self.keys = keys
        self._places = {name: i for i, name in enumerate(dict.fromkeys(map(self._name, rows)))}
        self._labels = [style.text(name, 24) for name in self._places]
        self._upright = sum(len(label) + 2 for label in self._labels) > _CHARACTERS_ACROSS

    def _name(self, row: Row) -> str:
        return ", ".join(row[key] for key in self.keys)

    def panel_size(self) -> tuple[float, float]:
        width = max(_WIDTH, 0.2 * min(len(self._labels), _MOST_LABELS) + 0.8)
        return width, _HEIGHT + self._upright * 0.07 * max(map(len, self._labels))

    def place(self, row: Row, shift: float) -> float:
        """`shift`, between -1/2 and 1/2, sets the series of one category side by side."""
        return self._places[self._name(row)] + 0.3 * shift

    def draw(self, axes: Axes) -> None:
        count = len(self._labels)
        every = math.ceil(count / _MOST_LABELS)
        axes.set_xticks(range(0, count, every), self._labels[::every], rotation=90 * self._upright)
        axes.set(xlim=(-0.5, count - 0.5), xlabel=style.text(", ".join(self.keys), 44))


class NumberLine:
    """The values of one key at their true places.

    The scale is logarithmic if they span a factor of 10 and it keeps them further apart. If they
    are not all positive, it is linear between 0 and the smallest size among them.
    """

    joins_points = True

    def __init__(self, key: str, numbers: dict[str, float]) -> None:
        self.keys = [key]
        self._numbers = numbers
        self._values = np.unique(list(numbers.values()))
        sizes = abs(self._values[self._values != 0])
        self._smallest = float(sizes.min())
        spans_decades = sizes.max() >= 10 * self._smallest
        is_clearer = _least_gap(self._logarithms()) >= _least_gap(self._values)
        self._is_logarithmic = spans_decades and is_clearer

    def _logarithms(self) -> np.ndarray:
        if self._values[0] > 0:
            return np.log10(self._values)
        return SymmetricalLogTransform(10, self._smallest, 1).transform(self._values)

    def panel_size(self) -> tuple[float, float]:
        return _WIDTH, _HEIGHT

    def place(self, row: Row, shift: float) -> float:
        """Series are not shifted here, as that would show another value."""
        return self._numbers[row[self.keys[0]]]

    def draw(self, axes: Axes) -> None:
        label = style.text(self.keys[0], 44)
        if not self._is_logarithmic:
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        elif self._values[0] > 0:
            axes.set_xscale("log")
            self._tick_as_typed(axes)
            label += "\n(logarithmic)"
        else:
            axes.set_xscale("symlog", linthresh=self._smallest)
            self._tick_as_typed(axes)
            label += f"\n(logarithmic outside ±{self._smallest:.3g})"
        # A value without a result keeps its place, so that all panels have the same range.
        axes.update_datalim([(x, 1) for x in self._values], updatey=False)
        axes.autoscale(axis="x")
        axes.set_xlabel(label)

    def _tick_as_typed(self, axes: Axes) -> None:
        """A tick at each value whose label has room beside the one before."""
        typed = {value: style.text(text, 12) for text, value in self._numbers.items()}
        places = self._logarithms()
        places = (places - places[0]) / np.ptp(places) * _CHARACTERS_ACROSS
        ticks = []
        taken = -math.inf
        for value, place in zip(self._values, places, strict=True):
            half_width = len(typed[value]) / 2 + 1
            if place - half_width >= taken:
                ticks.append(value)
                taken = place + half_width
        axes.set_xticks(ticks, [typed[value] for value in ticks])
        axes.xaxis.set_minor_locator(NullLocator())


Axis = Categories | NumberLine


def _least_gap(places: np.ndarray) -> float:
    """The distance of the closest neighbours, as a share of the whole range."""
    return float(np.diff(places).min() / np.ptp(places)) if np.ptp(places) else 0


def _numbers(rows: list[Row], key: str) -> dict[str, float]:
    """The key's values by their text, or none unless all are numbers that fit on an axis."""
    if key.casefold() == "seed":  # it only names a run
        return {}
    try:
        numbers = {text: parse_number(text) for text in dict.fromkeys(row[key] for row in rows)}
    except InputError:
        return {}
    if not all(x == 0 or 1e-150 < abs(x) < 1e150 for x in numbers.values()):
        return {}
    return {text: float(x) for text, x in numbers.items()}


def choose(rows: list[Row], keys: list[str]) -> Axis:
    """The key with the most different numbers, or categories if no key has two."""
    numbers = {key: _numbers(rows, key) for key in keys}
    counts = {key: len(set(numbers[key].values())) for key in keys}
    best = max(keys, key=counts.__getitem__)
    return NumberLine(best, numbers[best]) if counts[best] > 1 else Categories(rows, keys)

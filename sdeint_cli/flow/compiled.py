"""The easy pieces of the flow, from a kernel in double-double.

A piece must pass the tests of dense.py here too. Where none does, as near a kink or a blow-up,
the kernel gives up and leaves the next pieces to the 50 digits.
"""

from decimal import Decimal
from functools import cached_property

import numpy as np

from sdeint_cli.algebra import precise
from sdeint_cli.algebra.formula import Constants
from sdeint_cli.algebra.numbers import Scalar, Vector, apply, vector
from sdeint_cli.algebra.precision import Precision
from sdeint_cli.flow.discs import INSIDE, WIDER
from sdeint_cli.flow.tape import Series, Tape
from sdeint_cli.jit.compiler import Kernel, aligned, target
from sdeint_cli.jit.extended import Extended, two_product
from sdeint_cli.jit.machine import Value, maximum, minimum, select
from sdeint_cli.jit.reals import Reals, Variable
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.problems.problem import Field

_TRIES, _RANGE, _SHORTEST = 12, 1e250, 1e-9
_POSITION, _LENGTH, _COUNT, _STUCK = range(4)


class March:
    """One side of the flow. Where it is stopped and goes on makes no difference to the pieces."""

    def __init__(self, stride: "Stride", constant: Constants, order: int, tolerance: float) -> None:
        self._stride, tape, lanes = stride, stride.tape, target().width
        self._terms, self._radii = (
            aligned(tape.size, order + 2, 2, lanes),
            aligned(tape.size, lanes),
        )
        self._terms[:], self._radii[:], self._tolerance = 0, 0, tolerance
        for k, x in tape.constants.items():
            self._terms[k, [0, -1]] = np.array(precise.split(constant(x)))[:, None]
        self._y, self._state = self._terms[: len(tape.rates), 0], np.zeros((4, 2))

    def start(self, y: Vector, mu: Decimal, length: Decimal) -> None:
        self._y[:] = np.array(list(map(precise.split, y)))[..., None]
        self._state[:] = precise.split(mu), (float(length), 0), (0, 0), (0, 0)

    def pieces(self, distance: float, most: int) -> np.ndarray:
        out = np.empty((most, len(self._y), self._terms.shape[1] + 1, 2))
        self._stride.kernel(
            out=out,
            state=self._state,
            terms=self._terms,
            radii=self._radii,
            rows=self._stride.tape.rows,
            rates=self._stride.tape.rates,
            limits=np.array([self._tolerance, distance]),
        )
        return out[: int(self._state[_COUNT, 0])].copy()

    @property
    def is_stuck(self) -> bool:
        return bool(self._state[_STUCK, 0])

    def place(self) -> tuple[Vector, Decimal, Decimal]:
        """The state, the distance from μ = 0 and the last piece's length."""
        *y, mu, length = (
            Decimal(high) + Decimal(low)
            for high, low in [*self._y[..., 0].tolist(), *self._state[:_COUNT].tolist()]
        )
        return vector(y), abs(mu), abs(length)


class Stride:
    """The kernel for one f. Its series are in units of the last piece's length."""

    def __init__(self, f: Field) -> None:
        self._f, self.kernel = f, Kernel(self._body)

    @cached_property
    def tape(self) -> Tape:
        return Tape(self._f)

    def march(self, constant: Constants, order: int, tolerance: float) -> March:
        return March(self, constant, order, tolerance)

    def _body(
        self,
        tracer: Tracer,
        *,
        out: Array,
        state: Array,
        terms: Array,
        radii: Array,
        rows: Array,
        rates: Array,
        limits: Array,
    ) -> None:
        reals, series = Reals(tracer, Precision.EXTENDED), Series(self.tape, tracer, rows, terms)
        mu = Variable(reals, Extended(*(state.shared(_POSITION, k) for k in range(2))))
        unit, count = (
            tracer.cell(state.shared(_LENGTH, 0)),
            tracer.cell(tracer.constant(0, "index")),
        )
        stuck = tracer.cell(tracer.constant(False, "mask"))

        def goes_on() -> Value:
            is_short = ~stuck.get() & (abs(mu.get().high) <= limits.shared(1))
            return select(count.get() < out.shape[0], is_short, False)

        for _ in tracer.while_(goes_on):
            piece = _Piece(tracer, series, rates, terms.shape[1] - 2, unit.get(), limits.shared(0))
            theta, stands = piece.longest(radii.lanes(0))
            h = Extended(*two_product(theta, unit.get()))
            stands = stands & (abs(h.high) > maximum(_SHORTEST * abs(mu.get().high), 1 / _RANGE))
            stuck.set(~(stands & (abs(h.high) < _RANGE)))
            for _ in tracer.when(~stuck.get()):
                piece.store(out.part(count.get()), theta, mu.get(), 1 / h)
                mu.set(mu.get() + h)
                unit.set(h.high)
                count.set(count.get() + 1)
        for k, part in enumerate(reals.parts(mu.get())):
            state.put(part, _POSITION, k)
        state.put(unit.get(), _LENGTH, 0)
        state.put(series.real(count.get()), _COUNT, 0)
        state.put(select(stuck.get(), 1, 0), _STUCK, 0)


class _Piece:
    """Traces the series at the present state, and the search for a length at which it stands."""

    def __init__(
        self, tracer: Tracer, series: Series, rates: Array, p: Value, unit: Value, tolerance: Value
    ) -> None:
        self.tracer, self.series, self.rates = tracer, series, rates
        self.p, self.unit, self.tolerance = p, unit, tolerance
        self.reals, self.d = Reals(tracer, Precision.EXTENDED), rates.shape[0]
        series.evaluate(0)
        for k in tracer.range(0, p):
            for _ in tracer.when(k > 0):
                series.recur(k)
            factor = series[0, 0].like(unit) / series.real(k + 1)
            for j in tracer.range(0, self.d):
                series[j, k + 1] = series[rates.shared(j), k] * factor

    def longest(self, radii: Array) -> tuple[Value, Value]:
        """A length in units, and whether the piece stands at it. Its end is in the spare column."""
        tracer, series, p = self.tracer, self.series, self.p
        ratio = tracer.cell(tracer.constant(_RANGE))
        for j in tracer.range(0, self.d):
            size, last = (sum(abs(series[j, k].high) for k in ks) for ks in ((0, 1, 2), (p - 1, p)))
            ratio.set(minimum(self.tolerance * size / last, ratio.get()))
        free = apply("exp", apply("log", ratio.get()) / series.real(p))
        theta = tracer.cell(first := minimum(free, 4))
        stands, tries = tracer.cell(tracer.constant(False, "mask")), tracer.cell(tracer.constant(0))
        for _ in tracer.while_(lambda: ~stands.get() & (tries.get() < _TRIES)):
            stands.set(self._hides_nothing(theta.get(), radii))
            for k in tracer.range(0, 2):
                for _ in tracer.when(stands.get()):
                    share = select(k.equals(0), tracer.constant(float(INSIDE)), 1)
                    stands.set(self._follows_f((theta.get() * share).rounded(), theta.get()))
            theta.set(theta.get() * select(stands.get(), 1, 0.7))
            tries.set(tries.get() + 1)
        # If these plain bounds hold the pieces far back, the finer ones of discs.py may not.
        return theta.get(), stands.get() & (theta.get().equals(first) | (16 * theta.get() > free))

    def _size(self, j: Value, theta: Value) -> Value:
        y = self.tracer.cell(self.tracer.constant(0))
        for k in self.tracer.range(0, self.p + 1):
            y.set(y.get() * theta + self.series[j, self.p - k].high)
        return abs(y.get()) + abs(self.series[j, 0].high)

    def _hides_nothing(self, theta: Value, radii: Array) -> Value:
        tracer, good = self.tracer, self.tracer.cell(self.tracer.constant(True, "mask"))
        for j in tracer.range(0, self.d):
            radius = tracer.cell(tracer.constant(0))
            for k in tracer.range(0, self.p):
                radius.set((radius.get() + abs(self.series[j, self.p - k].high)) * (WIDER * theta))
            radii[j] = radius.get()
        self.series.bound(radii)
        for j in tracer.range(0, self.d):
            size, strays = (
                self._size(j, theta),
                radii[self.rates.shared(j)] * abs(theta * self.unit),
            )
            is_in_range = (size < _RANGE) & ((size > 1 / _RANGE) | size.equals(0))
            good.set(good.get() & is_in_range & (strays <= 100 * size))
        return good.get()

    def _horner(self, j: Value, theta: Value, is_slope: bool) -> Scalar:
        total = Variable(self.reals, 0)
        for n in self.tracer.range(0, self.p + int(not is_slope)):
            c = self.series[j, self.p - n]
            total.set(total.get() * theta + (c * self.series.real(self.p - n) if is_slope else c))
        return total.get()

    def _follows_f(self, at: Value, theta: Value) -> Value:
        tracer, series, spare = self.tracer, self.series, self.p + 1
        good = tracer.cell(tracer.constant(True, "mask"))
        for j in tracer.range(0, self.d):
            series[j, spare] = self._horner(j, at, False)
        series.evaluate(spare)
        for j in tracer.range(0, self.d):
            defect = self._horner(j, at, True) - series[self.rates.shared(j), spare] * self.unit
            allowed = 4 * series.real(self.p) * self.tolerance * self._size(j, theta)
            good.set(good.get() & (abs(defect.high) * at <= allowed))
        return good.get()

    def store(self, out: Array, theta: Value, *head: Scalar) -> None:
        """As `Branch` keeps a piece. The state moves on to its end."""
        tracer, series = self.tracer, self.series

        def put(x: Scalar, j: Value, k: Scalar) -> None:
            for part, value in enumerate(self.reals.parts(x)):
                out.put(value, j, k, part)

        scale = Variable(self.reals, 1)
        for k in tracer.range(0, self.p + 1):
            for j in tracer.range(0, self.d):
                put(series[j, k] * scale.get(), j, k + len(head))
            scale.set(scale.get() * theta)
        for j in tracer.range(0, self.d):
            series[j, 0] = series[j, self.p + 1]
            for column, x in enumerate(head):
                put(x, j, column)

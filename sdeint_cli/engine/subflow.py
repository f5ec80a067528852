"""The exact flow of a field in every lane, by Taylor series with step control."""

from fractions import Fraction

from sdeint_cli.algebra import dual
from sdeint_cli.algebra.calculus import rounding_scales, variables_in
from sdeint_cli.algebra.formula import ZERO, Constants, evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, each, horner
from sdeint_cli.algebra.series import taylor_coefficients
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.reals import Reals, Variable, rounded
from sdeint_cli.problems.problem import Field

_MOST_ATTEMPTS, _INSIDE = 2000, Fraction(6274, 10000)


def subflow(
    reals: Reals, f: Field, constant: Constants, y: Vector, dmu: Scalar, lanes: Value
) -> tuple[Vector, Value, Scalar]:
    """φ_Δμ(y) − y, the mask of lanes that got there, and the number of terms computed."""
    machine, p = reals.machine, 20 if reals.extended else 12
    if all(f[j] is ZERO for j in variables_in(f)):  # a shear: f stays constant along its flow
        return dmu * evaluate(f, y, constant), machine.constant(True, "mask"), 1
    total, running = Variable(reals, 0 * y), machine.cell(lanes)
    left, trial, attempts = (machine.cell(machine.constant(x)) for x in (1, 1, 0))
    for _ in machine.while_(running.get):
        active, share, so_far = running.get(), minimum(trial.get(), left.get()), total.get()
        h, start = rounded(dmu * share), y + so_far
        series = taylor_coefficients(f, start, p, constant)[1:]
        increment = h * horner(series, h)
        slopes = [k * term for k, term in enumerate(series, start=1)]
        # The step stands if the polynomial satisfies the ODE, to round-off, at its end and inside:
        # a periodic pulse may vanish at both ends.
        end, part = start + increment, h * _INSIDE
        defect = h * (horner(slopes, h) - evaluate(f, end, constant))
        inside = start + part * horner(series, part)
        errors = reals.size(h * (horner(slopes, part) - evaluate(f, inside, constant)))
        errors = each(lambda a, b: select(a > b, a, b), errors / 4, reals.size(defect))
        noise = reals.size(h) * reals.size(evaluate(rounding_scales(f), end, constant))
        size = reals.size(start) + reals.size(increment) + 4 * noise
        good = active
        for error, own in zip(errors, size, strict=True):
            good = good & (error <= reals.eps * (own + size.sum() * 2.0**-100))
        if reals.dual:
            sizes = reals.size(dual.tangents(start)) + reals.size(dual.tangents(increment))
            for error, own in zip(reals.size(dual.tangents(defect)), sizes, strict=True):
                good = good & (error <= 64 * reals.eps * own)
        total.set(so_far + increment, where=good)
        left.set(left.get() - select(good, share, 0))
        trial.set(select(good, 2 * share, share / 2))
        attempts.set(attempts.get() + select(active, 1, 0))
        hopeless = (attempts.get() >= _MOST_ATTEMPTS) | (share < 2.0**-50)
        running.set(active & (left.get() > 0) & ~hopeless)
    return total.get(), left.get().equals(0), attempts.get() * p

"""The exact flow of a field in every lane, by Taylor series with step control."""

from fractions import Fraction
from typing import NamedTuple

from sdeint_cli.algebra import dual
from sdeint_cli.algebra.calculus import rounding_scales, variables_in
from sdeint_cli.algebra.formula import ZERO, Constants, evaluate
from sdeint_cli.algebra.numbers import Scalar, Vector, each, horner
from sdeint_cli.algebra.series import taylor_coefficients
from sdeint_cli.jit.machine import Value, minimum, select
from sdeint_cli.jit.reals import Reals, Variable, rounded
from sdeint_cli.problems.problem import Field

_MOST_ATTEMPTS = 2000
_LEAST_SHARE = 2.0**-50  # of Δμ, for one Taylor step
_INSIDE = Fraction(6274, 10000)  # the share of a Taylor step at which it is tested, besides its end


class Subflow(NamedTuple):
    """Where the flow φ of a field takes y."""

    increment: Vector  # φ_Δμ(y) − y
    reached: Value  # the mask of the lanes that got there
    terms: Scalar  # how many Taylor coefficients that took


class _Attempt(NamedTuple):
    """One Taylor step."""

    increment: Vector
    good: Value  # the mask of the lanes where it stands


def subflow(
    reals: Reals, f: Field, constant: Constants, y: Vector, dmu: Scalar, lanes: Value
) -> Subflow:
    """Follow y' = f(y) for Δμ. A good Taylor step doubles the next one, and a bad one is halved."""
    machine = reals.machine
    if all(f[j] is ZERO for j in variables_in(f)):  # a shear: f stays constant along its flow
        increment = dmu * evaluate(f, y, constant)
        return Subflow(increment=increment, reached=machine.constant(True, "mask"), terms=1)
    order = 20 if reals.precision.has_low_part else 12
    total = Variable(reals, 0 * y)
    running = machine.cell(lanes)
    share_left = machine.cell(machine.constant(1))
    share_to_try = machine.cell(machine.constant(1))
    attempts = machine.cell(machine.constant(0))
    for _ in machine.while_(running.get):
        active = running.get()
        share = minimum(share_to_try.get(), share_left.get())
        so_far = total.get()
        h = rounded(dmu * share)
        step = _attempt(reals, f, constant, start=y + so_far, h=h, order=order, lanes=active)
        total.set(so_far + step.increment, where=step.good)
        share_left.set(share_left.get() - select(step.good, share, 0))
        share_to_try.set(select(step.good, 2 * share, share / 2))
        attempts.set(attempts.get() + select(active, 1, 0))
        hopeless = (attempts.get() >= _MOST_ATTEMPTS) | (share < _LEAST_SHARE)
        running.set(active & (share_left.get() > 0) & ~hopeless)
    return Subflow(
        increment=total.get(), reached=share_left.get().equals(0), terms=attempts.get() * order
    )


def _attempt(
    reals: Reals, f: Field, constant: Constants, start: Vector, h: Scalar, order: int, lanes: Value
) -> _Attempt:
    """P(h) − P(0), for the Taylor polynomial P of the solution from `start`.

    The step stands if the defect h·(P' − f(P)) is round-off, both at its end and inside: a periodic
    pulse may vanish at both ends.
    """
    series = taylor_coefficients(f, start, order, constant)[1:]
    increment = h * horner(series, h)
    slopes = [k * term for k, term in enumerate(series, start=1)]
    end = start + increment
    h_inside = h * _INSIDE
    end_defect = h * (horner(slopes, h) - evaluate(f, end, constant))
    inside = start + h_inside * horner(series, h_inside)
    inside_defect = h * (horner(slopes, h_inside) - evaluate(f, inside, constant))
    errors = each(_larger, reals.size(inside_defect) / 4, reals.size(end_defect))
    rounding = reals.size(h) * reals.size(evaluate(rounding_scales(f), end, constant))
    sizes = reals.size(start) + reals.size(increment) + 4 * rounding
    good = lanes
    for error, size in zip(errors, sizes, strict=True):
        good = good & (error <= reals.eps * (size + sizes.sum() * 2.0**-100))
    if reals.dual:
        tangent_sizes = reals.size(dual.tangents(start)) + reals.size(dual.tangents(increment))
        tangent_errors = reals.size(dual.tangents(end_defect))
        for error, size in zip(tangent_errors, tangent_sizes, strict=True):
            good = good & (error <= 64 * reals.eps * size)
    return _Attempt(increment=increment, good=good)


def _larger(a: Value, b: Value) -> Scalar:
    """max(a, b), and b if either is NaN."""
    return select(a > b, a, b)

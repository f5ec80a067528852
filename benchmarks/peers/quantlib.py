"""QuantLib's Monte Carlo engines with its own Sobol points, as a command that prints one price.

Its arguments are the question, the steps and the samples.
"""

import sys

import QuantLib as ql

TODAY = ql.Date(1, 1, 2001)
DAYS = ql.Actual360()
EXPIRY = ql.EuropeanExercise(TODAY + 360)
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 100)
SPOT = ql.QuoteHandle(ql.SimpleQuote(100))


def _rate(r):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS))


def _black_scholes():
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAYS)
    return ql.BlackScholesProcess(SPOT, _rate(0.05), ql.BlackVolTermStructureHandle(volatility))


def european(steps, **keys):
    engine = ql.MCEuropeanEngine(_black_scholes(), "ld", steps, brownianBridge=True, **keys)
    return ql.VanillaOption(CALL, EXPIRY), engine


def asian(steps, **keys):
    """The fixings lie in the middle of the steps. With those, its control variate is biased."""
    dates = [TODAY + 180 * (2 * k + 1) // steps for k in range(steps)]
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, dates, CALL, EXPIRY)
    keys |= {"brownianBridge": True, "controlVariate": False}
    return option, ql.MCDiscreteArithmeticAPEngine(_black_scholes(), "ld", **keys)


def barrier(steps, **keys):
    engine = ql.MCBarrierEngine(_black_scholes(), "ld", steps, brownianBridge=True, **keys)
    return ql.BarrierOption(ql.Barrier.DownOut, 85, 0, CALL, EXPIRY), engine


def heston(steps, **keys):
    """This engine has no bridge."""
    process = ql.HestonProcess(_rate(0.02), _rate(0), SPOT, 0.1, 1.5768, 0.0398, 0.3, -0.5711)
    return ql.VanillaOption(CALL, EXPIRY), ql.MCEuropeanHestonEngine(process, "ld", steps, **keys)


def price(question, steps, samples):
    ql.Settings.instance().evaluationDate = TODAY
    option, engine = globals()[question](steps, requiredSamples=samples, seed=1)
    option.setPricingEngine(engine)
    return option.NPV()


if __name__ == "__main__":
    print(price(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))

"""The part of a weak error that discrete increments cause by themselves.

With G(μ) = g(φ_μ(x0)) and μ_N the sum of the steps, that is E G(μ_N) − E G(μ(T)). The law of μ_N
is known, so nothing is sampled. In terms of Z = (μ − λT)/(σ√T), its density relative to the normal
one is the series Σ m_k He_k with m_k = E He_k(Z_N)/k!, and Gauss–Hermite quadrature sums it.
"""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.algebra.precise import mp
from sdeint_cli.engine.grid import Grid
from sdeint_cli.errors import RunError
from sdeint_cli.jit.compiler import padded
from sdeint_cli.studies.base import Run
from sdeint_cli.studies.paired import PairedStudy

_NODES = (120, 90)  # the second rule shows the error of the first
_WIDEST = 12  # standard deviations
_NARROWEST = 7


def _log_series(points: int, terms: int) -> list:
    """log E exp(tξ) − t²/2 in powers of t², for one Gauss–Hermite variable ξ."""
    # E ξ^n counts the closed walks of length n in the Jacobi matrix of the Hermite polynomials.
    walks, series = [1] + [0] * points, []
    for n in range(2 * terms):
        if n % 2 == 0:
            series.append(mp.mpf(walks[0]) / mp.factorial(n))
        walks = [(walks[k - 1] if k else 0) + (k + 1) * walks[k + 1] for k in range(points)] + [0]
    log = [mp.zero]
    for n in range(1, terms):
        log.append(series[n] - mp.fsum(k * log[k] * series[n - k] for k in range(1, n)) / n)
    return [mp.zero if n < points else c for n, c in enumerate(log)]


@cache
def _weights(points: int, grid: Grid, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and weights w with E G(Z_N) − E G(Z) ≈ Σ w G(z)."""
    shares = [
        mp.mpf(x.numerator) / x.denominator
        for x in (grid.h / grid.span, grid.last_step / grid.span)
    ]
    log = [
        c * ((grid.steps - 1) * shares[0] ** n + shares[1] ** n)
        for n, c in enumerate(_log_series(points, count // 2))
    ]
    m = [mp.one]
    for n in range(1, len(log)):
        m.append(mp.fsum(k * log[k] * m[n - k] for k in range(1, n + 1)) / n)
    z, w = hermegauss(count)
    previous, hermite, density = np.zeros(count), np.ones(count), np.zeros(count)
    for k in range(1, count - 1):  # He_k/√k!, which stays in range
        previous, hermite = hermite, (z * hermite - np.sqrt(k - 1) * previous) / np.sqrt(k)
        if k % 2 == 0:
            density += float(m[k // 2] * mp.sqrt(mp.factorial(k))) * hermite
    inside = abs(z) <= _WIDEST
    return z[inside], (w / w.sum() * density)[inside]


def law_errors(study: PairedStudy, runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
    """By run and observable: the error, and how uncertain it is."""
    problem, span = study.problem, float(study.finest.span)
    results = np.zeros((len(_NODES), len(runs), len(study.experiment.observables)))
    for rule, count in enumerate(_NODES if problem.sigma else ()):
        for i, run in enumerate(runs):
            z, w = _weights(study.points(run.method), run.grid, count)
            mu = float(problem.lam) * span + float(problem.sigma) * np.sqrt(span) * z
            states = padded(study.flow.at(np.array([mu, 0 * mu])))
            G = study.observe(states[None])[0, 0, :, : len(z)]
            if not np.isfinite(G[:, abs(z) <= _NARROWEST]).all():
                raise RunError(
                    "the exact solution or an observable ceases to exist with a chance that is "
                    "not negligible, so discrete increments give no weak error. "
                    "Use `increments: gaussian`, or an earlier t_end."
                )
            results[rule, i] = np.where(np.isfinite(G), G, 0) @ w
    return results[0], abs(results[0] - results[1])

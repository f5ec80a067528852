"""The part of a weak error that discrete increments cause by themselves.

With G(μ) = g(φ_μ(x0)) and μ_N the sum of the steps, that is E G(μ_N) − E G(μ(T)). The law of μ_N
is known, so nothing is sampled. In terms of Z = (μ − λT)/(σ√T) there are two ways to get it:

- The law relative to the normal one is the series Σ m_k He_k, with m_k = E He_k(Z_N)/k!. This has
  no cancellation, but it is blind to what G does between the atoms of the law.
- The Fourier series of G, with the characteristic function of Z_N. This sees kinks and steep parts,
  but only down to round-off. It decides when the two differ.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.accuracy.paired import PairedErrors
from sdeint_cli.algebra.numbers import Scalar
from sdeint_cli.algebra.precise import mp
from sdeint_cli.errors import RunError
from sdeint_cli.problems.grid import Grid
from sdeint_cli.walk.run import Run

# Each way is taken with a fine rule, and with a coarse one that shows the error of the first.
_FINE_NODES = 120
_COARSE_NODES = 90
_FINE_FREQUENCIES = 2**15
_COARSE_FREQUENCIES = 2**13
_WIDEST = 12  # standard deviations, beyond which G is not looked at
_NARROWEST = 7  # standard deviations, within which G must exist


class Bias(NamedTuple):
    """E G(Z_N) − E G(Z), for each observable."""

    value: np.ndarray
    uncertainty: np.ndarray


class _Rule(NamedTuple):
    """E G(Z_N) − E G(Z) ≈ Σ weights·G(nodes)."""

    nodes: np.ndarray
    weights: np.ndarray


def _log_series(points: int, terms: int) -> list:
    """log E exp(tξ) − t²/2 in powers of t², for one Gauss–Hermite variable ξ."""
    # E ξ^n counts the closed walks of length n in the Jacobi matrix of the Hermite polynomials.
    walks = [1] + [0] * points
    series = []  # E ξ^n/n! for the even n
    for n in range(2 * terms):
        if n % 2 == 0:
            series.append(mp.mpf(walks[0]) / mp.factorial(n))
        walks = [(walks[k - 1] if k else 0) + (k + 1) * walks[k + 1] for k in range(points)] + [0]
    log = [mp.zero]
    for n in range(1, terms):
        log.append(series[n] - mp.fsum(k * log[k] * series[n - k] for k in range(1, n)) / n)
    return [mp.zero if n < points else c for n, c in enumerate(log)]


def _hermite_moments(points: int, grid: Grid, terms: int) -> list:
    """m_0, m_2, m_4, ..., the coefficients of E exp(tZ_N − t²/2) in powers of t²."""

    def share_of_span(h: Fraction) -> Scalar:
        share = h / grid.span
        return mp.mpf(share.numerator) / share.denominator

    usual = share_of_span(grid.h)
    last = share_of_span(grid.last_step)
    # The steps are independent, so their logarithms add.
    log = [
        c * ((grid.steps - 1) * usual**n + last**n)
        for n, c in enumerate(_log_series(points, terms))
    ]
    m = [mp.one]
    for n in range(1, len(log)):
        m.append(mp.fsum(k * log[k] * m[n - k] for k in range(1, n + 1)) / n)
    return m


@cache
def _rule(points: int, grid: Grid, count: int) -> _Rule:
    """Gauss–Hermite quadrature on `count` nodes, against the density Σ m_k He_k for k > 0."""
    m = _hermite_moments(points, grid, terms=count // 2)
    z, w = hermegauss(count)
    previous = np.zeros(count)
    hermite = np.ones(count)  # He_k/√k!, which stays in range
    density = np.zeros(count)
    for k in range(1, count - 1):
        following = (z * hermite - np.sqrt(k - 1) * previous) / np.sqrt(k)
        previous = hermite
        hermite = following
        if k % 2 == 0:
            density += float(m[k // 2] * mp.sqrt(mp.factorial(k))) * hermite
    inside = abs(z) <= _WIDEST
    return _Rule(nodes=z[inside], weights=(w / w.sum() * density)[inside])


def _characteristic(points: int, grid: Grid, omega: np.ndarray) -> np.ndarray:
    """E exp(iωZ_N), which is real."""
    values, weights = hermegauss(points)

    def of_step(h: Fraction) -> np.ndarray:
        return np.cos(np.outer(omega, values) * math.sqrt(h / grid.span)) @ weights / weights.sum()

    return of_step(grid.h) ** (grid.steps - 1) * of_step(grid.last_step)


class LawError:
    """Gives the `Bias` of a run's increments, from the exact solution as a function of Z."""

    def __init__(self, errors: PairedErrors) -> None:
        self._errors = errors
        self._ensemble = errors.ensemble
        self._fine_spectrum = self._spectrum(_FINE_FREQUENCIES)
        self._coarse_spectrum = self._spectrum(_COARSE_FREQUENCIES)

    def _G(self, z: np.ndarray) -> np.ndarray:
        """The observables of the exact solution where Z = z, of shape (observables, len(z))."""
        G = self._errors.observe(self._errors.reference.at_end(z))[0, :, : len(z)]
        if not np.isfinite(G[:, abs(z) <= _NARROWEST]).all():
            raise RunError(
                "the exact solution or an observable ceases to exist with a chance that is "
                "not negligible, so discrete increments give no weak error. "
                "Use `increments: gaussian`, or an earlier t_end."
            )
        return np.where(np.isfinite(G), G, 0)

    def _spectrum(self, count: int) -> np.ndarray:
        """The cosine coefficients of G, faded out where no law has any weight."""
        z = np.fft.fftfreq(count) * 2 * _WIDEST
        window = [math.erfc((abs(x) - 10) * 3) / 2 for x in z]
        coefficients = np.fft.rfft(self._G(z) * window).real * 2 / count
        coefficients[:, -1] /= 2
        return coefficients

    def _by_series(self, points: int, grid: Grid, count: int) -> np.ndarray:
        rule = _rule(points, grid, count)
        return self._G(rule.nodes) @ rule.weights

    def __call__(self, run: Run) -> Bias:
        """By the Hermite series, unless the Fourier series shows that it has missed something."""
        grid = run.grid
        points = self._ensemble.points(run.integrator)
        series = self._by_series(points, grid, _FINE_NODES)
        coarse_series = self._by_series(points, grid, _COARSE_NODES)

        omega = np.arange(self._fine_spectrum.shape[1]) * np.pi / _WIDEST
        gap = _characteristic(points, grid, omega) - np.exp(-(omega**2) / 2)
        fourier = self._fine_spectrum @ gap
        coarse_fourier = self._coarse_spectrum @ gap[: self._coarse_spectrum.shape[1]]
        truncation = abs(fourier - coarse_fourier)
        rounding = (grid.steps + 100) * 1e-16 * abs(self._fine_spectrum).sum(axis=1)
        fourier_doubt = truncation + rounding

        # For a rough G, that the two agree shows no more than the Fourier series knows.
        is_rough = truncation > rounding
        series_doubt = np.maximum(abs(series - coarse_series), np.where(is_rough, fourier_doubt, 0))
        is_blind = abs(series - fourier) > fourier_doubt
        return Bias(
            value=np.where(is_blind, fourier, series),
            uncertainty=np.where(is_blind, fourier_doubt, series_doubt),
        )

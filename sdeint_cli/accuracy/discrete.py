"""The part of a weak error that discrete increments cause by themselves.

With G(μ) = g(φ_μ(x0)) and μ_N the sum of the steps, that is E G(μ_N) − E G(μ(T)). The law of μ_N
is known, so nothing is sampled. In terms of Z = (μ − λT)/(σ√T) there are two ways to get it:

- The law relative to the normal one is the series Σ m_k He_k, with m_k = E He_k(Z_N)/k!. This has
  no cancellation, but it is blind to what G does between the atoms of the law.
- The Fourier series of G, with the characteristic function of Z_N. This sees kinks and steep parts,
  but only down to round-off. It decides when the two differ.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sdeint_cli.accuracy.paired import PairedErrors
from sdeint_cli.algebra.precise import mp
from sdeint_cli.errors import RunError
from sdeint_cli.problems.grid import Grid
from sdeint_cli.walk.run import Run

_NODES, _FREQUENCIES = (120, 90), (2**15, 2**13)  # each second rule shows the error of the first
_WIDEST, _NARROWEST = 12, 7  # standard deviations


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


def _characteristic(points: int, grid: Grid, omega: np.ndarray) -> np.ndarray:
    """E exp(iωZ_N), which is real."""
    values, weights = hermegauss(points)
    whole, last = (
        np.cos(np.outer(omega, values) * math.sqrt(h / grid.span)) @ weights / weights.sum()
        for h in (grid.h, grid.last_step)
    )
    return whole ** (grid.steps - 1) * last


class LawError:
    def __init__(self, errors: PairedErrors) -> None:
        self._errors = errors
        self._ensemble = errors.ensemble
        self._spectra = [self._spectrum(count) for count in _FREQUENCIES]

    def _G(self, z: np.ndarray) -> np.ndarray:
        """Of shape (observables, len(z))."""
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

    def __call__(self, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """For each observable: the error, and how uncertain it is."""
        points = self._ensemble.points(run.integrator)
        series, check = (self._G(z) @ w for z, w in (_weights(points, run.grid, n) for n in _NODES))
        omega = np.arange(self._spectra[0].shape[1]) * np.pi / _WIDEST
        gap = _characteristic(points, run.grid, omega) - np.exp(-(omega**2) / 2)
        direct, coarse = (c @ gap[: c.shape[1]] for c in self._spectra)
        rounding = (run.grid.steps + 100) * 1e-16 * abs(self._spectra[0]).sum(axis=1)
        uncertain = abs(direct - coarse) + rounding
        blind = abs(series - direct) > uncertain
        rough = abs(direct - coarse) > rounding  # then agreement shows no more than this
        unsure = np.maximum(abs(series - check), np.where(rough, uncertain, 0))
        return np.where(blind, direct, series), np.where(blind, uncertain, unsure)

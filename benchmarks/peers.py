"""The peers, each in the fastest forms we found. A form gives the end states (d, paths)."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np

from benchmarks import numpy_eps, problems
from benchmarks.problems import STEPS

jax.config.update("jax_enable_x64", True)
Forms = Iterator[tuple[str, Callable[[], np.ndarray]]]
_H, _SIGMA = 1 / STEPS, 0.7


def _compiled(function: Callable[..., Any], given: Any) -> Callable[[], np.ndarray]:
    executable = jax.jit(function).lower(given).compile()
    return lambda: np.asarray(executable(given))


def _solve(terms: Any, solver: str, h: float, y0: Any) -> Any:
    options = {"max_steps": STEPS, "adjoint": diffrax.ForwardMode()}
    return diffrax.diffeqsolve(
        terms, getattr(diffrax, solver)(), 0.0, STEPS * h, h, y0, **options
    ).ys


def numpy_eps3(dmu: np.ndarray) -> Forms:
    for n in (512, 2048, 8192):
        yield f"NumPy, {n} paths", partial(lambda x: numpy_eps.solve(3, x)[0], dmu[:, :n].copy())


class _Steps(diffrax.AbstractPath):
    """μ on the times 0, 1, 2, ..., read off by index, which beats interpolation."""

    dmu: jax.Array
    spread: Callable[[Any], Any]
    t0, t1 = -np.inf, np.inf

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, **options: Any) -> Any:
        return self.spread(self.dmu[jnp.asarray(t0).astype(int)])


def diffrax_dopri5(dmu: np.ndarray) -> Forms:
    def solve(f: Any, y0: Any, path: _Steps) -> Any:
        return _solve(diffrax.ControlTerm(lambda t, y, args: f(y), path), "Dopri5", 1.0, y0)

    def stacked(y: Any) -> Any:
        return jnp.asarray(problems.rigid_body(y))

    def start(dmu: Any) -> Any:
        return jnp.repeat(numpy_eps.X0[:, None], dmu.shape[1], axis=1)

    def mapped(dmu: Any) -> Any:
        def one(own: Any) -> Any:
            return solve(stacked, jnp.asarray(numpy_eps.X0), _Steps(own, lambda h: h))[0]

        return jax.vmap(one, 1, 1)(dmu)

    def wide(dmu: Any) -> Any:
        path = _Steps(dmu, lambda h: jnp.broadcast_to(h, (3, len(h))))
        return solve(lambda y: lineax.DiagonalLinearOperator(stacked(y)), start(dmu), path)[0]

    def rows(dmu: Any) -> Any:
        def field(y: Any) -> Any:
            return lineax.DiagonalLinearOperator(problems.rigid_body(y))

        return jnp.vstack(solve(field, tuple(start(dmu)), _Steps(dmu, lambda h: (h,) * 3)))

    for name, form in {"vmap": mapped, "wide state": wide, "tuple of rows": rows}.items():
        for n in (256, 1024, 4096):
            yield f"diffrax, {name}, {n} paths", _compiled(form, jnp.asarray(dmu[:, :n]))


class _Shared(diffrax.AbstractBrownianPath):
    """One draw for each path, in both rows of a wide state."""

    inner: diffrax.UnsafeBrownianPath
    t0, t1 = -np.inf, np.inf

    @property
    def levy_area(self) -> Any:
        return self.inner.levy_area

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
        noise = self.inner.evaluate(t0, t1, left, use_levy)
        return jax.tree.map(lambda x: jnp.stack([x, x]) if jnp.ndim(x) else x, noise)


def diffrax_well(solver: str) -> Forms:
    area = diffrax.SpaceTimeLevyArea if solver == "ShARK" else diffrax.BrownianIncrement

    def drift(t: Any, y: Any, args: Any) -> Any:
        return jnp.stack([y[1], y[0] - y[0] ** 3 - y[1] / 2])

    def solve(key: Any, shape: tuple[int, ...]) -> Any:
        y0 = jnp.stack([jnp.ones(shape), jnp.zeros(shape)])
        weights = jnp.array([0, _SIGMA])
        noise = lineax.DiagonalLinearOperator(weights[:, None] + 0 * y0) if shape else weights
        path = _Shared(diffrax.UnsafeBrownianPath(shape, key, area))
        terms = diffrax.ODETerm(drift), diffrax.ControlTerm(lambda t, y, args: noise, path)
        return _solve(diffrax.MultiTerm(*terms), solver, _H, y0)[0]

    def mapped(n: int, key: Any) -> Any:
        return jax.vmap(partial(solve, shape=()), out_axes=1)(jax.random.split(key, n))

    for n in (1024, 8192):
        yield f"diffrax, vmap, {n} paths", _compiled(partial(mapped, n), jax.random.key(1))
        for bits in ("threefry2x32", "rbg"):
            wide = _compiled(partial(solve, shape=(n,)), jax.random.key(1, impl=bits))
            yield f"diffrax, wide state, {bits}, {n} paths", wide


@numba.njit(fastmath=True, inline="always")
def _euler(q: float, p: float, z: float) -> tuple[float, float]:
    return q + _H * p, p + _H * (q - q**3 - p / 2) + _SIGMA * _H**0.5 * z


@numba.njit(fastmath=True)
def _path_by_path(random: Any, y: np.ndarray) -> None:
    for i in range(y.shape[1]):
        q, p = y[0, i], y[1, i]
        for _ in range(STEPS):
            q, p = _euler(q, p, random.standard_normal())
        y[0, i], y[1, i] = q, p


@numba.njit(fastmath=True)
def _step_by_step(random: Any, y: np.ndarray) -> None:
    q, p, z = y[0], y[1], np.empty(y.shape[1])
    for _ in range(STEPS):
        for i in range(len(z)):
            z[i] = random.standard_normal()
        for i in range(len(z)):
            q[i], p[i] = _euler(q[i], p[i], z[i])


def numba_well() -> Forms:
    def work(loop: Any, random: np.random.Generator, n: int) -> np.ndarray:
        loop(random, y := np.repeat([[1.0], [0.0]], n, axis=1))
        return y

    for name, loop in {"path by path": _path_by_path, "step by step": _step_by_step}.items():
        for n in (1024, 8192):
            random = np.random.Generator(np.random.SFC64(1))
            yield f"numba, {name}, {n} paths", partial(work, loop, random, n)


def heyoka_orbit(x0: np.ndarray, mu: np.ndarray) -> Callable[[], np.ndarray]:
    """Our own idea in heyoka: one solve each way, read at every μ."""
    x = heyoka.make_vars("q1", "q2", "p1", "p2")
    solver = heyoka.taylor_adaptive(list(zip(x, problems.kepler(heyoka, x), strict=True)), x0)

    def work() -> np.ndarray:
        states = np.empty((*mu.shape, len(x0)))
        for side, end in ((mu < 0, min(mu.min(), -0.01)), (mu >= 0, mu.max())):
            solver.time, solver.state[:] = 0.0, x0
            states[side] = solver.propagate_until(end, c_output=True)[4](mu[side])
        return states

    return work

"""The peers, each in the fastest form we found. They get their steps ready-made, for free."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import sdeint

from benchmarks import numpy_eps, problems

jax.config.update("jax_enable_x64", True)
Work = Callable[[], np.ndarray]


def _compiled(function: Callable[..., Any], dmu: np.ndarray) -> tuple[Work, float]:
    """The work, and the seconds that compiling it took."""
    start, data = time.perf_counter(), jnp.asarray(dmu)
    executable = jax.jit(function).lower(data).compile()
    return lambda: np.asarray(executable(data)), time.perf_counter() - start


class _Steps(diffrax.AbstractPath):
    """μ on the times 0, 1, 2, ..., read off by index, which beats interpolation."""

    dmu: jax.Array
    spread: Callable[[Any], Any]
    t0, t1 = -np.inf, np.inf

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, **options: Any) -> Any:
        return self.spread(self.dmu[jnp.asarray(t0).astype(int)])


def diffrax_forms(
    field: Any, x0: np.ndarray, solver: str, dmu: np.ndarray
) -> Iterator[tuple[str, Work, float]]:
    steps, paths = dmu.shape

    def solve(f: Any, y0: Any, path: _Steps) -> Any:
        term = diffrax.ControlTerm(lambda t, y, args: f(y), path)
        method = getattr(diffrax, solver)()
        return diffrax.diffeqsolve(
            term, method, 0.0, steps, 1.0, y0, max_steps=steps, adjoint=diffrax.ForwardMode()
        ).ys

    def stacked(y: Any) -> Any:
        return jnp.asarray(field(jnp, y))

    def mapped(dmu: Any) -> Any:
        def one(own: Any) -> Any:
            return solve(stacked, jnp.asarray(x0), _Steps(own, lambda h: h))[0]

        return jax.vmap(one, 1, 1)(dmu)

    y0 = jnp.repeat(x0[:, None], paths, axis=1)

    def wide(dmu: Any) -> Any:
        path = _Steps(dmu, lambda h: jnp.broadcast_to(h, y0.shape))
        return solve(lambda y: lineax.DiagonalLinearOperator(stacked(y)), y0, path)[0]

    def rows(dmu: Any) -> Any:
        path = _Steps(dmu, lambda h: (h,) * len(x0))
        return jnp.vstack(
            solve(lambda y: lineax.DiagonalLinearOperator(field(jnp, y)), tuple(y0), path)
        )

    forms = {"vmap": mapped, "wide state": wide} | ({"tuple of rows": rows} if len(x0) < 10 else {})
    for name, function in forms.items():
        yield f"diffrax {solver}, {name}", *_compiled(function, dmu)


def jax_eps3(dmu: np.ndarray) -> tuple[Work, float]:
    A, b, c = numpy_eps.tableau(3)

    def f(y: Any) -> Any:
        return jnp.array(problems.rigid_body(jnp, y))

    def step(state: Any, h: Any) -> Any:
        y, lost = state

        def iterate(carry: Any) -> Any:
            F = carry[0]
            new = [f(y + h * sum(A[i, j] * F[j] for j in range(3))) for i in range(3)]
            return new, abs(h * sum(abs(x - old) for x, old in zip(new, F, strict=True))).max()

        change = f(y + h * f(y)) - f(y)
        start = [f(y) + c_i * change for c_i in c], 1.0
        F, _ = jax.lax.while_loop(lambda carry: carry[1] > numpy_eps.TOLERANCE, iterate, start)
        increment = h * sum(b[i] * F[i] for i in range(3)) + lost
        return (y + increment, (y - (y + increment)) + increment), None

    y0 = jnp.repeat(numpy_eps.X0[:, None], dmu.shape[1], axis=1)
    return _compiled(lambda dmu: jax.lax.scan(step, (y0, 0 * y0), dmu)[0][0], dmu)


def sdeint_heun(dmu: np.ndarray, span: float) -> Work:
    def f(y: np.ndarray, t: float) -> np.ndarray:
        return np.array(problems.rigid_body(np, y))

    def G(y: np.ndarray, t: float) -> np.ndarray:
        return 0.5 * f(y, t)[:, None]

    t, dW = np.linspace(0, span, len(dmu) + 1), (dmu.T[:, :, None] - span / len(dmu)) / 0.5
    return lambda: np.array([sdeint.stratHeun(f, G, numpy_eps.X0, t, dW=own)[-1] for own in dW]).T


def heyoka_forms(mu: np.ndarray) -> Iterator[tuple[str, Work, float]]:
    x = heyoka.make_vars("x1", "x2", "x3")
    system, x0 = list(zip(x, problems.rigid_body(None, x), strict=True)), numpy_eps.X0
    for size in (8, 32):
        start = time.perf_counter()
        solver = heyoka.taylor_adaptive_batch(system, np.repeat(x0[:, None], size, axis=1))

        def batches(solver: Any = solver, size: int = size) -> np.ndarray:
            ends, state = np.empty((3, len(mu))), solver.state
            for first in range(0, len(mu), size):
                solver.set_time(0.0)
                state[:] = x0[:, None]
                solver.propagate_until(mu[first : first + size])
                ends[:, first : first + size] = state
            return ends

        yield f"heyoka, batches of {size}", batches, time.perf_counter() - start


def heyoka_dense(mu: np.ndarray) -> tuple[Work, float]:
    """Our own idea in heyoka: one solve each way, read at every μ."""
    x, start = heyoka.make_vars("x1", "x2", "x3"), time.perf_counter()
    solver = heyoka.taylor_adaptive(
        list(zip(x, problems.rigid_body(None, x), strict=True)), numpy_eps.X0
    )

    def work() -> np.ndarray:
        ends = np.empty((len(mu), 3))
        for side, end in ((mu < 0, mu.min()), (mu >= 0, mu.max())):
            solver.time, solver.state[:] = 0.0, numpy_eps.X0
            ends[side] = solver.propagate_until(end, c_output=True)[4](mu[side])
        return ends.T

    return work, time.perf_counter() - start

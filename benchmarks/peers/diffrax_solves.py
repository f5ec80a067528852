"""The rigid body and the double well in diffrax."""

from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

from benchmarks import problems
from benchmarks.peers import Form, Forms, numpy_eps
from benchmarks.problems import SIGMA, STEPS

jax.config.update("jax_enable_x64", True)


def _compiled(function: Callable[..., Any], given: Any) -> Form:
    executable = jax.jit(function).lower(given).compile()
    return lambda: np.asarray(executable(given))


def _solve(terms: Any, solver: str, h: float, y0: Any) -> Any:
    options = {"max_steps": STEPS, "adjoint": diffrax.ForwardMode()}
    return diffrax.diffeqsolve(
        terms, getattr(diffrax, solver)(), 0.0, STEPS * h, h, y0, **options
    ).ys


class _Steps(diffrax.AbstractPath):
    """μ on the times 0, 1, 2, ..., read off by index, which beats interpolation."""

    dmu: jax.Array
    spread: Callable[[Any], Any]
    t0, t1 = -np.inf, np.inf

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, **options: Any) -> Any:
        return self.spread(self.dmu[jnp.asarray(t0).astype(int)])


def dopri5(dmu: np.ndarray) -> Forms:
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

    layouts = {"vmap": mapped, "wide state": wide, "tuple of rows": rows}
    return {
        f"diffrax, {name}, {n} paths": _compiled(layout, jnp.asarray(dmu[:, :n]))
        for name, layout in layouts.items()
        for n in (1024, 4096)
    }


class _Kick(diffrax.ControlTerm):
    """Noise on the state (q, p) that moves the momentum alone."""

    def prod(self, vf: Any, control: Any) -> Any:
        return jnp.zeros_like(control), vf * control

    def vf_prod(self, t: Any, y: Any, args: Any, control: Any) -> Any:
        return self.prod(self.vf(t, y, args), control)


def well(solver: str) -> Forms:
    """The state is a tuple (q, p): of two numbers under vmap, or of two arrays over all paths."""
    area = diffrax.SpaceTimeLevyArea if solver == "ShARK" else diffrax.BrownianIncrement

    def drift(t: Any, y: Any, args: Any) -> Any:
        q, p = y
        return p, q - q**3 - p / 2

    def solve(shape: tuple[int, ...], key: Any) -> Any:
        path = diffrax.UnsafeBrownianPath(shape, key, area)
        kick = _Kick(lambda t, y, args: jnp.asarray(SIGMA), path)
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), kick)
        start = jnp.ones(shape), jnp.zeros(shape)
        return jnp.concatenate(_solve(terms, solver, 1 / STEPS, start))

    def mapped(n: int, key: Any) -> Any:
        return jax.vmap(partial(solve, ()), out_axes=1)(jax.random.split(key, n))

    forms = {"diffrax, vmap, 8192 paths": _compiled(partial(mapped, 8192), jax.random.key(1))}
    for bits in ("threefry2x32", "rbg"):
        for n in (1024, 8192):
            form = _compiled(partial(solve, (n,)), jax.random.key(1, impl=bits))
            forms[f"diffrax, tuple of rows, {bits}, {n} paths"] = form
    return forms

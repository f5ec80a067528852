"""The time loop for a looped lattice: one path at a time, with its sites in the lanes."""

from collections.abc import Sequence

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, vector
from sdeint_cli.engine.lanes import Lanes
from sdeint_cli.engine.loop import KernelPaths, KernelSteps, TimeLoop
from sdeint_cli.engine.movers import Mover
from sdeint_cli.engine.plugs import Plug
from sdeint_cli.engine.site_lanes import SiteLanes
from sdeint_cli.engine.step import ByNoise
from sdeint_cli.jit.compiler import aligned
from sdeint_cli.jit.machine import Value
from sdeint_cli.jit.reals import Reals
from sdeint_cli.jit.site_pass import LANES
from sdeint_cli.jit.site_reals import SiteReals
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.block import Block
from sdeint_cli.problems.grid import Grid


def time_loop(
    mover: Mover,
    plugs: Sequence[Plug] = (),
    paths: int = 1,
    can_cut: bool = False,
    dual: bool = False,
) -> TimeLoop:
    kind = SiteLoop if mover.integrator.equation.problem.is_looped else TimeLoop
    return kind(mover, plugs, paths, can_cut, dual)


class SiteLoop(TimeLoop):
    """Beside a loop over the sites, care costs nothing. So there is no quick kernel."""

    has_quick_kernel = False

    def _steps(self, paths: int, block: Block, grid: Grid) -> KernelSteps:
        steps = super()._steps(paths, block, grid)
        w = _by_path(block.w[..., :paths])
        return steps._replace(
            sweep=len(block.steps),
            w=w,
            area=w if block.area is None else _by_path(block.area[..., :paths]),
            middle=w if block.middle is None else _by_path(block.middle[..., :paths]),
        )

    def _by_noise(self, reals: Reals, noise: Array, i: Value) -> ByNoise:
        assert isinstance(reals, SiteReals)

        def at(row: Scalar, j: int) -> Scalar:
            of_path = noise.part(row).part(i)
            w = (
                of_path[0]
                if self._equation.wieners == 1
                else reals.loops.stored_at(of_path.pointer)
            )
            return self._equation.by_noise(w, j)

        return at

    def _load(self, reals: Reals, paths: KernelPaths, i: Value) -> Lanes:
        assert isinstance(reals, SiteReals)
        state = paths.state.lanes(i)
        variables = range(self._equation.problem.d)
        y, compensation = (
            vector(reals.from_rows(state.part(part).at, j, reals.layout) for j in variables)
            for part in range(2)
        )
        return SiteLanes(reals, y, compensation, tallies=self._tallies(paths, i))

    def _store(self, lanes: Lanes, state: Array) -> None:
        layout = self._equation.problem.layout
        for part, values in enumerate((lanes.y.get(), lanes.compensation.get())):
            for row, value in lanes.reals.by_row(values, layout):
                state[part, row] = value


def _by_path(noise: np.ndarray) -> np.ndarray:
    """From (steps, noises, paths) to (steps, paths, noises). That of one path needs no copy."""
    turned = noise.swapaxes(1, 2)
    if turned.strides[-1] == 8 or turned.shape[-1] == 1:
        return turned
    copy = aligned(turned.size + LANES)[: turned.size].reshape(turned.shape)
    copy[:] = turned
    return copy

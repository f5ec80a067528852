"""A path on the level sets of its invariants, in three dimensions.

Matplotlib's 3D axes sort whole polygons and cannot draw surfaces that cut each other. So the
level sets are ray-cast into an image, and points, axes and text are drawn over it as vectors.
"""

import itertools
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sdeint_cli.algebra.floats import Floats
from sdeint_cli.algebra.formula import constant_value, evaluate, parameter, variable
from sdeint_cli.algebra.parser import parse
from sdeint_cli.output.figures import style

Level = Callable[[np.ndarray], np.ndarray]  # points (3, ...) to I(x) − I(x0)
_LOOKS = [("#1f6fe0", 0.38), ("#e0281e", 0.92), ("#e6b800", 0.5)]  # colour and opacity
_GREEN = "#2fe04a"
_PIXELS, _DEPTHS = 1000, 40


def _level(text: str, summary: dict[str, Any], x0: np.ndarray) -> Level:
    values = {name: Fraction(value) for name, value in summary["parameters"].items()}
    names = {name: parameter(name) for name in values}
    names |= {name: variable(j) for j, name in enumerate(summary["variables"])}
    formula = parse(text, names, values)

    def at(x: np.ndarray) -> np.ndarray:
        def constant(part: Any) -> Floats:
            return Floats(np.array(float(constant_value(part, values)), dtype=x.dtype))

        return evaluate([formula], list(map(Floats, x)), constant)[0].array + 0 * x[0]

    return lambda x: at(x) - at(x0.astype(x.dtype))


def _box(levels: list[Level], path: np.ndarray) -> np.ndarray:
    """Corners (2, 3) of a box around the path and around every level set that is closed."""
    inside, reach = [path], 4 * (abs(path).max() or 1)
    grid = np.array(np.meshgrid(*[np.linspace(-reach, reach, 97)] * 3, indexing="ij"))
    for level in levels:
        values = level(grid)
        for region in (values < 0, values > 0):
            if region.any() and region.sum() == region[1:-1, 1:-1, 1:-1].sum():
                inside.append(grid[:, region].T)
    points = np.vstack(inside)
    margin = reach / 40 if len(inside) > 1 else 0.25 * (np.ptp(path, axis=0).max() or 1)
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _camera(path: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Rows: right, up and toward the eye, which looks at the path a little from one side."""
    toward = (path.max(axis=0) + path.min(axis=0)) / 2 - centre
    azimuth, elevation = np.arctan2(toward[1], toward[0]) + 0.42, 0.3
    eye = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    return np.array([right, np.cross(eye, right), eye])


def _cast(
    level: Level, rays: np.ndarray, eye: np.ndarray, box: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each ray, how near the eye it first meets the level set, and the light there."""
    with np.errstate(all="ignore"):
        crossings = (box[:, :, None] - rays) / eye[:, None]
        near, far = crossings.max(axis=0).min(axis=0), crossings.min(axis=0).max(axis=0)
        depth, light = np.full(rays.shape[1], -np.inf), np.zeros(rays.shape[1])
        ray = np.flatnonzero(near > far)
        step: np.ndarray = np.outer(eye, (far - near)[ray] / _DEPTHS).astype(np.float32)
        x = (rays[:, ray] + np.outer(eye, near[ray])).astype(np.float32)
        value, searching = level(x), np.ones(len(ray), dtype=bool)
        for _ in range(_DEPTHS):
            searching &= ~((ahead := level(x + step)) * value < 0)
            x, value = x + step * searching, np.where(searching, ahead, value)
        hit = ~searching
        ray, x, step, value = ray[hit], x[:, hit], step[:, hit], value[hit]
        for _ in range(10):
            step = step / 2
            x = x + step * (level(x + step) * value > 0)
        x, nudges = x.astype(float), 1e-6 * np.diag(box[1] - box[0]).max() * np.eye(3)
        normal = np.array([level(x + e[:, None]) - level(x - e[:, None]) for e in nudges])
        lamp = eye + np.array([0, 0, 0.6])
        facing = abs(lamp @ normal) / np.linalg.norm(normal, axis=0) / np.linalg.norm(lamp)
        depth[ray], light[ray] = eye @ x, np.nan_to_num(facing)
    return depth, light


def _render(
    levels: list[Level], box: np.ndarray, view: np.ndarray, extent: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The picture as RGBA, and the depth of the nearest surface."""
    u, v = np.meshgrid(np.linspace(*extent[:2], _PIXELS), np.linspace(*extent[2:], _PIXELS))  # type: ignore[call-overload]
    rays = np.outer(view[0], u) + np.outer(view[1], v)
    depths, lights = np.array([_cast(level, rays, view[2], box) for level in levels]).transpose(
        1, 0, 2
    )
    colours, opacities = np.array([to_rgb(c) for c, _ in _LOOKS]), np.array([a for _, a in _LOOKS])
    pixel, image = np.arange(u.size), np.zeros((u.size, 4))
    for k in depths.argsort(axis=0):  # from the back to the front
        light, alpha = (
            lights[k, pixel, None],
            (opacities[k] * np.isfinite(depths[k, pixel]))[:, None],
        )
        colour = colours[k] * (0.45 + 0.55 * light) + 0.25 * light**24
        image = np.hstack([colour.clip(0, 1) * alpha, alpha]) + (1 - alpha) * image
    image[:, :3] /= np.maximum(image[:, 3:], 1e-9)
    return image.reshape(_PIXELS, _PIXELS, 4).clip(0, 1), depths.max(axis=0).reshape(u.shape)


def _frame(axes: Axes, box: np.ndarray, view: np.ndarray, names: list[str]) -> None:
    """The three far walls of the box, with ticks along their outer edges."""
    back = np.where(view[2] > 0, box[0], box[1])
    front, size = box.sum(axis=0) - back, (box[1] - box[0]).max()

    def at(base: np.ndarray, **changes: float) -> np.ndarray:
        return view[:2] @ [changes.get(f"x{j}", base[j]) for j in range(3)]

    for j in range(3):
        ticks = [t for t in MaxNLocator(4).tick_values(*box[:, j]) if box[0, j] < t < box[1, j]]
        for t, k in itertools.product([*ticks, *box[:, j]], {0, 1, 2} - {j}):
            ends = [at(back, **{f"x{j}": t, f"x{k}": end}) for end in box[:, k]]
            axes.plot(*np.transpose(ends), color="0.85" if t in ticks else "0.5", lw=0.6, zorder=0)
        # The horizontal axes are labelled at the floor's front edges, the vertical one at the left.
        k = 1 - j if j < 2 else int(view[0, 1] * (front - back)[1] < view[0, 0] * (front - back)[0])
        outward = view[:2, k] * np.sign(front - back)[k]
        outward *= size / np.linalg.norm(outward)
        marks = [(t, 0.06, f"{t:g}".replace("-", "−")) for t in ticks]
        for t, gap, label in [*marks, (box[:, j].mean(), 0.16, style.symbol(names[j]))]:
            place = at(back, **{f"x{j}": t, f"x{k}": front[k]}) + gap * outward
            axes.text(
                place[0],
                place[1],
                label,
                ha="center",
                va="center",
                fontsize=10 if gap < 0.1 else 12,
            )


def figures(folder: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Figure]]:
    with np.load(folder / "preview.npz") as preview:
        path = preview["x"][0, :, 0]
    path = path[np.isfinite(path).all(axis=1)]
    levels = [_level(text, summary, path[0]) for text in summary["surfaces"].values()]
    box = _box(levels, path)
    view = _camera(path, box.mean(axis=0))
    corners = np.array(list(itertools.product(*box.T))) @ view.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    extent = [low[0], high[0], low[1], high[1]]
    image, nearest = _render(levels, box, view, extent)
    figure = Figure(figsize=(5.2, 5.4))
    axes = figure.add_subplot()
    _frame(axes, box, view, summary["variables"])
    axes.imshow(image, extent=tuple(extent), origin="lower", zorder=1)
    u, v, depth = view @ path.T
    column, row = (
        ((x - low[k]) / (high - low)[k] * (_PIXELS - 1)).round().astype(int)
        for k, x in enumerate((u, v))
    )
    in_front = depth > nearest[row, column] - 0.03 * (high - low)[2]
    dot: dict[str, Any] = {
        "ls": "",
        "marker": "o",
        "ms": 4.5,
        "mfc": _GREEN,
        "mec": "#03300a",
        "mew": 0.5,
    }
    axes.plot(u[~in_front], v[~in_front], alpha=0.45, **dot)
    axes.plot(u[in_front], v[in_front], **dot)
    pad = 0.12 * (high - low)
    axes.set(
        xlim=(low[0] - pad[0], high[0] + pad[0] / 2), ylim=(low[1] - pad[1], high[1] + pad[1] / 6)
    )
    axes.set_axis_off()
    handles: list[Any] = [
        Patch(color=colour, alpha=alpha, label=f"{style.symbol(name)} constant")
        for name, (colour, alpha) in zip(summary["surfaces"], _LOOKS, strict=False)
    ]
    handles.append(Line2D([], [], label=f"{style.text(summary['methods'][0], 20)} path", **dot))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    yield "surfaces", figure

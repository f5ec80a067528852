"""The whole noise of some grids, collected from feeds."""

from fractions import Fraction

import numpy as np

from sdeint_cli.problems.grid import Grid


def grids_of(step_sizes, t_end):
    return [Grid(Fraction(0), Fraction(t_end), Fraction(h)) for h in step_sizes]


def blocks_of(driver, grids, samples, window, areas, tile=None):
    """Each block with its grid and its tile."""
    tile = tile or len(samples)
    for group in driver.sharing(grids, areas):
        feed = driver.feed(group, np.array(samples), areas)
        for first in range(0, feed.grid.steps, window):
            feed.open(range(feed.grid.steps)[first:][:window])
            for first_path in range(0, len(samples), tile):
                paths = slice(first_path, first_path + tile)
                for grid, block in feed.blocks(paths):
                    yield grid, paths, block


def noise_of(driver, grids, samples, window, areas=False, tile=None):
    """For each grid, W (times, noises, samples) and H, which is 0 without `areas`."""
    shape = driver.noises, len(samples)
    w = {grid: np.zeros((grid.steps + 1, *shape)) for grid in grids}
    area = {grid: np.zeros((grid.steps, *shape)) for grid in grids}
    for grid, paths, block in blocks_of(driver, grids, samples, window, areas, tile):
        steps = slice(block.steps.start, block.steps.stop)
        np.testing.assert_array_equal(block.w[0], w[grid][steps.start, :, paths])
        w[grid][1:][steps, :, paths] = block.w[1:]
        if areas:
            area[grid][steps, :, paths] = block.area
    return [(w[grid], area[grid]) for grid in grids]

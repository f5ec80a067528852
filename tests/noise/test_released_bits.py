"""W and H keep the bits of the release, however they are cut into windows and tiles."""

import hashlib
from fractions import Fraction

import numpy as np
import pytest
from noise.walks import blocks_of, grids_of, noise_of

from sdeint_cli.jit.compiler import PADDING, target
from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.correlated import Correlated, mixed
from sdeint_cli.noise.on_grid import Discrete, Replay

MIXING = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, -0.28, 0.96]])
CASES = {  # driver, step sizes, t_end, noises, paths, and the digest of what the release gave
    "wide": ("brownian", ["1/256"], "1", 1, 512, "9e18bcf3b27b"),
    "odd": ("brownian", ["0.01"], "0.995", 2, 37, "d84829a30356"),
    "one path": ("brownian", ["1/40000"], "0.99999", 1, 1, "8c7c3a8bc414"),
    "narrow": ("brownian", ["1/3000"], "1", 3, 7, "45c203df19cb"),
    "nested": ("brownian", ["1/64", "1/2048"], "0.9", 1, 3, "85b0cd79ced9"),
    "no nodes": ("brownian", ["0.3", "0.1", "0.07"], "2", 2, 19, "8ff9c78cd50a"),
    "no divisor": ("brownian", ["0.0031415926535897", "0.01"], "1", 1, 5, "451a03bae916"),
    "one step": ("brownian", ["3"], "1", 1, 40, "c72c3c91b195"),
    "correlated": ("correlated", ["1/512", "1/1024"], "1", 3, 13, "4d7148118745"),
    "discrete": ("discrete", ["0.003"], "1", 2, 17, "a9e509abb81f"),
    "replay": ("replay", ["1/8", "1/64"], "0.99", 2, 17, "753f4efa3d6a"),
}


def set_up(kind, step_sizes, t_end, noises, paths, seed=2**64 - 3):
    grids = grids_of(step_sizes, t_end)
    samples = range(10**12 - paths, 10**12)
    driver = Brownian(seed, noises, Fraction(t_end), [grid.h for grid in grids])
    if kind == "correlated":
        driver = Correlated(driver, MIXING)
    if kind == "discrete":
        driver = Discrete(seed, noises, points=3)
    if kind == "replay":
        given = np.arange(paths * grids[-1].steps * noises).reshape(paths, -1, noises)
        driver = Replay(given % 17 / 7 - 1, given % 5 / 9, grids[-1])
        samples = range(paths)
    return driver, grids, samples


def digest(noise):
    return hashlib.sha256(b"".join(x.tobytes() for pair in noise for x in pair)).hexdigest()[:12]


@pytest.mark.parametrize("name", CASES)
def test_the_bits_are_those_of_the_release(name):
    *case, released = CASES[name]
    driver, grids, samples = set_up(*case)
    whole = digest(noise_of(driver, grids, samples, window=2**19, areas=True))
    if target().has_fma:
        assert whole == released
    for window, tile in [(32, None), (101, 33), (1025, 12)]:
        assert digest(noise_of(driver, grids, samples, window, areas=True, tile=tile)) == whole


def test_another_seed_has_other_bits():
    *case, released = CASES["odd"]
    assert digest(noise_of(*set_up(*case, seed=1), window=32, areas=True)) != released


@pytest.mark.parametrize("name", CASES)
def test_asking_for_areas_does_not_change_w(name):
    walk = set_up(*CASES[name][:-1])
    for (w, _), (alone, _) in zip(noise_of(*walk, 1025, True), noise_of(*walk, 1025), strict=True):
        np.testing.assert_array_equal(w, alone)


def with_memory_beyond(array):
    """With `PADDING` more paths, which must lie within the memory that the array is a view of."""
    owner = array
    while owner.base is not None:
        owner = owner.base
    shape = *array.shape[:-1], array.shape[-1] + PADDING
    offset = array.ctypes.data - owner.ctypes.data
    return np.ndarray(shape, buffer=owner, offset=offset, strides=(*array.strides[:-1], 8))


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_may_read_a_vector_from_any_path_on(name, monkeypatch):
    monkeypatch.setattr(np, "empty", lambda shape: np.full(shape, np.nan))
    for window in (101, 1025):
        for _, _, block in blocks_of(*set_up(*CASES[name][:-1]), window, areas=True):
            assert np.isfinite(with_memory_beyond(block.w)).all()
            assert np.isfinite(with_memory_beyond(block.area)).all()


def test_a_plain_array_has_no_memory_beyond():
    with pytest.raises(ValueError, match="size of buffer"):
        with_memory_beyond(np.zeros((2, 1, 32)))


@pytest.mark.parametrize("paths", [0, 1, 5, 70])
def test_mixing_rounds_each_product(paths):
    x = np.random.default_rng(1).normal(size=(9, 3, paths))
    expected = sum(MIXING[:, k, None] * x[:, None, k] for k in range(3))
    np.testing.assert_array_equal(mixed(MIXING, x), expected)

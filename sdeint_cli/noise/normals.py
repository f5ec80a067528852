"""Standard normal numbers as a pure function of seed, sample and position.

The bits are Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11); the transform is Box–Muller.
"""

from collections.abc import Callable

import numpy as np

from sdeint_cli.algebra.numbers import Scalar, apply
from sdeint_cli.jit.compiler import Kernel, padded, rows
from sdeint_cli.jit.elementary import HALF_PI, log_of_normal, sine_cosine
from sdeint_cli.jit.machine import Value, select
from sdeint_cli.jit.tracer import Tracer
from sdeint_cli.jit.views import Array
from sdeint_cli.noise.streams import Stream

_LOW = 0xFFFFFFFF
Samples = range | np.ndarray


def philox(seed: Value, sample: Value, position: Value) -> tuple[Value, Value]:
    """128 random bits. A 32-bit word sits in the low half of a lane; the rest is ignored."""
    c0, c1, c2, c3 = position, position >> 32, sample, sample >> 32
    k0, k1 = seed, seed >> 32
    for _ in range(10):
        p0, p1 = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (p1 >> 32) ^ (c1 ^ k0), p1, (p0 >> 32) ^ (c3 ^ k1), p0
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return (c0 << 32) | (c1 & _LOW), (c2 << 32) | (c3 & _LOW)


def _between_one_and_two(word: Value) -> Scalar:
    return apply("as_real", (word >> 12) | 0x3FF0000000000000)


def normal_pair(seed: Value, sample: Value, position: Value) -> tuple[Value, Value]:
    """Two independent normals; their radius reaches 8.5, beyond which lies a chance of 2^-52."""
    first, second = philox(seed, sample, position)
    radius = apply("sqrt", -2 * log_of_normal(2 - _between_one_and_two(first)))
    # An angle within ±π/4 needs no reduction; two spare bits choose the quarter of the circle.
    sine, cosine = sine_cosine(((_between_one_and_two(second) - 1.5) * HALF_PI).rounded())
    radius = apply("as_real", apply("as_bits", radius) ^ (second << 63))
    swap = (second << 62) < 0
    return radius * select(swap, sine, cosine), radius * select(swap, cosine, sine)


def exponential(seed: Value, sample: Value, position: Value) -> Value:
    return -log_of_normal(uniform(seed, sample, position))


def uniform(seed: Value, sample: Value, position: Value) -> Value:
    return (_between_one_and_two(philox(seed, sample, position)[0]) - 1) + 2.0**-53


def normal(seed: Value, sample: Value, node: Value) -> Value:
    even, odd = normal_pair(seed, sample, node >> 1)
    return select((node << 63) < 0, odd, even)


def numbers(samples: Samples) -> np.ndarray:
    return np.arange(samples.start, samples.stop) if isinstance(samples, range) else samples


def streams(samples: Samples, noises: int, areas: bool = False) -> np.ndarray:
    """The word (noises, samples) that tells each W, or its H, of each sample from all others."""
    stream = Stream.AREAS if areas else Stream.W
    return stream.key(numbers(samples), member=np.arange(noises)[:, None])


def _fill_rows(tracer: Tracer, *, out: Array, samples: Array, first: Value, seed: Value) -> None:
    for n in tracer.range(0, out.shape[0], 2):
        for i in tracer.range(0, samples.shape[0], tracer.lanes):
            out[n, i], out[n + 1, i] = normal_pair(seed, samples[i], (first + n) >> 1)


_FILL_ROWS = Kernel(_fill_rows, vectors=4, in_order=True)


def consecutive_normals(seed: int, keys: np.ndarray, nodes: range) -> np.ndarray:
    """As `normals`, by node and then as the keys, whose last axis is padded."""
    first = nodes.start & -2
    out = rows((nodes.stop - first + 1) & -2, *keys.shape)
    _FILL_ROWS(out=out.reshape(len(out), -1), samples=padded(keys).ravel(), first=first, seed=seed)
    return out[nodes.start - first : nodes.stop - first]


def _at_nodes(law: Callable[[Value, Value, Value], Value]) -> Callable[..., np.ndarray]:
    def fill(tracer: Tracer, *, out: Array, samples: Array, nodes: Array, seed: Value) -> None:
        for i in tracer.range(0, out.shape[0], tracer.lanes):
            out[i] = law(seed, samples[i], nodes[i])

    kernel = Kernel(fill, vectors=2)

    def draw(seed: int, samples: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The number of each (sample, node); the two arrays of integers are broadcast."""
        samples, nodes = np.broadcast_arrays(samples, nodes)
        out = rows(samples.size)
        kernel(out=out, samples=padded(samples.ravel()), nodes=padded(nodes.ravel()), seed=seed)
        return out[: samples.size].reshape(samples.shape)

    return draw


normals, uniforms, exponentials = map(_at_nodes, (normal, uniform, exponential))

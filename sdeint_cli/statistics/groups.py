"""Sums over a bounded number of groups of consecutive paths, for resampling in flat memory.

Every sum follows one binary tree over the sample index. Its bits therefore do not depend on the
size of the chunks, which changes when a step size or a method is added.
"""

import numpy as np

MOST_GROUPS = 512
SCRAMBLINGS = 32  # of Sobol's points; sample i belongs to the one with the number i modulo this


def _group_size(samples: int) -> int:
    return 1 << (-(-samples // MOST_GROUPS) - 1).bit_length()


def group_count(samples: int) -> int:
    return -(-samples // _group_size(samples))


class Groups:
    def __init__(self, samples: int, chunk_size: int) -> None:
        self.size, self.count, self.chunk_size = (
            _group_size(samples),
            group_count(samples),
            chunk_size,
        )

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis of one chunk's values."""
        for _ in range(min(self.size, self.chunk_size).bit_length() - 1):
            if values.shape[-1] % 2:
                values = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
            values = values[..., ::2] + values[..., 1::2]
        return values

    def merge(self, total: dict[str, np.ndarray], chunk: int, sums: np.ndarray) -> None:
        """Put a chunk's sums into total["sums"]."""
        if "sums" not in total:
            total["sums"] = np.zeros((*sums.shape[:-1], self.count))
            total["subtrees"] = np.zeros((self.size.bit_length(), *sums.shape[:-1], 1))
        first, position = divmod(chunk * self.chunk_size, self.size)
        position //= self.chunk_size
        # A group of several chunks: as in a binary counter, equal subtrees are joined.
        subtrees, settled = total["subtrees"], self.size <= self.chunk_size
        for level in range(len(subtrees)):
            if position >> level & 1:
                sums = subtrees[level] + sums
            elif not settled:
                subtrees[level], settled = sums, True
        total["sums"][..., first : first + sums.shape[-1]] = sums


class Scramblings:
    """The same for Sobol's points, whose independent groups are their scramblings."""

    count = SCRAMBLINGS

    def sums(self, values: np.ndarray) -> np.ndarray:
        """A chunk starts with the first scrambling."""
        spare = np.zeros((*values.shape[:-1], -values.shape[-1] % SCRAMBLINGS))
        whole = np.concatenate([values, spare], axis=-1)
        return whole.reshape(*values.shape[:-1], -1, SCRAMBLINGS).sum(axis=-2)

    def merge(self, total: dict[str, np.ndarray], chunk: int, sums: np.ndarray) -> None:
        total["sums"] = total.get("sums", 0) + sums

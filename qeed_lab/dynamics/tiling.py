"""Cutting problems to fixed sizes, so that a new size compiles nothing."""

from collections.abc import Iterator

import numpy as np


def tiles(count: int, size: int) -> Iterator[np.ndarray]:
    """The indices below `count`, `size` at a time. The last tile repeats its last index."""
    for first in range(0, count, size):
        yield np.minimum(np.arange(first, first + size), count - 1)


def padded(array: np.ndarray, multiple: int) -> np.ndarray:
    """With zeros added along the first axis, up to a multiple."""
    return np.pad(array, [(0, -len(array) % multiple)] + [(0, 0)] * (array.ndim - 1))

"""Finds near-duplicates among any number of images, by sorting short signatures.

All the arithmetic is exact, so every machine finds the same.
"""

from typing import Any

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from dsarc import kernels
from dsarc.forks import delaying_forks

Signatures = NDArray[np.int8]

LENGTH = 64

_SIDE = 9
_SAMPLED_SIDE = 128
_SORTS, _KEY_BITS = 12, 32
_ROWS_AT_ONCE = 1 << 13


def signatures(planes: NDArray[Any]) -> Signatures:
    """For each of N x H x W, the detail of a thumbnail. Brightness and slopes leave no trace."""
    down, across = (max(side // _SAMPLED_SIDE, 1) for side in planes.shape[1:])
    means = planes[:, ::down, ::across].astype(np.int64) << 8
    for _ in range(2):
        starts = np.arange(_SIDE) * means.shape[1] // _SIDE
        lengths = np.maximum(np.diff(starts, append=means.shape[1]), 1)
        means = (np.add.reduceat(means, starts, axis=1) // lengths[:, None]).swapaxes(1, 2)
    detail = np.diff(np.diff(means, axis=1), axis=2).reshape(-1, LENGTH)
    largest = np.maximum(np.abs(detail).max(axis=1, keepdims=True), 1 << 6)
    return np.asarray((254 * detail + largest) // (2 * largest), np.int8)


def near_groups(
    points: Signatures, classes: NDArray[np.uint64], percents: NDArray[np.int64]
) -> NDArray[np.uint32]:
    """For each point, the first that a chain of near-duplicates of its class links it to.

    `percents` is the least squared cosine that each point asks of a near-duplicate.
    A key has a bit for each of some random directions, so near points tend to sort side by side.
    """
    leaders = np.arange(len(points), dtype=np.uint32)
    ranks = np.unique(classes, return_inverse=True)[1].astype(np.uint64) << np.uint64(_KEY_BITS)
    lengths = _dots(points, leaders, leaders)
    for number in range(_SORTS):
        order = np.argsort(ranks | _keys(points, number), kind="stable").astype(np.uint32)
        a, b = order[:-1], order[1:]
        is_open = (ranks[a] == ranks[b]) & (leaders[a] != leaders[b])
        a, b = a[is_open], b[is_open]
        dots = np.maximum(_dots(points, a, b), 0)
        edges = np.column_stack([a, b])[100 * dots**2 > percents[a] * lengths[a] * lengths[b]]
        kernels.join_trees(leaders, edges, np.zeros(len(edges), np.bool_))
    return leaders


def _keys(points: Signatures, seed: int) -> NDArray[np.uint32]:
    random = np.frombuffer(blake3(bytes([seed])).digest(LENGTH * _KEY_BITS), np.int8)
    directions = random.reshape(LENGTH, _KEY_BITS).astype(np.float32)  # the sums stay under 2^24
    keys = np.empty(len(points), np.uint32)
    for at in range(0, len(points), _ROWS_AT_ONCE):
        with delaying_forks():
            sides = points[at : at + _ROWS_AT_ONCE].astype(np.float32) @ directions > 0
        keys[at : at + _ROWS_AT_ONCE] = np.packbits(sides).view(">u4")
    return keys


def _dots(points: Signatures, a: NDArray[np.uint32], b: NDArray[np.uint32]) -> NDArray[np.int64]:
    dots = np.empty(len(a), np.int64)
    for at in range(0, len(a), _ROWS_AT_ONCE):
        part = np.s_[at : at + _ROWS_AT_ONCE]
        pair = (points.take(side[part], axis=0).astype(np.float32) for side in (a, b))
        dots[part] = np.einsum("ij,ij->i", *pair)
    return dots

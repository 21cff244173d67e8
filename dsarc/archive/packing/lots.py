"""Brings together near-duplicates whose names lie far apart. A *lot* of them fills one chunk.

They get chunks of their own because a chunk uses references only if many of its images gain.
Graphics need no such gain and also copy from what is merely alike, so they stay among the others.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from dsarc.archive.chunks.graphics_chunk import is_large_and_flat
from dsarc.archive.packing import chunker
from dsarc.media.glance import glance, tile_bytes
from dsarc.media.piece import Buffer, Frame, Shape
from dsarc.order.signatures import LENGTH, near_groups, signatures

Looks = NDArray[Any]

_LOOK = np.dtype(
    [
        ("weight", np.uint32),  # 0 for a file that is no image
        ("kind", np.uint8),  # equal for those that can share a chunk
        ("class", np.uint64),  # equal for those that can be each other's reference
        ("hash", np.uint64),
        ("is_drawn", np.bool_),
        ("signature", np.int8, LENGTH),
    ]
)
_NEAR, _NEAR_IF_SMALL, _SMALL = 92, 98, 2048
"""A small image must be nearer to repay its move. Many digits, for one, are merely alike."""
_FAR = 1 / 16
"""Of a chunk: about one block, which is as far as a reference reaches."""
_FILL = 0.9
"""Of a chunk, since a glance misses later frames and a JPEG's previews."""


class Moves(NamedTuple):
    """Files are given by their numbers in the usual order."""

    lots: list[list[int]]
    followers: dict[int, list[int]]
    """The graphics that move, by the file that they now follow."""


def looks(files: Sequence[bytes | None]) -> Looks:
    found = np.zeros(len(files), _LOOK)
    classes = defaultdict[tuple[Shape, Frame], list[tuple[int, bytes, Buffer]]](list)
    for number, data in enumerate(files):
        if data and (seen := glance(data)):
            classes[seen.shape, seen.frame].append((number, data, seen.pixels))
            found["is_drawn"][number] = not seen.frame and is_large_and_flat(seen)
    for (shape, frame), members in classes.items():
        numbers, datas, pixels = map(list, zip(*members, strict=True))
        sizes = 0 if frame else shape.total_bytes, tile_bytes(frame)
        found["weight"][numbers] = [chunker.weight_of(len(data), *sizes) for data in datas]
        found["kind"][numbers] = 0 if frame else shape.channels << 2 | shape.depth
        found["class"][numbers] = _number(repr((shape, frame)).encode())
        found["hash"][numbers] = np.array([*map(_number, datas)], np.uint64)
        images = np.frombuffer(b"".join(pixels), "<i2" if frame else f"<u{shape.depth}")
        planes = images.reshape(-1, *shape[1:4])[..., int(shape.channels > 2)]
        found["signature"][numbers] = signatures(planes)
    return found


def choose(batches: Iterable[Looks]) -> Moves:
    """Given the looks of all files in their usual order."""
    every, moves = np.concatenate([*batches]), Moves([], {})
    every["weight"][np.setdiff1d(np.arange(len(every)), _firsts(every["hash"]))] = 0
    for kind in np.unique(every["kind"]):
        numbers = np.flatnonzero((every["kind"] == kind) & (every["weight"] > 0))
        weights = every["weight"][numbers].astype(np.int64)
        if weights.sum() < _FILL * chunker.CHUNK_BYTES:
            continue
        percents = np.where(weights < _SMALL, _NEAR_IF_SMALL, _NEAR)
        leaders = near_groups(every["signature"][numbers], every["class"][numbers], percents)
        room = 0.0
        for group in _scattered(leaders, weights):
            members, weight = numbers[group].tolist(), int(weights[group].sum())
            if every["is_drawn"][members].all():
                moves.followers[members[0]] = members[1:]
                continue
            if weight > room:
                moves.lots.append([])
                room = _FILL * chunker.CHUNK_BYTES
            moves.lots[-1].extend(members)
            room -= weight
    return moves


def _firsts(hashes: NDArray[np.uint64]) -> NDArray[np.intp]:
    """An exact copy is stored once wherever it lies, so it need not move."""
    return np.unique(hashes, return_index=True)[1]


def _scattered(leaders: NDArray[np.uint32], weights: NDArray[np.int64]) -> list[NDArray[np.intp]]:
    """The groups in which much lies between some member and the next."""
    order, ends = np.argsort(leaders, kind="stable"), np.cumsum(weights)
    a, b = order[:-1], order[1:]
    is_far = ends[b] - weights[b] - ends[a] > _FAR * chunker.CHUNK_BYTES
    moved = order[np.isin(leaders[order], leaders[a[is_far & (leaders[a] == leaders[b])]])]
    return np.split(moved, np.flatnonzero(np.diff(leaders[moved])) + 1) if len(moved) else []


def _number(data: bytes) -> int:
    return int.from_bytes(blake3(data).digest(8))

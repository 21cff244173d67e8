"""Cuts a run of pieces into blocks, for either codec of images."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dsarc.codecs.arena import footprint
from dsarc.format.limits import MAX_CANVAS, MAX_IMAGES, MAX_TEXT
from dsarc.media.piece import Buffer, Piece

LARGEST_BLOCK = 15_000_000

_LEAST_WEIGHT = 512
"""Joining any piece takes as long as decoding so many samples, so tiny ones get smaller blocks."""


@dataclass(frozen=True, slots=True)
class ImageBlock:
    pieces: list[Piece]
    parents: list[int]

    @property
    def parts(self) -> list[Buffer]:
        return [piece.data for piece in self.pieces]


def cut(pieces: Sequence[Piece], target: int) -> Iterator[list[Piece]]:
    """Blocks of about one size, so that threads finish together, and each within the limits."""
    limits = (LARGEST_BLOCK, LARGEST_BLOCK, MAX_IMAGES // 4, MAX_CANVAS, MAX_TEXT)
    weights = [max(piece.shape.total_bytes, _LEAST_WEIGHT) for piece in pieces]
    total = sum(weights)
    count = math.ceil(total / target)
    even = total / (count if count < 8 else -(-count // 4) * 4)
    block: list[Piece] = []
    used, done, number = [0] * len(limits), 0, 0
    for piece, weight in zip(pieces, weights, strict=True):
        images, height, width, channels, _ = piece.shape
        samples, margined = piece.shape.total_bytes, images * channels * footprint((height, width))
        needs = samples, len(piece.data), images, margined, len(piece.recipe)
        used = [a + b for a, b in zip(used, needs, strict=True)]
        belongs = int((done + weight / 2) / even)
        if block and (belongs != number or any(map(int.__gt__, used, limits))):
            yield block
            block, used = [], [*needs]
        block.append(piece)
        done, number = done + weight, belongs
    yield block

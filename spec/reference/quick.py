"""The quick codec: see quick.md."""

import struct
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, groupby

import numpy as np

from dsarc.format import schemas
from dsarc.format.limits import MAX_QUICK_WIDTH
from spec.reference import pieces
from spec.reference.columns import column, parse, require

OWN_TAPS = ((-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0))
GUIDE_TAPS = ((0, 0), (-1, 0), (-1, -1), (-1, 1))
LEAST_ACTIVITIES = (1, 3, 5, 8, 12, 17, 23, 31, 42, 56, 76, 105, 150, 220, 340)

Grid = list[list[int]]


class Residuals:
    def __init__(self, stream: bytes, shares: Sequence[int]) -> None:
        require(len(stream) >= 64 and len(stream) % 2 == 0, "the coded data is cut")
        self.states = [*struct.unpack_from("<16I", stream)]
        self.words = [word for (word,) in struct.iter_unpack("<H", stream[64:])][::-1]
        self.starts = [
            [*accumulate(shares[at : at + 256], initial=0)] for at in range(0, len(shares), 256)
        ]
        require(min(shares) >= 0, "a share is negative")
        require(all(own[-1] in (0, 8192) for own in self.starts), "the shares do not add up")

    def take(self, class_: int) -> int:
        state, starts = self.states.pop(0), self.starts[class_]
        slot = state % 8192
        residual = bisect_right(starts, slot) - 1 if starts[-1] else 0
        state = (state >> 13) * (starts[residual + 1] - starts[residual]) + slot - starts[residual]
        if state < 1 << 16:
            require(bool(self.words), "the coded data is cut")
            state = state << 16 | self.words.pop()
        self.states.append(state)
        return residual


class Strip:
    def __init__(self, tops: Sequence[bool], width: int, planes: int) -> None:
        self.tops = [True, *tops[1:]]
        self.values = [[[0] * width for _ in tops] for _ in range(planes)]
        self.errors = [[[0] * width for _ in tops] for _ in range(planes)]

    def decode(self, p: int, y: int, x: int, weights: Sequence[int], coded: Residuals) -> None:
        def taps_of(plane: int, offsets: Sequence[tuple[int, int]]) -> list[int]:
            if plane < 0:
                return [0] * len(offsets)
            grid = self.values[plane]
            return [at(grid, y + dy, x + dx) - at(grid, y, x - 1) for dy, dx in offsets]

        def error(dy: int, dx: int) -> int:
            return at(self.errors[p], y + dy, x + dx)

        taps = taps_of(p, OWN_TAPS) + taps_of(p - 1, GUIDE_TAPS) + taps_of(p - 2, GUIDE_TAPS)
        total = 32 + sum(weights[13 * p + t] * tap for t, tap in enumerate(taps))
        behind = 2 * error(0, -1) + error(0, -2)
        if self.tops[y]:
            gap, above = 0, 2 * behind
        else:
            gap = abs(taps[0] - taps[6])
            above = 2 * error(-1, 0) + error(-1, -1) + error(-1, 1) + error(-2, 0)
        step = ((total + 32768) % 65536 - 32768) >> 6 if gap else taps[5]
        guess = min(max(at(self.values[p], y, x - 1) + step, 0), 255)
        activity = behind + above + 2 * gap + (self.errors[p - 1][y][x] >> 1 if p else 0)
        level = bisect_right(LEAST_ACTIVITIES, activity)
        value = (guess + coded.take(32 * p + 2 * level + (gap > 0))) % 256
        self.values[p][y][x], self.errors[p][y][x] = value, abs(value - guess)


def at(grid: Grid, y: int, x: int) -> int:
    if x < 0:
        y, x = y - 1, 0
    return grid[y][min(x, len(grid[y]) - 1)] if y >= 0 else 0


def decode(data: bytes) -> bytes:
    body = parse(schemas.QuickBody, data)
    planes = len(body.channels)
    require(1 <= planes <= 4 and sorted(body.channels) == [*range(planes)], "wrong planes")
    require(not body.pieces.band_rows, "a quick block has bands")
    (images,) = pieces.read_bands(body.pieces, planes)
    require(all(image.parent < 0 for image in images), "a quick block has references")
    require(all(image.width <= MAX_QUICK_WIDTH for image in images), "an image is over the limit")
    weights = column(body.weights, 13 * planes)
    require(all(-32768 <= weight < 32768 for weight in weights), "a weight is too large")
    coded, done = Residuals(body.stream, column(body.shares, 32 * 256 * planes)), []
    for width, run in groupby(images, lambda image: image.width):
        tops = [y == 0 for image in run for y in range(image.height)]
        height = max(-(-len(tops) // 16), 8)
        strips = [Strip(tops[y : y + height], width, planes) for y in range(0, len(tops), height)]
        for y, p, x in np.ndindex(height, planes, width):
            for strip in strips:
                if y < len(strip.tops):
                    strip.decode(p, y, x, weights, coded)
        done += [np.array(strip.values, np.uint8).reshape(planes, -1) for strip in strips]
    require(not coded.words and set(coded.states) == {1 << 16}, "the coded data does not end")
    return pieces.join(body.pieces, np.hstack(done)[np.argsort([*body.channels])].T)

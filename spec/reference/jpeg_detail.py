"""The further features of a thorough model: see jpeg-thorough.md.

Each array's last axis is the tiles of a batch. A grid is indexed by `v` and then `u`.
"""

import numpy as np
from numpy.typing import NDArray

from spec.reference.jpeg_tiles import CAP, LEVEL, PLACES, SLOPE, ZIGZAG, log, size
from spec.reference.raster import Ints, clamp

LAGS = [(0, 1), (1, 0), (0, 2), (2, 0), (1, 1), (1, -1), (1, 2), (2, 1)]
GUIDE, CLUES = 14, 16
FITS = [
    *((clue, "slow") for clue in (14, 15)),
    *((clue, "fast") for clue in (14, 15)),
    *((clue, "slow") for clue in range(GUIDE)),
    *((clue, "row") for clue in (0, 1, 9)),
    *((clue, "column") for clue in (0, 1, 8)),
]
FADING = {"slow": 5, "fast": 2}
V, U = np.indices((8, 8))
MIRROR = (-1) ** np.arange(8)[:, None]


class Detail:
    def __init__(self, tiles: Ints, steps: Ints) -> None:
        """Both are by tile of the batch, then N0 to N3, L2, A2, L3 and A3, then place."""
        grids = capped(tiles * steps).transpose(1, 2, 0)[:, PLACES]
        self.near, self.outer, self.steps = grids[:4], grids[4:], steps[:, 0].T
        self.own, self.missed = np.zeros_like(grids[0]), np.zeros_like(grids[0])
        self.priors = [(GUIDE + n // 2, prior(grids[n % 2], self.outer[n])) for n in range(4)]
        for n, clue in [(0, 1), (1, 0), *((2, clue) for clue in range(5))]:
            self.priors.append((clue, prior(grids[n], grids[n], LAGS[clue])))
        self.cross, self.square = np.zeros((2, len(FITS), 8, len(tiles)), np.int64)
        self.blend = np.zeros((CLUES, len(tiles)), np.int64)
        self.blend[GUIDE:] = 2048

    def features(self, z: int, edges: Ints) -> Ints:
        """`edges` is `west - base` and `north - base`, of the tiles that have this place."""
        count = edges.shape[1]
        self.clues = self.find_clues(z, np.pad(edges, ((0, 0), (0, self.own.shape[2] - count))))
        found = [*self.size_features(z), *self.plain_features(z), *self.sloped_features(z)]
        self.blended = clamp((self.blend * self.terms).sum(axis=0) >> 12, -255, 255)
        return np.array([*found, 64 + (self.blended >> 1)])[:, :count]

    def learn(self, z: int, values: Ints) -> None:
        """From the values of the tiles that have this place."""
        (v, u), read = ZIGZAG[z], np.s_[: len(values)]
        self.own[v, u, read] = capped(values * self.steps[z, read])
        value, terms = self.own[v, u], self.terms
        self.missed[v, u, read] = size(value - (self.blended * self.expected >> 10))[read]
        error = scaled(value, self.units[0], 255) - self.blended
        rate = divide(error << 20, 163840 + (terms * terms).sum(axis=0))
        self.blend[:, read] += ((rate * terms + 128) >> 8)[:, read]
        for number, (clue, scope) in enumerate(FITS):
            unit = self.units[max(clue - GUIDE + 1, 0)]
            x, y = (scaled(side, unit, 255)[read] for side in (self.clues[clue], value))
            for sums, product in ((self.cross, x * y), (self.square, x * x)):
                own = sums[number, {"row": v, "column": u}.get(scope, 0), read]
                own += product - (own >> FADING[scope] if scope in FADING else 0)

    def find_clues(self, z: int, edges: Ints) -> Ints:
        v, u = ZIGZAG[z]
        lags = [(-a, -b) if b < 0 and (v + u) % 2 == 0 else (a, b) for a, b in LAGS]
        sides = ((0, v, u), (1, u, v))
        clues = [
            *(at(self.own, v + a, u + b) for a, b in lags),
            *(edges * self.steps[z] >> 3),
            *(self.band(*side) for side in sides),
            *(self.band(s, line + 1, f) - self.band(s, line - 1, f) for s, line, f in sides),
            *(self.near[2:, v, u] * (z > 0)),
        ]
        return capped(np.array(clues))

    def mirrored(self, side: int, line: int, f: int) -> Ints:
        sign = 0 if line + f == 0 else -1 if f % 2 else 1
        return sign * at(turned(self.near[side], side), line, f)

    def band(self, side: int, line: int, frequency: int) -> Ints:
        own = turned(self.own, side)
        gaps = [
            (self.mirrored(side, line, f) - at(own, line, f)) * (8 + frequency - f)
            for f in range(frequency, 8)
        ]
        band: Ints = np.sum(gaps, axis=0) >> 4
        return band

    def size_features(self, z: int) -> Ints:
        """Sets `expected` and `units`."""
        v, u = ZIGZAG[z]
        outer = abs(self.outer[0]) + abs(self.outer[1])
        sizes = np.array([*abs(self.near), abs(self.own), outer, self.missed])
        sizes[:, 0, 0] = 0
        nearness = 8 >> abs(V - v) + abs(U - u)

        def mean(places: NDArray[np.bool_]) -> Ints:
            weights = nearness * places
            sums = (sizes * weights[:, :, None]).sum(axis=(1, 2))
            means: Ints = sums * (4096 // max(weights.sum(), 1)) >> 8
            return means

        after, before = mean(z < PLACES), mean((PLACES > 0) & (z >= PLACES))
        near = before if z else after
        self.expected = ((6 * after[4] + near[0] + near[1]) >> 3) + 6 * self.steps[z]
        guides = [0, *((after[2:4] + before[2:4]) >> 1)]
        self.units = [(1 << 20) // (self.expected + guide) for guide in guides]
        lines = sizes[0, v].sum(axis=0), sizes[1, :, u].sum(axis=0)
        found = np.array([self.expected, *lines, *after, *before[:4], before[5]])
        return 24 + log(found * (4096 // self.steps[z]) >> 12)

    def plain_features(self, z: int) -> Ints:
        """Sets `terms`."""
        v, u = ZIGZAG[z]
        self.terms = scaled(self.clues, self.units[0], 255)
        mirrored = [
            self.mirrored(side, line, f + offset)
            for side, line, f in ((0, v, u), (1, u, v))
            for offset in (-1, 0, 1)
        ]
        plain = np.array([*self.clues[:4], *self.clues[8:12], *mirrored])
        return 64 + ((scaled(plain, self.units[0], 255) + 2) >> 2)

    def sloped_features(self, z: int) -> list[Ints]:
        """Replaces the guides' `terms`."""
        v, u = ZIGZAG[z]

        def sloped(x: Ints, slope: Ints) -> Ints:
            return 64 + ((scaled(x, self.units[0], 8191) * slope + 256) >> 9)

        slopes, found = [], []
        for number, (clue, scope) in enumerate(FITS):
            line = {"row": v, "column": u}.get(scope, 0)
            doubt = 4096 if clue >= GUIDE else 32768 if scope == "slow" else 12288
            slopes.append(slope_of(self.cross[number, line], self.square[number, line] + doubt))
            found.append(sloped(self.clues[clue], slopes[-1]))
        found.append(64 + ((np.array(found[4:]) - 64).sum(axis=0) >> 2))
        found += [sloped(self.clues[clue], slope) for clue, slope in self.priors]
        for g in range(2):
            slope = (2 * slopes[g] + self.priors[2 * g][1] + self.priors[2 * g + 1][1]) >> 2
            term = scaled(self.clues[GUIDE + g], self.units[0], 8191) * slope >> 8
            self.terms[GUIDE + g] = clamp(term, -255, 255)
            found += [sloped(self.miss(g, *side), slope) for side in ((0, v, u), (1, u, v))]
            found.append(64 + (abs(slopes[g]) >> 3))
        return found

    def miss(self, guide: int, side: int, line: int, frequency: int) -> Ints:
        whole = turned(self.near[2 + guide], side)[line]
        theirs = turned(self.outer[2 * guide + side], side)[line] * MIRROR
        ours = whole * (np.arange(8) > frequency)[:, None]
        gap = -SLOPE @ (theirs + ours) if frequency else LEVEL @ (theirs - ours)
        return capped(whole[frequency] - (gap >> 6))


def prior(grid: Ints, other: Ints, lag: tuple[int, int] = (0, 0)) -> Ints:
    down, across = lag
    values, clues = grid[: 8 - down, : 8 - across], other[down:, across:]
    weights = (V + U)[: 8 - down, : 8 - across, None]
    squares = (clues * clues + values * values) >> 1 if any(lag) else clues * clues
    cross, square = ((x * weights >> 4).sum(axis=(0, 1)) for x in (values * clues, squares))
    return slope_of(cross, square + 256)


def slope_of(cross: Ints, square: Ints) -> Ints:
    return clamp(divide(256 * cross, square), -1024, 1024)


def turned(grid: Ints, side: int) -> Ints:
    """Indexed by the line that meets that side's edge, and then by the frequency along it."""
    return grid.swapaxes(0, 1) if side else grid


def at(grid: Ints, v: int, u: int) -> Ints:
    found: Ints = grid[v, u] if 0 <= v < 8 and 0 <= u < 8 else np.zeros_like(grid[0, 0])
    return found


def scaled(x: Ints, unit: Ints, most: int) -> Ints:
    return clamp((x * unit + 512) >> 10, -most, most)


def capped(x: Ints) -> Ints:
    return clamp(x, -CAP, CAP)


def divide(a: Ints, b: Ints) -> Ints:
    """Towards zero, for `b` above 0."""
    quotient: Ints = np.sign(a) * (abs(a) // b)
    return quotient

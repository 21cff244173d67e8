"""Recalled values, the rays' memory and the counters: see "Contexts" in deep.md."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from spec.reference.deep.sight import BLENDED, Sight
from spec.reference.graphics_band import bits
from spec.reference.mixing import mix

RAYS = (0, 4, 12), (1, 5, 13), (2, 10, 28), (3, 11, 29)


@dataclass
class Recollection:
    check: int = 0
    values: list[int] = field(default_factory=list)
    """The latest first."""
    number: int = 0


@dataclass
class Track:
    back: int = 0
    length: int = 0


def key(seed: int, *values: int) -> int:
    for value in values:
        seed = (seed + value + 1) * 0x2545F4914F6CDD1D % (1 << 64)
    return seed


def fine(size: int) -> int:
    top = size.bit_length() - 1
    return size if size < 4 else 2 * top + (size >> top - 1 & 1)


def signed_length(x: int) -> int:
    return 2 * abs(x).bit_length() + (x < 0)


def near_values(s: Sight) -> list[list[int]]:
    n = s.own
    median = sorted([n[0], n[1], n[0] + n[1] - n[2]])[1]
    extremes = [[value] * min(n.count(value), 8) for value in (min(n), max(n))]
    return [n[:8], n[8:16], n[:2], *extremes, [s.guides[-1].here.value if s.guides else median]]


def counter_contexts(s: Sight, middle: int) -> list[int]:
    d, level = [value - middle for value in s.own[:6]], fine(s.scale)
    signs = sum(3 ** (5 - i) * ((d[i] > 0) - (d[i] < 0)) for i in range(6))
    if s.guides:
        first = key(0, s.centred[0] - middle, s.centred[1] - middle * (len(s.guides) > 1))
        lines = key(0, d[0] - s.guides[0].before[0], d[1] - s.guides[0].before[1])
    else:
        first, lines = key(0, s.x & 7, s.y & 7), key(0, 2 * d[0] - d[4], 2 * d[1] - d[5])
    before = s.guides[0].here if s.guides else s.cells[0]
    errors = [signed_length(cell.errors[BLENDED] >> 3) for cell in (before, s.cells[1])]
    keys = [
        *(first, key(0, middle, level >> 2), key(0, *d[:2]), key(0, *d[:4])),
        *(key(0, d[0] + d[1] - d[2], d[0] + d[3] - d[1]), lines),
        *(key(0, signs, level >> 1), key(0, *errors, level >> 1)),
    ]
    return [mix(own, 4 * i + s.c) for i, own in enumerate(keys)]


def follow(track: Track, s: Sight, found: Sequence[Recollection]) -> list[int]:
    for r in found[:10:-1]:
        if not track.length and r.values and r.number < s.number:
            track.back, track.length = s.number - r.number, 1
    return [s.plane.cells[-track.back].value for _ in range(track.length.bit_length())]


class Tables:
    def __init__(self, table_bits: int) -> None:
        self.size = 1 << table_bits
        self.recollections = defaultdict[int, Recollection](Recollection)
        self.memories = defaultdict[int, list[int]](lambda: [0] * 16)
        """The check, and a vote for each node."""

    def recollect(self, s: Sight, middle: int) -> tuple[list[Recollection], list[list[int]]]:
        n, g = s.own, key(0, *s.centred)
        keys = [
            *(g if s.guides else key(0, middle), key(g, n[0]), key(g, n[1])),
            *(key(0, s.y >> 3, s.x >> 3, middle >> 3), key(0, s.x, n[1]), key(0, s.y, n[0])),
            *(key(0, s.y), key(0, n[1], n[3])),
            *(key(g, own, bits([value == own for value in n[:22]])) for own in n[:2]),
            *(key(g, *n[:count]) for count in (2, 4, 6, 12, 22, 40)),
        ]
        found, values = [], []
        for i, own in enumerate(keys):
            hashed = mix(own, 4 * i + s.c)
            found.append(r := self.recollections[hashed % self.size])
            if r.check != hashed >> 48:
                r.check, r.values = hashed >> 48, []
            values.append(r.values)
        return found, values

    def remember(self, s: Sight, middle: int, shift: int) -> list[list[int]]:
        lines = []
        for way, ray in enumerate(RAYS):
            hashed, last = key(0, 3 * way, s.c, shift), middle
            for step, place in enumerate(ray):
                hashed, last = mix(hashed, s.own[place] - last >> shift + (step > 0)), s.own[place]
                lines.append(line := self.memories[hashed % self.size])
                if line[0] != hashed >> 48:
                    line[:] = [hashed >> 48] + [0] * 15
        return lines

"""The graphics codec: see graphics.md."""

from collections.abc import Iterator
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from dsarc.format import schemas
from dsarc.format.limits import MAX_CANVAS
from spec.reference import pieces
from spec.reference.columns import column, parse, require
from spec.reference.graphics_band import Band, Memo, bits
from spec.reference.graphics_colour import SCRAMBLE, ColourDecoder, Hints, sample
from spec.reference.mixing import clamp, mix
from spec.reference.pieces import Image

WIDE, FOLLOWED, COLUMN, NARROW, REFERENCE, WEST, NORTH, NORTH_EAST = range(8)
ORDERS = (
    (WIDE, WEST, NORTH, FOLLOWED, COLUMN, NARROW, NORTH_EAST, REFERENCE),
    (FOLLOWED, WIDE, COLUMN, WEST, NORTH, NARROW, REFERENCE, NORTH_EAST),
)
FACTORS = 0x2545F4914F6CDD1D, 0x9E6C63D0676A9A99, SCRAMBLE, 0xA0761D6478BD642F
SURE_COLOUR, SURE_LEVEL, UNLIKELY_LEVEL = 65280 << 6, 46080 << 6, 19456 << 6


def decode(data: bytes) -> bytes:
    body = parse(schemas.GraphicsBody, data)
    channels, depth = body.channels, body.depth
    require(body.terrain <= (channels == 1), "terrain has several channels")
    levels = read_levels(body)
    bands = pieces.read_bands(body.pieces, channels * depth)
    require(len(body.streams) == len(bands), "a block has the wrong number of streams")
    colours: list[int] = []
    for images, stream in zip(bands, body.streams, strict=True):
        require(sum((h + 4) * (w + 6) for h, w, _ in images) <= MAX_CANVAS, "a band is too big")
        require(all(own.parent < i for i, own in enumerate(images)), "a reference is not earlier")
        pixels = sum(h * w for h, w, _ in images)
        table_bits = clamp(pixels.bit_length() + 2, 14, 17 if body.terrain else 20)
        band = Band(stream, channels, len(levels) - 1, table_bits)
        colours += decode_band(band, images, Terrain(band) if body.terrain else Copies(band))
    order = (1, 0, 2, 3)[:channels] if channels > 2 else range(channels)
    samples = [[levels[sample(colour, c)] for c in order] for colour in colours]
    return pieces.join(body.pieces, np.array(samples, f"u{depth}"))


def read_levels(body: Any) -> list[int]:
    require(1 <= body.channels <= 4 and body.depth in (1, 2), "the samples are of no known kind")
    levels = [*accumulate(column(body.levels, body.level_count))] or [*range(256**body.depth)]
    require(levels == sorted(set(levels)), "the levels do not rise")
    require(levels[0] >= 0 and levels[-1] < 256**body.depth, "a level is out of range")
    return levels


def decode_band(band: Band, images: list[Image], way: "Copies | Terrain") -> Iterator[int]:
    canvas, origins = band.canvas, []
    for height, width, parent in images:
        band.stride = stride = width + 6
        origins.append(origin := len(canvas) + 3 * stride + 3)
        canvas += [0] * ((height + 4) * stride)
        band.back, band.memos = origin - origins[parent] if parent >= 0 else 0, {}
        for start in range(origin, origin + height * stride, stride):
            canvas[start - 3 : start] = [canvas[start - stride]] * 3
            band.memos[start - 1] = band.memos[start - 2] = band.memo(start - stride)
            way.start_row(band.memo(start - stride))
            for at in range(start, start + width):
                if start == origin:
                    for above in at - stride, at - stride + 1, at - 2 * stride:
                        canvas[above] = canvas[at - 1]
                band.at = at
                canvas[at] = way.pixel()
                yield canvas[at]
            canvas[start + width : start + width + 3] = [canvas[start + width - 1]] * 3


def same(colour: int, others: list[int]) -> int:
    return bits([colour == other for other in others])


class Copies:
    def __init__(self, band: Band) -> None:
        self.band, self.new = band, ColourDecoder(band)
        self.sightings: dict[int, tuple[int, int]] = {}
        self.followed = self.calm = self.run = 0

    def start_row(self, above: Memo) -> None:
        self.followed, self.calm, self.run = above.offset, 0, 0

    def pixel(self) -> int:
        band = self.band
        [above], sure = band.noted("N"), band.canvas[band.at - self.followed]
        others = [band.canvas[band.at - above.offset], band.there("O")[0] if band.back else sure]
        agreed = same(sure, band.near("W N NE NEE") + others)
        key = agreed << 6 | (self.calm >> 2).bit_length() << 3 | (self.run >> 1).bit_length()
        chance = band.shortcuts[key]
        is_sure = chance.of_one >= SURE_COLOUR
        if is_sure and band.coder.adaptive(chance):
            colour, self.run = sure, min(self.run + (not agreed & 1), 255)
            offset = above.offset if agreed & 16 and self.run < 4 else self.followed
            band.memos[band.at] = Memo(offset, 3 | (agreed & 7) << 5)
        else:
            colour = self.choose([sure] if is_sure else [])
            if not is_sure:
                chance.learn(colour == sure)
        self.calm = min(self.calm + 1, 511) if colour == sure else 0
        return colour

    def choose(self, refused: list[int]) -> int:
        band, canvas, at = self.band, self.band.canvas, self.band.at
        narrow_hash = mix(0, self.four("W N NW NE"))
        wide_hash = mix(narrow_hash, self.four("WW NN NEE NWW"), self.four("WWW NNE NNW NEEE"))
        wide, narrow = self.sight(wide_hash), self.sight(narrow_hash)
        left, above, far_left, above_right = band.noted("W N WW NE")
        offered = [
            *(canvas[wide or narrow or at - 1], canvas[at - self.followed]),
            *(canvas[at - above.offset], canvas[narrow or at - 1]),
            *(band.there("O") if band.back else band.near("NW")),
            *band.near("W N NE"),
        ]
        band.pace()
        if band.channels == 1 and band.nearby_errors(0)[1] > 4:
            attempts = 1 if wide and left.hits & 3 else 0
        elif not (left.is_new and above.is_new):
            attempts = 4
        else:
            attempts = 2 if wide or above_right.hits or far_left.hits else 0
        memo = band.memos[at] = Memo(above.offset)
        offers = [*dict.fromkeys(refused + [offered[source] for source in ORDERS[self.run >= 2]])]
        for attempt, colour in [*enumerate(offers)][len(refused) : attempts]:
            votes, seen = same(colour, offered), bits([wide, narrow])
            if self.accepts(colour, attempt, votes, seen, narrow_hash, wide_hash):
                break
        else:
            other = offered[REFERENCE if band.back else COLUMN]
            hints = Hints(offered[FOLLOWED], offered[NARROW], other, narrow > 0, narrow_hash)
            colour = self.new.colour(hints)

        hit = [colour == offer for offer in offered]
        memo.hits, memo.is_new = bits(hit), not any(hit)
        self.run = min(self.run + (not hit[WEST]), 255) if hit[FOLLOWED] else 0
        if not hit[FOLLOWED]:
            if hit[COLUMN] and not (hit[WEST] and wide):
                self.followed = above.offset
            elif wide and hit[WIDE]:
                self.followed = at - wide
            elif narrow and hit[NARROW]:
                self.followed = at - narrow
        if (hit[WIDE] or hit[FOLLOWED] or hit[NARROW]) and (self.run or not hit[COLUMN]):
            memo.offset = self.followed
        return colour

    def four(self, names: str) -> int:
        return sum(map(mul, FACTORS, self.band.near(names)))

    def sight(self, hashed: int) -> int:
        entry = hashed % (1 << self.band.table_bits - 1)
        check, place = self.sightings.get(entry, (0, 0))
        self.sightings[entry] = hashed >> 32, self.band.at
        return place if check == hashed >> 32 else 0

    def accepts(
        self, offer: int, attempt: int, votes: int, seen: int, narrow_hash: int, wide_hash: int
    ) -> bool:
        band, is_grey, run = self.band, self.band.channels == 1, self.run.bit_length()

        def slopes(colours: list[int]) -> int:
            return sum((clamp(own - offer, -4, 4) & 15) << 4 * i for i, own in enumerate(colours))

        around = same(offer, band.near("W N NE NW WW NN NEE NWW NNE NNW WWW NEEE"))
        (west, north), (left, above), near = band.near("W N"), band.noted("W N"), around & 63
        before = same(offer, band.there("W E N S O NE")) << 6 | near
        keys = [
            votes << 6 | run << 2 | seen,
            votes << 16 | left.hits << 8 | above.hits,
            around << 2 | votes & 3,
            slopes(band.near("WW NEE W N NE NW")) if is_grey else mix(offer, west),
            mix(offer, west, north),
            narrow_hash + offer,
            wide_hash + offer,
            before | is_grey * slopes(band.there("O")) << 12 if band.back else mix(offer, near),
        ]
        hashes = (mix(key * SCRAMBLE, 4 * k + attempt) for k, key in enumerate(keys))
        known = band.consult([hashed % (1 << band.table_bits) for hashed in hashes])
        return band.accepts(attempt, votes, known & 0xF8 | (left.hits & 3) << 1 | (run > 3))


class Terrain:
    def __init__(self, band: Band) -> None:
        self.band, self.new, self.calm = band, ColourDecoder(band), 0

    def start_row(self, above: Memo) -> None:
        self.calm = 0

    def pixel(self) -> int:
        band = self.band
        [west] = band.near("W")
        others = [*band.near("NW N NE NEE NEEE NNE"), *band.there("O SE"), 0]
        agreed = same(west, others + band.near("WW NN NWW")) ^ 256
        chance = band.shortcuts[agreed << 2 | (self.calm >> 2).bit_length()]
        is_sure = not UNLIKELY_LEVEL <= chance.of_one < SURE_LEVEL
        band.memos[band.at] = Memo(hits=1)
        if is_sure and band.coder.adaptive(chance):
            value = west
        else:
            value = self.choose(int(is_sure))
            if not is_sure:
                chance.learn(value == west)
        self.calm = min(self.calm + 1, 31) if value == west else 0
        return value

    def choose(self, attempt: int) -> int:
        band = self.band
        band.pace()
        west, north, east, corner = band.near("W N NE NW")
        offers = [west, north, east, min(west + 1, band.top), max(west - 1, 0), corner]
        attempts = 4 if sum(memo.hits for memo in band.noted("W WW N NE")) >= 2 else 0
        for i in range(attempt, 6):
            if attempt < attempts and offers[i] not in offers[:i]:
                if self.accepts(offers[i], attempt if i < 3 else i):
                    return offers[i]
                attempt += 1
        value = self.new.colour(Hints(east, east, band.there("O")[0] if band.back else east))
        band.memos[band.at].hits = int(value in (west, north))
        return value

    def accepts(self, offer: int, attempt: int) -> bool:
        band = self.band
        near = band.near("W N NE NW WW NEE NN NNE")
        rings = near, band.near("NWW NEEE WWW NNW NNEE NNN NNNE NNEEE")
        rings_there = *rings, band.there("O W N E S NE SE EE")
        up, outer_up, was_up = (bits([own > offer for own in ring]) for ring in rings_there)
        down, outer_down, was_down = (bits([own < offer for own in ring]) for ring in rings_there)
        steep = bits([abs(own - offer) > 1 for own in near])
        other, outside, signs = up | down, outer_up | outer_down, (up & 15) << 4 | down & 15
        higher, lower = (up << 8 | outer_up).bit_count(), (down << 8 | outer_down).bit_count()
        were = was_up.bit_count() << 4 | was_down.bit_count()
        keys = [
            signs << 4 | steep & 15,
            up << 8 | down,
            other << 8 | outside,
            other << 8 | was_up | was_down,
            signs << 10 | (was_up & 31) << 5 | was_down & 31,
            offer << 3 | other & 7,
            (other & 15) << 8 | higher << 4 | lower,
            (other & 7) << 12 | were << 4 | outside.bit_count(),
        ]
        size = 1 << band.table_bits - 3
        hashes = ((key << 2 | attempt) * 0x9E3779B1 >> 15 for key in keys)
        known = band.consult([k * size + hashed % size for k, hashed in enumerate(hashes)])
        return band.accepts(attempt, other & 15 | (known & 30) << 3, steep & 7)

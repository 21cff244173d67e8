"""A colour that was not on offer: see "New colours" in graphics.md."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from spec.reference.graphics_band import Band, Trace, bits
from spec.reference.mixing import Chance, Weights, clamp, mix, weights

SCRAMBLE, SURE_ECHO = 0xD6E8FEB86659FD93, 64512 << 6
FIRST_TAPS = [16384, 16384, -16384, 8192, *[0] * 6, 16384, 16384, 16384, *[0] * 11]


class Hints(NamedTuple):
    followed: int
    narrow: int
    other: int
    is_narrow_seen: bool = False
    narrow_hash: int = 0


class Change(NamedTuple):
    """How a channel of this pixel differs from its neighbours and guesses."""

    from_west: int = 0
    from_north: int = 0
    from_median: int = 0
    residual: int = 0


def sample(colour: int, channel: int) -> int:
    return colour >> 16 * channel & 0xFFFF


def wrapped(value: int, width: int) -> int:
    return (value + (1 << width - 1)) % (1 << width) - (1 << width - 1)


def fine(size: int) -> int:
    top = size.bit_length() - 1
    return size if size < 4 else 2 * top + (size >> top - 1 & 1)


def octaves(*values: int) -> int:
    packed = 0
    for value in values:
        packed = packed << 6 | value.bit_length() << 1 | (value < 0)
    return packed


class ColourDecoder:
    def __init__(self, band: Band) -> None:
        self.band = band
        self.taps = np.array([FIRST_TAPS] * 4, np.int32)
        self.cache: dict[int, int] = {}
        self.echoes = defaultdict[tuple[int, bool, bool], Chance](Chance)
        self.by_step = defaultdict[tuple[int, int], Weights](weights)
        self.by_evidence = defaultdict[int, Weights](lambda: weights(slow=10240))

    def colour(self, hints: Hints) -> int:
        band, changes = self.band, defaultdict[int, Change](Change)
        west, north, east = band.near("W N NE")

        def echo(colour: int, c: int) -> int:
            is_alpha = c == band.channels - 1 and c % 2
            return sample(west, c) + (
                0 if is_alpha else sample(colour, c - 1) - sample(west, c - 1)
            )

        known = self.sample(0, 0, changes, hints)
        for c in range(1, band.channels):
            held = all(sample(colour, c) == echo(colour, c) for colour in (north, east))
            chance = self.echoes[c, held, c > 1 and sample(known, c - 1) == echo(known, c - 1)]
            value = sure = clamp(echo(known, c), 0, band.top)
            is_sure = chance.of_one >= SURE_ECHO
            if not (is_sure and band.coder.adaptive(chance)):
                value = self.sample(c, known, changes, hints)
                if not is_sure:
                    chance.learn(value == sure)
            known |= value << 16 * c
        return known

    def sample(self, c: int, known: int, changes: dict[int, Change], hints: Hints) -> int:
        band, top, last = self.band, self.band.top, changes[c - 1]
        west, north, corner = (sample(colour, c) for colour in band.near("W N NW"))
        base, median = (west + north) >> 1, sorted([west, north, west + north - corner])[1]
        plain = median + (last.from_median if c < 3 else 0)
        inputs = self.inputs(c, base, changes)
        shift = (sum(map(abs, inputs)) + 10).bit_length()
        scaled = np.array([value << 12 >> shift for value in inputs], np.int32)
        total = int(np.vdot(self.taps[c] >> 4, scaled))
        learnt = clamp(wrapped(16 * base + (total << shift >> 20), 32), 0, 16 * top)
        guesses, errors = (clamp(plain, 0, top), (learnt + 8) >> 4), band.nearby_errors(c)
        guess = guesses[errors[0] > errors[1]]
        expected = min(errors) // 2 + abs(last.residual) // 2
        noise = max(expected.bit_length() - 7, 0) if top > 255 else 0
        coarse, level = guess >> noise, fine(expected >> noise)

        def off(colour: int) -> int:
            return (sample(colour, c) >> noise) - coarse

        def fits(colour: int) -> bool:
            return c > 0 and colour % (1 << 16 * c) == known

        w, n, ne, nw = band.near("W N NE NW")
        left, above = band.noted("W N")
        entry, lean = mix(c << 60, known if c else w) % 32768, (plain >> noise) - coarse
        hard = [*map(off, hints[:3]), (self.cache.get(entry, 0) >> noise) - coarse]
        soft = [(learnt >> noise) - 16 * coarse, 16 * lean, 8 * (off(w) + off(ne))]
        standing = [
            fits(hints.followed),
            fits(hints.narrow) and hints.is_narrow_seen,
            fits(hints.other) if c else band.back > 0,
            entry in self.cache,
        ]
        earlier = last.residual >> noise, changes[c - 2].residual >> noise
        beside = (memo.traces[c].residual >> noise for memo in (left, above))
        offer = off(hints.other if band.back else hints.followed)
        keys = [
            fine(2 * expected >> noise) << 2 | bits([above.hits, left.hits]),
            level >> 1 << 12 | octaves(*beside),
            level >> 1 << 12 | (octaves(*earlier) if c else octaves(off(nw), off(ne))),
            octaves(off(w), off(n), off(ne)),
            known << 16 | coarse,
            (mix(w, known, n) + coarse) % 2**64,
            ((mix(known, w) if c else hints.narrow_hash) + coarse) % 2**64,
            level >> 2 << 18 | octaves(lean, offer) << 6 | soft[0] >> 2 & 3,
        ]
        contexts = [(32 * key + 4 * k + c + (key >> 59)) * SCRAMBLE for k, key in enumerate(keys)]
        softness = 16384 // ((expected >> noise) + 3)
        evidence = (expected > 2) + (expected > 12) + (expected > 48)
        counsel = Counsel(self, c, hard, soft, standing, softness, evidence)
        value = coarse + counsel.residual(contexts)
        for _ in range(noise):
            value = 2 * value + band.coder.bit()
        value = clamp(value, 0, top)

        lesson = clamp((16 * value - learnt) << 8 >> shift, -640, 640)
        self.taps[c] += (scaled * lesson + 2048) >> 12
        self.cache[entry] = value
        trace = Trace(abs(value - guesses[0]), abs(value - guesses[1]), wrapped(value - guess, 16))
        band.memos[band.at].traces[c] = trace
        changes[c] = Change(value - west, value - north, value - median, value - guess)
        return value

    def inputs(self, c: int, base: int, changes: dict[int, Change]) -> list[int]:
        band = self.band
        centre, *around = (sample(colour, c) for colour in band.there("O W N E S"))
        return [
            *(sample(colour, c) - base for colour in band.near("W N NW NE WW NN NNE NWW NNW NEE")),
            *changes[c - 1][:3],
            *changes[c - 2][:3],
            *(memo.traces[c].residual for memo in band.noted("W N")),
            changes[c - 1].residual,
            *(centre - other if band.back else 0 for other in (base, *around)),
        ]


class Counsel(NamedTuple):
    """Guides each expect a residual. The hard ones have a say while the path is theirs."""

    decoder: ColourDecoder
    channel: int
    hard: list[int]
    soft: list[int]
    standing: list[bool]
    softness: int
    evidence: int

    def residual(self, contexts: list[int]) -> int:
        mixer = self.decoder.band.mixer
        mixer.select(contexts, 0)
        if self.decide(1, 0, [g == 0 for g in self.hard], [-abs(g) for g in self.soft]):
            return 0
        negative = self.decide(2, 1, [g < 0 for g in self.hard], [-g for g in self.soft])
        sign = -1 if negative else 1

        def reaches(edge: int, slot: int, step: int) -> bool:
            votes = [sign * g >= edge for g in self.hard]
            return self.decide(slot, step, votes, [sign * g - 16 * edge + 8 for g in self.soft])

        count = 0
        while count < 15 and reaches(2 << count, 3 + 6 * negative + min(count, 5), 2 + count):
            count += 1
        size, slot = 1, 16
        for shift in reversed(range(count)):
            if slot >= 16:
                mixer.select(contexts, size << 6 | count << 1 | negative)
                slot = 1
            bit = reaches((2 * size + 1) << shift, slot, 17 + (size > 1) + (size > 3))
            size, slot = 2 * size + bit, 2 * slot + bit
        return sign * size

    def decide(self, slot: int, step: int, votes: list[bool], beyond: list[int]) -> bool:
        decoder, mixer = self.decoder, self.decoder.band.mixer
        pairs = [*zip(self.standing, votes, strict=True)]
        own = [256, *(stands * (512 * vote - 256) for stands, vote in pairs)]
        own += (clamp(wrapped(far * self.softness, 32) >> 8, -768, 768) for far in beyond)
        evidence = bits(self.standing) | mixer.known(slot) & 0x70 | self.evidence << 7
        a, b = decoder.by_step[self.channel, step], decoder.by_evidence[evidence]
        bit = mixer.decide(slot, own, a, b)
        self.standing[:] = [stands and vote == bit for stands, vote in pairs]
        return bit

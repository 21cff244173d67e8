"""The samples of a band, one after another: see "A sample" in deep.md."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spec.reference.deep import contexts
from spec.reference.deep.contexts import Tables, Track, fine, key
from spec.reference.deep.judge import MEMORY, RECALL, TASTES, Evidence, Judge
from spec.reference.deep.net import FAR, WHOLE, Curve, Lesson, Net, curves, power, rising
from spec.reference.deep.sight import BLENDED, Cell, Fits, Plane, Sight
from spec.reference.deep.teacher import Teacher
from spec.reference.graphics_band import bits
from spec.reference.mixing import Chance, Coder, clamp, mix
from spec.reference.pieces import Image

Taste = NDArray[np.int64]
TASTE_RATES = [100] * 4 + [50] * 8 + [200] * 4


class Band:
    def __init__(
        self, stream: bytes, body: Any, images: Sequence[Image], top: int, teacher: Teacher | None
    ) -> None:
        self.teacher = teacher
        self.top, self.parts, self.coder = top, body.parts, Coder(stream)
        samples = body.channels * sum(height * width for height, width, _ in images)
        table_bits = clamp(samples.bit_length() + 3, 14, 22 if self.parts & RECALL else 19)
        self.judge, self.tables = Judge(self.coder, table_bits), Tables(table_bits)
        referenced = any(image.parent >= 0 for image in images)
        widths = body.first_width, body.second_width, 16
        self.nets = [
            Net([64 + 32 * (min(c, 2) + referenced), *widths], body.pace)
            for c in range(body.channels)
        ]
        self.fits = [Fits() for _ in self.nets]
        self.flats = defaultdict[tuple[int, ...], Chance](Chance)
        self.surprises: set[int] = set()
        self.tastes = defaultdict[tuple[int, str, int], Taste](lambda: np.zeros(top + 1, np.int64))
        self.tracks = defaultdict[int, Track](Track)
        """By column, with -1 for the one along the rows."""

    def decode_plane(self, c: int, height: int, width: int, guides: Sequence[Plane]) -> Plane:
        plane = Plane(height, width, start=Cell(guides[0].cells[0].value if guides else 0))
        self.tracks.clear()
        for y in range(height):
            for x in range(width):
                plane.cells.append(self.place(Sight(c, plane, guides, y, x)))
                if self.teacher:
                    self.teacher.show(c, y, x, plane.cells[-1].value)
            plane.start = None
        return plane

    def place(self, s: Sight) -> Cell:
        west = s.own[0]
        if s.own[:8] != [west] * 8:
            return self.sample(s)
        changes = bits(
            [any(g.before[0] for g in s.guides), any(any(g.after[:2]) for g in s.guides)]
        )
        is_rough = s.own != [west] * 40
        surprise = mix(key(changes, *s.own), s.c) % self.tables.size
        flat = self.flats[s.c, s.across >> 6, s.down >> 6, changes, is_rough, west > 0, s.y > 0]
        is_usual = not (is_rough and surprise in self.surprises)
        is_sure = is_usual and flat.of_one >> 6 >= 64000
        if is_sure and self.coder.adaptive(flat):
            return Cell(west)
        cell = self.sample(s)
        if is_usual and not is_sure:
            flat.learn(cell.value == west)
        if is_rough and cell.value != west:
            self.surprises.add(surprise)
        return cell

    def sample(self, s: Sight) -> Cell:
        n, net, top = s.own, self.nets[s.c], self.top
        s.guess(self.fits[s.c], top)
        middle = clamp(s.centres[BLENDED] + 15 >> 4, 1, top)
        shift = clamp((3 * s.scale >> 2).bit_length() - 5, 0, 15)
        found, values = self.tables.recollect(s, middle) if self.parts & RECALL else ([], [])
        tracks = self.tracks[-1], self.tracks[s.x]
        followed = [contexts.follow(track, s, found) for track in tracks]
        memories = self.tables.remember(s, middle, shift) if self.parts & MEMORY else []
        self.judge.mixer.select(contexts.counter_contexts(s, middle), shift)
        features = s.features(top, net.inputs)
        plain = masses(s, curves(net.run([features], by_means=True)[-1][0].tolist()), middle, top)
        liked = self.liked(s, middle) if self.parts & TASTES else []
        sizes = weighed_sizes(liked, plain) if liked else []
        evidence = Evidence(
            plain,
            [*accumulate(sizes, initial=0)].__getitem__ if liked else plain,
            self.teacher.masses(s.c, s.y, s.x) if self.teacher else None,
            [*contexts.near_values(s), *followed, *values],
            memories,
            s.c,
            level=clamp(fine(s.scale) - 4, 0, 15),
            pattern=bits(
                [n[a] == n[b] for a, b in ((0, 1), (0, 2), (1, 2), (1, 3), (0, 4), (1, 5))]
            ),
            order=sum(bool(r.values) for r in found[10:]),
            low=0,
            high=top,
        )
        value = self.judge.value(evidence, middle, shift)

        lows = distances(s, value) if value else [-FAR] * 4
        net.teach(Lesson(features, lows, distances(s, value + 1) if value < top else [FAR] * 4))
        if liked:
            teach_tastes(liked, sizes, value)
        for r in found:
            r.values, r.number = [value, *r.values][:8], s.number
        for track, own in zip(tracks, followed, strict=True):
            track.length = min(track.length + 1, 255) if own[:1] == [value] else 0
        return s.learn(self.fits[s.c], value)

    def liked(self, s: Sight, middle: int) -> list[Taste]:
        names = [*(("beside", value) for value in s.own[:12]), ("always", 0)]
        names += [("after", s.own[0]), ("below", s.own[1])]
        names += [("over", s.centred[0] if s.guides else middle)]
        return [self.tastes[s.c, name, value] for name, value in names]


def distances(s: Sight, edge: int) -> list[int]:
    inverse = WHOLE // s.scale
    return [clamp((16 * edge - 8 - c) * inverse >> 18, 1 - FAR, FAR - 1) for c in s.centres]


def masses(s: Sight, found: Sequence[Curve], middle: int, top: int) -> Callable[[int], int]:
    starts = [c.stretched(d) - c.shift for c, d in zip(found, distances(s, middle), strict=True)]
    steps = [clamp(WHOLE // s.scale * curve.slope >> 22, 1, FAR) for curve in found]

    @cache
    def plain(edge: int) -> int:
        own = sum(
            curve.share * rising(start + ((edge - middle) * step >> 4)) >> 15
            for curve, start, step in zip(found, starts, steps, strict=True)
        )
        return (0 if edge == 0 else WHOLE if edge > top else own) + edge * (64 if top < 256 else 1)

    return plain


def weighed_sizes(liked: Sequence[Taste], plain: Callable[[int], int]) -> list[int]:
    likings = np.sum([row >> (4 <= r < 12) for r, row in enumerate(liked)], axis=0)
    return [
        (plain(value + 1) - plain(value)) * power(clamp((liking >> 4) + 2048, 0, 4095)) >> 8
        for value, liking in enumerate(likings.tolist())
    ]


def teach_tastes(liked: Sequence[Taste], sizes: Sequence[int], value: int) -> None:
    drop = (sum(sizes) >> 16).bit_length()
    errors = -((np.array(sizes) >> drop) * (WHOLE // (sum(sizes) >> drop)) >> 16)
    errors[value] += 16384
    for row, rate in zip(liked, TASTE_RATES, strict=True):
        row[:] = np.clip(row + (errors * rate + 8192 >> 14), -32000, 32000)

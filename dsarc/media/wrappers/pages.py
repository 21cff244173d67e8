"""Assembles strips and tiles into images, and consecutive images of one layout into stacks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from dsarc.media.palettes import by_lightness
from dsarc.media.wrapped import image_part
from dsarc.media.wrappers.codings import Coding, Explained, StripExplainer
from dsarc.media.wrappers.layouts import BITS, DIFFERENCED, PLANAR, SIGNED, Layout, to_pixels
from dsarc.media.wrappers.spans import Span, Stretch
from dsarc.media.wrappers.splice import Hole, Splice

LONGEST_SIDE = 1 << 20
_STACK_SAMPLES = 1 << 24
_STACK_IMAGES = 1 << 12


@dataclass(frozen=True, slots=True, eq=False)
class Page:
    """A grid of strips for each plane. A tile is a strip that has others beside it."""

    coding: Coding
    planes: int
    height: int
    across: int
    strip_height: int
    row_bytes: int
    """In one strip."""
    layout: Layout | None
    """None if its samples cannot be pixels."""

    @property
    def down(self) -> int:
        return -(-self.height // self.strip_height)

    @property
    def strips(self) -> int:
        return self.planes * self.down * self.across

    def plain_bytes(self, row: int) -> int:
        return min(self.strip_height, self.height - row * self.strip_height) * self.row_bytes

    def strip(self, index: int, start: int, end: int) -> "Strip":
        plane, within = divmod(index, self.down * self.across)
        row, column = divmod(within, self.across)
        growth = max(1, 8 // self.layout.bits) if self.layout else 1
        size = self.plain_bytes(row) * growth
        whole = self.planes * self.height * self.across * self.row_bytes * growth
        opens = 0 if column else size * self.across if index else whole
        return Strip(start, end, size, opens, self, index, plane, row, column)


@dataclass(frozen=True, slots=True)
class Strip(Span):
    page: Page
    index: int
    plane: int
    row: int
    column: int


_Found = list[tuple[Strip, Explained]]


@dataclass(slots=True)
class _Stack:
    layout: Layout | None
    """Of one image."""
    images: int = 0
    plain: bytearray = field(default_factory=bytearray)
    strips: list[tuple[Strip, int, bytes, int]] = field(default_factory=list)
    """Each with its hole's size, notes and start."""


def layout_of(
    page: Page, bits: int, channels: int, flags: int, colours: Sequence[Sequence[int]]
) -> Layout | None:
    """The bits that pad a row to whole bytes become pixels too."""
    if bits not in BITS:
        return None
    if bits < 8:
        channels, flags = page.planes, flags & ~(DIFFERENCED | SIGNED)
    tile_width = page.row_bytes * 8 // (bits * channels // page.planes)
    width = tile_width * page.across
    if max(width, page.height) > LONGEST_SIDE:
        return None
    palette = b""
    if bits <= 8 and channels == 1 and not flags & SIGNED:
        palette = by_lightness(colours[: 1 << bits])[1][: min(len(colours), 1 << bits)]
    if palette == bytes(range(len(palette))):
        palette = b""
    tile_height = page.strip_height if page.across > 1 else 1
    flags |= PLANAR if page.planes > 1 else 0
    return Layout(bits, 1, page.height, width, channels, tile_height, tile_width, flags, palette)


def split(stretch: Stretch[Strip], room: int) -> Splice | None:
    explainer, splice, stack = StripExplainer(), Splice(), None
    for strips in _images(stretch.spans):
        page = strips[0].page
        streams = [(stretch.between(s.start, s.end), page.plain_bytes(s.row)) for s in strips]
        explained = explainer.explain_all(page.coding, streams, page.row_bytes)
        found = [(strip, each) for strip, each in zip(strips, explained, strict=True) if each]
        if not found:
            continue
        layout, size, starts = _arrange(page, found)
        room -= layout.shape.total_bytes if layout else size
        if room < 0:
            return None
        if stack and (stack.layout != layout or _is_full(stack)):
            _add(splice, stack, stretch.start)
            stack = None
        stack = stack or _Stack(layout)
        before = len(stack.plain)
        stack.images += 1
        stack.plain += bytes(size)
        for (strip, each), start in zip(found, starts, strict=True):
            stack.plain[before + start : before + start + len(each.plain)] = each.plain
            stack.strips.append((strip, each.size, each.notes, before + start))
    if stack:
        _add(splice, stack, stretch.start)
    splice.holes.sort(key=lambda hole: hole.at)
    return splice


def _images(strips: Sequence[Strip]) -> Iterator[list[Strip]]:
    """The strips of each page, or of each plane if the stretch has only some of the page."""
    by_page = defaultdict(list)
    for strip in strips:
        by_page[strip.page].append(strip)
    for page, own in by_page.items():
        by_plane = defaultdict(list)
        for strip in own:
            by_plane[strip.plane if len(own) < page.strips else 0].append(strip)
        yield from by_plane.values()


def _arrange(page: Page, found: _Found) -> tuple[Layout | None, int, list[int]]:
    """The layout of the rows that the strips touch, their plain size, and each strip's start.

    Strips that are missing are zeros. If most are, the rest are only put end to end.
    """
    rows, planes = [strip.row for strip, _ in found], [strip.plane for strip, _ in found]
    top, first_plane, plane_count = min(rows), min(planes), max(planes) - min(planes) + 1
    height = min(page.height, (max(rows) + 1) * page.strip_height) - top * page.strip_height
    plane_bytes = height * page.across * page.row_bytes
    ends = list(accumulate((len(each.plain) for _, each in found), initial=0))
    if not page.layout or plane_count * plane_bytes > 2 * ends[-1]:
        return None, ends[-1], ends[:-1]
    channels = plane_count if page.planes > 1 else page.layout.channels
    starts = [
        (strip.plane - first_plane) * plane_bytes
        + ((strip.row - top) * page.across + strip.column) * page.strip_height * page.row_bytes
        for strip, _ in found
    ]
    return page.layout._replace(height=height, channels=channels), plane_count * plane_bytes, starts


def _is_full(stack: _Stack) -> bool:
    if not stack.layout:
        return False
    shape = stack.layout._replace(images=stack.images + 1).shape
    return shape.images > _STACK_IMAGES or shape.total_bytes > _STACK_SAMPLES * shape.depth


def _add(splice: Splice, stack: _Stack, offset: int) -> None:
    part, plain = len(splice.parts), memoryview(stack.plain)
    for strip, size, notes, start in stack.strips:
        own = plain[start : start + strip.page.plain_bytes(strip.row)]
        splice.holes.append(
            Hole(strip.start - offset, size, strip.page.coding, notes, part, start, own)
        )
    if stack.layout:
        layout = splice.layouts[part] = stack.layout._replace(images=stack.images)
        splice.parts.append(image_part(layout.shape, to_pixels(layout, plain)))
    else:
        splice.parts.append(bytes(plain))

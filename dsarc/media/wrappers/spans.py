"""Where a file's members or strips lie, and how they are gathered into stretches."""

import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

_SPAN_OVERHEAD = 64
"""What a span is reckoned to add to a recipe."""


class BrokenError(ValueError):
    """A file's structure cannot be followed any further."""


class Source(NamedTuple):
    read_at: Callable[[int, int], bytes]
    size: int

    def read(self, at: int, size: int) -> bytes:
        if not 0 <= at <= at + size <= self.size or len(data := self.read_at(at, size)) != size:
            raise BrokenError
        return data

    def unpack(self, form: str, at: int) -> tuple[int, ...]:
        return struct.unpack(form, self.read(at, struct.calcsize(form)))


@dataclass(frozen=True, slots=True)
class Span:
    """Bytes of a file that are never cut apart."""

    start: int
    end: int
    size: int
    """What they add to the parts."""
    opens: int
    """The size of the member, page or row that starts here. 0 makes it a poor place to cut."""


AnySpan = TypeVar("AnySpan", bound=Span)


@dataclass(frozen=True, slots=True)
class Stretch(Generic[AnySpan]):
    data: memoryview
    start: int
    """The offset of `data` in the file, from whose start the spans are measured."""
    spans: list[AnySpan]

    def between(self, start: int, end: int) -> memoryview:
        return self.data[start - self.start : end - self.start]


def in_order(spans: Iterator[Span], size: int) -> Iterator[Span]:
    """Those that are inside the file and overlap no earlier one, up to the first break."""
    end = 0
    with suppress(BrokenError):
        for span in spans:
            if end <= span.start < span.end <= size:
                end = span.end
                yield span


def stretches(
    spans: Iterable[Span], size: int, stretch: int, room: int
) -> Iterator[tuple[int, int, list[Span]]]:
    """The start, end and spans of each. One with no spans may be of any length."""
    stretch = min(stretch, room)
    start = end = cost = 0
    inside: list[Span] = []
    for span in spans:
        own = max(span.size, span.end - span.start) + _SPAN_OVERHEAD
        if own > room:
            continue
        gap = span.start - end
        held = cost + gap - _SPAN_OVERHEAD * len(inside)
        is_full = span.opens and held + span.opens > stretch
        if inside and (is_full or gap > stretch or cost + gap + own > room):
            yield start, end, inside
            start, cost, inside = end, 0, []
        if not inside and gap > min(stretch, room - own):
            yield start, span.start, []
            start, gap = span.start, 0
        inside.append(span)
        end, cost = span.end, cost + gap + own
    if inside:
        end = size if size - end <= min(stretch, room - cost) else end
        yield start, end, inside
    if end < size:
        yield end, size, []

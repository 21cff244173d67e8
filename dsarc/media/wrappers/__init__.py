"""Takes wrappers apart, and joins them again: see spec/wrappers.md."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from dsarc.media.piece import Buffer, RecipeError
from dsarc.media.wrapped import Wrapped, Wrapper, part_bytes
from dsarc.media.wrappers import bmp, gzip, pages, splice, tar, tiff, zip
from dsarc.media.wrappers.spans import Source, Span, Stretch, in_order, stretches

__all__ = ["is_wrapper", "join", "unwrap", "unwrap_stream"]

_HEAD_BYTES = 512
_PLAIN_BYTES = 16_000_000
_MOST_ROOM = 1 << 62


class _Kind(NamedTuple):
    matches: Callable[[bytes], bool]
    find: Callable[[Source], Iterator[Span]]
    split: Callable[[Stretch[Any], int], splice.Splice | None]
    fields: splice.Fields


# A tar comes first because it starts with a name, which may look like any signature.
_KINDS = {
    Wrapper.TAR: _Kind(tar.matches, tar.find, tar.split, tar.fields),
    Wrapper.GZIP: _Kind(gzip.matches, gzip.find, gzip.split, gzip.fields),
    Wrapper.TIFF: _Kind(tiff.matches, tiff.find, tiff.split, tiff.fields),
    Wrapper.BMP: _Kind(bmp.matches, bmp.find, pages.split, bmp.fields),
    Wrapper.ZIP: _Kind(zip.matches, zip.find, zip.split, zip.fields),
}


def is_wrapper(head: bytes) -> bool:
    return any(kind.matches(head[:_HEAD_BYTES]) for kind in _KINDS.values())


def unwrap(data: Buffer, room: int) -> Wrapped | None:
    """None if there is nothing to take out, or if the recipe and parts would pass `room` bytes."""
    if len(data) > room:
        return None
    view = memoryview(data)
    wrapper, spans = _survey(Source(lambda at, size: bytes(view[at : at + size]), len(view)))
    return _split(wrapper, data, 0, list(spans), room)


class Extent(NamedTuple):
    """A stretch of a large wrapper that joins alone."""

    wrapper: Wrapper
    start: int
    size: int
    spans: list[Span]


def extents(
    read_at: Callable[[int, int], bytes], size: int, stretch: int, room: int
) -> Iterator[Extent]:
    """Covers a file with extents that each expand to about `stretch` bytes.

    `read_at` takes an offset and a size.
    """
    wrapper, spans = _survey(Source(read_at, size))
    for start, end, inside in stretches(spans, size, stretch, room):
        step = end - start if inside else _PLAIN_BYTES
        for at in range(start, end, step):
            yield Extent(wrapper, at, min(step, end - at), inside)


def unwrap_extent(extent: Extent, data: bytes, room: int) -> Iterator[Wrapped | bytes]:
    wrapper, start, size, spans = extent
    if len(data) == size and (wrapped := _split(wrapper, data, start, spans, room)):
        yield wrapped
    else:
        yield from (data[at : at + _PLAIN_BYTES] for at in range(0, len(data), _PLAIN_BYTES))


def unwrap_stream(
    read_at: Callable[[int, int], bytes], size: int, stretch: int, room: int
) -> Iterator[Wrapped | bytes]:
    for extent in extents(read_at, size, stretch, room):
        yield from unwrap_extent(extent, read_at(extent.start, extent.size), room)


def join(wrapper: int, recipe: bytes, parts: Sequence[Buffer], room: int) -> bytes:
    """Raises RecipeError or KernelError if the recipe is bad, or gives more than `room` bytes."""
    if wrapper not in _KINDS:
        raise RecipeError("the wrapper is of an unknown type")
    return splice.join(recipe, parts, _KINDS[Wrapper(wrapper)].fields, min(room, _MOST_ROOM))


def _survey(source: Source) -> tuple[Wrapper, Iterator[Span]]:
    """A zip is known by its end, so any file may be one."""
    head = source.read_at(0, min(_HEAD_BYTES, source.size))
    wrapper = next((each for each, kind in _KINDS.items() if kind.matches(head)), Wrapper.ZIP)
    return wrapper, in_order(_KINDS[wrapper].find(source), source.size)


def _split(
    wrapper: Wrapper, data: Buffer, start: int, spans: list[Span], room: int
) -> Wrapped | None:
    if not spans or sum(span.size for span in spans) > room:
        return None
    kind = _KINDS[wrapper]
    found = kind.split(Stretch(memoryview(data), start, spans), room)
    if not found or not 0 < len(found.holes) <= splice.MAX_HOLES:
        return None
    room -= sum(len(part_bytes(part)) for part in found.parts)
    if len(data) - sum(hole.size for hole in found.holes) > room:
        return None
    recipe = splice.recipe_of(found, data, kind.fields)
    return Wrapped(data, wrapper, recipe, found.parts) if len(recipe) <= room else None

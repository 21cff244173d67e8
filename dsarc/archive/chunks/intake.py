"""Reads, hashes and splits the files that fit in memory."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from blake3 import blake3

from dsarc.archive.chunks import blocks
from dsarc.archive.options import PackOptions
from dsarc.archive.workers import Workers
from dsarc.errors import cause, shown
from dsarc.format.names import fingerprint_size
from dsarc.fs.source import Source, SourceReader
from dsarc.media import jpeg, samples
from dsarc.media.dialects import SNIFFED_BYTES, Dialect, find_dialect
from dsarc.media.kinds import HEAD_SIZE, Splitter, needs_whole
from dsarc.media.piece import Buffer, Medium, Photo, Piece, reader_of
from dsarc.media.reasons import why_not_split
from dsarc.media.wrapped import Part, part_bytes
from dsarc.members import Member, Reason

T = TypeVar("T")
R = TypeVar("R")

LARGE_FILE = 16_000_000
"""Above this, a file is streamed."""

_BATCH_FILES = 128
_BATCH_BYTES = 1 << 20
_GROWTH = 8


class Storable(Protocol):
    """What it takes to place a content and to name its members."""

    @property
    def hash(self) -> bytes: ...
    @property
    def size(self) -> int: ...
    @property
    def members(self) -> list[Member]: ...


@dataclass(frozen=True, slots=True)
class Content:
    """Bytes to store once, and the members that have them."""

    data: Buffer
    hash: bytes
    pieces: list[Piece]
    photo: Photo | None
    dialect: Dialect | None
    reason: Reason
    members: list[Member] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.data)


@dataclass(frozen=True, slots=True)
class Reading:
    source: Source
    content: Content | None = None
    """None for a file that could not be read, or that must be streamed."""
    trouble: str = ""


def read_sources(
    sources: Iterable[Source], options: PackOptions, workers: Workers
) -> Iterator[Reading]:
    def read_batch(batch: list[Source]) -> list[Reading]:
        results = [*map(read_whole, batch)]
        contents = contents_of([data for data, _ in results], options)
        return [
            Reading(source, content, trouble)
            for source, (_, trouble), content in zip(batch, results, contents, strict=True)
        ]

    yield from _in_batches(read_batch, sources, lambda s: s.member.size, workers)


def by_type(sources: Iterable[Source]) -> list[Source]:
    """Files of one type come together, so that each is compressed beside its like."""
    ordered = sorted(sources, key=lambda source: source.member.path)
    ordered.sort(key=ending)
    return ordered


def ending(source: Source) -> bytes:
    return os.path.splitext(source.member.path)[1].lower()


def batches(items: Iterable[T], size: Callable[[T], int]) -> Iterator[list[T]]:
    """The files that are split together. A file's recipe can depend on the rest of its batch."""
    batch: list[T] = []
    total = 0
    for item in items:
        batch.append(item)
        total += size(item)
        if len(batch) == _BATCH_FILES or total >= _BATCH_BYTES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def batch_weight(batch: Iterable[Source]) -> int:
    return _GROWTH * sum(source.member.size for source in batch)


def read_parts(
    parts: Sequence[Part], options: PackOptions, workers: Workers
) -> Iterator[Content | None]:
    """The same for the parts of wrappers. None stands for one that must be streamed."""

    def whole(part: Part) -> bytes | None:
        if isinstance(part, Piece) or not _fits(bytes(part[:HEAD_SIZE]), len(part)):
            return None
        return bytes(part)

    def read_batch(batch: list[Part]) -> list[Content | None]:
        contents = contents_of([*map(whole, batch)], options)
        return [
            _of_pixels(p) if isinstance(p, Piece) else c
            for p, c in zip(batch, contents, strict=True)
        ]

    return _in_batches(read_batch, parts, lambda part: len(part_bytes(part)), workers)


def placed(member: Member, offset: int, size: int, content_hash: bytes) -> Member:
    fingerprint = content_hash[: fingerprint_size(size)]
    return member._replace(offset=offset if size else 0, size=size, fingerprint=fingerprint)


def unreadable(source: Source, error: OSError) -> str:
    return f"{shown(source.location)}: {cause(error)}"


def changed(source: Source) -> str:
    return f"{shown(source.location)}: changed while it was read, and is stored as it was seen"


def read_whole(source: Source) -> tuple[bytes | None, str]:
    """The bytes, unless the file is unreadable or must be streamed, and any trouble."""
    size = source.member.size
    try:
        with SourceReader(source) as reader:
            if size > LARGE_FILE and not _fits(reader.read_at(0, HEAD_SIZE), size):
                return None, ""
            data = reader.read(size)
            trouble = changed(source) if len(data) < size or reader.has_changed() else ""
    except OSError as error:
        return None, unreadable(source, error)
    return data, trouble


def contents_of(files: Sequence[bytes | None], options: PackOptions) -> list[Content | None]:
    splitter = Splitter(options.pixels, hurried=options.level == "fast")
    pieces = splitter.split_all([data or b"" for data in files])
    return [
        None if data is None else _content(data, own)
        for data, own in zip(files, pieces, strict=True)
    ]


def _fits(head: bytes, size: int) -> bool:
    return size <= LARGE_FILE or needs_whole(head, size)


def _of_pixels(part: Piece) -> Content:
    pieces = [*samples.split(samples.Layout(0, part.shape), len(part.data), reader_of(part.data))]
    return Content(part.data, blake3(part.data).digest(), pieces, None, None, Reason.SPLIT)


def _content(data: bytes, pieces: list[Piece]) -> Content:
    is_png = pieces and pieces[0].medium == Medium.PNG  # whose pieces differ from it under `pixels`
    stored = blocks.joined([piece.data for piece in pieces]) if is_png else data
    photo = jpeg.split(data) if data.startswith(jpeg.START) else None
    dialect = None if pieces or photo else find_dialect(data[:SNIFFED_BYTES], len(data))
    reason = Reason.SPLIT if pieces or photo else Reason.TABLE if dialect else why_not_split(data)
    return Content(stored, blake3(stored).digest(), pieces, photo, dialect, reason)


def _in_batches(
    task: Callable[[list[T]], list[R]],
    items: Iterable[T],
    size: Callable[[T], int],
    workers: Workers,
) -> Iterator[R]:
    for results in workers.map(
        task, batches(items, size), lambda batch: _GROWTH * sum(map(size, batch))
    ):
        yield from results
